//! The verdict on a write: a pure function of the policy, the call, the facts, the past and the time.
//!
//! Each family of rules has a file here, with one function for each rule. The rules that need only
//! the call itself are in `policy::access`, because they judge reads too.

mod amounts;
mod budgets;
mod calendar;
mod dates;
mod judge;
mod lists;
mod pace;
mod parties;
mod payables;
mod terms;
#[cfg(test)]
mod tests;
mod tiers;

use self::judge::Judge;
use super::{
    Facts, History, Policy, access,
    verdict::{Findings, Verdict},
};
use crate::{bc::Operation, values::clock::Timestamp};

/// `history` holds one `History` for each layer. Layers are judged apart, so a further one can only
/// add violations.
pub fn decide(
    policy: &Policy,
    operation: &Operation,
    facts: &Facts,
    history: &[History],
    now: Timestamp,
) -> Verdict {
    let mut verdict = Verdict::default();

    for (index, (layer, history)) in policy.layers.iter().zip(history).enumerate() {
        // A lower layer must not be able to describe a page so that it passes a higher one's rules.
        let described_by_lower_layer = facts.taught_by.is_some_and(|describer| describer > index);
        let facts = if described_by_lower_layer {
            &Facts::opaque(
                facts.subject.clone(),
                "only a lower policy layer describes this page",
            )
        } else {
            facts
        };

        let mut judge = Judge {
            findings: Findings {
                verdict: &mut verdict,
                layer,
            },
            layer,
            facts,
            history,
            now,
        };
        check_layer(&mut judge, operation);
    }
    verdict
}

/// Violations are reported in this order.
fn check_layer(judge: &mut Judge, operation: &Operation) {
    access::admit(&mut judge.findings, operation);
    calendar::check(judge);
    parties::check(judge);
    lists::check(judge);
    amounts::check(judge, operation);
    budgets::check(judge);
    terms::check(judge);
    payables::check(judge, operation);
    dates::check(judge);
    pace::check(judge);
    access::check_write(&mut judge.findings, operation);
}

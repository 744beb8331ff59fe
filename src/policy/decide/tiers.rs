//! `approvals.tiers`: an amount that passes a tier needs that tier's approvers.

use super::{amounts, judge::Judge, payables};
use crate::{
    error::Code,
    policy::{Need, Quorum},
};

const RULE: &str = "approvals.tiers";
pub const WORDING: &str = "a second person must approve anything above";

pub fn check(judge: &mut Judge) {
    let tiers = &judge.layer.file.approvals.tiers;
    let Some(lowest) = tiers.iter().map(|tier| tier.above.value).min() else {
        return;
    };

    // An amount that is not wholly known may pass any of them.
    let facts = judge.facts;
    let converted = judge
        .layer
        .convert(&facts.amount, facts.local_currency.as_deref());
    let is_unknown = converted.unrated.is_some()
        || facts.unknown.contains_key(&Need::Amount)
        || judge.may_be_hidden(Need::Amount);

    let passed = tiers
        .iter()
        .filter(|tier| is_unknown || converted.sum > tier.above.value);
    let highest = passed.max_by_key(|tier| tier.above.value);

    let deciding = highest
        .filter(|_| !is_unknown)
        .map_or(lowest, |tier| tier.above.value);
    amounts::at_most(judge, RULE, deciding, Code::ApprovalRequired, WORDING);

    // The sum that `split` finds can need more approvers than the write's own amount does.
    let sum = payables::largest_sum_for_a_party(judge).unwrap_or_default();
    let passed_by_sum = tiers.iter().filter(|tier| sum > tier.above.value);
    let Some(highest) = passed_by_sum
        .chain(highest)
        .max_by_key(|tier| tier.above.value)
    else {
        return;
    };
    let quorum = Quorum::from(highest);
    let quorums = &mut judge.findings.verdict.quorums;
    if !quorums.contains(&quorum) {
        quorums.push(quorum);
    }
}

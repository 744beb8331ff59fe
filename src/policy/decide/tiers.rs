//! `approvals.tiers`: an amount that passes a tier needs that tier's approvers.

use super::{amounts, judge::Judge};
use crate::{
    error::Code,
    policy::{Need, Quorum},
};

const RULE: &str = "approvals.tiers";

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
    let wording = "a second person must approve anything above";
    amounts::at_most(judge, RULE, deciding, Code::ApprovalRequired, wording);
    let Some(highest) = highest else {
        return;
    };
    let quorum = Quorum::from(highest);
    let quorums = &mut judge.findings.verdict.quorums;
    if !quorums.contains(&quorum) {
        quorums.push(quorum);
    }
}

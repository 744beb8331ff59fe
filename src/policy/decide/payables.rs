//! The usual losses in payables: `[payables]`.

use rust_decimal::Decimal;

use super::{Judge, tiers};
use crate::{
    bc::{Effect, Operation},
    error::Code,
    policy::{Need, Outgoing, ToParty, file::Check},
};

pub fn check(judge: &mut Judge, operation: &Operation) {
    ledger_findings(judge);
    if judge.facts.spends {
        split(judge);
    }
    if judge.facts.spends && operation.effect == Effect::Create {
        repeated_payment(judge);
    }
}

fn ledger_findings(judge: &mut Judge) {
    let facts = judge.facts;
    for rule in judge.layer.file.ledger_rules() {
        let findings = facts.findings.get(&rule.need);
        let concerns_this_write = findings.is_some() || facts.unknown.contains_key(&rule.need);
        if !Check::is_on(rule.setting) || !concerns_this_write {
            continue;
        }

        judge.rely_on(rule.key, rule.need);
        for finding in findings.into_iter().flatten() {
            judge.report_finding(rule.key, rule.setting, rule.code, finding.clone());
        }
    }
}

fn split(judge: &mut Judge) {
    const RULE: &str = "payables.split";
    let file = &judge.layer.file;
    if !Check::is_on(file.payables.split) || !file.has_amount_to_split() {
        return;
    }

    let facts = judge.facts;
    judge.rely_on(RULE, Need::Party);
    let own = judge.sum_for(RULE, facts.new_for_party());
    if own.is_zero() {
        return;
    }

    for earlier in &judge.history.to_parties {
        let total = own.saturating_add(judge.sum_for(RULE, &earlier.total));

        // An amount that passes a limit by itself is that limit's own business.
        let is_passed = |limit: Decimal| own <= limit && limit < total;
        let tiers = file.approvals.tiers.iter();
        let tier = tiers
            .filter(|tier| is_passed(tier.above.value))
            .max_by_key(|tier| tier.above.value);

        let limits = [
            (file.limits.per_call.as_ref(), "the limit for one write is"),
            (tier.map(|tier| &tier.above), tiers::WORDING),
            (
                file.limits.approve_above.as_ref(),
                "a person must approve anything above",
            ),
        ];
        let passed = limits.iter().find_map(|(limit, wording)| {
            let limit = limit.as_ref()?.value;
            is_passed(limit).then_some((limit, wording))
        });
        let Some((limit, wording)) = passed else {
            continue;
        };

        let finding = format!(
            "{} brings the amounts for {} in 24 hours to {}; {wording} {}. Before it: {}.",
            facts.subject,
            earlier.party,
            judge.money(total),
            judge.money(limit),
            list(judge, earlier)
        );
        judge.report_finding(RULE, file.payables.split, Code::SplitAmount, finding);
    }
}

/// Under `split`, the most that one of this write's parties will have had in 24 hours.
pub fn largest_sum_for_a_party(judge: &Judge) -> Option<Decimal> {
    let local = judge.facts.local_currency.as_deref();
    let own = judge.layer.convert(judge.facts.new_for_party(), local).sum;
    if !judge.facts.spends || own.is_zero() {
        return None;
    }

    let earlier = judge.history.to_parties.iter();
    let most = earlier
        .map(|earlier| judge.layer.convert(&earlier.total, local).sum)
        .max()?;
    Some(own.saturating_add(most))
}

fn repeated_payment(judge: &mut Judge) {
    const RULE: &str = "payables.repeated_payment";
    let payables = &judge.layer.file.payables;
    if !Check::is_on(payables.repeated_payment) {
        return;
    }

    let facts = judge.facts;
    judge.rely_on(RULE, Need::Party);

    let is_for_another_invoice = |earlier: &Outgoing| {
        let both_name_one = !earlier.paid_invoices.is_empty() && !facts.paid_invoices.is_empty();
        both_name_one && earlier.paid_invoices != facts.paid_invoices
    };
    let mut payments = judge.history.recent_payments.iter();
    let Some(earlier) = payments.find(|earlier| !is_for_another_invoice(earlier)) else {
        return;
    };

    let finding = format!(
        "{} pays a party that has just been paid: {}.",
        facts.subject,
        describe(judge, earlier)
    );
    judge.report_finding(
        RULE,
        payables.repeated_payment,
        Code::RepeatedPayment,
        finding,
    );
}

fn list(judge: &Judge, earlier: &ToParty) -> String {
    let mut parts = Vec::new();
    for outgoing in &earlier.latest {
        parts.push(describe(judge, outgoing));
    }

    let left_out = earlier.count - parts.len() as i64;
    if left_out > 0 {
        parts.push(format!("and {left_out} more"));
    }
    parts.join("; ")
}

fn describe(judge: &Judge, earlier: &Outgoing) -> String {
    let what = match &earlier.summary {
        Some(summary) => summary.clone(),
        None => earlier.amount.to_string(),
    };
    let at = earlier.at.to_jiff().to_zoned_datetime(judge.layer.zone());
    format!(
        "{what}, on {} (write {})",
        at.strftime("%Y-%m-%d %H:%M %Z"),
        earlier.id
    )
}

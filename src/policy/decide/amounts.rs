//! The amount of one write, and its currency.

use rust_decimal::Decimal;

use super::Judge;
use crate::{
    bc::{Operation, pages::Role},
    error::Code,
    policy::Need,
    values::money::Money,
};

pub fn check(judge: &mut Judge, operation: &Operation) {
    if waits_for_posting(judge, operation) {
        let first_new = judge.findings.verdict.violations.len();
        per_call(judge);
        judge.findings.drop_approvals_from(first_new);
    } else {
        per_call(judge);
        approve_above(judge);
        super::tiers::check(judge);
    }
    currencies(judge);
}

/// A draft's line moves no money, and its document's total is judged when that is posted.
fn waits_for_posting(judge: &Judge, operation: &Operation) -> bool {
    let is_line = matches!(operation.role(), Some(Role::Line { .. }));
    is_line && !judge.facts.moves_money && judge.layer.file.limits.approve_drafts == Some(false)
}

fn per_call(judge: &mut Judge) {
    if let Some(limit) = &judge.layer.file.limits.per_call {
        let code = Code::ExceedsSingleLimit;
        at_most(judge, "limits.per_call", limit.value, code, "the limit is");
    }
}

fn approve_above(judge: &mut Judge) {
    if let Some(limit) = &judge.layer.file.limits.approve_above {
        let code = Code::ApprovalRequired;
        let wording = "a person must approve anything above";
        at_most(judge, "limits.approve_above", limit.value, code, wording);
    }
}

/// `wording` stands before the limit in the message.
pub(super) fn at_most(judge: &mut Judge, rule: &str, limit: Decimal, code: Code, wording: &str) {
    let facts = judge.facts;
    let sum = judge.sum_for(rule, &facts.amount);
    let total = judge.money(sum);
    let limit = judge.money(limit);

    judge.findings.test(rule, sum > limit.amount, code, || {
        let total = show_total(&facts.amount, &total);
        format!("{} totals {total}; {wording} {limit}.", facts.subject)
    });
}

/// A total that was converted is shown after the amounts that it was made from.
fn show_total(parts: &[Money], total: &Money) -> String {
    let is_foreign = |part: &Money| !part.currency.is_empty() && part.currency != total.currency;
    if parts.iter().any(is_foreign) {
        format!("{} ({total})", Money::show_all(parts))
    } else {
        total.to_string()
    }
}

fn currencies(judge: &mut Judge) {
    const RULE: &str = "limits.currencies";
    let file = &judge.layer.file;
    let Some(allowed) = &file.limits.currencies else {
        return;
    };
    judge.rely_on(RULE, Need::Currency);

    let facts = judge.facts;
    let allowed: Vec<&str> = allowed.iter().map(|word| word.text.as_str()).collect();
    for currency in &facts.currencies {
        // A blank is the local currency whose code is not known. The policy's own stands in for it.
        let code = if !currency.is_empty() {
            currency
        } else if let Some(own) = &file.currency {
            &own.text
        } else {
            let why = "the company's local currency cannot be read";
            judge.report_unknown(RULE, Need::Currency, why);
            continue;
        };

        let is_allowed = allowed
            .iter()
            .any(|listed| listed.eq_ignore_ascii_case(code));
        judge
            .findings
            .test(RULE, !is_allowed, Code::CurrencyNotAllowed, || {
                format!(
                    "{} is in {code}; the policy allows only {}.",
                    facts.subject,
                    allowed.join(", ")
                )
            });
    }
}

//! What every rule is given, and the steps that rules share.

use jiff::ZonedDateTime;
use rust_decimal::Decimal;

use crate::{
    error::Code,
    policy::{
        Facts, History, Layer, Need,
        file::{Check, Fallback},
        layer::Converted,
        verdict::Findings,
    },
    values::{clock::Timestamp, money::Money},
};

const HIDDEN_LINES: &str =
    "a journal can hold lines that no page shows, such as an employee's; see trust_visible_lines";

/// One write before one layer of the policy.
pub struct Judge<'a> {
    pub findings: Findings<'a>,
    pub layer: &'a Layer,
    pub facts: &'a Facts,
    pub history: &'a History,
    pub now: Timestamp,
}

impl Judge<'_> {
    /// Notes that `rule` relies on this kind of fact, which is a violation if the fact is unknown.
    /// The rule should still judge the part that is known.
    pub fn rely_on(&mut self, rule: &str, need: Need) {
        let may_be_hidden = self.may_be_hidden(need);

        match self.facts.unknown.get(&need) {
            Some(why) => self.report_unknown(rule, need, why),
            // The checks share one message, which a person then reads once.
            None if may_be_hidden && Need::OF_CHECKS.contains(&need) => {
                self.report_unestablished(rule, "outcome of the checks", HIDDEN_LINES);
            }
            None if may_be_hidden => self.report_unknown(rule, need, HIDDEN_LINES),
            None => self.findings.look_at(rule),
        }
    }

    /// Whether lines that no page shows could change this fact.
    pub fn may_be_hidden(&self, need: Need) -> bool {
        let trusts_pages = self.layer.file.journals.trust_visible_lines == Some(true);
        self.facts.may_hide_lines && !trusts_pages && need.is_of_a_journal()
    }

    /// Reports that `rule` cannot be judged. `on_unknown` says what follows from that.
    pub fn report_unknown(&mut self, rule: &str, need: Need, why: &str) {
        self.report_unestablished(rule, need.noun(), why);
    }

    fn report_unestablished(&mut self, rule: &str, noun: &str, why: &str) {
        let (code, result) = match self.layer.file.on_unknown {
            Some(Fallback::Block) => (Code::FactsUnavailable, "the policy refuses it"),
            Some(Fallback::Approve) | None => (Code::ApprovalRequired, "a person must approve"),
        };
        let message = format!(
            "{}: the {noun} cannot be established ({why}), so {result}.",
            self.facts.subject
        );
        self.findings.add(rule, code, message);
    }

    /// Reports what a check has found. Its setting says what follows from that.
    pub fn report_finding(
        &mut self,
        rule: &str,
        setting: Option<Check>,
        code: Code,
        finding: String,
    ) {
        if setting == Some(Check::Approve) {
            self.findings.ask_about(rule, code, finding);
        } else {
            self.findings.add(rule, code, finding);
        }
    }

    /// Reports a value that an allow list does not name. `others` says what follows from that.
    pub fn report_unlisted(
        &mut self,
        rule: &str,
        others: Option<Fallback>,
        code: Code,
        finding: &str,
    ) {
        if others == Some(Fallback::Approve) {
            let message = format!("{finding}, so a person must approve.");
            self.findings.add(rule, Code::ApprovalRequired, message);
        } else {
            self.findings.add(rule, code, format!("{finding}."));
        }
    }

    /// The sum in the layer's currency. A part without a rate is reported as unknown. The other
    /// parts still count, so that an unknown part cannot hide an excess.
    pub fn sum_for(&mut self, rule: &str, parts: &[Money]) -> Decimal {
        self.rely_on(rule, Need::Amount);

        let local_currency = self.facts.local_currency.as_deref();
        let Converted { sum, unrated } = self.layer.convert(parts, local_currency);
        if let Some(currency) = unrated {
            let why = self.why_no_rate(&currency);
            self.report_unknown(rule, Need::Amount, &why);
        }
        sum
    }

    fn why_no_rate(&self, currency: &str) -> String {
        match &self.facts.why_no_local_currency {
            Some(why) if self.layer.file.currency.is_none() => {
                format!("the policy sets no currency, and the company's cannot be read: {why}")
            }
            _ => format!("the policy has no rate for {currency}"),
        }
    }

    /// An amount in the layer's currency.
    pub fn money(&self, amount: Decimal) -> Money {
        self.layer
            .money(amount, self.facts.local_currency.as_deref())
    }

    /// The present time in the layer's time zone.
    pub fn local_time(&self) -> ZonedDateTime {
        self.now.to_jiff().to_zoned_datetime(self.layer.zone())
    }
}

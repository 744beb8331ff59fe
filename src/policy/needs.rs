//! Which facts a file's rules need. A fact that is not asked for here is not read from Business
//! Central, and a rule would then see a write that has no such thing.

use std::{collections::BTreeSet, time::Duration};

use super::{
    Need, Period, Word,
    file::{Check, File, Limits, Lists},
};
use crate::{error::Code, values::clock};

/// One table of allow and block lists, and the kind of fact that it judges.
pub struct ListRule<'a> {
    pub key: &'static str,
    pub need: Need,
    pub code: Code,
    pub lists: &'a Lists,
}

/// A rule whose findings come with the facts, since it takes reading the ledger to make them.
pub struct LedgerRule {
    pub key: &'static str,
    pub need: Need,
    pub code: Code,
    pub setting: Option<Check>,
}

impl Limits {
    pub(super) fn has_single_limit(&self) -> bool {
        self.per_call.is_some() || self.approve_above.is_some()
    }
}

impl File {
    /// Whether it has a limit that several smaller writes could stay under.
    pub(super) fn has_amount_to_split(&self) -> bool {
        self.limits.has_single_limit() || !self.approvals.tiers.is_empty()
    }

    /// Budgets need an amount only from a write that spends.
    pub fn needs(&self, spends: bool) -> BTreeSet<Need> {
        let limits = &self.limits;
        let parties = &self.parties;
        let mut needs = BTreeSet::new();

        let sends_events = self.events.alerts || !self.events.webhooks.is_empty();
        if sends_events || limits.duplicate_window.is_some() {
            needs.extend([Need::Amount, Need::Party]);
        }

        let has_budget = Period::ALL
            .iter()
            .any(|period| period.limit(limits).is_some());
        if (spends && has_budget) || self.has_amount_to_split() {
            needs.insert(Need::Amount);
        }
        if parties.allow.is_some() || !parties.block.is_empty() || parties.lock_to_first {
            needs.insert(Need::Party);
        }
        if limits.currencies.is_some() {
            needs.insert(Need::Currency);
        }
        if limits.max_discount_percent.is_some() {
            needs.insert(Need::Discount);
        }
        if limits.max_refund_age.is_some() {
            needs.insert(Need::RefundAge);
        }
        for rule in self.list_rules() {
            if rule.lists.allow.is_some() || !rule.lists.block.is_empty() {
                needs.insert(rule.need);
            }
        }

        needs.extend(self.needs_of_checks(spends));
        needs
    }

    fn needs_of_checks(&self, spends: bool) -> Vec<Need> {
        let mut needs = Vec::new();
        for rule in self.ledger_rules() {
            if Check::is_on(rule.setting) {
                needs.push(rule.need);
            }
        }

        let dates = &self.dates;
        let has_day_limit = dates.max_days_back.is_some() || dates.max_days_ahead.is_some();
        if has_day_limit || dates.not_before.is_some() {
            needs.push(Need::PostingDate);
        }

        if spends && Check::is_on(self.payables.split) {
            needs.extend([Need::Amount, Need::Party]);
        }
        if spends && self.repeat_window().is_some() {
            needs.extend([Need::Amount, Need::Party, Need::PaidInvoice]);
        }
        needs
    }

    /// For how long a second payment to a party counts as repeated, if that rule is on.
    pub fn repeat_window(&self) -> Option<Duration> {
        if !Check::is_on(self.payables.repeated_payment) {
            return None;
        }
        let within = self.payables.repeated_within.as_ref();
        Some(within.map_or(clock::HOUR, |span| span.value))
    }

    pub fn compares_with_earlier_payments(&self) -> bool {
        Check::is_on(self.payables.split) || Check::is_on(self.payables.repeated_payment)
    }

    pub(super) fn ledger_rules(&self) -> [LedgerRule; 6] {
        let payables = &self.payables;
        let rule = |key, need, code, setting| LedgerRule {
            key,
            need,
            code,
            setting,
        };
        [
            rule(
                "payables.duplicate_invoice",
                Need::DuplicateInvoice,
                Code::DuplicateInvoice,
                payables.duplicate_invoice,
            ),
            rule(
                "payables.overpayment",
                Need::Overpayment,
                Code::Overpayment,
                payables.overpayment,
            ),
            rule(
                "payables.unreceived",
                Need::Unreceived,
                Code::NotReceived,
                payables.unreceived,
            ),
            rule(
                "payables.new_vendor",
                Need::NewVendor,
                Code::NewVendor,
                payables.new_vendor,
            ),
            rule(
                "payables.zero_or_negative",
                Need::PaymentSign,
                Code::ZeroOrNegative,
                payables.zero_or_negative,
            ),
            rule(
                "dates.closed_periods",
                Need::ClosedPeriod,
                Code::PostingDate,
                self.dates.closed_periods,
            ),
        ]
    }

    /// Whether the file, or any agent's section of it, has a rule that makes the proxy read facts.
    pub(super) fn checks_documents(&self) -> bool {
        let asks_a_person = !self.access.approve.is_empty() || !self.fields.protect.is_empty();
        let spends = true;

        asks_a_person
            || !self.needs(spends).is_empty()
            || self
                .sections()
                .iter()
                .any(|(_, section)| section.checks_documents())
    }

    /// Each list of field names, with its key.
    pub fn field_lists(&self) -> [(&'static str, &[Word]); 3] {
        [
            ("fields.protect", &self.fields.protect),
            ("fields.redact", &self.fields.redact),
            ("fields.untrusted", &self.fields.untrusted),
        ]
    }

    pub(super) fn list_rules(&self) -> [ListRule<'_>; 4] {
        [
            ListRule {
                key: "countries",
                need: Need::Country,
                code: Code::CountryBlocked,
                lists: &self.countries,
            },
            ListRule {
                key: "payment_methods",
                need: Need::PaymentMethod,
                code: Code::PaymentMethodBlocked,
                lists: &self.payment_methods,
            },
            ListRule {
                key: "categories",
                need: Need::Category,
                code: Code::CategoryBlocked,
                lists: &self.categories,
            },
            ListRule {
                key: "domains",
                need: Need::Domain,
                code: Code::DomainBlocked,
                lists: &self.domains,
            },
        ]
    }
}

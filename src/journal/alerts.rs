//! Things worth a person's glance. They stop nothing.

use std::time::Duration;

use rust_decimal::Decimal;
use serde_json::json;

use super::{
    Tx, WriteId, chain,
    ledger::{self, Spending},
    outbox,
    writes::{Write, lookup},
};
use crate::{
    error::Result,
    policy::{Facts, History, Policy, file::Webhook},
    values::{clock, money::Money},
};

const BURST_WINDOW: Duration = Duration::from_mins(10);
const BURST_PAYMENTS: i64 = 10;
const BURST_PARTIES: i64 = 5;
const AVERAGE_WINDOW: Duration = Duration::from_hours(30 * 24);

/// The shares of a budget, in percent, that are announced unless the policy names others.
const DEFAULT_THRESHOLDS: [u8; 2] = [70, 90];

/// The role under which the parties that have been paid are stored, each with the time of its last payment.
const PAID: &str = "paid";

pub(super) fn raise(
    tx: &Tx,
    kind: &str,
    id: &str,
    message: String,
    sinks: &[Webhook],
) -> Result<()> {
    let entry = chain::append(tx, "alert", id, json!({"alert": kind, "message": message}))?;
    tx.store.alerts().insert(entry)?;

    let data = json!({"invocation_id": id, "message": message});
    outbox::emit(tx, sinks, &format!("alert.{kind}"), data)
}

/// Looks at a write that has just succeeded. Only one that pays money out can raise an alert.
pub(super) fn inspect_success(tx: &Tx, write: &Write, sinks: &[Webhook]) -> Result<()> {
    let Some(facts) = lookup::intent(tx, write.number)?.facts else {
        return Ok(());
    };
    if facts.spend.iter().all(|part| part.amount.is_zero()) {
        return Ok(());
    }

    let payment = Payment {
        number: write.number,
        id: &write.envelope.invocation_id,
        facts: &facts,
        sinks,
    };
    payment.check_parties(tx)?;

    // The ledger counts a payment at the time of its reservation, however much later its success became known.
    let burst = write.at - BURST_WINDOW..write.at + clock::MILLISECOND;
    let month = write.at - AVERAGE_WINDOW..write.at;
    let [in_burst, in_month] = ledger::spending(tx, None, [burst, month])?;
    payment.check_burst(tx, &in_burst)?;
    payment.check_size(tx, &in_month)
}

struct Payment<'a> {
    number: WriteId,
    id: &'a str,
    facts: &'a Facts,
    sinks: &'a [Webhook],
}

impl Payment<'_> {
    /// Notes who was paid. Alerts for each new party, and when this payment completes a burst of different ones.
    fn check_parties(&self, tx: &Tx) -> Result<()> {
        let parties = tx.store.parties();
        // Counted only once a party comes that is not among them, since no other can complete a burst.
        let mut paid_before = None;

        for party in &self.facts.parties {
            let known = parties.find(PAID, party)?;
            let is_recent = known
                .as_ref()
                .is_some_and(|known| known.at > tx.now - BURST_WINDOW);
            if !is_recent && paid_before.is_none() {
                paid_before = Some(count_recently_paid(tx)?);
            }
            if let Some(known) = known {
                parties.set_time(known.id, tx.now)?;
                continue;
            }

            parties.insert(PAID, party, self.number, tx.now)?;
            let subject = &self.facts.subject;
            let total = Money::show_all(&self.facts.spend);
            let message =
                format!("{subject}: {total} is the first payment to {party} through this proxy.");
            self.alert(tx, "first_payment", message)?;
        }

        let was_short = paid_before.is_some_and(|count| count < BURST_PARTIES);
        if was_short && count_recently_paid(tx)? >= BURST_PARTIES {
            let message =
                format!("{BURST_PARTIES} different parties were paid within ten minutes.");
            self.alert(tx, "party_burst", message)?;
        }
        Ok(())
    }

    /// Only the payment that completes a burst raises the alert, and not each one after it.
    fn check_burst(&self, tx: &Tx, spending: &[Spending]) -> Result<()> {
        let payments: i64 = spending.iter().map(|spent| spent.count).sum();
        if payments == BURST_PAYMENTS {
            let message = format!("{BURST_PAYMENTS} payments were made within ten minutes.");
            self.alert(tx, "spend_burst", message)?;
        }
        Ok(())
    }

    fn check_size(&self, tx: &Tx, spending: &[Spending]) -> Result<()> {
        for month in spending {
            if month.count <= 0 {
                continue;
            }
            let mut parts = self.facts.spend.iter();
            let Some(part) = parts.find(|part| part.currency == month.currency) else {
                continue;
            };

            let average = month.total / Decimal::from(month.count);
            if part.amount > average.saturating_mul(3.into()) {
                let subject = &self.facts.subject;
                let average = Money::new(average.round_dp(2), &month.currency);
                let message = format!(
                    "{subject}: {part} is over three times the 30-day average of {average}."
                );
                self.alert(tx, "large_amount", message)?;
            }
        }
        Ok(())
    }

    fn alert(&self, tx: &Tx, kind: &str, message: String) -> Result<()> {
        raise(tx, kind, self.id, message, self.sinks)
    }
}

fn count_recently_paid(tx: &Tx) -> Result<i64> {
    let since = tx.now - BURST_WINDOW;
    tx.store
        .parties()
        .count_since(PAID, since, BURST_PARTIES + 1)
}

pub(super) fn announce_thresholds(
    tx: &Tx,
    policy: &Policy,
    history: &[History],
    facts: &Facts,
    id: &str,
) -> Result<()> {
    let local = facts.local_currency.as_deref();

    for (layer, history) in policy.layers.iter().zip(history) {
        for (period, limit) in ledger::limited_periods(layer) {
            let amount = layer.convert(&facts.spend, local).sum;
            let before = layer.spent(history, period, local);
            let after = before.saturating_add(amount);

            for &percent in thresholds(policy) {
                let mark = limit * Decimal::new(percent.into(), 2);
                if before < mark && mark <= after {
                    let data = json!({
                        "invocation_id": id,
                        "rule": format!("limits.{}", period.key()),
                        "layer": layer.name,
                        "percent": percent,
                        "spent": layer.money(after, local),
                        "limit": layer.money(limit, local),
                    });
                    outbox::emit(tx, &policy.webhooks(), "budget.threshold", data)?;
                }
            }
        }
    }
    Ok(())
}

fn thresholds(policy: &Policy) -> &[u8] {
    let named = policy
        .files()
        .find_map(|file| file.events.budget_thresholds.as_deref());
    named.unwrap_or(&DEFAULT_THRESHOLDS)
}

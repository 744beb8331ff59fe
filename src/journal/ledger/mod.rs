//! Budgets, rates and the first-party lock. This file counts what a call uses up, and `usage` says what is left.

mod by_party;
mod series;
mod usage;

use self::series::{Additions, Series};
pub use self::usage::Budget;
pub(super) use self::usage::{Spending, budgets, history, limited_periods, pace, spending, spent};
use super::{Tx, WriteId, writes::Draft};
use crate::{
    error::Result,
    policy::{Facts, Layer, Party, Policy},
    values::{
        clock::{self, Timestamp},
        money::Money,
    },
};

/// A rate that has no room for another call.
pub struct RateReached {
    pub limit: u32,
    /// When there is room again.
    pub room_at: Timestamp,
}

/// Everything is counted twice: for all agents together, and for the one that did it.
fn all_and(agent: &str) -> [Option<&str>; 2] {
    [None, Some(agent)]
}

/// The role under which the parties that count for a layer's `lock_to_first` are stored.
fn lock_role(layer: &Layer) -> String {
    series::stored_name("lock", layer.agent.as_deref())
}

pub(super) fn reserve(tx: &Tx, number: WriteId, draft: &Draft, facts: &Facts) -> Result<()> {
    let agent = &draft.envelope.agent;
    let mut additions = Additions::default();

    for agent in all_and(agent) {
        additions.count(Series::writes(agent));
        if facts.moves_money {
            additions.count(Series::money_moves(agent));
        }
    }
    for part in &facts.spend {
        count_spending(&mut additions, agent, part);
    }
    by_party::count(&mut additions, draft, facts);
    additions.store(tx, number)
}

pub(super) fn spend(tx: &Tx, number: WriteId, agent: &str, money: &Money) -> Result<()> {
    let mut additions = Additions::default();
    count_spending(&mut additions, agent, money);
    additions.store(tx, number)
}

fn count_spending(additions: &mut Additions, agent: &str, money: &Money) {
    if money.amount.is_zero() {
        return;
    }
    for agent in all_and(agent) {
        additions.add(Series::spending(agent, &money.currency), money.amount);
    }
}

pub(super) fn lock_to_party(
    tx: &Tx,
    number: WriteId,
    policy: &Policy,
    parties: &[Party],
) -> Result<()> {
    // A party that is only now being made has nothing to be known by.
    let Some(party) = parties.iter().find(|party| !party.key().is_empty()) else {
        return Ok(());
    };

    for layer in &policy.layers {
        if layer.file.parties.lock_to_first {
            tx.store
                .parties()
                .insert(&lock_role(layer), party, number, tx.now)?;
        }
    }
    Ok(())
}

/// Gives back what a write that changed nothing had reserved. It still counts towards the rates.
pub(super) fn release(tx: &Tx, number: WriteId) -> Result<()> {
    for row in tx.store.ledger().of_write(number)? {
        if !series::counts_writes(&row) {
            series::remove(tx, &row)?;
        }
    }
    tx.store.parties().delete_of_write(number)
}

pub(super) fn count_read(tx: &Tx, policy: &Policy, agent: &str) -> Result<Option<RateReached>> {
    for layer in &policy.layers {
        let Some(limit) = layer.file.limits.reads_per_minute else {
            continue;
        };
        let reads = Series::reads(layer.agent.as_deref());
        if let Some(oldest) = reads.full_since(tx, limit, clock::MINUTE)? {
            let room_at = oldest + clock::MINUTE;
            return Ok(Some(RateReached { limit, room_at }));
        }
    }

    let mut additions = Additions::default();
    for agent in all_and(agent) {
        let reads = Series::reads(agent);
        reads.prune(tx, clock::MINUTE)?;
        additions.count(reads);
    }
    additions.store(tx, WriteId::NONE)?;
    Ok(None)
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use proptest::prelude::*;
    use rust_decimal::Decimal;

    use super::*;
    use crate::{
        bc::Operation,
        journal::{Journal, Mode, envelope::Envelope},
    };

    #[derive(Debug)]
    struct Payment {
        /// The time since the payment before it.
        wait: Duration,
        amount: Decimal,
        is_kept: bool,
    }

    fn payments() -> impl Strategy<Value = Vec<Payment>> {
        let parts = (0_u64..3, 1_i64..10_000, any::<bool>());
        let payment = parts.prop_map(|(wait, cents, is_kept)| Payment {
            wait: Duration::from_millis(wait),
            amount: Decimal::new(cents, 2),
            is_kept,
        });
        prop::collection::vec(payment, 1..30)
    }

    fn sum_of_kept(payments: &[Payment], since: Timestamp) -> Decimal {
        let mut now = Timestamp::EPOCH;
        let mut sum = Decimal::ZERO;
        for payment in payments {
            now = now + payment.wait;
            if payment.is_kept && now >= since {
                sum += payment.amount;
            }
        }
        sum
    }

    /// Reserves every payment, releases those that are not kept, and asks the ledger.
    fn sum_in_ledger(tx: &Tx, payments: &[Payment], since: Timestamp) -> Result<Decimal> {
        let tool = "Create_VendorPayment_PAG30060";
        let operation = Operation::guess(tool, &Default::default());
        let mut draft = Draft::new(Envelope::new("POST", tool), "", &operation);
        draft.envelope.agent = "a".into();

        let mut now = Timestamp::EPOCH;
        for (number, payment) in (1..).map(WriteId::from_first_entry).zip(payments) {
            now = now + payment.wait;
            let facts = Facts {
                spend: vec![Money::new(payment.amount / Decimal::TWO, "USD"); 2],
                ..Facts::default()
            };
            reserve(&Tx { now, ..*tx }, number, &draft, &facts)?;
        }

        for (number, payment) in (1..).map(WriteId::from_first_entry).zip(payments) {
            if !payment.is_kept {
                release(tx, number)?;
            }
        }

        let parts = spent(tx, Some("A"), since, Timestamp::MAX)?;
        Ok(parts.iter().map(|part| part.amount).sum())
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 32, ..crate::seeded() })]
        #[test]
        fn a_window_is_the_sum_of_what_was_kept(payments in payments(), since in 0_i64..40) {
            let since = Timestamp::from_millis(since);
            let journal = Journal::new("no such folder".as_ref());
            let found = journal.transact(Mode::Read, |tx| sum_in_ledger(tx, &payments, since));
            prop_assert_eq!(found.unwrap(), sum_of_kept(&payments, since));
        }
    }
}

//! A series counts one kind of event, for one agent or for all. Each of its rows carries the running total and count,
//! so any window of time is the difference of two rows.

use std::{collections::HashMap, time::Duration};

use rust_decimal::Decimal;

use crate::{
    error::Result,
    journal::{
        Tx, WriteId,
        store::rows::{Balance, Counted, LedgerRow, NewLedgerRow},
    },
    values::{
        clock::{self, Timestamp},
        json, text,
    },
};

const WRITES: &str = "write";
pub const SPENDING: &str = "spend";

/// A call can name any currency, and PostgreSQL refuses to index a long name.
const LONGEST_CURRENCY: usize = 200;

/// In each constructor, no agent stands for all agents together.
pub struct Series {
    name: String,
}

impl Series {
    pub fn writes(agent: Option<&str>) -> Self {
        Self::new(WRITES, agent)
    }

    pub fn reads(agent: Option<&str>) -> Self {
        Self::new("read", agent)
    }

    pub fn money_moves(agent: Option<&str>) -> Self {
        Self::new("move", agent)
    }

    pub fn spending(agent: Option<&str>, currency: &str) -> Self {
        Self::of_money(SPENDING, agent, currency)
    }

    /// Amounts of one kind have a series for each currency.
    pub fn of_money(kind: &str, agent: Option<&str>, currency: &str) -> Self {
        Self {
            name: stored_name(kind, agent) + &text::clip(currency, LONGEST_CURRENCY),
        }
    }

    fn new(kind: &str, agent: Option<&str>) -> Self {
        Self {
            name: stored_name(kind, agent),
        }
    }

    pub fn balance(&self, tx: &Tx) -> Result<Balance> {
        self.balance_before(tx, Timestamp::MAX)
    }

    pub fn balance_before(&self, tx: &Tx, time: Timestamp) -> Result<Balance> {
        Ok(self.balances_before(tx, &[time])?[0])
    }

    /// One for each time.
    pub fn balances_before(&self, tx: &Tx, times: &[Timestamp]) -> Result<Vec<Balance>> {
        let wanted: Vec<_> = times.iter().map(|time| (&*self.name, *time)).collect();
        let rows = tx.store.ledger().last_rows(&wanted)?;
        Ok(rows.into_iter().map(Option::unwrap_or_default).collect())
    }

    /// The last rows from `since` on, newest first.
    pub fn latest(&self, tx: &Tx, since: Timestamp, most: i64) -> Result<Vec<Counted>> {
        tx.store.ledger().latest(&self.name, since, most)
    }

    /// How many events the last `window` holds.
    pub fn count_within(&self, tx: &Tx, window: Duration) -> Result<i64> {
        let end = self.balance(tx)?;
        let start = self.balance_before(tx, tx.now - window + clock::MILLISECOND)?;
        Ok(end.count - start.count)
    }

    /// If the last `window` holds `limit` events already, the time of the one that must leave it first.
    pub fn full_since(&self, tx: &Tx, limit: u32, window: Duration) -> Result<Option<Timestamp>> {
        if limit == 0 {
            return Ok(Some(tx.now));
        }
        if self.count_within(tx, window)? < limit.into() {
            return Ok(None);
        }
        tx.store.ledger().time_from_end(&self.name, limit - 1)
    }

    /// Removes the rows before the last `window`. The newest of them stays: it holds the count at the window's start.
    pub fn prune(&self, tx: &Tx, window: Duration) -> Result<()> {
        let start = self.balance_before(tx, tx.now - window)?;
        tx.store.ledger().delete_before(&self.name, start.at)
    }
}

/// The events that one write adds, gathered so that they are stored together.
#[derive(Default)]
pub struct Additions(Vec<(Series, Decimal)>);

impl Additions {
    pub fn count(&mut self, series: Series) {
        self.add(series, Decimal::ZERO);
    }

    pub fn add(&mut self, series: Series, amount: Decimal) {
        self.0.push((series, amount));
    }

    pub fn store(self, tx: &Tx, write: WriteId) -> Result<()> {
        let names = self.0.iter().map(|(series, _)| series.name.as_str());
        let wanted: Vec<_> = names.map(|name| (name, Timestamp::MAX)).collect();
        let stored = tx.store.ledger().last_rows(&wanted)?;

        let mut rows: Vec<NewLedgerRow> = Vec::new();
        // A write can add to one series twice.
        let mut added: HashMap<&str, Balance> = HashMap::new();
        for ((series, amount), stored) in self.0.iter().zip(stored) {
            let last = added
                .entry(&series.name)
                .or_insert(stored.unwrap_or_default());
            *last = Balance {
                total: last.total.saturating_add(*amount),
                count: last.count + 1,
                // Running totals need rows in order of time, even when the clock is set back.
                at: tx.now.max(last.at),
            };
            rows.push(NewLedgerRow {
                series: &series.name,
                write,
                amount: *amount,
                balance: *last,
            });
        }
        tx.store.ledger().insert(&rows)
    }
}

/// The name of a series, or of a role in the table of parties.
pub fn stored_name(kind: &str, agent: Option<&str>) -> String {
    match agent {
        Some(agent) => format!("{kind}\tagent {}\t", json::fold(agent)),
        None => format!("{kind}\tall\t"),
    }
}

/// The currencies that have a series of this kind.
pub fn currencies(tx: &Tx, kind: &str, agent: Option<&str>) -> Result<Vec<String>> {
    let prefix = stored_name(kind, agent);
    let names = tx.store.ledger().series_with_prefix(&prefix)?;
    Ok(names
        .iter()
        .map(|name| name[prefix.len()..].to_owned())
        .collect())
}

pub fn counts_writes(row: &LedgerRow) -> bool {
    row.series.starts_with(WRITES)
}

/// Takes a row out of its series, and out of the running totals of the rows after it.
pub fn remove(tx: &Tx, row: &LedgerRow) -> Result<()> {
    let ledger = tx.store.ledger();
    ledger.delete(row.id)?;
    for later in ledger.totals_after(row)? {
        ledger.count_one_less(later.id, later.total - row.amount)?;
    }
    Ok(())
}

use rust_decimal::Decimal;

use crate::journal::store::cells::{Params, params};
use crate::{
    error::Result,
    journal::{
        WriteId,
        store::{
            Transaction,
            rows::{Balance, Counted, LedgerRow, LedgerTotal, NewLedgerRow},
        },
    },
    values::clock::Timestamp,
};

/// Series of counted events. Each row carries the running total and count of its series.
pub struct Ledger<'a> {
    pub(in crate::journal::store) db: Transaction<'a>,
}

impl Ledger<'_> {
    /// For any statement that changes or removes rows.
    fn alter(&self, sql: &str, params: &Params) -> Result<()> {
        if let Transaction::Postgres(session) = self.db {
            session.known_ledger.take();
        }
        self.db.execute(sql, params)
    }

    /// Each row must be no earlier than the last of its series.
    pub fn insert(&self, rows: &[NewLedgerRow]) -> Result<()> {
        match self.db {
            Transaction::Postgres(session) => session.insert_ledger_rows(rows),
            Transaction::Sqlite(_) => rows.iter().try_for_each(|row| self.insert_one(row)),
        }
    }

    fn insert_one(&self, row: &NewLedgerRow) -> Result<()> {
        self.db.execute(
            "INSERT INTO ledger (series, at, write, amount, total, count)
             VALUES (:series, :at, :write, :amount, :total, :count)",
            params! {
                ":series": row.series,
                ":at": row.balance.at,
                ":write": row.write,
                ":amount": row.amount.to_string(),
                ":total": row.balance.total.to_string(),
                ":count": row.balance.count,
            },
        )
    }

    /// For each series and time, the last row that is earlier than that time.
    pub fn last_rows(&self, wanted: &[(&str, Timestamp)]) -> Result<Vec<Option<Balance>>> {
        match self.db {
            Transaction::Postgres(session) => session.last_ledger_rows(wanted),
            Transaction::Sqlite(_) => wanted
                .iter()
                .map(|&(series, before)| self.last_before(series, before))
                .collect(),
        }
    }

    fn last_before(&self, series: &str, before: Timestamp) -> Result<Option<Balance>> {
        self.db.first(
            "SELECT total, count, at
             FROM ledger
             WHERE series = :series AND at < :before
             ORDER BY at DESC, rowid DESC
             LIMIT 1",
            params! {":series": series, ":before": before},
            Balance::in_row,
        )
    }

    /// Newest first.
    pub fn latest(&self, series: &str, since: Timestamp, limit: i64) -> Result<Vec<Counted>> {
        self.db.all(
            "SELECT write, at, amount
             FROM ledger
             WHERE series = :series AND at >= :since
             ORDER BY at DESC, rowid DESC
             LIMIT :limit",
            params! {":series": series, ":since": since, ":limit": limit},
            |row| {
                Ok(Counted {
                    write: row.get("write")?,
                    at: row.get("at")?,
                    amount: row.decimal("amount")?,
                })
            },
        )
    }

    /// The time of the row that has `newer_rows` after it.
    pub fn time_from_end(&self, series: &str, newer_rows: u32) -> Result<Option<Timestamp>> {
        self.db.scalar(
            "SELECT at
             FROM ledger
             WHERE series = :series
             ORDER BY at DESC
             LIMIT 1 OFFSET :newer_rows",
            params! {":series": series, ":newer_rows": newer_rows},
        )
    }

    /// The names of the series that begin with `prefix`, in order. It takes one look-up for each name, however many
    /// rows there are.
    pub fn series_with_prefix(&self, prefix: &str) -> Result<Vec<String>> {
        let Transaction::Postgres(session) = self.db else {
            return self.read_series_with_prefix(prefix);
        };

        let known = &mut session.known_ledger.borrow_mut().names;
        if !known.contains_key(prefix) {
            known.insert(prefix.to_owned(), self.read_series_with_prefix(prefix)?);
        }
        Ok(known[prefix].clone())
    }

    fn read_series_with_prefix(&self, prefix: &str) -> Result<Vec<String>> {
        let mut names = Vec::new();
        let mut next: Option<String> = self.db.scalar(
            "SELECT series FROM ledger WHERE series >= :prefix ORDER BY series LIMIT 1",
            params! {":prefix": prefix},
        )?;

        while let Some(name) = next
            && name.starts_with(prefix)
        {
            next = self.db.scalar(
                "SELECT series FROM ledger WHERE series > :name ORDER BY series LIMIT 1",
                params! {":name": name},
            )?;
            names.push(name);
        }
        Ok(names)
    }

    pub fn of_write(&self, write: WriteId) -> Result<Vec<LedgerRow>> {
        self.db.all(
            "SELECT rowid, series, at, amount FROM ledger WHERE write = :write",
            params! {":write": write},
            |row| {
                Ok(LedgerRow {
                    id: row.get("rowid")?,
                    series: row.get("series")?,
                    at: row.get("at")?,
                    amount: row.decimal("amount")?,
                })
            },
        )
    }

    /// The running totals of the rows that follow this one in its series.
    pub fn totals_after(&self, earlier: &LedgerRow) -> Result<Vec<LedgerTotal>> {
        self.db.all(
            "SELECT rowid, total
             FROM ledger
             WHERE series = :series AND at >= :at AND rowid > :id",
            params! {":series": earlier.series, ":at": earlier.at, ":id": earlier.id},
            |row| {
                Ok(LedgerTotal {
                    id: row.get("rowid")?,
                    total: row.decimal("total")?,
                })
            },
        )
    }

    /// Gives a row a new running total, and a count that is lower by one.
    pub fn count_one_less(&self, id: i64, total: Decimal) -> Result<()> {
        self.alter(
            "UPDATE ledger SET total = :total, count = count - 1 WHERE rowid = :id",
            params! {":id": id, ":total": total.to_string()},
        )
    }

    pub fn delete(&self, id: i64) -> Result<()> {
        self.alter("DELETE FROM ledger WHERE rowid = :id", params! {":id": id})
    }

    pub fn delete_before(&self, series: &str, before: Timestamp) -> Result<()> {
        self.alter(
            "DELETE FROM ledger WHERE series = :series AND at < :before",
            params! {":series": series, ":before": before},
        )
    }
}

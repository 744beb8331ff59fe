//! The ledger's busiest statements, in PostgreSQL's own form: each does for many series what SQLite does for one.
//! A write counts in eight series, and every round trip is made under the company's one lock.

use serde_json::{Value, json};

use super::{Session, connection::storable};
use crate::{
    error::Result,
    journal::store::{
        cells::params,
        rows::{Balance, NewLedgerRow},
    },
    values::clock::Timestamp,
};

const LAST_ROWS: &str = "
    SELECT total, count, at
    FROM ROWS FROM (json_to_recordset(CAST(:wanted AS json)) AS (name text, before bigint))
         WITH ORDINALITY AS wanted
    LEFT JOIN LATERAL (
        SELECT total, count, at
        FROM ledger
        WHERE series = name AND at < before
        ORDER BY at DESC, rowid DESC
        LIMIT 1
    ) AS last ON TRUE
    ORDER BY ordinality";

const INSERT: &str = "
    INSERT INTO ledger (series, at, write, amount, total, count)
    SELECT series, at, write, amount, total, count
    FROM ROWS FROM (
        json_to_recordset(CAST(:rows AS json))
        AS (series text, at bigint, write bigint, amount text, total text, count bigint)
    ) WITH ORDINALITY AS added
    ORDER BY ordinality";

impl Session {
    /// For each series and time, the last row before that time. One round trip at most.
    pub fn last_ledger_rows(&self, wanted: &[(&str, Timestamp)]) -> Result<Vec<Option<Balance>>> {
        let mut known = self.known_ledger.borrow_mut();

        let mut missing = Vec::new();
        for &(series, before) in wanted {
            if known.last_before(series, before).is_some() {
                continue;
            }
            if before != Timestamp::MAX && known.last_before(series, Timestamp::MAX).is_none() {
                missing.push((series, Timestamp::MAX));
            }
            missing.push((series, before));
        }
        for (&(series, before), found) in missing.iter().zip(self.read_last_rows(&missing)?) {
            known.note_read(series, before, found);
        }

        let rows = wanted.iter();
        Ok(rows
            .map(|&(series, before)| known.last_before(series, before).flatten())
            .collect())
    }

    fn read_last_rows(&self, wanted: &[(&str, Timestamp)]) -> Result<Vec<Option<Balance>>> {
        let mut found = Vec::new();
        if wanted.is_empty() {
            return Ok(found);
        }

        let wanted: Value = wanted
            .iter()
            .map(|(series, before)| json!({"name": storable(series), "before": before.as_millis()}))
            .collect();
        self.visit(
            LAST_ROWS,
            params! {":wanted": wanted.to_string()},
            &mut |row| {
                let has_row = row.get::<Option<Timestamp>>("at")?.is_some();
                found.push(has_row.then(|| Balance::in_row(row)).transpose()?);
                Ok(())
            },
        )?;
        Ok(found)
    }

    pub fn insert_ledger_rows(&self, rows: &[NewLedgerRow]) -> Result<()> {
        let mut added = Vec::new();
        for row in rows {
            let mut known = self.known_ledger.borrow_mut();
            known.note_new_row(row.series, row.balance);
            added.push(json!({
                "series": storable(row.series),
                "at": row.balance.at.as_millis(),
                "write": row.write.first_entry(),
                "amount": row.amount.to_string(),
                "total": row.balance.total.to_string(),
                "count": row.balance.count,
            }));
        }
        self.run(INSERT, params! {":rows": Value::from(added).to_string()})
    }
}

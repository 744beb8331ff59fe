//! The entries, which are the record, and the list of those that are alerts.

use std::ops::ControlFlow;

use serde_json::Value;

use crate::journal::store::cells::params;
use crate::{
    error::Result,
    journal::store::{Transaction, postgres::Head, rows::EntryRow},
};

/// The hash chain. Rows are only ever added.
pub struct Entries<'a> {
    pub(in crate::journal::store) db: Transaction<'a>,
}

impl Entries<'_> {
    /// The highest number that an entry has ever had, even if that entry is gone.
    pub fn last_number(&self) -> Result<i64> {
        if let Transaction::Postgres(session) = self.db {
            return Ok(session.head()?.map_or(0, |head| head.number));
        }
        let sql = "SELECT seq FROM sqlite_sequence WHERE name = 'entries'";
        Ok(self.db.scalar(sql, &[])?.unwrap_or(0))
    }

    pub fn last_hash(&self) -> Result<Option<String>> {
        if let Transaction::Postgres(session) = self.db {
            return Ok(session.head()?.map(|head| head.hash));
        }
        self.db
            .scalar("SELECT hash FROM entries ORDER BY n DESC LIMIT 1", &[])
    }

    pub fn insert(&self, entry: &EntryRow) -> Result<()> {
        if let Transaction::Postgres(session) = self.db {
            session.set_head(Head {
                number: entry.n,
                hash: entry.hash.to_owned(),
            });
        }
        self.db.execute(
            "INSERT INTO entries (n, body, hash) VALUES (:n, :body, :hash)",
            params! {":n": entry.n, ":body": entry.body, ":hash": entry.hash},
        )
    }

    pub fn body(&self, n: i64) -> Result<Option<Value>> {
        self.db.first(
            "SELECT body FROM entries WHERE n = :n",
            params! {":n": n},
            |row| row.json("body"),
        )
    }

    /// Visits the entries in order. Damaged text is passed on as far as it can be read, so that it can be reported.
    pub fn each(&self, visit: impl FnMut(EntryRow) -> Result<ControlFlow<()>>) -> Result<()> {
        self.each_after(i64::MIN, visit)
    }

    pub fn each_after(
        &self,
        mut after: i64,
        mut visit: impl FnMut(EntryRow) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        loop {
            let entries: Vec<(i64, String, String)> = self.db.all(
                "SELECT n, CAST(body AS TEXT) AS body, CAST(hash AS TEXT) AS hash
                 FROM entries
                 WHERE n > :after
                 ORDER BY n
                 LIMIT 100",
                params! {":after": after},
                |row| Ok((row.get("n")?, row.get("body")?, row.get("hash")?)),
            )?;
            if entries.is_empty() {
                return Ok(());
            }

            for (n, body, hash) in &entries {
                if visit(EntryRow { n: *n, body, hash })?.is_break() {
                    return Ok(());
                }
                after = *n;
            }
        }
    }
}

/// The numbers of the entries that are alerts.
pub struct Alerts<'a> {
    pub(in crate::journal::store) db: Transaction<'a>,
}

impl Alerts<'_> {
    pub fn insert(&self, entry: i64) -> Result<()> {
        self.db.execute(
            "INSERT INTO alerts (entry) VALUES (:entry)",
            params! {":entry": entry},
        )
    }

    /// Their entries, newest first.
    pub fn recent(&self, limit: i64) -> Result<Vec<Value>> {
        self.db.all(
            "SELECT body
             FROM alerts JOIN entries ON n = entry
             ORDER BY entry DESC
             LIMIT :limit",
            params! {":limit": limit},
            |row| row.json("body"),
        )
    }
}

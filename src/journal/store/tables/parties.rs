use serde_json::json;

use crate::journal::store::cells::params;
use crate::{
    error::Result,
    journal::{
        WriteId,
        store::{Transaction, rows::PartyRow},
    },
    policy::Party,
    values::clock::Timestamp,
};

/// Parties by role: those that were paid, and those that a policy is locked to.
pub struct Parties<'a> {
    pub(in crate::journal::store) db: Transaction<'a>,
}

impl Parties<'_> {
    pub fn insert(&self, role: &str, party: &Party, write: WriteId, at: Timestamp) -> Result<()> {
        self.db.execute(
            "INSERT INTO parties (role, key, at, write, body)
             VALUES (:role, :key, :at, :write, :body)",
            params! {
                ":role": role,
                ":key": party.key(),
                ":at": at,
                ":write": write,
                ":body": json!(party).to_string(),
            },
        )
    }

    /// A row that has this party in this role.
    pub fn find(&self, role: &str, party: &Party) -> Result<Option<PartyRow>> {
        self.db.first(
            "SELECT rowid, at FROM parties WHERE role = :role AND key = :key LIMIT 1",
            params! {":role": role, ":key": party.key()},
            |row| {
                Ok(PartyRow {
                    id: row.get("rowid")?,
                    at: row.get("at")?,
                })
            },
        )
    }

    pub fn set_time(&self, id: i64, at: Timestamp) -> Result<()> {
        self.db.execute(
            "UPDATE parties SET at = :at WHERE rowid = :id",
            params! {":id": id, ":at": at},
        )
    }

    pub fn earliest(&self, role: &str) -> Result<Option<Party>> {
        self.db.first(
            "SELECT body FROM parties WHERE role = :role ORDER BY at, rowid LIMIT 1",
            params! {":role": role},
            |row| row.json("body"),
        )
    }

    /// How many different parties have had this role since `after`. Counting stops at `limit`.
    pub fn count_since(&self, role: &str, after: Timestamp, limit: i64) -> Result<i64> {
        let hint = self.db.dialect("INDEXED BY parties_by_time", "");
        let count = self.db.scalar(
            &format!(
                "SELECT count(*) FROM (
                     SELECT DISTINCT key
                     FROM parties {hint}
                     WHERE role = :role AND at > :after
                     LIMIT :limit
                 ) AS distinct_parties"
            ),
            params! {":role": role, ":after": after, ":limit": limit},
        )?;
        Ok(count.unwrap_or(0))
    }

    pub fn delete_of_write(&self, write: WriteId) -> Result<()> {
        self.db.execute(
            "DELETE FROM parties WHERE write = :write",
            params! {":write": write},
        )
    }
}

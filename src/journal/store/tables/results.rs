use serde_json::Value;

use crate::journal::store::cells::params;
use crate::{
    error::Result,
    journal::{WriteId, store::Transaction},
    values::clock::Timestamp,
};

/// What Business Central answered to each write, kept for replays.
pub struct Results<'a> {
    pub(in crate::journal::store) db: Transaction<'a>,
}

impl Results<'_> {
    pub fn put(&self, write: WriteId, at: Timestamp, result: &Value) -> Result<()> {
        self.db.execute(
            "INSERT INTO results (n, at, body) VALUES (:n, :at, :body)
             ON CONFLICT (n) DO UPDATE SET at = excluded.at, body = excluded.body",
            params! {":n": write, ":at": at, ":body": result.to_string()},
        )
    }

    pub fn get(&self, write: WriteId, stored_after: Timestamp) -> Result<Option<Value>> {
        self.db.first(
            "SELECT body FROM results WHERE n = :n AND at > :after",
            params! {":n": write, ":after": stored_after},
            |row| row.json("body"),
        )
    }

    pub fn delete_up_to(&self, time: Timestamp) -> Result<()> {
        self.db.execute(
            "DELETE FROM results WHERE at <= :time",
            params! {":time": time},
        )
    }
}

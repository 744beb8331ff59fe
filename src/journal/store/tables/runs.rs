//! Batch runs and their steps.

use crate::journal::store::cells::params;
use crate::{
    error::Result,
    journal::store::{
        Transaction,
        rows::{NewStep, RunRow, Started},
    },
    values::clock::Timestamp,
};

/// The plan of each batch run.
pub struct Runs<'a> {
    pub(in crate::journal::store) db: Transaction<'a>,
}

impl Runs<'_> {
    /// Of a run that is there already, only the plan is replaced.
    pub fn insert(&self, id: &str, at: Timestamp, run: &RunRow) -> Result<()> {
        self.db.execute(
            "INSERT INTO runs (id, at, scope, digest, plan)
             VALUES (:id, :at, :scope, :digest, :plan)
             ON CONFLICT (id) DO UPDATE SET plan = excluded.plan",
            params! {
                ":id": id,
                ":at": at,
                ":scope": run.scope,
                ":digest": run.digest,
                ":plan": run.plan.to_string(),
            },
        )
    }

    pub fn with_id(&self, id: &str) -> Result<Option<RunRow>> {
        self.db.first(
            "SELECT scope, digest, plan FROM runs WHERE id = :id",
            params! {":id": id},
            |row| {
                Ok(RunRow {
                    scope: row.get("scope")?,
                    digest: row.get("digest")?,
                    plan: row.json("plan")?,
                })
            },
        )
    }

    /// Newest first.
    pub fn recent(&self, limit: i64) -> Result<Vec<Started>> {
        self.db.all(
            "SELECT id, at FROM runs ORDER BY rowid DESC LIMIT :limit",
            params! {":limit": limit},
            |row| {
                Ok(Started {
                    id: row.get("id")?,
                    at: row.get("at")?,
                })
            },
        )
    }
}

/// How each step of a run last ended, and what it gave.
pub struct Steps<'a> {
    pub(in crate::journal::store) db: Transaction<'a>,
}

impl Steps<'_> {
    pub fn put(&self, step: &NewStep) -> Result<()> {
        self.db.execute(
            "INSERT INTO steps (run, name, at, ok, data)
             VALUES (:run, :name, :at, :ok, :data)
             ON CONFLICT (run, name) DO UPDATE
             SET at = excluded.at, ok = excluded.ok, data = excluded.data",
            params! {
                ":run": step.run,
                ":name": step.name,
                ":at": step.at,
                ":ok": step.succeeded,
                ":data": step.data,
            },
        )
    }

    /// The names of the steps that succeeded.
    pub fn succeeded(&self, run: &str) -> Result<Vec<String>> {
        self.db.all(
            "SELECT name FROM steps WHERE run = :run AND ok",
            params! {":run": run},
            |row| row.get("name"),
        )
    }

    pub fn has_failed(&self, run: &str, name: &str) -> Result<bool> {
        self.db.any(
            "SELECT 1 FROM steps WHERE run = :run AND name = :name AND NOT ok",
            params! {":run": run, ":name": name},
        )
    }

    pub fn data(&self, run: &str, name: &str) -> Result<Option<String>> {
        let data: Option<Option<String>> = self.db.scalar(
            "SELECT data FROM steps WHERE run = :run AND name = :name AND ok",
            params! {":run": run, ":name": name},
        )?;
        Ok(data.flatten())
    }

    pub fn clear_data_up_to(&self, time: Timestamp) -> Result<()> {
        self.db.execute(
            "UPDATE steps SET data = NULL WHERE at <= :time AND data IS NOT NULL",
            params! {":time": time},
        )
    }
}

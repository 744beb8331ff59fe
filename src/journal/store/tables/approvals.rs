use serde_json::json;

use crate::journal::store::cells::{Params, Row, params};
use crate::{
    error::Result,
    journal::store::{
        Transaction,
        rows::{ApprovalRow, ApprovalState, Indexed, NewApproval},
    },
    values::clock::Timestamp,
};

const SELECT: &str = "
    SELECT id, '\"' || state || '\"' AS quoted_state, lapses, note, body, facts, sinks, used_by
    FROM approvals JOIN entries ON n = entry";

/// The present state of each approval.
pub struct Approvals<'a> {
    pub(in crate::journal::store) db: Transaction<'a>,
}

impl Approvals<'_> {
    pub fn insert(&self, approval: &NewApproval) -> Result<()> {
        self.db.execute(
            "INSERT INTO approvals (id, request, facts, entry, state, lapses, sinks)
             VALUES (:id, :request, :facts, :entry, :state, :lapses, :sinks)",
            params! {
                ":id": approval.id,
                ":request": approval.request,
                ":facts": approval.facts_digest,
                ":entry": approval.entry,
                ":state": approval.state.name(),
                ":lapses": approval.lapses,
                ":sinks": json!(approval.sinks).to_string(),
            },
        )
    }

    /// Without a new note, the old one stays.
    pub fn set_state(
        &self,
        id: &str,
        state: ApprovalState,
        lapses: Timestamp,
        note: Option<&str>,
    ) -> Result<()> {
        self.db.execute(
            "UPDATE approvals
             SET state = :state, lapses = :lapses, note = coalesce(:note, note)
             WHERE id = :id",
            params! {":id": id, ":state": state.name(), ":lapses": lapses, ":note": note},
        )
    }

    pub fn set_used_by(&self, id: &str, invocation: &str) -> Result<()> {
        self.db.execute(
            "UPDATE approvals SET used_by = :invocation WHERE id = :id",
            params! {":id": id, ":invocation": invocation},
        )
    }

    pub fn with_id(&self, id: &str) -> Result<Option<ApprovalRow>> {
        let mut found = self.select("WHERE id = :id", params! {":id": id})?;
        Ok(found.pop())
    }

    /// Those in this state that have not lapsed, oldest first.
    pub fn open(&self, state: ApprovalState, now: Timestamp) -> Result<Vec<ApprovalRow>> {
        self.select(
            "WHERE state = :state AND lapses > :now ORDER BY entry",
            params! {":state": state.name(), ":now": now},
        )
    }

    /// Those whose request begins with `prefix`, and not with `except`.
    pub fn count_pending(&self, now: Timestamp, prefix: &str, except: &str) -> Result<i64> {
        let count = self.db.scalar(
            "SELECT count(*) FROM approvals
             WHERE state = 'pending' AND lapses > :now
               AND request LIKE :prefix || '%' AND request NOT LIKE :except || '%'",
            params! {":now": now, ":prefix": prefix, ":except": except},
        )?;
        Ok(count.unwrap_or(0))
    }

    /// Newest first.
    pub fn recent(&self, limit: i64) -> Result<Vec<ApprovalRow>> {
        self.select(
            "ORDER BY entry DESC LIMIT :limit",
            params! {":limit": limit},
        )
    }

    /// The approvals of one request that are not used, superseded or lapsed.
    pub fn in_force(&self, request: &str, now: Timestamp) -> Result<Vec<ApprovalRow>> {
        self.select(
            "WHERE request = :request
               AND lapses > :now
               AND state IN ('pending', 'approved', 'denied')
             ORDER BY lapses, entry",
            params! {":request": request, ":now": now},
        )
    }

    /// Every approval's id, with its first entry and its state.
    pub fn index(&self) -> Result<Vec<(String, Indexed<String>)>> {
        self.db
            .all("SELECT id, entry, state FROM approvals", &[], |row| {
                let id = row.get("id")?;
                let indexed = Indexed {
                    first_entry: row.get("entry")?,
                    latest: row.get("state")?,
                };
                Ok((id, indexed))
            })
    }

    fn select(&self, clauses: &str, params: &Params) -> Result<Vec<ApprovalRow>> {
        self.db
            .all(&format!("{SELECT} {clauses}"), params, read_row)
    }
}

fn read_row(row: &Row) -> Result<ApprovalRow> {
    Ok(ApprovalRow {
        id: row.get("id")?,
        state: row.json("quoted_state")?,
        lapses: row.get("lapses")?,
        requested: row.json("body")?,
        note: row.get("note")?,
        facts_digest: row.get("facts")?,
        sinks: row.json("sinks")?,
        used_by: row.get("used_by")?,
    })
}

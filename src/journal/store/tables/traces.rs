use serde_json::json;

use crate::journal::store::cells::params;
use crate::{
    error::Result,
    journal::{WriteId, store::Transaction, trace::Trace},
};

/// The table `signatures`. A trace is read together with its write.
pub struct Traces<'a> {
    pub(in crate::journal::store) db: Transaction<'a>,
}

impl Traces<'_> {
    pub fn put(&self, write: WriteId, trace: &Trace) -> Result<()> {
        self.db.execute(
            "INSERT INTO signatures (write, kind, body)
             VALUES (:write, :kind, :body)
             ON CONFLICT (write) DO UPDATE SET body = excluded.body",
            params! {
                ":write": write,
                ":kind": trace.signature.kind,
                ":body": json!(trace).to_string(),
            },
        )
    }

    pub fn mark_abandoned(&self, write: WriteId) -> Result<()> {
        self.db.execute(
            "UPDATE signatures SET abandoned = TRUE WHERE write = :write",
            params! {":write": write},
        )
    }
}

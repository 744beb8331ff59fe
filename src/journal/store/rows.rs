//! What the store takes and returns.

use rust_decimal::Decimal;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::cells::Row;
use crate::{
    error::Result,
    journal::{
        WriteId,
        approvals::Shown,
        envelope::{Envelope, Status},
        trace::Trace,
    },
    policy::file::Webhook,
    values::clock::Timestamp,
};

/// One link of the hash chain.
pub struct EntryRow<'a> {
    pub n: i64,
    pub body: &'a str,
    pub hash: &'a str,
}

/// What a row of an index says of a write or an approval. Verification compares it with what the entries say.
#[derive(PartialEq)]
pub struct Indexed<T> {
    pub first_entry: i64,
    /// A write's last entry, or an approval's state as it is spelt.
    pub latest: T,
}

#[derive(Clone, Copy, PartialEq)]
pub enum WriteState {
    /// It is about to leave or has left, and no outcome is recorded.
    Pending,
    Unknown,
    Succeeded,
    Failed,
    /// The call sent nothing.
    Unsent,
}

impl WriteState {
    pub fn name(self) -> &'static str {
        match self {
            Self::Pending => "pending",
            Self::Unknown => "unknown",
            Self::Succeeded => "succeeded",
            Self::Failed => "failed",
            Self::Unsent => "unsent",
        }
    }

    pub fn from_name(name: &str) -> Self {
        match name {
            "pending" => Self::Pending,
            "unknown" => Self::Unknown,
            "succeeded" => Self::Succeeded,
            "unsent" => Self::Unsent,
            _ => Self::Failed,
        }
    }
}

pub struct NewWrite<'a> {
    pub number: WriteId,
    pub id: &'a str,
    pub at: Timestamp,
    pub state: WriteState,
    pub scope: &'a str,
    pub fingerprint: &'a str,
    pub agent: &'a str,
    pub key: Option<&'a str>,
    pub step: Option<&'a str>,
    pub duplicate_digest: Option<&'a str>,
    pub document: Option<&'a str>,
    pub posts_journal: bool,
    pub owner: &'a str,
    pub follows: Option<WriteId>,
    pub settle_after: Timestamp,
}

pub struct WriteRow {
    pub number: WriteId,
    pub at: Timestamp,
    pub last: i64,
    pub last_entry: LastEntry,
    pub state: WriteState,
    pub scope: String,
    pub fingerprint: String,
    pub key: Option<String>,
    pub step: Option<String>,
    pub follows: Option<WriteId>,
    pub delivered: bool,
    pub abandoned: bool,
    pub owner: String,
    pub was_unknown: bool,
    pub settle_after: Timestamp,
    pub trace: Option<Trace>,
}

/// The entry that holds a write's current envelope.
#[derive(Deserialize)]
pub struct LastEntry {
    pub at: String,
    pub envelope: Envelope,
}

pub struct WriteOutcome<'a> {
    /// The entry that records it.
    pub entry: i64,
    pub state: WriteState,
    pub record: Option<&'a str>,
    pub was_unknown: bool,
}

/// Which writes a person looks for.
#[derive(Debug, Clone, Default)]
pub struct Filter {
    pub status: Option<Status>,
    pub code: Option<String>,
    /// A tool name, with `*` and `?`.
    pub tool: Option<String>,
    pub agent: Option<String>,
    pub key: Option<String>,
    /// Any text in the write's first or last entry.
    pub text: Option<String>,
    pub since: Option<Timestamp>,
    pub until: Option<Timestamp>,
    /// Only writes whose number is lower.
    pub before: Option<WriteId>,
    pub offset: i64,
    pub limit: i64,
}

impl Filter {
    pub const NO_LIMIT: i64 = -1;
}

/// Which writes are worth comparing with a call.
pub struct CandidateFilter<'a> {
    pub scope: &'a str,
    pub fingerprint: &'a str,
    /// The kind of the call's signature.
    pub kind: &'a str,
    /// How many of the latest writes to take with this fingerprint, and how many of this kind.
    pub latest: i64,
    pub include_delivered: bool,
}

/// Which writes count as a duplicate of a call.
pub struct DuplicateFilter<'a> {
    pub scope: &'a str,
    pub fingerprint: &'a str,
    pub duplicate_digest: Option<&'a str>,
    pub after: Timestamp,
    /// `None` for any agent.
    pub agent: Option<&'a str>,
}

/// The id of a write or a run, and when it began.
pub struct Started {
    pub id: String,
    pub at: Timestamp,
}

pub struct PartyRow {
    pub id: i64,
    pub at: Timestamp,
}

/// A series of the ledger as it stood after one of its rows.
#[derive(Default, Clone, Copy)]
pub struct Balance {
    pub total: Decimal,
    pub count: i64,
    pub at: Timestamp,
}

impl Balance {
    pub(super) fn in_row(row: &Row) -> Result<Self> {
        Ok(Self {
            total: row.decimal("total")?,
            count: row.get("count")?,
            at: row.get("at")?,
        })
    }
}

pub struct NewLedgerRow<'a> {
    pub series: &'a str,
    pub write: WriteId,
    pub amount: Decimal,
    pub balance: Balance,
}

pub struct LedgerRow {
    /// Grows with each row that is added.
    pub id: i64,
    pub series: String,
    pub at: Timestamp,
    pub amount: Decimal,
}

/// What one write added to a series.
pub struct Counted {
    pub write: WriteId,
    pub at: Timestamp,
    pub amount: Decimal,
}

pub struct LedgerTotal {
    pub id: i64,
    pub total: Decimal,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ApprovalState {
    Pending,
    Approved,
    Denied,
    Used,
    /// The facts changed after it was asked for.
    Superseded,
    /// Never stored: it follows from the time.
    Lapsed,
}

impl ApprovalState {
    pub fn name(self) -> &'static str {
        match self {
            Self::Pending => "pending",
            Self::Approved => "approved",
            Self::Denied => "denied",
            Self::Used => "used",
            Self::Superseded => "superseded",
            Self::Lapsed => "lapsed",
        }
    }
}

pub struct NewApproval<'a> {
    pub id: &'a str,
    /// The hash of the scope, the agent and the arguments.
    pub request: &'a str,
    pub facts_digest: &'a str,
    pub entry: i64,
    pub state: ApprovalState,
    pub lapses: Timestamp,
    pub sinks: &'a [Webhook],
}

pub struct ApprovalRow {
    pub id: String,
    pub state: ApprovalState,
    pub lapses: Timestamp,
    pub note: Option<String>,
    pub requested: Requested,
    pub facts_digest: String,
    pub sinks: Vec<Webhook>,
    pub used_by: Option<String>,
}

/// The entry that asked for an approval.
#[derive(Deserialize)]
pub struct Requested {
    pub at: String,
    pub shown: Shown,
}

pub struct NewParcel<'a> {
    pub id: &'a str,
    pub url: &'a str,
    pub secret: &'a str,
    pub body: &'a str,
    pub created: Timestamp,
    pub due: Timestamp,
}

/// One event on its way to one webhook.
pub struct Parcel {
    pub n: i64,
    pub id: String,
    pub url: String,
    /// The variable that holds the signing secret.
    pub secret: String,
    pub body: String,
    pub attempts: u32,
}

/// Which parcels a process takes, and for how long.
pub struct Lease<'a> {
    pub secret: &'a str,
    pub due_by: Timestamp,
    pub until: Timestamp,
    pub limit: i64,
}

#[derive(Default)]
pub struct Backlog {
    pub next_due: Option<Timestamp>,
    pub waiting: i64,
}

pub struct RunRow {
    pub scope: String,
    pub digest: String,
    pub plan: Value,
}

pub struct NewStep<'a> {
    pub run: &'a str,
    pub name: &'a str,
    pub at: Timestamp,
    pub succeeded: bool,
    pub data: Option<&'a str>,
}

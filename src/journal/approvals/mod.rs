//! Approvals. One covers one write exactly as it was shown, and is used in the transaction that reserves it.

mod lifecycle;
mod quorum;

use std::{collections::HashSet, time::Duration};

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

pub(super) use self::lifecycle::{
    answer, answer_all, consume, find_or_request, supersede_all_open,
};
pub use self::{
    lifecycle::approver_in_words,
    quorum::{Approver, Person},
};
pub use super::store::rows::ApprovalState as State;
use super::{Tx, store::rows::ApprovalRow};
use crate::{
    bc::{Effect, odata},
    error::{Code, Failure, Result},
    policy::{Facts, Quorum, USUAL_APPROVAL_LIFE, Violation, file::Webhook},
    system::crypto,
    values::json::{self, Object},
};

/// Everything that the person is shown.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Shown {
    pub agent: String,
    pub environment: String,
    pub company: Option<String>,
    pub tool: String,
    pub effect: Effect,
    pub arguments: Object,
    pub reason: Option<String>,
    pub facts: Facts,
    pub rules: Vec<Violation>,
    pub needs_code: bool,
    /// What tells this write from an equal one: its key, or else its batch's plan and its step.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub identity: Option<String>,
    /// The batch run that it is a step of.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub run: Option<String>,
    /// The name of the spreadsheet that it comes from.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub import: Option<String>,
    /// The write in one sentence.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub summary: Option<String>,
    /// Set if the policy's `valid_for` is not the usual time.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub valid_for_seconds: Option<u64>,
    /// Who must approve, by their roles. Every one of them must be met.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub tiers: Vec<Quorum>,
    /// On a server, the name of whoever asks.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub requester: Option<String>,
}

impl Shown {
    /// How long the approval waits for its write, once it is given.
    pub fn life(&self) -> Duration {
        self.valid_for_seconds
            .map_or(USUAL_APPROVAL_LIFE, Duration::from_secs)
    }

    /// What the approvals of one batch, or of one spreadsheet, have in common.
    pub fn group(&self) -> Option<String> {
        match &self.import {
            Some(name) => Some(import_group(name)),
            None => self.run.clone(),
        }
    }

    /// A value as the person should see it: an id by the code or name of its record.
    pub fn in_words(&self, value: &Value) -> String {
        let value = json::display(value);
        let name = odata::guid(&value).and_then(|id| self.facts.names.get(&id));
        name.cloned().unwrap_or(value)
    }

    /// One date, or the first and the last of a journal's.
    pub fn posting_date(&self) -> Option<String> {
        match &self.facts.posting_dates[..] {
            [] => None,
            [only] => Some(only.to_string()),
            [first, .., last] => Some(format!("{first} to {last}")),
        }
    }

    /// Why a person is asked. Several rules can have the same reason, which is then given once.
    pub fn reasons(&self) -> Vec<&str> {
        let mut seen = HashSet::new();
        let mut reasons = Vec::new();
        for violation in &self.rules {
            let reason = violation.message.as_str();
            let is_new = seen.insert(reason);
            if is_new {
                reasons.push(reason);
            }
        }
        reasons
    }
}

pub fn import_group(name: &str) -> String {
    format!("import-{}", crypto::short_name(&[name]))
}

#[derive(Debug, Clone, Serialize)]
pub struct Approval {
    pub id: String,
    pub state: State,
    pub requested_at: String,
    pub lapses_at: String,
    pub note: Option<String>,
    /// The write that used it.
    pub used_by: Option<String>,
    /// Those who have approved, where it has tiers.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub approvers: Vec<Approver>,
    #[serde(flatten)]
    pub shown: Shown,
    #[serde(skip)]
    facts_digest: String,
    #[serde(skip)]
    sinks: Vec<Webhook>,
}

impl Approval {
    /// The error for the write that it holds back.
    pub fn failure(&self) -> Failure {
        let failure = if self.state == State::Denied {
            Failure::new(Code::ApprovalDenied, self.denial())
        } else {
            let reasons = self.shown.reasons().join(" ");
            let mut message = format!(
                "{reasons} Nothing was sent; approval {} is waiting.",
                self.id
            );
            if !self.outstanding().is_empty() {
                message += &format!(" It needs {}.", Quorum::in_words(&self.outstanding()));
            }
            let failure = Failure::new(Code::ApprovalRequired, message);
            if self.shown.tiers.is_empty() {
                failure
            } else {
                failure.action(
                    "Tell the user that another person must approve it, in the server's console. \
                     Then call bc_proxy_wait with details.approvalId.",
                )
            }
        };
        failure
            .detail("approvalId", self.id.clone())
            .detail("violations", json!(self.shown.rules))
    }

    fn denial(&self) -> String {
        match &self.note {
            Some(note) => format!("A person denied this write: {note}"),
            None => "A person denied this write.".into(),
        }
    }
}

/// A person's answer.
#[derive(Clone)]
pub struct Answer {
    pub approve: bool,
    pub note: Option<String>,
    pub code: Option<String>,
    /// `host`, `console`, `command` or `api`.
    pub via: &'static str,
    /// Unset, it is whoever uses the computer's account.
    pub person: Option<Person>,
}

pub(super) fn with_id(tx: &Tx, id: &str) -> Result<Option<Approval>> {
    let row = tx.store.approvals().with_id(&id.trim().to_lowercase())?;
    row.map(|row| from_row(tx, row)).transpose()
}

pub(super) fn waiting(tx: &Tx) -> Result<Vec<Approval>> {
    let rows = tx.store.approvals().open(State::Pending, tx.now)?;
    from_rows(tx, rows)
}

pub(super) fn given(tx: &Tx) -> Result<Vec<Approval>> {
    let rows = tx.store.approvals().open(State::Approved, tx.now)?;
    from_rows(tx, rows)
}

pub(super) fn recent(tx: &Tx, limit: i64) -> Result<Vec<Approval>> {
    let rows = tx.store.approvals().recent(limit)?;
    from_rows(tx, rows)
}

fn from_rows(tx: &Tx, rows: Vec<ApprovalRow>) -> Result<Vec<Approval>> {
    rows.into_iter().map(|row| from_row(tx, row)).collect()
}

fn from_row(tx: &Tx, row: ApprovalRow) -> Result<Approval> {
    let state = match row.state {
        State::Pending | State::Approved if row.lapses <= tx.now => State::Lapsed,
        stored => stored,
    };
    let approvers = if row.requested.shown.tiers.is_empty() {
        Vec::new()
    } else {
        quorum::approvers(tx, &row.id)?
    };
    Ok(Approval {
        approvers,
        id: row.id,
        state,
        requested_at: row.requested.at,
        lapses_at: row.lapses.iso(),
        note: row.note,
        used_by: row.used_by,
        shown: row.requested.shown,
        facts_digest: row.facts_digest,
        sinks: row.sinks,
    })
}

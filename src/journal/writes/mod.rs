//! A write's life in the journal. `record` enters a call, `settle` enters its outcome, and `lookup` reads it back.

pub(super) mod lookup;
pub(super) mod record;
pub(super) mod settle;

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{
    WriteId,
    envelope::{Envelope, Status},
    trace::{FirstLook, Trace},
};
use crate::{
    bc::{
        Operation,
        baseline::Baseline,
        sentence::{self, Particulars},
        signature::Signature,
    },
    error::{Failure, Result},
    policy::{Facts, Need, file::Webhook},
    settings::Member,
    values::{
        clock::{self, Between, Moment, Timestamp},
        json::Object,
    },
};

/// For this long after a write is settled, a call with its key is a replay.
pub const KEY_LIFE: Duration = clock::DAY;
/// How long results, and the data of batch steps, are kept.
pub const RESULT_LIFE: Duration = Duration::from_hours(7 * 24);

/// The `by` of an outcome that Business Central told the sender.
pub const BY_ANSWER: &str = "answer";

/// What was asked for and on what grounds, with hidden fields already redacted.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Intent {
    pub operation: Option<Operation>,
    pub reason: Option<String>,
    pub facts: Option<Facts>,
    /// The policy's decision, when there is a policy.
    pub decision: Option<String>,
    pub approval: Option<String>,
    /// The ids of the lines that existed before, for pages that do not say when a record changed.
    pub before: Option<Vec<String>>,
    pub baseline: Baseline,
    /// How far the server's clock was ahead, in milliseconds.
    pub clock_offset: i64,
    /// The server's time as the write left.
    pub server_time: Option<Between>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub particulars: Option<Particulars>,
    /// The kinds of fact that were looked for, and that `facts` therefore speaks of.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub needs: Option<BTreeSet<Need>>,
    /// The rules that judged it.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub checks: Vec<String>,
    /// On a server, the caller's roles.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub roles: Vec<String>,
    /// The values that a modify replaces.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub old: Option<Object>,
}

impl Intent {
    /// Those that were stored, or for a write of version 0.1.0 what its arguments and facts give.
    pub fn particulars(&self) -> Particulars {
        if let Some(stored) = &self.particulars {
            return stored.clone();
        }

        let mut known = Particulars::default();
        if let Some(facts) = &self.facts {
            known.party = facts.parties.first().and_then(|party| party.name.clone());
            known.amount = facts.amount.clone();
        }
        match &self.operation {
            Some(operation) => Particulars::of(&operation.arguments, known),
            None => known,
        }
    }

    /// The write in a sentence, also if its envelope has none.
    pub fn summary(&self, envelope: &Envelope) -> String {
        match (&envelope.summary, &self.operation) {
            (Some(summary), _) => summary.clone(),
            (None, _) if envelope.run().is_some() => "A batch of several calls".into(),
            (None, Some(operation)) => {
                let request = sentence::of(operation, &self.particulars());
                sentence::in_tense(&request, envelope.has_run())
            }
            (None, None) => envelope.endpoint.clone(),
        }
    }
}

/// A call on its way into the journal.
#[derive(Debug, Clone)]
pub struct Draft {
    pub envelope: Envelope,
    /// Tenant, environment and company.
    pub scope: String,
    pub fingerprint: String,
    pub signature: Signature,
    /// The key as it was given. The envelope has it as it may be stored.
    pub key: Option<String>,
    pub step: Option<String>,
    /// For a step, the digest of its batch's plan.
    pub plan: Option<String>,
    /// For a step of an import, the name of its spreadsheet.
    pub import: Option<String>,
    /// What this call shares with the writes that the duplicate window counts as the same.
    pub duplicate_digest: Option<String>,
    /// The document or journal that it belongs to. For the end of a batch, the run.
    pub document: Option<String>,
    pub intent: Intent,
    pub sinks: Vec<Webhook>,
    /// Set on a server.
    pub member: Option<Arc<Member>>,
}

impl Draft {
    pub fn new(envelope: Envelope, scope: &str, operation: &Operation) -> Self {
        Self {
            envelope,
            scope: scope.to_owned(),
            fingerprint: operation.fingerprint(),
            signature: Signature::of(operation),
            key: operation.controls.key.clone(),
            step: None,
            plan: None,
            import: None,
            duplicate_digest: None,
            document: None,
            intent: Intent::default(),
            sinks: Vec::new(),
            member: None,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum State {
    /// This process is sending it.
    Ours,
    /// Another process that is alive is sending it.
    Running,
    Unknown,
    Succeeded,
    /// It changed nothing, or this call sent nothing.
    Closed,
}

/// A recorded call, as it stands now.
#[derive(Debug, Clone)]
pub struct Write {
    pub number: WriteId,
    pub at: Timestamp,
    /// The entry that holds its current envelope, and when that was written.
    pub last_entry: i64,
    pub last_at: Timestamp,
    pub state: State,
    pub scope: String,
    pub fingerprint: String,
    pub key: Option<String>,
    pub step: Option<String>,
    /// The write whose outcome this call repeated.
    pub follows: Option<WriteId>,
    /// Whether its success has reached a caller.
    pub delivered: bool,
    /// Whether its caller stopped waiting for it.
    pub abandoned: bool,
    pub is_ours: bool,
    /// Whether the process that sent it lives. It is looked up only until a caller has had the success.
    pub owner_is_alive: bool,
    pub was_unknown: bool,
    /// When its absence becomes proof that it did not run.
    pub settle_after: Timestamp,
    pub envelope: Envelope,
    pub trace: Option<Trace>,
    /// The time of a shared database when this was read. The write's own times are then that database's too.
    pub database_time: Option<Moment>,
}

impl Write {
    /// Delivery is noted only after the reply has left, and in a database a quick caller's next call can be sooner.
    pub fn may_be_marked_delivered_soon(&self) -> bool {
        let is_fresh = self.likely_now().abs_diff(self.last_at) < 2 * crate::values::clock::SECOND;
        self.state == State::Succeeded
            && is_fresh
            && self.owner_is_alive
            && !self.delivered
            && !self.abandoned
    }

    pub fn is_unsettled(&self) -> bool {
        !matches!(self.state, State::Succeeded | State::Closed)
    }

    /// A batch run has no outcome of its own to settle.
    pub fn refuse_run(&self) -> Result<()> {
        let Some(run) = self.envelope.run() else {
            return Ok(());
        };
        let message = "That is the id of a batch run, which is settled through its steps.";
        let action = format!("`bc-mcp-proxy batch state {run} --format json` shows their ids.");
        Err(Failure::params(message).action(action))
    }
}

/// What a person found out about a write whose outcome was unknown.
#[derive(Debug, Clone, Copy)]
pub enum Resolution {
    Committed,
    NotCommitted,
}

/// How a sent write ended.
#[derive(Clone)]
pub struct Ending {
    pub envelope: Envelope,
    pub result: Option<Value>,
    pub error: Option<Value>,
    /// `answer`, `read-back`, or the person's way in.
    pub by: String,
    /// The evidence that the read-back went by, or the person's note.
    pub note: Option<String>,
    pub first_look: Option<FirstLook>,
    /// What the result added to those of the intent, such as a number.
    pub particulars: Option<Particulars>,
}

impl Ending {
    pub fn new(envelope: Envelope, by: &str) -> Self {
        Self {
            envelope,
            result: None,
            error: None,
            by: by.into(),
            note: None,
            first_look: None,
            particulars: None,
        }
    }

    /// Business Central's own word that a write ran outweighs an earlier finding that it did not.
    fn disproves(&self, write: &Write) -> bool {
        let has_run = self.by == BY_ANSWER && self.envelope.status == Status::Succeeded;
        has_run && write.state == State::Closed
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{error::Code, journal::Journal};

    fn unknown() -> Draft {
        let mut envelope = Envelope::new("POST", "Create_Vendor_PAG30010");
        envelope.set_code(Some(Code::OutcomeUnknown));
        envelope.replayed = true;
        Draft::new(
            envelope,
            "",
            &Operation::guess("Create_Vendor_PAG30010", &Default::default()),
        )
    }

    #[tokio::test]
    async fn a_call_held_back_just_as_the_write_is_settled_does_not_stay_unknown() {
        let folder = tempfile::tempdir().unwrap();
        let journal = Journal::new(folder.path());
        let held = journal.write(|tx| {
            let mut first = unknown();
            let number = tx.begin(&mut first, Timestamp::EPOCH)?;
            first.envelope.set_code(None);
            tx.end(number, Ending::new(first.envelope, "read-back"), &[])?;

            let mut held = unknown();
            tx.note(&mut held, Some(number), None)?;
            tx.find(&held.envelope.invocation_id)
        });
        assert!(held.await.unwrap().envelope.status == Status::Succeeded);
    }
}

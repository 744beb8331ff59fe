//! A write's life in the journal: intent, outcome, and what an identical call finds later.

use rusqlite::{named_params, params};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{
    Tx, decoded,
    envelope::{Envelope, Status},
    runs::run_of,
};
use crate::{
    bc::Operation,
    clock,
    error::{Code, Failure, Result},
    policy::{Facts, file::Webhook},
};

pub const KEY_LIFE: i64 = clock::DAY;
pub const RESULT_LIFE: i64 = 7 * clock::DAY;

/// A write that was in doubt is recent for a day after it was settled, however long that took.
const RECENT: &str = "(w.at > :since OR ((was_unknown OR follows IS NOT NULL) AND body ->> '$.at' > :since_text))";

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
    /// How far the server's clock was ahead, in milliseconds.
    pub clock_offset: i64,
}

/// A call on its way into the journal.
#[derive(Debug, Clone)]
pub struct Draft {
    pub envelope: Envelope,
    /// Tenant, environment and company.
    pub scope: String,
    pub fingerprint: String,
    pub step: Option<String>,
    pub likeness: Option<String>,
    pub document: Option<String>,
    pub intent: Intent,
    pub sinks: Vec<Webhook>,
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

#[derive(Debug, Clone)]
pub struct Write {
    pub n: i64,
    pub at: i64,
    pub state: State,
    pub scope: String,
    pub fingerprint: String,
    pub key: Option<String>,
    pub step: Option<String>,
    /// The write whose outcome this call repeated.
    pub follows: Option<i64>,
    /// Whether the process that sent it lives and has yet to tell a caller.
    pub owner_may_tell: bool,
    pub was_unknown: bool,
    /// When its absence becomes proof that it did not run.
    pub settle_after: i64,
    pub envelope: Envelope,
}

impl Write {
    /// A batch run has no outcome of its own to settle.
    pub fn refuse_run(&self) -> Result<()> {
        let Some(run) = self.envelope.run() else { return Ok(()) };
        Err(Failure::params("That is the id of a batch run, which is settled through its steps.")
            .action(format!("`bc-mcp-proxy batch state {run} --format json` shows their ids.")))
    }
}

/// How a sent write ended.
#[derive(Clone)]
pub struct Ending {
    pub envelope: Envelope,
    pub result: Option<Value>,
    pub error: Option<Value>,
    /// `answer`, `read-back`, or the person's way in.
    pub by: String,
    pub note: Option<String>,
}

impl Ending {
    pub fn new(envelope: Envelope, by: &str) -> Self {
        Self { envelope, result: None, error: None, by: by.into(), note: None }
    }
}

#[derive(Deserialize)]
struct HasEnvelope {
    envelope: Envelope,
}

impl Tx<'_> {
    pub(super) fn writes(&self, condition: &str, params: impl rusqlite::Params) -> Result<Vec<Write>> {
        const SELECT: &str = "SELECT w.n, w.at, state, scope, fingerprint, key, follows, told, owner, was_unknown, settle_after, body, step FROM writes w JOIN entries e ON e.n = w.last";
        self.all(&format!("{SELECT} WHERE {condition}"), params, |row| {
            let (stored, owner, told): (String, String, bool) = (row.get(2)?, row.get(8)?, row.get(7)?);
            let owner_may_tell = !told && stored != "unsent" && self.journal.is_alive(&owner);
            let state = match stored.as_str() {
                "pending" if owner == self.journal.owner => State::Ours,
                "pending" if owner_may_tell => State::Running,
                "pending" | "unknown" => State::Unknown,
                "succeeded" => State::Succeeded,
                _ => State::Closed,
            };
            Ok(Write {
                n: row.get(0)?,
                at: row.get(1)?,
                state,
                scope: row.get(3)?,
                fingerprint: row.get(4)?,
                key: row.get(5)?,
                step: row.get(12)?,
                follows: row.get(6)?,
                owner_may_tell,
                was_unknown: row.get(9)?,
                settle_after: row.get(10)?,
                envelope: decoded::<HasEnvelope>(row, 11)?.envelope,
            })
        })
    }

    pub fn write_numbered(&self, n: i64) -> Result<Write> {
        self.writes("w.n = ?", [n])?
            .pop()
            .ok_or_else(|| Failure::new(Code::NotFound, format!("The journal has no write {n}.")))
    }

    /// The write itself, or the one whose outcome it repeats.
    pub fn original(&self, write: Write) -> Result<Write> {
        write.follows.map_or(Ok(write), |n| self.write_numbered(n))
    }

    /// The write that holds this call's key or batch step. One that changed nothing holds neither.
    pub fn key_holder(&self, draft: &Draft) -> Result<Option<Write>> {
        let since = self.now - KEY_LIFE;
        let by_key = self.writes(
            &format!("scope = :scope AND key = :key AND ({RECENT} OR state IN ('pending', 'unknown')) AND state != 'failed' ORDER BY w.n"),
            named_params! {":scope": draft.scope, ":key": draft.envelope.idempotency_key, ":since": since, ":since_text": clock::iso(since)},
        )?;
        let by_step = self.writes(
            "step = ? AND (state NOT IN ('failed', 'unsent') OR follows IS NOT NULL) ORDER BY w.n",
            [&draft.step],
        )?;
        for write in by_key.into_iter().chain(by_step) {
            let holder = self.original(write)?;
            if holder.state != State::Closed {
                return Ok(Some(holder));
            }
        }
        Ok(None)
    }

    /// Identical writes that are unsettled, or whose success no caller has heard of. The steps of one batch may
    /// be identical on purpose, so they are not each other's twins.
    pub fn open_twins(&self, draft: &Draft) -> Result<Vec<Write>> {
        let since = self.now - KEY_LIFE;
        self.writes(
            &format!(
                "fingerprint = :fingerprint AND state IN ('pending', 'unknown', 'succeeded') AND scope = :scope
                 AND (state != 'succeeded' OR (NOT told AND {RECENT}))
                 AND w.n NOT IN (SELECT coalesce(follows, n) FROM writes WHERE step > :run || '/' AND step < :run || '0')
                 ORDER BY w.n"
            ),
            named_params! {
                ":fingerprint": draft.fingerprint, ":scope": draft.scope, ":since": since, ":since_text": clock::iso(since),
                ":run": draft.step.as_deref().map(run_of),
            },
        )
    }

    pub fn unsettled(&self) -> Result<Vec<Write>> {
        self.writes("state IN ('pending', 'unknown') ORDER BY w.n", [])
    }

    /// Whether a change to this document may still be on its way.
    pub fn is_unsettled(&self, document: &str) -> Result<bool> {
        let sql = "SELECT 1 FROM writes WHERE state IN ('pending', 'unknown') AND document = ? AND settle_after > ?";
        Ok(self.scalar::<i64>(sql, (document, self.now))?.is_some())
    }

    /// The other writes that ran, or may have, and that made or named this record.
    pub fn others_on(&self, record: &str, write: &Write) -> Result<Vec<Write>> {
        self.writes(
            "(record = ?1 OR document = ?1) AND state NOT IN ('failed', 'unsent') AND scope = ?2 AND w.n != ?3",
            (record, &write.scope, write.n),
        )
    }

    /// Whether a journal may have been posted through the proxy since this write began.
    pub fn journal_posted_since(&self, write: &Write) -> Result<bool> {
        let sql = "SELECT 1 FROM writes WHERE posts_journal AND state NOT IN ('failed', 'unsent') AND scope = ? AND (last > ? OR state != 'succeeded')";
        Ok(self.scalar::<i64>(sql, (&write.scope, write.n))?.is_some())
    }

    pub fn intent(&self, n: i64) -> Result<Intent> {
        Ok(serde_json::from_value(self.entry(n)?["intent"].take()).unwrap_or_default())
    }

    pub fn stored_result(&self, n: i64) -> Result<Option<Value>> {
        self.one("SELECT body FROM results WHERE n = ? AND at > ?", (n, self.now - RESULT_LIFE), |row| decoded(row, 0))
    }

    fn insert(
        &self,
        kind: &str,
        draft: &mut Draft,
        state: &str,
        repeats: Option<&Write>,
        error: Option<Value>,
        settle_after: i64,
    ) -> Result<i64> {
        draft.envelope.audit_log_offset = Some(self.next_entry()?);
        let envelope = &draft.envelope;
        let content = json!({"envelope": envelope, "intent": draft.intent, "error": error, "repeats": repeats.map(|write| &write.envelope.invocation_id)});
        let n = self.append(kind, &envelope.invocation_id, content)?;
        // A replay under a new key binds that key. Under the first key it must not lengthen the key's life.
        let binds = state == "pending"
            || repeats.is_some_and(|write| write.key != envelope.idempotency_key && !envelope.dry_run);
        self.run(
            "INSERT INTO writes (n, last, id, at, state, scope, fingerprint, agent, key, step, likeness, document, posts_journal, owner, follows, settle_after)
             VALUES (:n, :n, :id, :at, :state, :scope, :fingerprint, :agent, :key, :step, :likeness, :document, :posts_journal, :owner, :follows, :settle_after)",
            named_params! {
                ":n": n, ":id": envelope.invocation_id, ":at": self.now, ":state": state, ":scope": draft.scope,
                ":fingerprint": draft.fingerprint, ":agent": crate::json::fold(&envelope.agent),
                ":key": envelope.idempotency_key.as_ref().filter(|_| binds),
                ":step": draft.step.as_ref().filter(|_| !envelope.dry_run),
                ":likeness": draft.likeness.as_ref().filter(|_| state == "pending"), ":document": draft.document,
                ":posts_journal": draft.intent.operation.as_ref().is_some_and(Operation::posts_journal),
                ":owner": self.journal.owner, ":follows": repeats.map(|write| write.n), ":settle_after": settle_after,
            },
        )?;
        Ok(n)
    }

    /// Records that a write is about to leave. Until it ends, its envelope says that the outcome is unknown.
    pub fn begin(&self, draft: &mut Draft, settle_after: i64) -> Result<i64> {
        self.journal.claim_ownership()?;
        self.run("DELETE FROM results WHERE at <= ?", [self.now - RESULT_LIFE])?;
        self.run("UPDATE steps SET data = NULL WHERE at <= ? AND data IS NOT NULL", [self.now - RESULT_LIFE])?;
        draft.envelope.set_code(Some(Code::OutcomeUnknown));
        self.insert("intent", draft, "pending", None, None, settle_after)
    }

    /// For a write that leaves later than planned, or again.
    pub fn postpone(&self, n: i64, settle_after: i64) -> Result<()> {
        self.run("UPDATE writes SET settle_after = ? WHERE n = ?", (settle_after, n)).map(drop)
    }

    /// Records a call that sent nothing: a refusal, a dry run, a replay, or the end of a batch.
    pub fn note(&self, draft: &mut Draft, follows: Option<i64>, failure: Option<&Failure>) -> Result<()> {
        let envelope = &draft.envelope;
        let kind = match failure {
            _ if envelope.method == "BATCH_RUN" => "batch",
            _ if envelope.dry_run => "dry_run",
            _ if follows.is_some() => "replay",
            _ => "refusal",
        };
        let error = failure.map(Failure::to_json);
        let repeats = follows.map(|n| self.write_numbered(n)).transpose()?;
        self.insert(kind, draft, "unsent", repeats.as_ref(), error.clone(), 0)?;
        // Another process may have settled the write since this call looked at it.
        if let Some(first) = repeats.filter(|first| first.envelope.status != Status::Unknown) {
            self.tell_followers(first.n, &first.envelope, "the earlier write")?;
        }
        if let Some(run) = draft.envelope.run().filter(|_| draft.envelope.code != Some(Code::StillRunning)) {
            self.settle_run(run)?;
        }
        let violation = failure.is_some_and(|failure| {
            matches!(failure.code.category(), "policy" | "limit")
                || (failure.details.contains_key("violations") && failure.code != Code::ApprovalRequired)
        });
        let event = match kind {
            "refusal" if violation => "policy.violation",
            "refusal" => "write.refused",
            _ => return Ok(()),
        };
        self.emit(&draft.sinks, event, json!({"envelope": draft.envelope, "error": error}))
    }

    /// Records an outcome, unless the write is settled already. Returns the write as it then stands.
    pub fn end(&self, n: i64, ending: Ending, sinks: &[Webhook]) -> Result<Write> {
        let before = self.write_numbered(n)?;
        if matches!(before.state, State::Succeeded | State::Closed) {
            return Ok(before);
        }
        let Ending { envelope, result, error, by, note } = ending;
        let last = self.append(
            "outcome",
            &envelope.invocation_id,
            json!({"envelope": envelope, "error": error, "by": by, "note": note}),
        )?;
        self.run(
            "UPDATE writes SET last = ?, state = ?, record = lower(?), was_unknown = ? WHERE n = ?",
            params![
                last,
                envelope.status.name(),
                envelope.record_id,
                before.state == State::Unknown || envelope.status == Status::Unknown,
                n
            ],
        )?;
        if let Some(result) = result {
            self.run("INSERT OR REPLACE INTO results VALUES (?, ?, ?)", (n, self.now, result.to_string()))?;
        }
        self.emit(
            sinks,
            &format!("write.{}", envelope.status.name()),
            json!({"envelope": envelope, "error": error, "by": by}),
        )?;
        match envelope.status {
            Status::Unknown => return self.write_numbered(n),
            Status::Failed => self.release(n)?,
            Status::Succeeded => self.raise_alerts(n, &envelope, sinks)?,
        }
        self.tell_followers(n, &envelope, &by)?;
        if let Some(step) = before.step.filter(|_| before.state == State::Unknown) {
            self.settle_run(run_of(&step))?;
        }
        self.write_numbered(n)
    }

    /// Calls that were held back on a write's account learn the same end.
    fn tell_followers(&self, n: i64, ended: &Envelope, by: &str) -> Result<()> {
        for mut held in
            self.writes("follows = ?", [n])?.into_iter().filter(|held| held.envelope.status == Status::Unknown)
        {
            held.envelope.set_code(ended.code);
            held.envelope.record_id = ended.record_id.clone();
            self.restate(&held, by)?;
            if let Some(step) = &held.step {
                self.settle_run(run_of(step))?;
            }
        }
        Ok(())
    }

    /// Records a new envelope for a call that sent nothing itself.
    pub(super) fn restate(&self, call: &Write, by: &str) -> Result<()> {
        let last =
            self.append("outcome", &call.envelope.invocation_id, json!({"envelope": call.envelope, "by": by}))?;
        self.run("UPDATE writes SET last = ? WHERE n = ?", (last, call.n)).map(drop)
    }

    /// A person's word on an unknown outcome.
    pub fn resolve(
        &self,
        id: &str,
        committed: bool,
        by: &str,
        note: Option<String>,
        sinks: &[Webhook],
    ) -> Result<Write> {
        let write = self.original(self.find(id)?)?;
        write.refuse_run()?;
        match write.state {
            State::Unknown => {}
            State::Ours | State::Running => {
                return Err(Failure::new(Code::StillRunning, format!("Write {id} is still running."))
                    .action("Wait for it to end."));
            }
            _ => {
                return Err(Failure::params(format!(
                    "Write {id} is already settled: it {}.",
                    write.envelope.status.name()
                ))
                .action("Nothing to do."));
            }
        }
        let mut envelope = write.envelope;
        envelope.set_code((!committed).then_some(Code::Network));
        self.end(write.n, Ending { note, ..Ending::new(envelope, by) }, sinks)
    }

    /// Notes that a caller has this write's success.
    pub fn mark_told(&self, n: i64) -> Result<()> {
        self.run("UPDATE writes SET told = 1 WHERE n = ?", [n]).map(drop)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::journal::Journal;

    fn unknown() -> Draft {
        let mut envelope = Envelope::new("POST", "Create_Vendor_PAG30010");
        envelope.set_code(Some(Code::OutcomeUnknown));
        Draft {
            envelope,
            scope: String::new(),
            fingerprint: String::new(),
            step: None,
            likeness: None,
            document: None,
            intent: Intent::default(),
            sinks: Vec::new(),
        }
    }

    #[tokio::test]
    async fn a_call_held_back_just_as_the_write_is_settled_does_not_stay_unknown() {
        let folder = tempfile::tempdir().unwrap();
        let journal = Journal::new(folder.path());
        let held = journal.write(|tx| {
            let (mut first, mut held) = (unknown(), unknown());
            let n = tx.begin(&mut first, 0)?;
            first.envelope.set_code(None);
            tx.end(n, Ending::new(first.envelope, "read-back"), &[])?;
            tx.note(&mut held, Some(n), None)?;
            tx.find(&held.envelope.invocation_id)
        });
        assert!(held.await.unwrap().envelope.status == Status::Succeeded);
    }
}

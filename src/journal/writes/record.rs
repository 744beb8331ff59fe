//! Enters a call in the journal: either the intent of a write that is about to leave, or a call that sent nothing.

use std::time::Duration;

use serde_json::{Value, json};

use super::{Draft, RESULT_LIFE, Write, lookup, settle};
use crate::{
    bc::Operation,
    error::{Code, Failure, Result},
    journal::{
        Tx, WriteId, chain,
        envelope::{Envelope, Status},
        outbox, runs,
        store::rows::{NewWrite, WriteState},
        trace,
    },
    system::sync::Held,
    values::{clock::Timestamp, json},
};

const SWEEP_EVERY: Duration = Duration::from_secs(10);

/// What a call's first entry records.
#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Intent,
    Batch,
    DryRun,
    Replay,
    Refusal,
}

impl Kind {
    fn of_unsent(envelope: &Envelope) -> Self {
        if envelope.is_batch_run() {
            Self::Batch
        } else if envelope.dry_run {
            Self::DryRun
        } else if envelope.replayed {
            Self::Replay
        } else {
            Self::Refusal
        }
    }

    fn name(self) -> &'static str {
        match self {
            Self::Intent => "intent",
            Self::Batch => "batch",
            Self::DryRun => "dry_run",
            Self::Replay => "replay",
            Self::Refusal => "refusal",
        }
    }
}

/// What is recorded of a call besides its draft.
struct FirstEntry<'a> {
    kind: Kind,
    /// The write whose outcome the call repeats.
    repeats: Option<&'a Write>,
    error: Option<&'a Value>,
    settle_after: Timestamp,
}

pub fn begin(tx: &Tx, draft: &mut Draft, settle_after: Timestamp) -> Result<WriteId> {
    tx.journal.claim()?;
    remove_expired_results(tx)?;

    draft.envelope.set_code(Some(Code::OutcomeUnknown));
    let entry = FirstEntry {
        kind: Kind::Intent,
        repeats: None,
        error: None,
        settle_after,
    };
    let number = insert(tx, draft, &entry)?;

    trace::start(tx, number, draft)?;
    Ok(number)
}

fn remove_expired_results(tx: &Tx) -> Result<()> {
    let mut swept_at = tx.journal.swept_at.held();
    if tx.now.abs_diff(*swept_at) < SWEEP_EVERY {
        return Ok(());
    }
    *swept_at = tx.now;

    let expired = tx.now - RESULT_LIFE;
    tx.store.results().delete_up_to(expired)?;
    tx.store.steps().clear_data_up_to(expired)
}

pub fn postpone(tx: &Tx, number: WriteId, time_to_land: Duration) -> Result<()> {
    let write = lookup::numbered(tx, number)?;

    // A process that was stalled for long has been taken for dead, and another has settled its write.
    if !write.is_unsettled() {
        let message = "The write was held up until it had been given up, so it was not sent.";
        return Err(Failure::new(Code::Failed, message).action("Make the call again."));
    }
    let settle_after = write.likely_now() + time_to_land;
    tx.store.writes().set_settle_after(number, settle_after)
}

pub fn unsent(
    tx: &Tx,
    draft: &mut Draft,
    follows: Option<WriteId>,
    failure: Option<&Failure>,
) -> Result<()> {
    let kind = Kind::of_unsent(&draft.envelope);
    let error = failure.map(Failure::to_json);
    let repeats = match follows {
        Some(number) => Some(lookup::numbered(tx, number)?),
        None => None,
    };

    let entry = FirstEntry {
        kind,
        repeats: repeats.as_ref(),
        error: error.as_ref(),
        settle_after: Timestamp::EPOCH,
    };
    insert(tx, draft, &entry)?;

    // Another process may have settled the write since this call looked at it.
    if let Some(first) = &repeats
        && first.envelope.status != Status::Unknown
    {
        settle::update_followers(tx, first.number, &first.envelope, "the earlier write")?;
    }

    if let Some(run) = draft.envelope.run()
        && draft.envelope.code != Some(Code::StillRunning)
    {
        runs::settle(tx, run)?;
    }

    if kind != Kind::Refusal {
        return Ok(());
    }
    let event = if failure.is_some_and(is_policy_violation) {
        "policy.violation"
    } else {
        "write.refused"
    };
    let data = json!({"envelope": draft.envelope, "error": error});
    outbox::emit(tx, &draft.sinks, event, data)
}

fn is_policy_violation(failure: &Failure) -> bool {
    if matches!(failure.code.category(), "policy" | "limit") {
        return true;
    }
    failure.details.contains_key("violations") && failure.code != Code::ApprovalRequired
}

/// Appends the call's first entry and indexes it. Returns the call's number, which its envelope then holds too.
fn insert(tx: &Tx, draft: &mut Draft, entry: &FirstEntry) -> Result<WriteId> {
    let number = WriteId::from_first_entry(chain::next_number(tx)?);
    draft.envelope.audit_log_offset = Some(number);

    let content = json!({
        "envelope": draft.envelope,
        "intent": draft.intent,
        "error": entry.error,
        "repeats": entry.repeats.map(|write| &write.envelope.invocation_id),
    });
    chain::append(
        tx,
        entry.kind.name(),
        &draft.envelope.invocation_id,
        content,
    )?;

    index(tx, number, draft, entry)?;
    Ok(number)
}

fn index(tx: &Tx, number: WriteId, draft: &Draft, entry: &FirstEntry) -> Result<()> {
    let envelope = &draft.envelope;
    let is_sent = entry.kind == Kind::Intent;
    let state = if is_sent {
        WriteState::Pending
    } else {
        WriteState::Unsent
    };

    // A replay under a new key binds that key. Under the first key it must not lengthen the key's life.
    let has_new_key = entry
        .repeats
        .is_some_and(|first| first.key != envelope.idempotency_key);
    let binds_key = is_sent || (envelope.replayed && has_new_key);

    let operation = draft.intent.operation.as_ref();
    tx.store.writes().insert(&NewWrite {
        number,
        id: &envelope.invocation_id,
        at: tx.now,
        state,
        scope: &draft.scope,
        fingerprint: &draft.fingerprint,
        agent: &json::fold(&envelope.agent),
        key: envelope.idempotency_key.as_deref().filter(|_| binds_key),
        step: draft.step.as_deref().filter(|_| !envelope.dry_run),
        duplicate_digest: draft.duplicate_digest.as_deref().filter(|_| is_sent),
        document: draft.document.as_deref(),
        posts_journal: operation.is_some_and(Operation::posts_journal),
        owner: &tx.journal.owner.id,
        follows: entry.repeats.map(|write| write.number),
        settle_after: entry.settle_after,
    })
}

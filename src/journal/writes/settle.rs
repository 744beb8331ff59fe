//! Enters a write's outcome, and passes it on to the budgets, the calls and the batch run that depend on it.

use serde_json::json;

use super::{Ending, Resolution, State, Write, lookup};
use crate::{
    error::{Code, Failure, Result},
    journal::{
        Tx, WriteId, alerts, chain,
        envelope::{Envelope, Status},
        ledger, outbox, query,
        runs::{self, run_of},
        store::rows::{WriteOutcome, WriteState},
        trace,
    },
    policy::file::Webhook,
    values::clock,
};

pub fn end(tx: &Tx, number: WriteId, ending: Ending, sinks: &[Webhook]) -> Result<()> {
    let before = lookup::numbered(tx, number)?;
    if ending.disproves(&before) {
        count_after_all(tx, &before, sinks)?;
    } else if !before.is_unsettled() {
        return Ok(());
    }

    record_outcome(tx, &before, &ending)?;

    let envelope = &ending.envelope;
    let event = format!("write.{}", envelope.status.name());
    let data = json!({"envelope": envelope, "error": ending.error, "by": ending.by});
    outbox::emit(tx, sinks, &event, data)?;

    match envelope.status {
        // It may have run, so its reservation stays and its followers go on waiting.
        Status::Unknown => return Ok(()),
        Status::Failed => ledger::release(tx, number)?,
        Status::Succeeded => alerts::inspect_success(tx, &before, sinks)?,
    }

    update_followers(tx, number, envelope, &ending.by)?;
    if before.state == State::Unknown
        && let Some(step) = &before.step
    {
        runs::settle(tx, run_of(step))?;
    }
    Ok(())
}

/// The write's budget has been given back, and a retry may have been let through.
fn count_after_all(tx: &Tx, write: &Write, sinks: &[Webhook]) -> Result<()> {
    let envelope = &write.envelope;
    let facts = lookup::intent(tx, write.number)?.facts.unwrap_or_default();
    for part in &facts.spend {
        ledger::spend(tx, write.number, &envelope.agent, part)?;
    }

    let id = &envelope.invocation_id;
    let message = format!(
        "Write {id} was settled as not having run, and then Business Central answered that it ran. \
         Check that it has not been made again."
    );
    alerts::raise(tx, "ran_after_all", id, message, sinks)
}

fn record_outcome(tx: &Tx, write: &Write, ending: &Ending) -> Result<()> {
    if let Some(first_look) = ending.first_look {
        trace::note_first_look(tx, write, first_look)?;
    }

    let envelope = &ending.envelope;
    let content = json!({
        "envelope": envelope,
        "error": ending.error,
        "by": ending.by,
        "note": ending.note,
        "particulars": ending.particulars,
    });
    let entry = chain::append(tx, "outcome", &envelope.invocation_id, content)?;

    let state = match envelope.status {
        Status::Succeeded => WriteState::Succeeded,
        Status::Failed => WriteState::Failed,
        Status::Unknown => WriteState::Unknown,
    };
    let outcome = WriteOutcome {
        entry,
        state,
        record: envelope.record_id.as_deref(),
        was_unknown: write.state == State::Unknown || state == WriteState::Unknown,
    };
    tx.store.writes().set_outcome(write.number, &outcome)?;

    if let Some(result) = &ending.result {
        tx.store.results().put(write.number, tx.now, result)?;
    }
    Ok(())
}

/// Gives the calls that were held back on account of this write their outcome, now that it has one.
pub fn update_followers(tx: &Tx, number: WriteId, ended: &Envelope, by: &str) -> Result<()> {
    let followers = lookup::from_rows(tx, tx.store.writes().following(number)?);
    for mut follower in followers {
        let envelope = &mut follower.envelope;
        if envelope.status != Status::Unknown {
            continue;
        }

        if envelope.replayed {
            envelope.repeat(ended);
            envelope.set_code(ended.code);
        } else {
            // It only resembled that write, and was never sent.
            envelope.set_code(Some(ended.code.unwrap_or(Code::DuplicateAction)));
        }

        restate(tx, &follower, by)?;
        if let Some(step) = &follower.step {
            runs::settle(tx, run_of(step))?;
        }
    }
    Ok(())
}

/// Records a new envelope for a call that sent nothing itself.
pub fn restate(tx: &Tx, call: &Write, by: &str) -> Result<()> {
    let content = json!({"envelope": call.envelope, "by": by});
    let entry = chain::append(tx, "outcome", &call.envelope.invocation_id, content)?;
    tx.store.writes().set_last_entry(call.number, entry)
}

pub fn resolve(
    tx: &Tx,
    id: &str,
    resolution: Resolution,
    by: &str,
    note: Option<String>,
    sinks: &[Webhook],
) -> Result<Write> {
    let write = lookup::original(tx, query::find(tx, id)?)?;
    write.refuse_run()?;
    check_is_unknown(&write, id)?;

    let code = match resolution {
        Resolution::Committed => None,
        Resolution::NotCommitted => {
            check_cannot_land(&write, id)?;
            Some(Code::Network)
        }
    };

    let mut ending = Ending::new(write.envelope, by);
    ending.envelope.set_code(code);
    ending.note = note;
    end(tx, write.number, ending, sinks)?;
    lookup::numbered(tx, write.number)
}

fn check_is_unknown(write: &Write, id: &str) -> Result<()> {
    match write.state {
        State::Unknown => Ok(()),
        State::Ours | State::Running => {
            let message = format!("Write {id} is still running.");
            Err(Failure::new(Code::StillRunning, message).action("Wait for it to end."))
        }
        State::Succeeded | State::Closed => {
            let status = write.envelope.status.name();
            let message = format!("Write {id} is already settled: it {status}.");
            Err(Failure::params(message).action("Nothing to do."))
        }
    }
}

fn check_cannot_land(write: &Write, id: &str) -> Result<()> {
    if !write.can_still_land() {
        return Ok(());
    }

    let seconds = clock::seconds_rounded_up(write.time_left_to_land());
    let message = format!(
        "Business Central may still be working on write {id}, for up to {seconds} more seconds. \
         Until then nobody can know that it did not run."
    );
    let action = "Wait that long, look in Business Central again, and then record what you find.";
    Err(Failure::new(Code::StillRunning, message)
        .action(action)
        .retry_after(Some(seconds)))
}

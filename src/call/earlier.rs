//! A call that repeats an earlier write gets that write's outcome, and sends nothing.

use std::{sync::Arc, time::Duration};

use tokio::time::{Instant, sleep};

use super::{
    Handover, Proxy, Reply,
    attempt::{Attempt, outcome_unknown},
};
use crate::{
    bc::{Operation, name},
    error::{Code, Failure, Result},
    journal::envelope::Envelope,
    journal::{
        Tx,
        writes::{Draft, State, Write},
    },
    sync::Held,
    upstream::Link,
};

const POLL: Duration = Duration::from_millis(25);

/// Another live process may be in the act of handing a success over.
const HANDOVER_GRACE: Duration = Duration::from_millis(250);

/// The write that this call repeats: the holder of its key, or an identical one that its caller may think failed.
pub fn find(tx: &Tx, draft: &Draft, proxy: &Proxy) -> Result<Option<Write>> {
    if let Some(holder) = tx.key_holder(draft)? {
        return Ok(Some(holder));
    }
    let is_retry_of = |twin: &Write| {
        if twin.state == State::Unknown || twin.was_unknown {
            return true;
        }
        // Two keys name two changes, and a caller that still waits for the first has no cause to retry it.
        let declared_apart = twin.key.is_some() && draft.envelope.idempotency_key.is_some();
        let awaited = proxy.in_hand.held().get(&twin.n).is_some_and(|gave_up| !gave_up.is_cancelled());
        !declared_apart && !awaited
    };
    Ok(tx.open_twins(draft)?.into_iter().find(is_retry_of))
}

impl Proxy {
    /// The write that this call repeats. Fails if its key or step belongs to a different one.
    pub(super) async fn earlier(self: &Arc<Self>, attempt: &Attempt) -> Result<Option<Write>> {
        let (draft, proxy) = (attempt.draft.clone(), self.clone());
        match self.journal.read(move |tx| find(tx, &draft, &proxy)).await? {
            Some(other) if other.fingerprint != attempt.draft.fingerprint => {
                let Envelope { invocation_id: id, endpoint, .. } = other.envelope;
                let message =
                    format!("This idempotency key was used for write {id} ({endpoint}) with other arguments.");
                Err(Failure::new(Code::IdempotencyConflict, message).detail("id", id))
            }
            same => Ok(same),
        }
    }

    pub(super) async fn repeat_earlier(self: &Arc<Self>, attempt: &mut Attempt) -> Result<Option<Reply>> {
        let mut grace = None;
        while !attempt.operation.controls.dry_run {
            let Some(earlier) = self.earlier(attempt).await? else { break };
            let keyed = attempt.draft.step.is_some()
                || (earlier.key.is_some() && earlier.key == attempt.draft.envelope.idempotency_key);
            let changing_hands = earlier.state == State::Succeeded && earlier.owner_may_tell && !keyed;
            if changing_hands && Instant::now() < *grace.get_or_insert_with(|| Instant::now() + HANDOVER_GRACE) {
                sleep(POLL).await;
                continue;
            }
            let was_running = self.is_running(&earlier);
            let (earlier, mut reply) =
                self.outcome_of(earlier, Some(&attempt.operation), &attempt.caller.link, false).await?;
            // It changed nothing; or it ended while we watched, and its own caller may have been told.
            if earlier.state == State::Closed || (was_running && earlier.state == State::Succeeded) {
                continue;
            }
            let envelope = &mut attempt.draft.envelope;
            (envelope.replayed, envelope.record_id) = (true, earlier.envelope.record_id.clone());
            if !keyed && reply.failure.is_none() {
                reply.say("An identical call ran earlier and its answer may never have arrived, so this is that call's result. To make a second, separate change, call again with a new key or none.");
            }
            return Ok(Some(self.conclude(attempt, reply, Some(earlier.n)).await));
        }
        Ok(None)
    }

    /// A write of ours that no call is holding has ended without the journal taking its outcome.
    pub(super) fn is_running(&self, write: &Write) -> bool {
        write.state == State::Running || (write.state == State::Ours && self.in_hand.held().contains_key(&write.n))
    }

    /// Waits for a running write and reads an unknown one back, until the link's deadline.
    /// With `persist` it keeps reading back; without, once is enough.
    async fn outcome_of(
        self: &Arc<Self>,
        mut write: Write,
        repeated: Option<&Operation>,
        link: &Link,
        persist: bool,
    ) -> Result<(Write, Reply)> {
        let (n, id, mut finding) = (write.n, write.envelope.invocation_id.clone(), String::new());
        let mut pause = POLL;
        while !matches!(write.state, State::Succeeded | State::Closed) {
            let running = self.is_running(&write);
            if !running {
                (write, finding) = self.settle(write, repeated, link).await?;
                pause = (pause * 2).clamp(Duration::from_millis(500), Duration::from_secs(8));
            }
            if matches!(write.state, State::Succeeded | State::Closed)
                || !(running || persist)
                || Instant::now() + pause >= link.deadline
            {
                break;
            }
            sleep(pause).await;
            write = self.journal.read(move |tx| tx.write_numbered(n)).await?;
        }
        let mut reply = match (write.state, write.envelope.code) {
            (State::Succeeded, _) => {
                let stored = self.journal.read(move |tx| tx.stored_result(n)).await?;
                let reply = stored.map_or_else(
                    || Reply::of_text(format!("Write {id} succeeded. Its result is not stored.")),
                    Reply::of,
                );
                Reply { handovers: vec![Handover::of_repeat(self, n)], ..reply }
            }
            (State::Closed, None) => Reply::of_text(format!("Call {id} sent nothing.")),
            (State::Closed, Some(code)) => Failure::new(code, format!("Write {id} changed nothing."))
                .action("If it is still wanted, make the call again.")
                .into(),
            _ if self.is_running(&write) => {
                Failure::new(Code::StillRunning, format!("Write {id} is still running.")).detail("id", id).into()
            }
            _ => outcome_unknown(&id, "", &finding).into(),
        };
        reply.correlation = write.envelope.bc_correlation_id.clone();
        Ok((write, reply))
    }

    /// The write with this id, or the one whose outcome it repeats.
    async fn original(&self, id: &str) -> Result<(Envelope, Write)> {
        let id = id.to_owned();
        let found = self.journal.read(move |tx| {
            let write = tx.find(&id)?;
            Ok((write.envelope.clone(), tx.original(write)?))
        });
        found.await
    }

    /// For an agent: the outcome of one of its own writes, read back until the link's deadline.
    pub async fn wait_for_write(self: &Arc<Self>, id: &str, link: &Link) -> Result<Reply> {
        let ((asked, write), policy) = (self.original(id).await?, self.ready()?);
        let own =
            asked.invocation_id == id && crate::json::fold(&asked.agent) == crate::json::fold(&self.settings.agent);
        if let Some(run) = asked.run().filter(|_| own) {
            return Ok(Reply::of_json(&self.batch_state(run).await?));
        }
        if !own || !policy.permits(&asked.endpoint, name::effect(&asked.endpoint, None)) {
            return Err(Failure::new(Code::NotFound, "This agent has no such write."));
        }
        let (write, mut reply) = self.outcome_of(write, None, link, true).await?;
        self.present(Some(&*self.ready()?), &write.envelope.endpoint, &mut reply);
        Ok(Reply { envelope: Some(write.envelope.into()), ..reply })
    }

    /// For a person: reads an unknown write back once.
    pub async fn try_to_settle(self: &Arc<Self>, id: &str) -> Result<Envelope> {
        let (_, write) = self.original(id).await?;
        write.refuse_run()?;
        let (write, reply) = self.outcome_of(write, None, &self.link(), false).await?;
        let open = reply.failure.filter(|_| !matches!(write.state, State::Succeeded | State::Closed));
        open.map_or(Ok(write.envelope), Err)
    }
}

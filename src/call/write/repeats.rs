//! Which earlier write, if any, a call repeats. This decides and sends nothing; `earlier.rs` acts on the decision.

use std::{collections::HashSet, time::Duration};

use tokio::time::Instant;

use super::approval;
use crate::{
    bc::{Effect, Operation, signature::Resemblance},
    call::{Waiter, handover::InFlight},
    error::Result,
    journal::{
        Tx, WriteId,
        approvals::{self, Approval},
        earlier::{Delivered, Similar},
        runs::run_of,
        writes::{Draft, KEY_LIFE, State, Write},
    },
    policy::keys,
    values::json,
};

pub enum Earlier {
    /// It holds the call's key or batch step. The call gets its outcome.
    SameKey(Write),
    /// It is identical, and its caller never had its outcome. The call gets that outcome.
    SameCall(Write),
    /// It may be the same change in other words. The call is held back, or refused if that write ran.
    Resembling(Similar),
}

impl Earlier {
    pub fn into_write(self) -> Write {
        match self {
            Earlier::SameKey(write) | Earlier::SameCall(write) => write,
            Earlier::Resembling(similar) => similar.write,
        }
    }
}

/// What one call brings to the question, beside its draft.
#[derive(Clone)]
pub struct Repeats {
    started: Instant,
    /// Whether Business Central would carry the same call out a second time.
    can_run_twice: bool,
    /// The id that `_repeatOf` gives.
    repeat_of: Option<String>,
    /// The last posting of this journal, if the lines that it posted are still there to be posted again.
    pub reposts: Option<WriteId>,
    /// Earlier creates whose records have been deleted since.
    pub undone: HashSet<WriteId>,
    /// Whether the call's party has been looked up, be it in vain.
    pub party_looked_up: bool,
}

impl Repeats {
    pub fn new(operation: &Operation) -> Self {
        Self {
            started: Instant::now(),
            can_run_twice: can_run_twice(operation),
            repeat_of: operation.controls.repeat_of.clone(),
            reposts: None,
            undone: HashSet::new(),
            party_looked_up: false,
        }
    }

    pub fn find(
        &self,
        tx: &Tx,
        draft: &Draft,
        waiter: &Waiter,
        in_flight: &InFlight,
    ) -> Result<Option<Earlier>> {
        if let Some(holder) = tx.key_holder(draft)? {
            return Ok(Some(Earlier::SameKey(holder)));
        }
        if let Some(write) = tx.moved_key_holder(draft)?
            && !self.undone.contains(&write.number)
        {
            let resemblance = Resemblance::Same;
            return Ok(Some(Earlier::Resembling(Similar { write, resemblance })));
        }

        let has_window = !waiter.repeat_window.is_zero() || waiter.gave_up.is_cancelled();
        let has_batch_key = batch_key(draft.key.as_deref(), &draft.step).is_some();
        let delivered = if has_window || has_batch_key {
            Delivered::Include
        } else {
            Delivered::Exclude
        };
        let mut similar = tx.similar_writes(draft, delivered)?;
        similar.retain(|earlier| !self.undone.contains(&earlier.write.number));
        self.drop_those_meant(tx, draft, &mut similar)?;

        if let Some(at) = similar
            .iter()
            .position(|earlier| is_same_call(&earlier.write, draft, in_flight))
        {
            return Ok(Some(Earlier::SameCall(similar.swap_remove(at).write)));
        }

        // The newest is named, so that a `_repeatOf` with its id covers the others too.
        for earlier in similar.into_iter().rev() {
            if self.holds_back(tx, &earlier, draft, waiter, in_flight)? {
                return Ok(Some(Earlier::Resembling(earlier)));
            }
        }
        Ok(None)
    }

    fn holds_back(
        &self,
        tx: &Tx,
        earlier: &Similar,
        draft: &Draft,
        waiter: &Waiter,
        in_flight: &InFlight,
    ) -> Result<bool> {
        let write = &earlier.write;
        if is_unheard(write, in_flight) {
            return Ok(true);
        }
        if earlier.resemblance == Resemblance::Unlikely {
            return Ok(false);
        }

        // A step's key is made from its name, so a batch that is repeated with a step renamed must be known by this.
        let own_batch_key = batch_key(draft.key.as_deref(), &draft.step);
        if own_batch_key.is_some()
            && own_batch_key == batch_key(write.key.as_deref(), &write.step)
            && write.age() < KEY_LIFE
        {
            return Ok(true);
        }
        Ok(self.is_recent(write, waiter) && !is_approved_apart(tx, write, draft)?)
    }

    /// `_repeatOf` sets aside the write that it names and those before it, but never a later one. So the retry of a
    /// second write is still known for a retry.
    fn drop_those_meant(&self, tx: &Tx, draft: &Draft, similar: &mut Vec<Similar>) -> Result<()> {
        let Some(named) = self.named_write(tx)? else {
            return Ok(());
        };
        let named_run = named
            .step
            .as_deref()
            .map(run_of)
            .or(named.envelope.run())
            .filter(|_| draft.step.is_some());

        // An id that has nothing to do with this call sets nothing aside.
        let resembles = named.trace.as_ref().is_some_and(|trace| {
            draft.signature.compare(&trace.signature) != Resemblance::Different
        });
        if !resembles
            && named_run.is_none()
            && similar
                .iter()
                .all(|earlier| earlier.write.number != named.number)
        {
            return Ok(());
        }

        let in_named_run =
            |write: &Write| named_run.is_some() && write.step.as_deref().map(run_of) == named_run;
        similar
            .retain(|earlier| earlier.write.number > named.number && !in_named_run(&earlier.write));
        Ok(())
    }

    pub fn named_write(&self, tx: &Tx) -> Result<Option<Write>> {
        let Some(id) = &self.repeat_of else {
            return Ok(None);
        };
        tx.with_id(id)?.map(|call| tx.original(call)).transpose()
    }

    /// A host may throw a result away without a word, so for a while every create is taken to be unheard of.
    fn is_recent(&self, write: &Write, waiter: &Waiter) -> bool {
        let can_run_twice = self.can_run_twice || self.reposts == Some(write.number);
        let mut window = if can_run_twice {
            waiter.repeat_window
        } else {
            Duration::ZERO
        };

        // Once this call's own caller has stopped waiting, a write that came meanwhile may be its retry.
        if waiter.gave_up.is_cancelled() {
            window = window.max(self.started.elapsed());
        }
        !window.is_zero() && (write.is_unsettled() || write.age() < window)
    }
}

/// A document is posted or cancelled once, and a journal's lines go when it is posted.
fn can_run_twice(operation: &Operation) -> bool {
    let verb = operation.verb();
    let happens_once =
        operation.role().is_some() && (verb.starts_with("post") || verb.starts_with("cancel"));

    match operation.effect {
        Effect::Create => true,
        Effect::Action => !verb.is_empty() && !happens_once,
        _ => false,
    }
}

/// The key of the batch from which a step has its key, as a hash, since it may be stored as one.
fn batch_key(key: Option<&str>, step: &Option<String>) -> Option<String> {
    let (_, step_name) = step.as_deref()?.split_once('/')?;
    let hashed = keys::hashed(key?);
    let (batch, last_part) = hashed.rsplit_once('/')?;
    (last_part == keys::hashed(step_name)).then(|| batch.to_owned())
}

/// Whether two equal writes with different keys were both put before a person, who has approved this one too.
fn is_approved_apart(tx: &Tx, write: &Write, draft: &Draft) -> Result<bool> {
    const LATEST_APPROVALS: i64 = 400;
    if write.fingerprint != draft.fingerprint || write.key.is_none() || draft.key.is_none() {
        return Ok(false);
    }

    let identity = approval::identity(draft);
    let approvals = tx.recent_approvals(LATEST_APPROVALS)?;
    let approved = |approval: &Approval| {
        approval.state == approvals::State::Approved && approval.shown.identity == identity
    };
    Ok(approvals.iter().any(approved))
}

/// Whether the write's caller went without its outcome, and so has cause to try again.
fn is_unheard(write: &Write, in_flight: &InFlight) -> bool {
    if write.state == State::Unknown {
        return true;
    }
    if write.delivered || (write.state == State::Succeeded && write.age() >= KEY_LIFE) {
        return false;
    }
    if write.was_unknown || write.abandoned || !write.owner_is_alive {
        return true;
    }

    if write.is_ours {
        return !in_flight.is_awaited(write);
    }
    // A process of an earlier release does not say when its caller gives up.
    write.trace.is_none()
}

/// Whether the call may be given this write's result as its own. What a batch or another agent has made is never
/// handed over like that: both would go on to build on one record.
fn is_same_call(write: &Write, draft: &Draft, in_flight: &InFlight) -> bool {
    let same_agent = json::fold(&write.envelope.agent) == json::fold(&draft.envelope.agent);
    let same_origin = match &write.trace {
        Some(trace) => trace.plan == draft.plan,
        None => write.step.is_some() == draft.step.is_some(),
    };
    if write.fingerprint != draft.fingerprint || !same_agent || !same_origin {
        return false;
    }

    // Two keys name two changes, unless the first one's outcome was unknown.
    let both_have_keys = write.key.is_some() && draft.key.is_some();
    if both_have_keys && write.state != State::Unknown && !write.was_unknown {
        return false;
    }

    // Whether its caller in another process still waits shows only once it has ended.
    let runs_elsewhere = write.state == State::Running && write.step.is_none();
    runs_elsewhere || is_unheard(write, in_flight)
}

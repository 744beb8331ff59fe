//! The earlier writes that a call may be a repeat of.

use std::collections::HashSet;

use super::{
    Tx, WriteId, moving,
    runs::run_of,
    store::rows::CandidateFilter,
    writes::{Draft, KEY_LIFE, State, Write, lookup},
};
use crate::{
    bc::signature::{Resemblance, Signature},
    error::Result,
    policy::keys,
    values::json,
};

/// Of the successful writes of one kind, only this many of the latest are compared with a call.
const LATEST_OF_A_KIND: i64 = 1000;
const LATEST_WITH_A_KEY: i64 = 8;
const LATEST_ACTIONS: i64 = 20;

/// An earlier write that may be what a call is about.
pub struct Similar {
    pub write: Write,
    pub resemblance: Resemblance,
}

/// Whether a success that has been delivered to its caller still counts as a similar write.
#[derive(Clone, Copy, PartialEq)]
pub enum Delivered {
    Include,
    Exclude,
}

pub(super) fn key_holder(tx: &Tx, draft: &Draft) -> Result<Option<Write>> {
    let owner = draft.member.as_ref().map(|_| draft.envelope.agent.as_str());
    if let Some(key) = &draft.key
        && let Some(holder) = holder_of_key(tx, &draft.scope, key, owner)?
    {
        return Ok(Some(holder));
    }

    let Some(step) = &draft.step else {
        return Ok(None);
    };
    let rows = tx.store.writes().sent_or_following_in_step(step)?;
    first_that_may_have_run(tx, lookup::from_rows(tx, rows))
}

/// A desk's agents have other names on a server. So the key of a write that was moved there still keeps the same call
/// from running again, whoever makes it.
pub(super) fn moved_key_holder(tx: &Tx, draft: &Draft) -> Result<Option<Write>> {
    let (Some(key), Some(_)) = (&draft.key, &draft.member) else {
        return Ok(None);
    };
    let last_moved = moving::last_moved_entry(tx)?;
    if last_moved == 0 {
        return Ok(None);
    }
    let holder = holder_of_key(tx, &draft.scope, key, None)?;
    let Some(holder) = holder.filter(|holder| holder.fingerprint == draft.fingerprint) else {
        return Ok(None);
    };
    let was_moved = holder.number.first_entry() <= last_moved;
    Ok(was_moved.then_some(holder))
}

pub(super) fn holder_of_key(
    tx: &Tx,
    scope: &str,
    key: &str,
    owner: Option<&str>,
) -> Result<Option<Write>> {
    let owner = owner.map(json::fold);
    // A key that holds a redacted value is stored as its hash, and whether it does can change with the policy.
    let hashed = keys::hashed(key);
    let rows =
        tx.store
            .writes()
            .with_key(scope, key, &hashed, owner.as_deref(), LATEST_WITH_A_KEY)?;

    let mut calls = lookup::from_rows(tx, rows);
    calls.reverse();
    calls.retain(|call| call.is_unsettled() || call.age() < KEY_LIFE);
    first_that_may_have_run(tx, calls)
}

fn first_that_may_have_run(tx: &Tx, calls: Vec<Write>) -> Result<Option<Write>> {
    for call in calls {
        // A call that was only held back on another write's account does not stand for that write.
        if call.follows.is_some() && !call.envelope.replayed {
            continue;
        }

        let holder = lookup::original(tx, call)?;
        if holder.state != State::Closed {
            return Ok(Some(holder));
        }
    }
    Ok(None)
}

pub(super) fn similar_writes(tx: &Tx, draft: &Draft, delivered: Delivered) -> Result<Vec<Similar>> {
    let rows = tx.store.writes().candidates(&CandidateFilter {
        scope: &draft.scope,
        fingerprint: &draft.fingerprint,
        kind: &draft.signature.kind,
        latest: LATEST_OF_A_KIND,
        include_delivered: delivered == Delivered::Include,
    })?;
    let mut candidates = lookup::from_rows(tx, rows);

    // The steps of one batch may be alike on purpose.
    let own_batch = writes_of_own_batch(tx, draft)?;
    candidates.retain(|write| !own_batch.contains(&write.number));

    let mut similar = Vec::new();
    for write in candidates {
        let resemblance = resemblance(tx, draft, &write)?;
        if resemblance != Resemblance::Different {
            similar.push(Similar { write, resemblance });
        }
    }
    Ok(similar)
}

fn resemblance(tx: &Tx, draft: &Draft, write: &Write) -> Result<Resemblance> {
    if write.fingerprint == draft.fingerprint {
        return Ok(Resemblance::Same);
    }
    if let Some(trace) = &write.trace {
        return Ok(draft.signature.compare(&trace.signature));
    }

    // An earlier release kept no signature, but it kept the call.
    match lookup::intent(tx, write.number)?.operation {
        Some(operation) => Ok(draft.signature.compare(&Signature::of(&operation))),
        None => Ok(Resemblance::Different),
    }
}

/// The numbers of the writes that the steps of this call's run have made or replayed.
fn writes_of_own_batch(tx: &Tx, draft: &Draft) -> Result<HashSet<WriteId>> {
    let Some(step) = &draft.step else {
        return Ok(HashSet::new());
    };
    let calls = lookup::from_rows(tx, tx.store.writes().in_run(run_of(step))?);

    let made_or_replayed = |call: &Write| match call.follows {
        Some(original) if call.envelope.replayed => original,
        _ => call.number,
    };
    Ok(calls.iter().map(made_or_replayed).collect())
}

pub(super) fn latest_actions_on(tx: &Tx, scope: &str, document: &str) -> Result<Vec<Write>> {
    let rows = tx
        .store
        .writes()
        .actions_on_document(scope, document, LATEST_ACTIONS)?;
    let mut actions = lookup::from_rows(tx, rows);
    actions.retain(|write| write.envelope.run().is_none());
    Ok(actions)
}

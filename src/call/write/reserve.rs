//! An allowed write enters the journal, and takes its share of the budgets, before it is sent.

use super::{decide::Case, redact::redact_facts};
use crate::{
    call::Handover,
    error::Result,
    journal::{Tx, WriteId, writes::State},
    policy::History,
    values::clock::Uptime,
};

pub struct Reservation {
    pub number: WriteId,
    pub handover: Handover,
}

pub(super) fn reserve(tx: &Tx, case: &mut Case, history: &[History]) -> Result<Reservation> {
    let Case {
        policy,
        facts,
        draft,
        ..
    } = case;

    // Whoever asks for a second write knows of the first.
    if let Some(first) = case.repeats.named_write(tx)?
        && first.state == State::Succeeded
    {
        tx.mark_delivered(first.number)?;
    }

    let server_time = case.upstream.server_time(Uptime::now());
    draft.intent.server_time = server_time;
    draft.intent.clock_offset = match server_time {
        Some(server) if !server.contains(tx.now) => server.earliest.millis_since(tx.now),
        _ => 0,
    };

    let number = tx.begin(draft, tx.now + case.time_to_land)?;
    if !policy.layers.is_empty() {
        tx.reserve(number, draft, facts)?;
        tx.lock_to_party(number, policy, &redact_facts(policy, facts).parties)?;
        tx.announce_thresholds(policy, history, facts, &draft.envelope.invocation_id)?;
    }

    let handover = Handover::of_sender(&case.journal, &case.in_flight, number, &case.waiter);
    Ok(Reservation { number, handover })
}

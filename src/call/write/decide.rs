//! The policy's decision on a write. It shares one transaction with the reservation, so that no two processes can
//! spend the same budget or approval.

use std::{sync::Arc, time::Duration};

use super::{
    approval,
    attempt::Attempt,
    grounds::Grounds,
    redact::redact_verdict,
    repeats::Repeats,
    reserve::{self, Reservation},
    send,
};
use crate::{
    bc::Operation,
    call::{Installation, Waiter, handover::InFlight},
    error::{Code, Failure, Result},
    journal::{
        Journal, Tx,
        approvals::{Approval, State},
        writes::Draft,
    },
    policy::{self, Decision, Facts, Policy, Verdict},
    upstream::Upstream,
    values::clock::Uptime,
};

pub(super) enum Ruling {
    /// A write like this one came in since the first look.
    Overtaken,
    /// Another policy has been published since, or a document's lock was lost.
    Outdated,
    Refused(Failure),
    /// It waits for a person.
    Held(Box<Approval>),
    Reserved(Reservation),
}

/// Everything that the transaction needs. It owns it all, since it runs on the journal's thread.
pub(super) struct Case {
    pub policy: Arc<Policy>,
    pub operation: Operation,
    pub facts: Facts,
    pub draft: Draft,
    pub waiter: Waiter,
    pub repeats: Repeats,
    pub grounds: Grounds,
    /// For how long after its reservation the write may still land.
    pub time_to_land: Duration,
    pub journal: Arc<Journal>,
    pub in_flight: InFlight,
    /// Only for the server's time. Nothing is sent from the transaction.
    pub upstream: Arc<Upstream>,
}

pub(super) async fn decide(
    installation: &Installation,
    upstream: &Arc<Upstream>,
    attempt: &mut Attempt,
    facts: Facts,
) -> Result<Ruling> {
    let mut case = Case {
        policy: attempt.policy.clone(),
        operation: attempt.operation.clone(),
        facts,
        draft: attempt.draft.clone(),
        waiter: attempt.waiter.clone(),
        repeats: attempt.repeats.clone(),
        grounds: attempt.grounds.clone(),
        time_to_land: send::time_to_land(&installation.settings),
        journal: installation.journal.clone(),
        in_flight: installation.in_flight.clone(),
        upstream: upstream.clone(),
    };

    attempt.reserved_at_uptime = Uptime::now();
    let transaction = installation.journal.write_durably(move |tx| {
        let ruling = rule(tx, &mut case)?;
        Ok((ruling, case.draft))
    });
    let (ruling, draft) = transaction.await?;

    attempt.draft = draft;
    Ok(ruling)
}

fn rule(tx: &Tx, case: &mut Case) -> Result<Ruling> {
    let Case {
        policy,
        operation,
        facts,
        draft,
        waiter,
        repeats,
        grounds,
        in_flight,
        ..
    } = case;

    // Once a write is in the journal, its retry finds it. Until then a retry may have come and gone unseen.
    if waiter.link.cancel.is_cancelled() {
        let message = "The host cancelled the call before it was sent.";
        return Ok(Ruling::Refused(Failure::new(Code::Timeout, message)));
    }
    if repeats.find(tx, draft, waiter, in_flight)?.is_some() {
        return Ok(Ruling::Overtaken);
    }
    if !grounds.still_hold(tx)? {
        return Ok(Ruling::Outdated);
    }

    tx.note_policy(&draft.envelope.agent, &policy.rules)?;
    let history = tx.history(policy, draft, facts)?;
    let verdict = policy::decide(policy, operation, facts, &history, tx.now);
    let verdict = redact_verdict(policy, verdict);
    draft.intent.decision = (!policy.layers.is_empty()).then(|| verdict.decision().name().into());

    draft.intent.checks = verdict.rules_checked();

    if verdict.decision() == Decision::Approve {
        let shown = approval::shown(draft, operation, verdict, policy);
        let approval = tx.approval_for(draft, facts, shown)?;
        draft.intent.approval = Some(approval.id.clone());
        match approval.state {
            State::Approved => {
                let envelope = &mut draft.envelope;
                envelope.approved_by = tx.use_approval(&approval, &envelope.invocation_id)?;
            }
            State::Denied => return Ok(Ruling::Refused(approval.failure())),
            _ => return Ok(Ruling::Held(approval.into())),
        }
    } else if let Some(failure) = verdict.failure() {
        return Ok(Ruling::Refused(failure));
    }

    let reservation = reserve::reserve(tx, case, &history)?;
    Ok(Ruling::Reserved(reservation))
}

/// The verdict as things stand, reserving nothing.
pub async fn preview(journal: &Arc<Journal>, attempt: &Attempt, facts: Facts) -> Result<Verdict> {
    let policy = attempt.policy.clone();
    let operation = attempt.operation.clone();
    let draft = attempt.draft.clone();

    let verdict = journal.read(move |tx| {
        let history = tx.history(&policy, &draft, &facts)?;
        let verdict = policy::decide(&policy, &operation, &facts, &history, tx.now);
        Ok(redact_verdict(&policy, verdict))
    });
    verdict.await
}

//! A write's stages: repeats, facts, decide, reserve, send, prove, record. `run_stages` shows them in order.

pub mod approval;
pub mod ask_ahead;
pub mod attempt;
pub mod decide;
mod describe;
mod dry_run;
mod earlier;
pub mod establish;
mod grounds;
mod journalled;
pub mod locks;
pub mod outcome;
mod posted_total;
mod prove;
mod read_back;
mod record;
pub mod redact;
pub mod refusals;
mod repeats;
mod reserve;
mod second_look;
mod send;
pub mod settle;
mod workflow;

use std::sync::Arc;

use self::{
    attempt::{Attempt, Origin},
    decide::Ruling,
};
use super::{Call, Caller, Installation, Reply, Waiter, admit, request};
use crate::{bc::Operation, error::Result};

/// Every write gets an envelope, whether it is sent or not.
pub async fn write(
    installation: &Arc<Installation>,
    caller: &Arc<Caller>,
    operation: Operation,
    call: Call,
    waiter: &Waiter,
    span: Option<String>,
) -> Reply {
    let origin = call.step.as_ref().map_or(Origin::Single, Origin::Step);
    let mut attempt = Attempt::new(
        installation,
        &caller.settings,
        operation,
        origin,
        waiter,
        span,
    );
    attempt.learn_account(caller.auth.account());
    if let Some(id) = &call.id {
        attempt.draft.envelope.invocation_id = id.clone();
    }

    match run_stages(installation, caller, &mut attempt, call).await {
        Ok(reply) => reply,
        Err(refusal) => {
            attempt
                .conclude(&installation.journal, refusal.into(), None)
                .await
        }
    }
}

/// An `Err` means that nothing was sent.
///
/// The stages before the reservation start again if a like write overtakes this one, if their grounds are out of date,
/// and once a person has answered.
async fn run_stages(
    installation: &Arc<Installation>,
    caller: &Arc<Caller>,
    attempt: &mut Attempt,
    call: Call,
) -> Result<Reply> {
    if let Some(refusal) = call.refusal {
        return Err(refusal);
    }
    let params = request::params(&attempt.operation, call.extra)?;
    let journal = &installation.journal;
    let lookup = caller.lookup(installation);
    let mut has_asked = false;
    let mut must_count_as_read =
        attempt.operation.may_read() && !attempt.operation.controls.dry_run;

    loop {
        // The version is taken first, so the policy is never older than it says.
        attempt.grounds.policy_version = installation.published_version();
        attempt.use_policy(installation.policy.current().for_writes()?);
        admit::check_access(&caller.settings, &attempt.policy, &attempt.operation)?;

        // Repeats. They come before the other gates, so that a retry learns its outcome even when writes are frozen.
        if let Some(reply) = earlier::answer_repeat(installation, caller, attempt).await? {
            return Ok(reply);
        }

        attempt.check_not_frozen(journal)?;
        if must_count_as_read {
            must_count_as_read = false;
            admit::count_read(installation, &attempt.policy).await?;
        }
        let link = attempt.waiter.link.clone();
        attempt.check_pin(installation, lookup).await?;

        // Facts. Connecting first keeps a sign-in or an outage from passing for an unknown fact or an unknown outcome.
        caller.upstream.hello(&link).await?;
        if attempt.learn_account(caller.auth.account()) {
            attempt.check_not_frozen(journal)?;
        }
        let documents = establish::documents_to_lock(lookup, attempt).await;
        let locks = installation
            .documents
            .lock(journal, &documents, link.deadline)
            .await?;
        attempt.grounds.locks = locks.claims();
        let facts = establish::establish(lookup, journal, attempt, &documents).await?;
        if attempt.operation.controls.dry_run {
            return dry_run::dry_run(installation, lookup, attempt, facts).await;
        }

        // The reading may have begun a new session, with a server that has changed.
        attempt.check_pin(installation, lookup).await?;

        // Decide and reserve, in one transaction.
        let ruling = decide::decide(installation, &caller.upstream, attempt, facts.clone()).await?;
        let reservation = match ruling {
            Ruling::Reserved(reservation) => reservation,
            Ruling::Overtaken => continue,
            Ruling::Outdated => {
                drop(locks);
                installation.refresh_published().await?;
                continue;
            }
            Ruling::Refused(failure) => return Err(failure),
            Ruling::Held(held) => {
                drop(locks);
                if has_asked {
                    return Err(held.failure());
                }
                has_asked = true;

                let is_answered = approval::ask_host(journal, &held, &attempt.waiter).await;
                if !is_answered {
                    return Err(held.failure());
                }
                attempt.waiter.link = link.renewed();
                continue;
            }
        };

        // Send, prove, record. The documents stay locked to the end, and nothing from here on may return an `Err`.
        reservation.handover.watch(&attempt.waiter);
        let sent = send::send(
            installation,
            &caller.upstream,
            attempt,
            reservation.number,
            params,
        )
        .await;
        let ended = prove::prove(lookup, journal, attempt, reservation.number, sent).await;
        let reply = record::record(installation, caller, attempt, &facts, reservation, ended).await;
        return Ok(reply);
    }
}

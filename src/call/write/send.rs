//! A reserved write is sent, once, and its answer is sorted into proof and doubt.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use futures_util::FutureExt;

use super::attempt::Attempt;
use crate::{
    bc::{Effect, errors},
    call::{Installation, Reply},
    error::{Code, Failure},
    journal::WriteId,
    lookup::Fetched,
    proof::Heard,
    settings::Settings,
    system::sync::Held,
    upstream::{Delivery, Kind, Upstream},
    values::{clock::Uptime, json::Object},
};

/// The first attempt may leave this long after its intent without the journal being told again.
const SENDING_SLACK: Duration = Duration::from_secs(1);

/// What sending a write gave.
pub enum Sent {
    /// The reply is proof in itself: a result, or a refusal that comes before any commit.
    Proved(Reply),
    /// The write may have run in spite of this failure.
    InDoubt(Heard, Reply),
}

/// For how long a write that is about to leave may still take effect.
pub fn time_to_land(settings: &Settings) -> Duration {
    SENDING_SLACK + settings.settle_time
}

pub async fn send(
    installation: &Installation,
    upstream: &Arc<Upstream>,
    attempt: &Attempt,
    number: WriteId,
    params: Object,
) -> Sent {
    let effect = attempt.operation.effect;
    let delivery = deliver(installation, upstream, attempt, number, params).await;

    let (mut fetched, heard) = match delivery {
        Delivery::NotSent(failure) => (Fetched::from(failure), None),
        Delivery::Unknown(failure) => (Fetched::from(failure), Some(Heard::Nothing)),
        Delivery::Answered(answer) => {
            let fetched = Fetched::of_answer(answer, &installation.settings);
            let heard = fetched
                .failure
                .as_ref()
                .and_then(|failure| doubt_about(failure, effect));
            (fetched, heard)
        }
    };
    installation
        .secrets
        .scrub_error(&installation.policy, &attempt.operation, &mut fetched);

    // Business Central's own refusal of an action can come as an HTTP status too.
    let refusal = fetched
        .failure
        .as_ref()
        .filter(|failure| failure.details.contains_key("bcCode"));
    let after_refusal = refusal.and_then(|failure| doubt_about(failure, effect));
    match heard.or(after_refusal) {
        Some(heard) => Sent::InDoubt(heard, fetched.into()),
        None => Sent::Proved(fetched.into()),
    }
}

async fn deliver(
    installation: &Installation,
    upstream: &Arc<Upstream>,
    attempt: &Attempt,
    number: WriteId,
    params: Object,
) -> Delivery {
    // The journal's time limit for the write covers an attempt that leaves by then. A later one moves the limit.
    let time_to_land = time_to_land(&installation.settings);
    let leave_by = Mutex::new(attempt.reserved_at_uptime + SENDING_SLACK);
    let last_check = || {
        let journal = installation.journal.clone();
        let names = attempt.draft.envelope.caller_names();
        let locks = attempt.grounds.locks.clone();
        let now = Uptime::now();
        let is_late = now > *leave_by.held();
        if is_late {
            *leave_by.held() = now + SENDING_SLACK;
        }
        async move {
            if is_late {
                let postponing = journal.write_durably(move |tx| {
                    if !tx.still_holds(&locks)? {
                        return Err(lost_its_lock());
                    }
                    tx.postpone(number, time_to_land)
                });
                postponing.await?;
            }
            journal.check_not_frozen(&names)
        }
        .boxed()
    };

    let kind = Kind::Write(&last_check);
    upstream
        .request("tools/call", params, kind, &attempt.waiter.link)
        .await
}

fn lost_its_lock() -> Failure {
    let message = "The write was held up, and its document may have changed, so it was not sent.";
    Failure::new(Code::Failed, message).action("Make the call again.")
}

/// Why an error that came as an answer does not prove that nothing happened, if it does not.
fn doubt_about(failure: &Failure, effect: Effect) -> Option<Heard> {
    // A server that fails inside can do so after its commit.
    if failure.code.category() == "upstream" {
        return Some(Heard::Nothing);
    }

    // A create, a modify and a delete are one transaction each. An action can commit, go on, and then fail.
    let came_before_any_work = failure.details.contains_key("rpcError")
        || matches!(
            failure.code,
            Code::Unauthorized | Code::RoutingRejected | Code::RateLimited
        )
        || (failure.code == Code::NotFound && !failure.details.contains_key("bcCode"))
        || errors::precedes_action(failure);
    (effect == Effect::Action && !came_before_any_work).then_some(Heard::Refusal)
}

//! The one path that every tool call takes, whether it comes from a host, a command, a batch or the demo.
//! `call` shows it from top to bottom, and `write::run_stages` does the same for a write.

pub mod admit;
mod caller;
pub mod classify;
pub mod companies;
mod explain;
mod handover;
mod installation;
pub mod pins;
mod present;
mod proxy;
mod published;
mod read;
mod reply;
mod request;
pub mod run_state;
mod status;
pub mod tools;
mod wait;
mod write;

use std::sync::{Arc, atomic::Ordering::Relaxed};

pub use self::write::redact::{redact_facts, redact_verdict};
pub use caller::Caller;
pub use companies::Companies;
pub use handover::Handover;
pub use installation::Installation;
pub use proxy::{Proxy, Reading};
pub use reply::{ENVELOPE_KEY, ERROR_KEY, QUERY_KEY, Reply};
pub use request::{Call, Prompt, Step, Waiter};
pub use status::SIMULATED;
pub use write::{
    ask_ahead::ask_ahead,
    attempt::{Attempt, Origin, Target},
};

use self::{
    classify::Classified,
    companies::route::{self, Routed},
};
use crate::error::Failure;

/// Route, classify, admit, read or write, present.
async fn call(
    installation: &Arc<Installation>,
    companies: &Companies,
    call: &Call,
    waiter: &Waiter,
) -> Reply {
    let span = installation.telemetry.span(&call.extra);
    let link = &waiter.link;
    if let Some(publication) = &installation.publication {
        Box::pin(publication.refresh_if_old(&installation.journal)).await;
    }

    let Routed { caller, call } = route::route(installation, companies, call, link).await;
    let caller = &caller;
    let call = call.as_ref();
    let lookup = caller.lookup(installation);

    let Classified { operation, policy } =
        classify::or_guess(installation, caller, call, link).await;
    if let Ok(policy) = &policy {
        installation.notice_change(policy).await;
    }

    let action = operation.action.clone();
    let effect = operation.effect;
    let is_single_read = !effect.is_write() && call.step.is_none();
    waiter.is_read.store(is_single_read, Relaxed);

    let (mut reply, policy) = match policy {
        Ok(_) if effect.is_write() && call.only_reads => {
            let message = format!("{action} may change data, and only a list can be read here.");
            (Failure::params(message).into(), None)
        }
        // A write is admitted among its own stages, since even its refusal is journalled.
        policy if effect.is_write() => {
            let call = Call {
                refusal: policy.err(),
                ..call.clone()
            };
            let writing = write::write(installation, caller, operation, call, waiter, span.id());
            let reply = Box::pin(writing).await;

            // The policy is read again, since the write may have waited long for a person.
            (reply, installation.ready().ok())
        }
        Ok(policy) => {
            let reply = match admit::read(installation, caller, &policy, &operation, link).await {
                Ok(()) => read::read(lookup, &policy, operation, call.extra.clone(), link).await,
                Err(refusal) => refusal.into(),
            };
            (reply, Some(policy))
        }
        Err(refusal) => (refusal.into(), None),
    };

    present::present(lookup, policy.as_deref(), &action, &mut reply);
    span.end(&action, effect, reply.code());
    reply
}

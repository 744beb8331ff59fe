//! `bc_proxy_wait`: the outcome of a write or of a batch, or a person's answer to an approval. Once the person has
//! approved, the held work runs.

use std::{sync::Arc, time::Duration};

use serde_json::json;
use tokio::time::{Instant, sleep};

use super::{Finished, HeldWork, Invocation, Work, batch, held::Taken};
use crate::{
    call::{Proxy, Reply},
    error::{Code, Failure, Result},
    journal::approvals::{Approval, State},
    upstream::Link,
    values::{
        json::{self, Object},
        text,
    },
};

pub const NAME: &str = "bc_proxy_wait";

const LOOK_EVERY: Duration = Duration::from_millis(250);

pub struct Wait {
    /// The id of a running call, a write, a batch's run or an approval.
    pub id: String,
    pub timeout: Duration,
}

/// The answer for a call that outlasts its request. It tells the client to use this tool.
pub fn still_running(id: &str) -> Failure {
    Failure::new(
        Code::StillRunning,
        "Business Central has not answered yet. The proxy goes on waiting for it.",
    )
    .detail("id", id)
}

impl Wait {
    /// `longest` is both the default for the timeout and its limit.
    pub(super) fn parse(arguments: &Object, longest: Duration) -> Result<Self> {
        let Some(id) = json::field_text(arguments, "id") else {
            return Err(Failure::params(
                "bc_proxy_wait needs the id from details.id or details.approvalId.",
            ));
        };
        let timeout = match json::field_text(arguments, "timeoutMs") {
            Some(milliseconds) => parse_timeout(&milliseconds, longest)?,
            None => longest,
        };
        Ok(Self { id, timeout })
    }

    /// Whether this reply left the awaited write's outcome unknown. The journal may know it by now, so such a reply
    /// is not to be repeated.
    pub fn is_left_open_by(&self, reply: &Reply) -> bool {
        let Some(envelope) = &reply.envelope else {
            return false;
        };
        reply.code() == Some(Code::OutcomeUnknown) && envelope.invocation_id == self.id
    }

    /// Waits on the journal, which also knows what other processes began.
    pub async fn run(
        self,
        proxy: &Arc<Proxy>,
        held: &HeldWork,
        mut invocation: Invocation,
    ) -> Finished {
        invocation.waiter.link = invocation.waiter.link.within(self.timeout);

        let link = &invocation.waiter.link;
        let mut found = look_up(proxy, held, &self.id, link).await;
        while matches!(found, Ok(Found::OnItsWay)) && Instant::now() + LOOK_EVERY < link.deadline {
            sleep(LOOK_EVERY).await;
            found = look_up(proxy, held, &self.id, link).await;
        }

        match found {
            Ok(Found::OnItsWay) => Finished::from(Reply::from(still_running(&self.id))),
            Ok(Found::Reply(reply)) => Finished::from(*reply),
            Ok(Found::Approved(work)) => {
                // The person may have taken most of the time, and the write needs its own.
                invocation.waiter.link = invocation.waiter.link.renewed();
                work.run(proxy, held, invocation).await
            }
            Err(failure) => Finished::from(Reply::from(failure)),
        }
    }
}

fn parse_timeout(milliseconds: &str, longest: Duration) -> Result<Duration> {
    match milliseconds.parse::<f64>() {
        Ok(milliseconds) if milliseconds >= 0.0 => {
            let seconds = (milliseconds / 1000.0).min(longest.as_secs_f64());
            Ok(Duration::from_secs_f64(seconds))
        }
        _ => Err(Failure::params(
            "timeoutMs must be a number of milliseconds.",
        )),
    }
}

enum Found {
    Reply(Box<Reply>),
    /// Work that a person has approved, and that has not run yet.
    Approved(Work),
    /// Another wait has taken that work.
    OnItsWay,
}

async fn look_up(proxy: &Arc<Proxy>, held: &HeldWork, id: &str, link: &Link) -> Result<Found> {
    let Some(approval) = proxy.wait_for_answer(id, link.deadline).await? else {
        let reply = write_or_batch(proxy, id, link).await?;
        return Ok(Found::Reply(Box::new(reply)));
    };

    let run = proxy.run_that_waits_for(&approval).await?;
    match (approval.state, &approval.used_by) {
        (State::Pending, _) => Err(approval.failure().action(
            "Nobody has answered yet. Remind the user, \
             then call bc_proxy_wait again with the same id.",
        )),
        (State::Denied, _) => Err(approval.failure()),
        (_, Some(write)) => {
            let reply = proxy.wait_for_write(write, link).await?;
            Ok(Found::Reply(Box::new(reply)))
        }
        // A wait that was cancelled must not set off the write.
        (State::Approved, None) if link.cancel.is_cancelled() => Err(approval.failure()),
        (State::Approved, None) => take_approved(proxy, held, &approval, run.as_deref()).await,
        (State::Used | State::Superseded | State::Lapsed, None) => {
            Err(lapsed(&approval, run.as_deref()))
        }
    }
}

async fn write_or_batch(proxy: &Arc<Proxy>, id: &str, link: &Link) -> Result<Reply> {
    match proxy.wait_for_write(id, link).await {
        Err(failure) if failure.code == Code::NotFound => {
            batch::state(proxy, id).await.map_err(|_| not_found(id))
        }
        outcome => outcome,
    }
}

/// `run` is the batch run that waits for the approval, if one does.
async fn take_approved(
    proxy: &Proxy,
    held: &HeldWork,
    approval: &Approval,
    run: Option<&str>,
) -> Result<Found> {
    match held.take(proxy, &approval.id).await? {
        Taken::Work(work) => return Ok(Found::Approved(work)),
        Taken::ByAnother => return Ok(Found::OnItsWay),
        Taken::Nothing => {}
    }

    // After a restart nothing is held, but a batch's plan is in the journal.
    if let Some(run) = run {
        let arguments = json::into_object(json!({"resume": run}));
        return Ok(Found::Approved(Work::Batch(arguments)));
    }

    let message = format!(
        "Approval {} was given; the write has not been sent. Repeat the call unchanged before {}.",
        approval.id, approval.lapses_at
    );
    Ok(Found::Reply(Box::new(Reply::of_text(message))))
}

fn not_found(id: &str) -> Failure {
    let id = text::clip(id, 100);
    let message = format!("No running call, write or approval has the id {id}.");
    Failure::new(Code::NotFound, message).action("If it was a read, make it again.")
}

fn lapsed(approval: &Approval, run: Option<&str>) -> Failure {
    let message = format!(
        "Approval {} has lapsed, or its facts have changed.",
        approval.id
    );
    let failure = Failure::new(Code::ApprovalRequired, message);

    let Some(run) = run else {
        return failure.action("Repeat the call to ask again.");
    };
    failure.detail("runId", run).action(format!(
        "To ask again, call bc_proxy_batch with only resume: \"{run}\". \
         Do not start the batch again."
    ))
}

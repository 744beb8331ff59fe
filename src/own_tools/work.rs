//! Runs a call, a batch or a query. One that needs a person's approval is held, so that `bc_proxy_wait` can let it go on.

use std::sync::Arc;

use super::{HeldWork, batch, query, short_names};
use crate::{
    call::{Call, Proxy, Reply, Waiter},
    error::{Code, Failure},
    values::json::{self, Object},
};

/// What goes to Business Central for one `tools/call`.
pub enum Work {
    Call(Box<Call>),
    /// The arguments of `bc_proxy_batch`.
    Batch(Object),
    /// The arguments of `bc_proxy_query`.
    Query(Object),
}

/// What a server provides for one run of some work.
pub struct Invocation {
    /// The id of the write's envelope or of the batch's run. The client waits for the outcome by it.
    pub id: String,
    pub waiter: Waiter,
    /// Why nothing may be sent, such as too many calls at once. The work still runs, to record the refusal.
    pub refusal: Option<Failure>,
}

pub struct Finished {
    pub reply: Reply,
    /// The approval that the work has just been held for. The server adds to the reply where a person can answer it.
    pub held_for: Option<String>,
}

impl From<Reply> for Finished {
    fn from(reply: Reply) -> Self {
        Self {
            reply,
            held_for: None,
        }
    }
}

impl Work {
    pub async fn run(
        mut self,
        proxy: &Arc<Proxy>,
        held: &HeldWork,
        invocation: Invocation,
    ) -> Finished {
        let reply = match &mut self {
            Work::Call(call) => run_call(proxy, call, invocation).await,
            Work::Batch(arguments) => {
                let outcome = Box::pin(batch::run(proxy, arguments.clone(), invocation)).await;
                outcome.unwrap_or_else(Reply::from)
            }
            Work::Query(arguments) => {
                let outcome = Box::pin(query::run(proxy, arguments.clone(), invocation)).await;
                outcome.unwrap_or_else(Reply::from)
            }
        };

        let held_for = match &reply.failure {
            Some(failure) if failure.code == Code::ApprovalRequired => {
                Box::pin(self.hold(proxy, failure, held)).await
            }
            _ => None,
        };
        Finished { reply, held_for }
    }

    /// Returns the id of the approval that the failure asks for.
    async fn hold(mut self, proxy: &Proxy, failure: &Failure, held: &HeldWork) -> Option<String> {
        let approval = json::field_text(&failure.details, "approvalId")?;

        // A batch must go on from where it stopped, or its earlier steps would run twice.
        if let Work::Batch(arguments) = &mut self {
            let run = failure.details.get("runId").cloned();
            arguments.insert("resume".into(), run.into());
        }

        held.hold(proxy, &approval, self).await;
        Some(approval)
    }
}

async fn run_call(proxy: &Arc<Proxy>, call: &mut Call, invocation: Invocation) -> Reply {
    call.id = Some(invocation.id);
    if call.refusal.is_none() {
        call.refusal = invocation.refusal;
    }

    short_names::restore_in_call(proxy, call, &invocation.waiter.link).await;
    proxy.call(call, &invocation.waiter).await
}

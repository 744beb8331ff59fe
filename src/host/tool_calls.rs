//! `tools/call`: turns what `own_tools::route` asks for into a job.

use std::sync::Arc;

use serde_json::Value;
use tokio::time::Instant;

use super::{
    Host,
    inbound::RawRequest,
    job::Job,
    jobs::{Needs, Started},
    request::Request,
};
use crate::{
    call::{Call, Proxy, Reply},
    error::{Failure, Result},
    own_tools::{self, Finished, Route, Wait, Work},
    settings::commands,
    values::json::Object,
};

pub fn parse(raw: RawRequest) -> Result<Call> {
    let mut params = raw.params;
    let Some(Value::String(tool)) = params.shift_remove("name") else {
        return Err(Failure::params("tools/call needs a name."));
    };
    let arguments = match params.shift_remove("arguments") {
        None | Some(Value::Null) => Object::new(),
        Some(Value::Object(arguments)) => arguments,
        Some(_) => return Err(Failure::params("arguments must be an object.")),
    };

    Ok(Call {
        tool,
        arguments,
        extra: params,
        refusal: raw.refusal,
        ..Call::default()
    })
}

impl Host {
    pub async fn start_tool_call(
        self: &Arc<Self>,
        call: Call,
        request: &Request,
    ) -> Result<Started> {
        let proxy = self.proxy.as_ref().map_err(Failure::clone)?;

        match own_tools::route(proxy, call, request.deadline).await? {
            Route::Reply(reply) => Ok(Started::Done(Box::new(Ok(*reply)))),
            Route::Run(work) => Ok(Started::Job(self.start_work(proxy, work, request))),
            Route::Console => {
                Box::pin(self.console.open(proxy)).await?;
                Ok(Started::Done(Box::new(Ok(own_tools::console::opened()))))
            }
            Route::Wait(wait) => Box::pin(self.start_wait(proxy, wait, request)).await,
        }
    }

    fn start_work(self: &Arc<Self>, proxy: &Arc<Proxy>, work: Work, request: &Request) -> Job {
        let host = self.clone();
        let job_proxy = proxy.clone();
        let run = move |invocation| async move {
            let finished = work.run(&job_proxy, &host.held, invocation).await;
            Ok(host.show_approval(&job_proxy, finished).await)
        };
        self.jobs.start(proxy, request, Needs::Slot, run)
    }

    /// Only this process has the result of its own overdue calls, so they are looked at before the journal.
    async fn start_wait(
        self: &Arc<Self>,
        proxy: &Arc<Proxy>,
        wait: Wait,
        request: &Request,
    ) -> Result<Started> {
        if let Some(overdue) = self.jobs.overdue(&wait.id) {
            let deadline = request.deadline.min(Instant::now() + wait.timeout);
            let Some(outcome) = overdue.wait(request, deadline).await else {
                return Err(own_tools::still_running(&wait.id));
            };
            let is_open = matches!(&outcome, Ok(reply) if wait.is_left_open_by(reply));
            if !is_open {
                return Ok(Started::Done(Box::new(outcome)));
            }
        }

        let host = self.clone();
        let job_proxy = proxy.clone();
        let run = move |invocation| async move {
            let finished = wait.run(&job_proxy, &host.held, invocation).await;
            Ok(host.show_approval(&job_proxy, finished).await)
        };
        let job = self.jobs.start(proxy, request, Needs::Nothing, run);
        Ok(Started::Job(job))
    }

    /// If the work was held for an approval, opens its page and adds to the reply where the user can answer.
    async fn show_approval(&self, proxy: &Arc<Proxy>, finished: Finished) -> Reply {
        let mut reply = finished.reply;
        if let Some(member) = &proxy.installation.settings.member {
            if let (Some(failure), Some(approval)) = (&mut reply.failure, &finished.held_for) {
                let link = member.approval_link(approval);
                failure.message += &format!(" They answer at {link}");
                failure.details.insert("link".into(), link.into());
            }
            return reply;
        }

        if let Some(failure) = &mut reply.failure {
            own_tools::console::point_the_way(failure);
        }
        let Some(approval) = finished.held_for else {
            return reply;
        };

        let page_opened = self.console.open_for(proxy, &approval).await;
        let directions = if page_opened {
            " A page for it was opened in the user's browser."
        } else {
            " The user answers it with `bc-mcp-proxy approvals list` or `bc-mcp-proxy console`."
        };
        if let Some(failure) = &mut reply.failure {
            failure.message += &commands::complete(directions);
        }
        reply
    }
}

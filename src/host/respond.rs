//! One reply for each request, by its deadline. A request's way through this module starts at `Host::respond`.

use std::sync::Arc;

use rmcp::{
    ErrorData, RoleServer,
    model::{CustomResult, ErrorCode},
    service::RequestContext,
};
use serde_json::{Value, json};

use super::{
    Host,
    inbound::RawRequest,
    job::{Job, Stopped},
    jobs::Started,
    relay,
    request::{Era, Outcome, Request, rpc_error},
    tool_calls,
};
use crate::{
    call::Reply,
    error::{Code, Failure},
    values::json::{self, Object},
};

const TOOLS_CALL: &str = "tools/call";
const TOOLS_LIST: &str = "tools/list";

/// The methods whose results must tell a modern host how long they may be cached.
const CACHEABLE: [&str; 5] = [
    TOOLS_LIST,
    "prompts/list",
    "resources/list",
    "resources/templates/list",
    "resources/read",
];

impl Host {
    pub async fn respond(
        self: &Arc<Self>,
        raw: RawRequest,
        context: RequestContext<RoleServer>,
    ) -> Result<CustomResult, ErrorData> {
        let request = Request::new(context, self.call_deadline, self.shutdown.clone());
        if request.era == Era::Legacy && !self.is_served() {
            self.notices.set_legacy_peer(&request.context.peer);
        }
        self.start_background_work(|| json!(request.context.client_capabilities()));

        let method = raw.method.clone();
        let mut reply = if method == TOOLS_LIST {
            let tools = Box::pin(self.listing.tools(self.ready().ok(), &request)).await;
            Reply::of(json!({"tools": tools}))
        } else {
            self.run(raw, &request).await.map_err(typed_error)?
        };

        let brief = reply.brief.take();
        let (result, handovers) = reply.into_result();
        let mut result = json::into_object(result);
        if method == TOOLS_CALL {
            self.cut_to_fit(&mut result, brief, &request);
        }
        self.flights.attach(&request.context.id, handovers);

        match request.era {
            Era::Legacy => remove_modern_fields(&mut result),
            Era::Modern => add_modern_fields(&mut result, &method),
        }
        Ok(CustomResult(result.into()))
    }

    /// Starts the request's job, or resumes the one that asked a question, and waits for it.
    async fn run(self: &Arc<Self>, mut raw: RawRequest, request: &Request) -> Outcome {
        let is_tool_call = raw.method == TOOLS_CALL;
        let state = raw.params.shift_remove("requestState").unwrap_or_default();
        let digest = digest(&raw, request.era);

        let started = if !state.is_null() {
            let responses = raw.params.shift_remove("inputResponses");
            let job = self.jobs.resume(&json::display(&state), &digest, responses);
            Started::Job(job.map_err(rpc_error)?)
        } else if is_tool_call {
            let call = tool_calls::parse(raw).map_err(rpc_error)?;
            match self.start_tool_call(call, request).await {
                Ok(started) => started,
                Err(failure) => return Ok(failure.into()),
            }
        } else {
            relay::start(raw, self.ready(), &self.jobs, request)?
        };
        let mut job = match started {
            Started::Job(job) => job,
            Started::Done(outcome) => return *outcome,
        };

        match job.wait(request, request.deadline).await {
            Stopped::Done(outcome) => *outcome,
            Stopped::Asking(questions) => Ok(self.jobs.park(job, questions, digest)),
            // The model must see a tool's failure, so it is a result and not a JSON-RPC error.
            Stopped::Deadline if is_tool_call => Ok(self.jobs.keep_running(job).into()),
            Stopped::Shutdown if is_tool_call && !job.is_read() => Ok(interrupted(&job).into()),
            _ if is_tool_call => Ok(give_up(job).into()),
            _ => Err(rpc_error(give_up(job))),
        }
    }

    fn cut_to_fit(&self, result: &mut Object, brief: Option<String>, request: &Request) {
        let is_question = result
            .get("resultType")
            .is_some_and(|kind| kind == "input_required");
        if is_question {
            return;
        }
        let Ok(proxy) = &self.proxy else { return };
        if let Some(limit) = request.client.result_limit(&proxy.installation.settings) {
            limit.apply(result, brief);
        }
    }
}

/// Binds the answer to a question to the request that it was asked for. Only a modern host repeats a request to bring
/// an answer, so a legacy request has an empty digest, which matches none.
fn digest(raw: &RawRequest, era: Era) -> String {
    if era == Era::Legacy {
        return String::new();
    }
    json::digest(&json!([
        raw.method,
        raw.params.get("name"),
        raw.params.get("uri"),
        raw.params.get("arguments"),
    ]))
}

fn interrupted(job: &Job) -> Failure {
    Failure::new(
        Code::OutcomeUnknown,
        "The proxy was closed before this call ended.",
    )
    .detail("id", job.id.as_str())
}

fn give_up(mut job: Job) -> Failure {
    job.cancel();
    Failure::new(
        Code::Timeout,
        "The server had not answered when the request ended.",
    )
}

/// The error may be the upstream server's, so none of its fields is relied on.
fn typed_error(error: Value) -> ErrorData {
    let code = match error["code"].as_i64().map(i32::try_from) {
        Some(Ok(code)) => ErrorCode(code),
        _ => ErrorCode::INTERNAL_ERROR,
    };
    let message = json::display(&error["message"]);
    ErrorData::new(code, message, error.get("data").cloned())
}

fn add_modern_fields(result: &mut Object, method: &str) {
    let result_type = result.entry("resultType").or_insert(json!("complete"));
    if *result_type == "complete" && CACHEABLE.contains(&method) {
        result.entry("ttlMs").or_insert(json!(0));
        result.entry("cacheScope").or_insert(json!("private"));
    }
}

fn remove_modern_fields(result: &mut Object) {
    result.retain(|key, _| !matches!(key.as_str(), "resultType" | "ttlMs" | "cacheScope"));
}

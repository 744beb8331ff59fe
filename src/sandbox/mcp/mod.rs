//! The simulated MCP endpoint, with the hosted service's habits: sessions, event streams and its
//! odd refusals.

mod admission;
mod methods;
pub mod responses;

use axum::{
    extract::State,
    http::{HeaderMap, Method, StatusCode, Uri},
    response::{IntoResponse, Response},
};
use serde_json::{Value, json};
use tokio::time::sleep;
use uuid::Uuid;

use admission::Route;
use responses::{add_header, json_response};

use super::{
    COMPANIES, CONFIGURATIONS, Sandbox,
    entra::Audience,
    faults::{Fault, Kind},
    tools::{self, Verb, dynamic::INVOKE},
};
use crate::system::sync::Held;

const SESSION_HEADER: &str = "mcp-session-id";

/// One HTTP request to the endpoint.
struct Request {
    http_method: Method,
    uri: Uri,
    headers: HeaderMap,
    /// The JSON-RPC message, or null if the body is not JSON.
    message: Value,
}

impl Request {
    /// The JSON-RPC method, or the HTTP method of a request that has none.
    fn method(&self) -> &str {
        let method = self.message["method"].as_str();
        method.unwrap_or(self.http_method.as_str())
    }

    fn params(&self) -> &Value {
        &self.message["params"]
    }

    /// The action that dynamic mode is asked to invoke, or else the tool's name.
    fn action_name(&self) -> &str {
        let params = self.params();
        let tool = params["name"].as_str().unwrap_or_default();
        if tool != INVOKE {
            return tool;
        }
        params["arguments"]["ActionName"].as_str().unwrap_or(tool)
    }

    fn header(&self, name: &str) -> Option<String> {
        header(&self.headers, name)
    }
}

/// A header's value. One that is not ASCII travels as `=?base64?…?=`.
fn header(headers: &HeaderMap, name: &str) -> Option<String> {
    let value = headers.get(name)?.to_str().ok()?;
    let encoded = value
        .strip_prefix("=?base64?")
        .and_then(|rest| rest.strip_suffix("?="));
    let Some(encoded) = encoded else {
        return Some(value.to_owned());
    };

    let bytes = data_encoding::BASE64.decode(encoded.as_bytes()).ok()?;
    String::from_utf8(bytes).ok()
}

pub async fn configurations(State(sandbox): State<Sandbox>, headers: HeaderMap) -> Response {
    if !admission::is_authorized(&sandbox, &headers, Audience::Mcp) {
        return StatusCode::UNAUTHORIZED.into_response();
    }

    let listed = CONFIGURATIONS.map(|name| {
        json!({
            "name": name,
            "description": "Simulated",
            "default": name == CONFIGURATIONS[0],
            "enableDynamicToolMode": name == "Dynamic",
        })
    });
    json_response(StatusCode::OK, &json!({"value": listed}))
}

/// The standard API's list of companies, which takes only a token for that API.
pub async fn companies(State(sandbox): State<Sandbox>, headers: HeaderMap) -> Response {
    sandbox
        .world
        .held()
        .log_request(json!({"method": "companies"}));
    let is_closed = sandbox.world.held().switches.no_standard_api;
    if is_closed || !admission::is_authorized(&sandbox, &headers, Audience::Api) {
        return StatusCode::UNAUTHORIZED.into_response();
    }

    let listed =
        COMPANIES.map(|name| json!({"name": name, "displayName": format!("{name} (simulated)")}));
    json_response(StatusCode::OK, &json!({"value": listed}))
}

pub async fn environments(State(sandbox): State<Sandbox>, headers: HeaderMap) -> Response {
    let is_closed = sandbox.world.held().switches.no_standard_api;
    if is_closed || !admission::is_authorized(&sandbox, &headers, Audience::Api) {
        return StatusCode::UNAUTHORIZED.into_response();
    }

    let listed = json!({"value": [
        {"name": "Production", "type": "Production"},
        {"name": "Old-Sandbox", "type": "Production"},
        {"name": "Sandbox", "type": "Sandbox"},
        {"name": "Test", "type": "Sandbox"},
    ]});
    json_response(StatusCode::OK, &listed)
}

pub async fn serve(
    State(sandbox): State<Sandbox>,
    http_method: Method,
    uri: Uri,
    headers: HeaderMap,
    body: String,
) -> Response {
    let request = Request {
        http_method,
        uri,
        headers,
        message: serde_json::from_str(&body).unwrap_or_default(),
    };

    // Like the real service, a task of its own finishes a request whose client has gone.
    let handled = tokio::spawn(handle(sandbox.clone(), request)).await;
    let mut response =
        handled.unwrap_or_else(|_| StatusCode::INTERNAL_SERVER_ERROR.into_response());

    // A web filter's page has none of the service's headers.
    if header(response.headers(), "content-type").as_deref() == Some(responses::HTML) {
        return response;
    }

    let now = sandbox.world.held().switches.now();
    let date = now.strftime("%a, %d %b %Y %H:%M:%S GMT").to_string();
    add_header(&mut response, "date", &date);

    let correlation = format!("{}, simulated", Uuid::new_v4());
    add_header(&mut response, "ms-correlation-x", &correlation);
    response
}

async fn handle(sandbox: Sandbox, request: Request) -> Response {
    let route = match admission::route(&sandbox, &request) {
        Ok(route) => route,
        Err(refusal) => return *refusal,
    };

    let fault = log_and_pick_fault(&sandbox, &request);
    let fault = fault.as_ref();
    if let Some(response) = responses::before_running(fault).await {
        return response;
    }

    if fault.is_some_and(|fault| fault.kind == Kind::LoseSession)
        && let Some(session) = request.header(SESSION_HEADER)
    {
        sandbox.world.held().sessions.remove(&session);
    }
    if let Some(response) = admission::transport_response(&sandbox, &request) {
        return response;
    }

    if let Some(fault) = fault
        && fault.kind == Kind::Late
    {
        let delay = fault.delay();
        tokio::spawn(async move {
            sleep(delay).await;
            let _ = methods::call_tool(&sandbox, &route, request.params());
        });
        return responses::broken_stream();
    }

    let reply = reply(&sandbox, &route, &request, fault);
    if let Some(fault) = fault
        && fault.kind == Kind::DelayAfter
    {
        sleep(fault.delay()).await;
    }

    let mut response = responses::carrying(&reply, fault);
    if request.method() == "initialize" {
        let session = Uuid::new_v4().to_string();
        add_header(&mut response, SESSION_HEADER, &session);
        sandbox.world.held().sessions.insert(session);
    }
    response
}

/// Adds the request to the log, together with the fault that strikes it.
fn log_and_pick_fault(sandbox: &Sandbox, request: &Request) -> Option<Fault> {
    let method = request.method();
    let name = request.action_name();
    let is_write = tools::action(name).is_some_and(|action| action.verb != Verb::List);

    let mut labels = vec![method];
    if is_write {
        labels.push("write");
    } else if method == "tools/call" {
        labels.push("read");
    }

    let mut world = sandbox.world.held();
    let fault = world.faults.strike(&labels, name);
    world.log_request(json!({
        "method": method,
        "action": name,
        "arguments": request.params()["arguments"],
        "company": request.header("company"),
        "user": super::entra::user_of(&request.header("authorization").unwrap_or_default()),
        "write": is_write,
        "fault": fault.as_ref().map(|fault| format!("{:?}", fault.kind)),
    }));
    fault
}

/// Runs the request, unless a fault answers in its place, and returns the JSON-RPC response.
fn reply(sandbox: &Sandbox, route: &Route, request: &Request, fault: Option<&Fault>) -> Value {
    let run = || methods::run(sandbox, route, request.method(), request.params());
    let runs_anyway = fault.is_some_and(|fault| fault.kind == Kind::ErrorAfter);
    let tool_error = fault.and_then(|fault| responses::tool_error(fault, request.action_name()));

    let outcome = match tool_error {
        Some(error) if runs_anyway => run().and(Ok(error)),
        Some(error) => Ok(error),
        None => run(),
    };

    let id = &request.message["id"];
    match outcome {
        Ok(result) => json!({"jsonrpc": "2.0", "id": id, "result": result}),
        Err(error) => json!({"jsonrpc": "2.0", "id": id, "error": error}),
    }
}

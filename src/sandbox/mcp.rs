//! The simulated MCP endpoint, with the hosted service's habits: sessions, event streams and its odd refusals.

use std::{io, time::Duration};

use axum::{
    body::Body,
    extract::State,
    http::{HeaderMap, Method, StatusCode, Uri},
    response::{IntoResponse, Response},
};
use futures_util::{StreamExt, stream};
use serde_json::{Value, json};
use tokio::time::sleep;

use super::{
    COMPANIES, CONFIGURATIONS, Record, Sandbox,
    books::{Refusal, text},
    faults::{Fault, Kind},
    tools::{self, ACTIONS, Action},
};
use crate::sync::Held;

const TOOLS_PER_PAGE: usize = 40;
const EVENTS: [(&str, &str); 1] = [("content-type", "text/event-stream")];

/// What the headers ask for.
#[derive(Clone)]
struct Route {
    company: Option<String>,
    dynamic: bool,
}

pub fn json_response(status: StatusCode, body: &Value) -> Response {
    (status, [("content-type", "application/json")], body.to_string()).into_response()
}

fn rpc_refusal(status: StatusCode, code: i32, message: &str) -> Response {
    json_response(status, &json!({"jsonrpc": "2.0", "id": "", "error": {"code": code, "message": message}}))
}

fn header(headers: &HeaderMap, name: &str) -> Option<String> {
    let value = headers.get(name)?.to_str().ok()?;
    match value.strip_prefix("=?base64?").and_then(|value| value.strip_suffix("?=")) {
        Some(encoded) => String::from_utf8(data_encoding::BASE64.decode(encoded.as_bytes()).ok()?).ok(),
        None => Some(value.to_owned()),
    }
}

fn broken() -> Response {
    (EVENTS, Body::from_stream(stream::iter([Err::<String, _>(io::Error::other("simulated reset"))]))).into_response()
}

fn refused(fault: &Fault) -> Response {
    let status = StatusCode::from_u16(fault.status.unwrap_or(500)).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
    let mut response = (status, [("content-type", "application/json")], fault.body.clone()).into_response();
    response.headers_mut().extend(fault.retry_after.map(|seconds| (axum::http::header::RETRY_AFTER, seconds.into())));
    response
}

/// The faults that strike before a request runs.
pub async fn before(fault: Option<&Fault>) -> Option<Response> {
    let fault = fault?;
    match fault.kind {
        Kind::Status => return Some(refused(fault)),
        Kind::Reset => return Some(broken()),
        Kind::Delay => sleep(Duration::from_millis(fault.ms)).await,
        _ => {}
    }
    None
}

pub async fn configurations(State(sandbox): State<Sandbox>, headers: HeaderMap) -> Response {
    let listed = CONFIGURATIONS.map(|name| json!({"name": name, "description": "Simulated", "default": name == CONFIGURATIONS[0], "enableDynamicToolMode": name == "Dynamic"}));
    if sandbox.authorized(&headers) {
        json_response(StatusCode::OK, &json!({"value": listed}))
    } else {
        StatusCode::UNAUTHORIZED.into_response()
    }
}

pub async fn serve(
    State(sandbox): State<Sandbox>,
    method: Method,
    uri: Uri,
    headers: HeaderMap,
    body: String,
) -> Response {
    // A task of its own: like the real service, it finishes a request whose client has gone.
    let served =
        tokio::spawn(
            async move { sandbox.serve(method, &uri, &headers, &body).await.unwrap_or_else(|refusal| *refusal) },
        )
        .await;
    let mut response = served.unwrap_or_else(|_| StatusCode::INTERNAL_SERVER_ERROR.into_response());
    let correlation = format!("{}, simulated", uuid::Uuid::new_v4());
    response
        .headers_mut()
        .extend(correlation.parse().ok().map(|id| (axum::http::HeaderName::from_static("ms-correlation-x"), id)));
    response
}

impl Sandbox {
    fn authorized(&self, headers: &HeaderMap) -> bool {
        let token = header(headers, "authorization").unwrap_or_default();
        token.strip_prefix("Bearer ").is_some_and(|token| token == "sandbox" || self.world.held().entra.accepts(token))
    }

    fn route(&self, uri: &Uri, headers: &HeaderMap) -> Result<Route, Box<Response>> {
        if !self.authorized(headers) || (uri.path() == "/" && header(headers, "environmentname").is_none()) {
            return Err(StatusCode::UNAUTHORIZED.into_response().into());
        }
        let (company, configuration) = (header(headers, "company"), header(headers, "configurationname"));
        if company.as_deref().map_or(self.world.held().switches.needs_company, |company| !COMPANIES.contains(&company))
        {
            let error = json!({"error": {"code": "Internal_CompanyNotFound", "message": format!("The company \"{}\" does not exist.", company.unwrap_or_default())}});
            return Err((StatusCode::BAD_REQUEST, EVENTS, error.to_string()).into_response().into());
        }
        if let Some(name) = configuration.as_deref().filter(|name| !CONFIGURATIONS.contains(name)) {
            return Err(rpc_refusal(
                StatusCode::BAD_REQUEST,
                -32000,
                &format!("The MCP Configuration named {name} was not found or not active."),
            )
            .into());
        }
        Ok(Route { dynamic: company.is_none() || configuration.as_deref() == Some("Dynamic"), company })
    }

    async fn serve(self, verb: Method, uri: &Uri, headers: &HeaderMap, body: &str) -> Result<Response, Box<Response>> {
        let (route, message) = (self.route(uri, headers)?, serde_json::from_str::<Value>(body).unwrap_or_default());
        let (method, params) = (message["method"].as_str().unwrap_or(verb.as_str()), &message["params"]);
        let name = params["arguments"]["ActionName"]
            .as_str()
            .filter(|_| params["name"] == "bc_actions_invoke")
            .or(params["name"].as_str())
            .unwrap_or_default();
        let writes = tools::action(name).is_some_and(|action| action.verb != "List");
        let labels = [
            method,
            if writes {
                "write"
            } else if method == "tools/call" {
                "read"
            } else {
                ""
            },
        ];
        let fault = self.world.held().faults.strike(&labels, name);
        let kind = fault.as_ref().map(|fault| fault.kind);
        self.note(json!({"method": method, "action": name, "arguments": params["arguments"], "write": writes, "fault": kind.map(|kind| format!("{kind:?}"))}));
        if let Some(response) = before(fault.as_ref()).await {
            return Ok(response);
        }
        let accepts = header(headers, "accept").unwrap_or_default();
        let session = header(headers, "mcp-session-id");
        self.world.held().sessions.retain(|other| kind != Some(Kind::LoseSession) || Some(other) != session.as_ref());
        match session {
            _ if verb == Method::GET => return Ok(StatusCode::METHOD_NOT_ALLOWED.into_response()),
            Some(session) if verb == Method::DELETE => {
                return Ok(if self.world.held().sessions.remove(&session) {
                    StatusCode::OK
                } else {
                    StatusCode::NOT_FOUND
                }
                .into_response());
            }
            _ if !accepts.contains("application/json") || !accepts.contains("text/event-stream") => {
                return Ok(rpc_refusal(
                    StatusCode::NOT_ACCEPTABLE,
                    -32000,
                    "Not Acceptable: Client must accept both application/json and text/event-stream",
                ));
            }
            None if method != "initialize" => {
                return Ok(rpc_refusal(
                    StatusCode::BAD_REQUEST,
                    -32000,
                    "Bad Request: A new session can only be created by an initialize request.",
                ));
            }
            Some(session) if !self.world.held().sessions.contains(&session) => {
                return Ok(rpc_refusal(StatusCode::NOT_FOUND, -32001, "Session not found"));
            }
            _ if message.get("id").is_none() => return Ok(StatusCode::ACCEPTED.into_response()),
            _ => {}
        }
        let wait = Duration::from_millis(fault.as_ref().map_or(0, |fault| fault.ms));
        let answer = match kind {
            Some(Kind::MaskedAuth) => Ok(Refusal(
                "Authentication_InvalidCredentials",
                "The server has rejected the client credentials.".into(),
            )
            .result(false)),
            Some(Kind::CompanyNotFound) => {
                Ok(Refusal("Internal_CompanyNotFound", "The company does not exist.".into()).result(true))
            }
            Some(Kind::Late) => {
                tokio::spawn(async move { (sleep(wait).await, self.answer(&route, "tools/call", &message["params"])) });
                return Ok(broken());
            }
            _ => self.answer(&route, method, params),
        };
        let reply = match answer {
            Ok(result) => json!({"jsonrpc": "2.0", "id": message["id"], "result": result}),
            Err((code, said)) => {
                json!({"jsonrpc": "2.0", "id": message["id"], "error": {"code": code, "message": said}})
            }
        };
        if kind == Some(Kind::DelayAfter) {
            sleep(wait).await;
        }
        let mut response = frame(&reply, fault.as_ref());
        if method == "initialize" {
            let session = uuid::Uuid::new_v4().to_string();
            response
                .headers_mut()
                .extend(session.parse().ok().map(|id| (axum::http::HeaderName::from_static("mcp-session-id"), id)));
            self.world.held().sessions.insert(session);
        }
        Ok(response)
    }

    fn answer(&self, route: &Route, method: &str, params: &Value) -> Result<Value, (i32, String)> {
        let switches = self.world.held().switches.clone();
        let offered = |action: &Action| !switches.without.iter().any(|part| action.name.contains(part));
        match method {
            "initialize" => Ok(json!({
                "protocolVersion": params["protocolVersion"],
                "capabilities": {"tools": {}, "experimental": {"x-ms-headerless": true}},
                "serverInfo": {"name": "Simulated Business Central", "version": "29.0.0.0"},
            })),
            "ping" => Ok(json!({})),
            "tools/list" => {
                let all: Vec<Value> = if route.dynamic {
                    tools::dynamic_tools(route.company.is_none())
                } else {
                    ACTIONS.iter().filter(|action| offered(action)).map(Action::definition).collect()
                };
                let start =
                    params["cursor"].as_str().and_then(|cursor| cursor.parse().ok()).unwrap_or(0_usize).min(all.len());
                let mut page: Vec<Value> = all.iter().skip(start).take(TOOLS_PER_PAGE).cloned().collect();
                for tool in page.iter_mut() {
                    tool["description"] =
                        format!("{}{}", tool["description"].as_str().unwrap_or_default(), switches.description).into()
                }
                let next = Some(start + TOOLS_PER_PAGE).filter(|next| *next < all.len());
                Ok(next.map_or_else(
                    || json!({"tools": page}),
                    |next| json!({"tools": page, "nextCursor": next.to_string()}),
                ))
            }
            "tools/call" => {
                let (name, given) = (
                    params["name"].as_str().unwrap_or_default(),
                    params["arguments"].as_object().cloned().unwrap_or_default(),
                );
                let rejected = |code, message: &str| Ok(Refusal(code, message.into()).result(true));
                let company = route.company.clone().unwrap_or_else(|| text(&given, "company").into());
                let (action, arguments) = match tools::action(name).filter(|action| !route.dynamic && offered(action)) {
                    Some(action) => (action, given),
                    None if route.dynamic && name == "bc_actions_invoke" => {
                        let Some(action) = tools::action(text(&given, "ActionName")).filter(|action| offered(action))
                        else {
                            return Ok(tools::unknown_action(&given));
                        };
                        let Ok(inner) = serde_json::from_str::<Record>(text(&given, "RequestParameters")) else {
                            return rejected(
                                "BadRequest",
                                "RequestParameters must be a string that holds a JSON object.",
                            );
                        };
                        (action, inner)
                    }
                    None => {
                        return tools::system(name, &given, offered)
                            .filter(|_| route.dynamic)
                            .ok_or((-32602, format!("Unknown tool: '{name}'")));
                    }
                };
                if !COMPANIES.contains(&company.as_str()) {
                    return rejected("Internal_CompanyNotFound", "The company does not exist, or none was given.");
                }
                let done = self.world.held().with_books(&company, |books| {
                    action.run(books, arguments, switches.largest_page.unwrap_or(20_000))
                });
                done.map_err(|cause| (-32603, format!("The simulated company cannot be saved: {cause}")))
            }
            _ => Err((-32601, format!("Method '{method}' is not available."))),
        }
    }
}

fn frame(reply: &Value, fault: Option<&Fault>) -> Response {
    let event = format!("event: message\ndata: {reply}\n\n");
    let body = match fault.map(|fault| (fault.kind, fault)) {
        Some((Kind::StatusAfter, fault)) => return refused(fault),
        Some((Kind::ResetAfter, _)) => return broken(),
        Some((Kind::Json, _)) => return json_response(StatusCode::OK, reply),
        Some((Kind::EndEarly, _)) => Body::from(event.as_bytes()[..event.len() / 2].to_vec()),
        Some((Kind::LeaveOpen, _)) => {
            Body::from_stream(stream::iter([Ok::<_, io::Error>(event)]).chain(stream::pending()))
        }
        Some((Kind::Ragged, _)) => {
            let data: String = format!("{reply:#}").lines().map(|line| format!("data: {line}\r\n")).collect();
            let bytes = format!(
                "\u{feff}: hello\r\n\r\ndata:\r\n\r\nevent: ping\r\ndata: {{}}\r\n\r\nevent: message\r\n{data}\r\n"
            )
            .into_bytes();
            let piece = |byte| async move { Ok::<_, io::Error>((tokio::task::yield_now().await, vec![byte]).1) };
            Body::from_stream(stream::iter(bytes).then(piece))
        }
        _ => Body::from(event),
    };
    (EVENTS, body).into_response()
}

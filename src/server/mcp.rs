//! `/mcp`: streamable HTTP, in both eras of the protocol. No request depends on which replica took the one before.

use std::{convert::Infallible, sync::Arc};

use axum::{
    body::Body,
    extract::{Request, State},
    http::{HeaderMap, StatusCode, header},
    response::{IntoResponse, Response},
};
use data_encoding::BASE64;
use futures_util::stream;
use rmcp::model::ProtocolVersion;
use serde_json::{Value, json};

use super::{
    Server,
    identity::Bearer,
    limits::{self, Place},
    refusal::{Refusal, json_response},
    routes::header_text,
};
use crate::{
    error::{Code, Failure},
    host::served::{BRIDGE_HEADER, Exchange, Framing, Outgoing, Parsed, Received},
    settings::Settings,
    values::json,
};

const VERSION_HEADER: &str = "mcp-protocol-version";
const SESSION_HEADER: &str = "mcp-session-id";

const METHOD_NOT_FOUND: i64 = -32601;
const INVALID_PARAMS: i64 = -32602;
const HEADER_MISMATCH: i64 = -32020;
const MISSING_CAPABILITY: i64 = -32021;
const UNSUPPORTED_VERSION: i64 = -32022;

pub async fn post(
    State(server): State<Arc<Server>>,
    request: Request,
) -> Result<Response, Refusal> {
    let (head, body) = request.into_parts();
    let bearer = server.bearer(&head.headers).await?;
    let place = server.rates.admit(bearer.agent())?;

    // While the database is down, a person goes on reading under the policy that was last seen.
    if !matches!(bearer, Bearer::Key(_)) {
        let _ = server.proxy.installation.refresh_published().await;
    }
    let served = server.served_for(bearer)?;
    require_same_books(&server.proxy.installation.settings, &head.headers)?;
    let body = limits::read_body(body).await?;

    let framing = Framing {
        session_id: header_text(&head.headers, SESSION_HEADER).unwrap_or_default(),
        protocol_version: header_text(&head.headers, VERSION_HEADER),
        traceparent: header_text(&head.headers, "traceparent"),
        is_bridged: head.headers.contains_key(BRIDGE_HEADER),
    };
    let request = match served.receive(&body, &framing) {
        Received::Request(request) => *request,
        Received::Accepted => return Ok(StatusCode::ACCEPTED.into_response()),
        Received::Invalid(error) => return Ok(json_response(StatusCode::BAD_REQUEST, &error)),
    };
    if let Some(error) = fault_in_headers(&request, &head.headers) {
        let response = json!({"jsonrpc": "2.0", "id": request.id(), "error": error});
        return Ok(json_response(StatusCode::BAD_REQUEST, &response));
    }

    let asked = Asked {
        is_modern: request.own_version().is_some(),
        is_tool_call: request.method() == "tools/call",
    };
    let new_session = request.new_session_id();
    let mut response = match served.start(request, &framing) {
        Ok(exchange) => respond(server, exchange, asked, place).await,
        Err(error) => json_response(StatusCode::OK, &error),
    };
    if let Some(Ok(id)) = new_session.map(TryInto::try_into) {
        response.headers_mut().insert(SESSION_HEADER, id);
    }
    Ok(response)
}

/// A bridge says which books its desk was set up for, so that no write goes to others unnoticed.
fn require_same_books(settings: &Settings, headers: &HeaderMap) -> Result<(), Failure> {
    let own = [
        ("environment", Some(&settings.environment)),
        ("company", settings.company.as_ref()),
    ];
    for (setting, own) in own {
        let expected = header_text(headers, &format!("{BRIDGE_HEADER}-{setting}")).map(decoded);
        if expected
            .is_some_and(|expected| own.is_none_or(|own| json::fold(own) != json::fold(&expected)))
        {
            return Err(Failure::new(
                Code::AccessDenied,
                format!("The server works in another {setting} than --{setting} names."),
            )
            .action("Remove that setting from the host's entry, or use another server."));
        }
    }
    Ok(())
}

/// There is no stream to listen on, and no session to end.
pub async fn other_methods(
    State(server): State<Arc<Server>>,
    headers: HeaderMap,
) -> Result<Response, Refusal> {
    server.bearer(&headers).await?;
    Ok((StatusCode::METHOD_NOT_ALLOWED, [(header::ALLOW, "POST")]).into_response())
}

/// A gateway may route or refuse by these headers, so they must say what the body says.
fn fault_in_headers(request: &Parsed, headers: &HeaderMap) -> Option<Value> {
    let header_version = header_text(headers, VERSION_HEADER);
    let Some(own_version) = request.own_version() else {
        let version = header_version.filter(|_| request.method() != "initialize")?;
        return match ProtocolVersion::KNOWN_VERSIONS
            .iter()
            .find(|known| known.as_str() == version)
        {
            Some(known) if known.has_initialize() => None,
            Some(_) => Some(
                json!({"code": INVALID_PARAMS, "message": "The request's _meta names no protocol version."}),
            ),
            None => Some(json!({
                "code": UNSUPPORTED_VERSION,
                "message": "Unsupported protocol version",
                "data": {"requested": version, "supported": ProtocolVersion::KNOWN_VERSIONS},
            })),
        };
    };

    let name = header_text(headers, "mcp-name").map(decoded);
    let wrong = if header_version != Some(&own_version) {
        "MCP-Protocol-Version"
    } else if header_text(headers, "mcp-method") != Some(request.method()) {
        "Mcp-Method"
    } else if request.name().is_some() && name.as_deref() != request.name() {
        "Mcp-Name"
    } else {
        return None;
    };
    let message = format!("The header {wrong} is missing, or does not match the body.");
    Some(json!({"code": HEADER_MISMATCH, "message": message}))
}

fn decoded(value: &str) -> String {
    let encoded = value
        .strip_prefix("=?base64?")
        .and_then(|rest| rest.strip_suffix("?="));
    match encoded.and_then(|encoded| BASE64.decode(encoded.as_bytes()).ok()) {
        Some(bytes) => String::from_utf8_lossy(&bytes).into_owned(),
        None => value.to_owned(),
    }
}

#[derive(Clone, Copy)]
struct Asked {
    is_modern: bool,
    is_tool_call: bool,
}

/// Plain JSON if the answer is the first message, and else a stream of events.
async fn respond(
    server: Arc<Server>,
    mut exchange: Exchange,
    asked: Asked,
    place: Place,
) -> Response {
    let Some(first) = exchange.next().await else {
        return StatusCode::ACCEPTED.into_response();
    };
    let is_stream = !first.is_answer;
    let status = status_of(&first.message, asked);

    let sending = Sending {
        next: Next::Message(first),
        is_stream,
        server,
        exchange,
        asked,
        _place: place,
    };
    let chunks = stream::unfold(sending, async |mut sending| {
        let chunk = sending.next_chunk().await?;
        Some((Ok::<_, Infallible>(chunk), sending))
    });

    let kind = if is_stream {
        "text/event-stream"
    } else {
        "application/json"
    };
    (
        status,
        [(header::CONTENT_TYPE, kind)],
        Body::from_stream(chunks),
    )
        .into_response()
}

fn status_of(message: &Value, asked: Asked) -> StatusCode {
    match message["error"]["code"].as_i64() {
        Some(UNSUPPORTED_VERSION | MISSING_CAPABILITY) => StatusCode::BAD_REQUEST,
        Some(INVALID_PARAMS) if asked.is_modern => StatusCode::BAD_REQUEST,
        Some(METHOD_NOT_FOUND) if asked.is_modern => StatusCode::NOT_FOUND,
        _ => StatusCode::OK,
    }
}

/// A response's body. If the client goes, it is dropped, and the exchange with it.
struct Sending {
    next: Next,
    is_stream: bool,
    server: Arc<Server>,
    exchange: Exchange,
    asked: Asked,
    _place: Place,
}

enum Next {
    Message(Outgoing),
    Wait,
    /// The connection has taken the answer, and asks for more.
    End(Outgoing),
}

impl Sending {
    async fn next_chunk(&mut self) -> Option<String> {
        let mut outgoing = match std::mem::replace(&mut self.next, Next::Wait) {
            Next::Message(outgoing) => outgoing,
            Next::Wait => self.exchange.next().await?,
            Next::End(answer) => {
                answer.has_left();
                return None;
            }
        };

        let message = outgoing.message.take();
        if outgoing.is_answer {
            if self.asked.is_tool_call {
                self.server.metrics.count_tool_call(&message["result"]);
            }
            self.next = Next::End(outgoing);
        }
        Some(if self.is_stream {
            format!("event: message\ndata: {message}\n\n")
        } else {
            message.to_string()
        })
    }
}

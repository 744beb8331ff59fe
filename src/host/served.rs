//! MCP for one caller of a server, a message at a time. It knows nothing of HTTP.

use std::{
    collections::HashMap,
    sync::{
        Arc, Mutex,
        atomic::{AtomicI64, Ordering::Relaxed},
    },
};

use rmcp::{
    RoleServer, ServiceExt,
    model::{
        ClientJsonRpcMessage, ClientNotification, ClientRequest, ErrorCode, GetExtensions, GetMeta,
        JsonRpcRequest, RequestId, ServerJsonRpcMessage,
    },
    service::serve_directly_with_ct,
    transport::OneshotTransport,
};
use serde_json::{Value, json};
use tokio::sync::mpsc;
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use super::{
    Host,
    inbound::{self, Inbound, RawRequest},
    server::Server,
    session_id,
};
use crate::{
    call::{Handover, Proxy},
    system::sync::Held,
    values::json,
};

pub struct Served {
    host: Arc<Host>,
    /// A caller's hosts all count their requests from one, so each request gets a number of ours.
    next_id: AtomicI64,
    running: Arc<Mutex<Running>>,
}

/// By the session and the id that the host gave.
type Running = HashMap<(String, RequestId), (RequestId, CancellationToken)>;

/// What the transport says of a message.
#[derive(Default)]
pub struct Framing<'a> {
    pub session_id: &'a str,
    pub protocol_version: Option<&'a str>,
    pub traceparent: Option<&'a str>,
    pub is_bridged: bool,
}

/// The header by which a bridge says that it is one.
pub const BRIDGE_HEADER: &str = "bc-mcp-proxy-bridge";

/// Marks a request that came through a bridge.
#[derive(Clone)]
pub(super) struct Bridged;

pub enum Received {
    Request(Box<Parsed>),
    /// A notification or a response, which gets no answer.
    Accepted,
    /// The error response for it.
    Invalid(Value),
}

pub struct Parsed {
    request: JsonRpcRequest<ClientRequest>,
    bytes: usize,
}

impl Parsed {
    pub fn id(&self) -> Value {
        json!(self.request.id)
    }

    fn raw(&self) -> Option<&RawRequest> {
        self.request.request.extensions().get()
    }

    pub fn method(&self) -> &str {
        self.raw()
            .map_or(self.request.request.method(), |raw| &raw.method)
    }

    /// The tool, prompt or resource that it is about.
    pub fn name(&self) -> Option<&str> {
        let key = match self.method() {
            "tools/call" | "prompts/get" => "name",
            "resources/read" => "uri",
            _ => return None,
        };
        self.raw()?.params.get(key)?.as_str()
    }

    /// Set for a request that names its protocol itself, as every modern one does.
    pub fn own_version(&self) -> Option<String> {
        let version = self.request.request.get_meta().protocol_version()?;
        Some(version.as_str().to_owned())
    }

    /// For `initialize`, the id of the session that it opens.
    pub fn new_session_id(&self) -> Option<String> {
        let ClientRequest::InitializeRequest(initialize) = &self.request.request else {
            return None;
        };
        Some(session_id::new(&initialize.params.client_info.name))
    }
}

impl Served {
    /// `tasks` is the server's, which waits for them when it shuts down.
    pub fn new(proxy: Arc<Proxy>, tasks: TaskTracker) -> Self {
        let settings = proxy.installation.settings.clone();
        let host = Host::new(
            Ok(proxy),
            settings.given.clone(),
            settings.call_deadline,
            tasks,
        );
        Self {
            host: Arc::new(host),
            next_id: AtomicI64::new(1),
            running: Arc::default(),
        }
    }

    pub fn is_idle(&self) -> bool {
        self.host.flights.is_empty()
    }

    pub fn receive(&self, body: &[u8], framing: &Framing) -> Received {
        // A blank line on a pipe is nothing, but a blank request is a mistake.
        let body = if body.trim_ascii().is_empty() {
            b"?"
        } else {
            body
        };
        match inbound::parse(body) {
            Inbound::Invalid(response) => Received::Invalid(response),
            Inbound::Ignored => Received::Accepted,
            Inbound::Message(message) => match *message {
                ClientJsonRpcMessage::Request(request) => {
                    let bytes = body.len();
                    Received::Request(Box::new(Parsed { request, bytes }))
                }
                ClientJsonRpcMessage::Notification(notice) => {
                    self.cancel_if_asked(notice.notification, framing);
                    Received::Accepted
                }
                _ => Received::Accepted,
            },
        }
    }

    /// It reaches a request only on the replica that runs it. Elsewhere the call goes on, as a write would anyway.
    fn cancel_if_asked(&self, notification: ClientNotification, framing: &Framing) {
        let ClientNotification::CancelledNotification(cancelled) = notification else {
            return;
        };
        let Some(id) = cancelled
            .params
            .request_id
            .filter(|_| !framing.session_id.is_empty())
        else {
            return;
        };
        if let Some((own_id, cancel)) = self
            .running
            .held()
            .remove(&(framing.session_id.to_owned(), id))
        {
            self.host.flights.end(&own_id);
            cancel.cancel();
        }
    }

    /// Fails with the error response, if this caller has too much under way.
    pub fn start(&self, parsed: Parsed, framing: &Framing) -> Result<Exchange, Value> {
        let is_in_session = parsed.own_version().is_none() && parsed.new_session_id().is_none();
        let Parsed { mut request, bytes } = parsed;

        let own_id = RequestId::Number(self.next_id.fetch_add(1, Relaxed));
        if let Err(failure) = self.host.flights.admit(&own_id, bytes) {
            let code = ErrorCode::INVALID_REQUEST;
            return Err(inbound::error_response(
                Some(json!(request.id)),
                code,
                &failure,
            ));
        }
        let given_id = std::mem::replace(&mut request.id, own_id.clone());
        continue_trace(&mut request.request, framing);
        if framing.is_bridged {
            request.request.extensions_mut().insert(Bridged);
        }

        let cancel = CancellationToken::new();
        let key = (framing.session_id.to_owned(), given_id);
        self.running
            .held()
            .insert(key.clone(), (own_id.clone(), cancel.clone()));

        let (transport, messages) =
            OneshotTransport::<RoleServer>::new(ClientJsonRpcMessage::Request(request));
        let handshake = is_in_session.then(|| handshake_of(framing)).flatten();
        let server = Server {
            host: self.host.clone(),
        };
        let service =
            serve_directly_with_ct(server.into_dyn(), transport, handshake, cancel.clone());
        tokio::spawn(service.waiting());

        Ok(Exchange {
            host: self.host.clone(),
            running: self.running.clone(),
            key,
            own_id,
            cancel,
            messages,
        })
    }
}

/// It declares no capability, because the answer to a question of ours might come to another replica.
fn handshake_of(framing: &Framing) -> Option<rmcp::model::InitializeRequestParams> {
    let name = session_id::client_name(framing.session_id).unwrap_or_default();
    let handshake = json!({
        "protocolVersion": framing.protocol_version.unwrap_or("2025-03-26"),
        "capabilities": {},
        "clientInfo": {"name": name, "version": ""},
    });
    serde_json::from_value(handshake).ok()
}

fn continue_trace(request: &mut ClientRequest, framing: &Framing) {
    let raw = request.extensions_mut().get_mut::<RawRequest>();
    if let (Some(raw), Some(traceparent)) = (raw, framing.traceparent) {
        let meta = json::child(&mut raw.params, "_meta");
        meta.entry("traceparent").or_insert(traceparent.into());
    }
}

/// One request under way. Dropping it before its answer is the same as cancelling it.
pub struct Exchange {
    host: Arc<Host>,
    running: Arc<Mutex<Running>>,
    key: (String, RequestId),
    own_id: RequestId,
    cancel: CancellationToken,
    messages: mpsc::Receiver<ServerJsonRpcMessage>,
}

pub struct Outgoing {
    pub message: Value,
    pub is_answer: bool,
    /// The writes whose success it tells of.
    handovers: Vec<Handover>,
    tasks: TaskTracker,
}

impl Outgoing {
    /// Call once the message has been handed to the connection.
    pub fn has_left(self) {
        if !self.handovers.is_empty() {
            self.tasks.spawn(Handover::confirm(self.handovers));
        }
    }
}

impl Exchange {
    /// Notifications, and then the answer. A request that was cancelled has none.
    pub async fn next(&mut self) -> Option<Outgoing> {
        let message = self.messages.recv().await?;
        let is_answer = matches!(
            message,
            ServerJsonRpcMessage::Response(_) | ServerJsonRpcMessage::Error(_)
        );

        let mut message = json!(message);
        let mut handovers = Vec::new();
        if is_answer {
            message["id"] = json!(self.key.1);
            handovers = self.host.flights.end(&self.own_id)?.handovers;
        }
        Some(Outgoing {
            message,
            is_answer,
            handovers,
            tasks: self.host.tasks.clone(),
        })
    }
}

impl Drop for Exchange {
    fn drop(&mut self) {
        self.running.held().remove(&self.key);
        self.host.flights.end(&self.own_id);
        self.cancel.cancel();
    }
}

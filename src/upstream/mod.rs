//! The MCP client. It alone decides when a request is sent again, and it never sends a write that may have run.
//!
//! A request goes from `request` (what is sent, and what the answer means) through `retry` (whether to try again) and
//! `session` (the handshake's result) to `wire` (one HTTP exchange). `incoming` reads what comes back.

mod body;
pub mod catalog;
pub mod companies;
pub mod environments;
mod failed;
mod handshake;
mod incoming;
mod link;
mod modern;
mod outage;
mod request;
mod retry;
mod server_clock;
mod session;
mod status;
mod wire;

use std::{
    collections::HashMap,
    sync::{
        Arc, Mutex,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use futures_util::future::BoxFuture;
pub use link::{Event, Link, Questions, Rpc};
use serde_json::{Value, json};
pub use server_clock::Between;
use tokio::{
    sync::{Semaphore, mpsc, watch},
    time::timeout_at,
};

pub use self::wire::header_text;
use self::{
    modern::HeaderArgument, outage::Outage, server_clock::ServerClock, session::State, wire::Wire,
};
use crate::{
    auth::{Auth, Tokens},
    error::{Failure, Result},
    net::{self, Connection},
    settings::Settings,
    system::sync::Held,
    values::{
        clock::{Timestamp, Uptime},
        json,
    },
};

/// Business Central allows a user 100 connections.
const MAX_CONCURRENT: usize = 96;

const MAX_CONFIGURATIONS_BYTES: usize = 1 << 20;

#[derive(Debug, Clone)]
pub struct Answer {
    pub body: Rpc,
    pub correlation: Option<String>,
}

pub enum Delivery {
    Answered(Answer),
    /// The server provably did not act on the request.
    NotSent(Failure),
    Unknown(Failure),
}

#[derive(Clone, Copy)]
pub enum Kind<'a> {
    Read,
    /// The check runs just before each attempt leaves, and can still stop it.
    Write(&'a (dyn Fn() -> BoxFuture<'static, Result<()>> + Sync)),
}

pub struct Upstream {
    settings: Arc<Settings>,
    auth: Arc<Auth>,
    state: Mutex<State>,
    /// For messages that belong to no call, and so must not start a sign-in.
    last_tokens: Mutex<Option<Tokens>>,
    last_error: Mutex<Option<LastError>>,
    outage: Mutex<Outage>,
    slots: Semaphore,
    ids: AtomicU64,
    server_clock: Mutex<ServerClock>,
    /// By the tool's name.
    header_arguments: Mutex<HashMap<String, Vec<HeaderArgument>>>,
    /// Where the server's messages go when they belong to no request.
    ambient: Link,
    /// What the server may ask of the host.
    pub host_capabilities: Mutex<Value>,
    /// Counts handshakes.
    pub connections: watch::Sender<u64>,
}

/// What `status` shows of the server.
pub struct Health {
    pub connection: Value,
    /// Null if there has been none.
    pub last_error: Value,
}

struct LastError {
    at: Timestamp,
    failure: Failure,
}

impl Upstream {
    pub fn new(
        settings: Arc<Settings>,
        auth: Arc<Auth>,
        events: Option<mpsc::Sender<Event>>,
    ) -> Arc<Self> {
        let mut ambient = Link::new(Duration::ZERO);
        ambient.events = events;

        Arc::new(Self {
            settings,
            auth,
            ambient,
            state: Mutex::default(),
            last_tokens: Mutex::default(),
            last_error: Mutex::default(),
            outage: Mutex::default(),
            slots: Semaphore::new(MAX_CONCURRENT),
            ids: AtomicU64::new(1),
            server_clock: Mutex::default(),
            header_arguments: Mutex::default(),
            host_capabilities: Mutex::new(json!({})),
            connections: watch::Sender::new(0),
        })
    }

    fn next_id(&self) -> u64 {
        self.ids.fetch_add(1, Relaxed)
    }

    fn last_tokens(&self) -> Option<Tokens> {
        self.last_tokens.held().clone()
    }

    /// Passes a host's notification on, if there is a session to hear it.
    pub async fn notify(self: &Arc<Self>, method: &str, params: Value) {
        let Some(session) = self.current_session() else {
            return;
        };
        let Some(tokens) = self.last_tokens() else {
            return;
        };

        let params = json::into_object(params);
        let message = json!({"jsonrpc": "2.0", "method": method, "params": params});
        let _ = Wire::new(self, session, tokens).send_one_way(message).await;
    }

    /// The MCP configurations that the server lists, in whatever envelope it uses.
    pub async fn configurations(self: &Arc<Self>, link: &Link) -> Option<Vec<Value>> {
        let tokens = self.auth.token(link.deadline).await.ok()?;
        let fetch = self.fetch_configurations(tokens);
        let body = timeout_at(link.deadline, fetch).await.ok()??;

        match serde_json::from_slice(&body).ok()? {
            Value::Array(list) => Some(list),
            Value::Object(envelope) => envelope.values().find_map(Value::as_array).cloned(),
            _ => None,
        }
    }

    async fn fetch_configurations(self: &Arc<Self>, tokens: Tokens) -> Option<Vec<u8>> {
        let mut url = self.settings.endpoint.clone();
        url.path_segments_mut()
            .ok()?
            .pop_if_empty()
            .push("$configurations");

        let wire = Wire::without_session(self, tokens);
        let request = wire.build(http::Method::GET, &url).ok()?;
        let mut response = wire.send(request, Connection::Pooled).await.ok()?;

        let body = net::read_some(&mut response, MAX_CONFIGURATIONS_BYTES).await;
        body.ok()
    }

    /// The server's time at an uptime of this machine, if it has told its time.
    pub fn server_time(&self, uptime: Uptime) -> Option<Between> {
        self.server_clock.held().at(uptime)
    }

    pub fn health(&self) -> Health {
        let connection = match &*self.state.held() {
            State::Disconnected => json!({"state": "disconnected"}),
            State::Connecting { .. } => json!({"state": "connecting"}),
            State::Connected(session) => json!({
                "state": "connected",
                "protocol": session.version,
                "server": session.hello["serverInfo"],
            }),
        };
        let last_error = match &*self.last_error.held() {
            None => Value::Null,
            Some(LastError { at, failure }) => json!({
                "at": at.iso(),
                "code": failure.code,
                "message": failure.message,
                "requiredAction": failure.required_action(),
            }),
        };

        Health {
            connection,
            last_error,
        }
    }
}

//! One request to the server. It is sent again only if it provably did not arrive, or was refused before it was read.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use futures_util::StreamExt;
use secrecy::ExposeSecret;
use serde_json::Value;
use tokio::{
    sync::mpsc,
    time::{Instant, sleep, timeout},
};
use url::Url;

use crate::{
    auth::{Auth, Prompting, Tokens},
    error::{Code, Failure},
    host::{served::BRIDGE_HEADER, session_id},
    net::{self, Connection, Response, backoff::Backoff},
    settings::Settings,
    system::sync::Held,
    upstream::header_text,
    values::{json, text},
};

const MAX_ANSWER_BYTES: usize = 128 << 20;
const MAX_REFUSAL_BYTES: usize = 64 << 10;

/// The server answers by its own call deadline, which this machine does not know.
const SILENCE: Duration = Duration::from_secs(300);

pub struct Remote {
    settings: Arc<Settings>,
    pub auth: Arc<Auth>,
    /// The id and the protocol version of a legacy host's session.
    session: Mutex<Option<(String, &'static str)>>,
}

pub enum Trouble {
    NotSent(Failure),
    /// The server may have acted.
    NoAnswer(String),
}

impl Trouble {
    pub fn into_failure(self, request: &Value) -> Failure {
        let cause = match self {
            Self::NotSent(failure) => return failure,
            Self::NoAnswer(cause) => cause,
        };
        let message = format!("The server's answer was lost ({cause}).");
        let tool = json::display(&request["params"]["name"]);
        let is_read = crate::bc::name::effect(&tool, None) == crate::bc::Effect::Read;
        if request["method"] != "tools/call" || is_read {
            return Failure::new(Code::Network, message);
        }
        Failure::new(Code::OutcomeUnknown, format!("{message} If the call changes data, it may have run.")).action(
            "Make the very same call again, with the same _idempotencyKey. The server knows whether \
             it ran, and does not run it twice.",
        )
    }
}

/// The protocol version that a modern request names.
pub fn own_version(request: &Value) -> Option<&str> {
    request["params"]["_meta"]["io.modelcontextprotocol/protocolVersion"].as_str()
}

impl Remote {
    pub(super) fn for_host(settings: Settings) -> Self {
        Self::new(settings, Prompting::Automatic)
    }

    pub fn new(settings: Settings, prompting: Prompting) -> Self {
        let settings = Arc::new(settings);
        Self {
            auth: Auth::new(settings.clone(), prompting, |_| Box::pin(async { false })),
            session: Mutex::default(),
            settings,
        }
    }

    pub fn url(&self) -> &Url {
        self.settings
            .server
            .as_ref()
            .expect("a bridge has a server")
    }

    pub(super) fn open_session(&self, client_name: &str, version: &'static str) {
        *self.session.held() = Some((session_id::new(client_name), version));
    }

    /// It proves that the server lets this caller in, and can reach Business Central for them.
    pub async fn count_tools(&self) -> Result<usize, Failure> {
        let request = serde_json::json!({"jsonrpc": "2.0", "id": 1, "method": "tools/list"});
        let asking = self
            .ask(&request, request.to_string().into_bytes(), None)
            .await;
        let answer = asking.map_err(|trouble| trouble.into_failure(&request))?;

        let tools = answer["result"]["tools"].as_array();
        tools.map(Vec::len).ok_or_else(|| {
            let said = text::clip(&json::display(&answer["error"]["message"]), 600);
            Failure::new(
                Code::Failed,
                format!("The server gave no tool list. {said}"),
            )
        })
    }

    /// `body` is the request as the host wrote it. What comes before the answer goes to `notices`.
    pub async fn ask(
        &self,
        request: &Value,
        body: Vec<u8>,
        notices: Option<&mpsc::Sender<Value>>,
    ) -> Result<Value, Trouble> {
        let response = self.deliver(request, body).await?;
        let reading = read_answer(response, &request["id"], notices);
        timeout(SILENCE, reading)
            .await
            .unwrap_or_else(|_| Err(Trouble::NoAnswer("it did not come in time".into())))
    }

    async fn deliver(&self, request: &Value, body: Vec<u8>) -> Result<Response, Trouble> {
        self.settings.require_identity().map_err(Trouble::NotSent)?;
        let deadline = Instant::now() + self.settings.call_deadline * 3 / 4;
        let mut backoff = Backoff::new();
        let mut has_renewed = false;

        loop {
            let tokens = self.auth.token(deadline).await.map_err(Trouble::NotSent)?;
            let failure = match self.send_once(request, body.clone(), &tokens).await {
                Err(Trouble::NotSent(failure)) => failure,
                outcome => {
                    self.auth.accepted();
                    return outcome;
                }
            };

            if failure.code == Code::Unauthorized && !has_renewed && self.auth.reject(&tokens) {
                has_renewed = true;
                continue;
            }
            match backoff
                .next(failure.retry_after)
                .filter(|_| failure.retryable)
            {
                Some(wait) if Instant::now() + wait < deadline => sleep(wait).await,
                _ => return Err(Trouble::NotSent(failure)),
            }
        }
    }

    async fn send_once(
        &self,
        request: &Value,
        body: Vec<u8>,
        tokens: &Tokens,
    ) -> Result<Response, Trouble> {
        let url = self.url();
        let post = self
            .headers_for(request, tokens)
            .body(body.into())
            .map_err(|_| {
                Trouble::NotSent(Failure::config(
                    "The token or the method cannot stand in a header.",
                ))
            })?;

        let sent = timeout(SILENCE, net::send(url, post, Connection::Fresh)).await;
        let mut response = match sent.unwrap_or(Err(net::Broken::OutOfTime)) {
            Ok(response) => response,
            Err(broken) if broken.may_have_arrived() => {
                return Err(Trouble::NoAnswer(broken.diagnose(url).message));
            }
            Err(broken) => return Err(Trouble::NotSent(broken.diagnose(url))),
        };

        // These two can carry a JSON-RPC error, which is the answer.
        let status = response.status().as_u16();
        let is_json =
            net::header(&response, "content-type").is_some_and(|kind| kind.contains("json"));
        if response.status().is_success() || (is_json && matches!(status, 400 | 404)) {
            return Ok(response);
        }
        let body = net::read_some(&mut response, MAX_REFUSAL_BYTES).await;
        Err(refusal(
            status,
            &body.unwrap_or_default(),
            net::retry_after(&response),
        ))
    }

    fn headers_for(&self, request: &Value, tokens: &Tokens) -> http::request::Builder {
        let mut post = http::Request::post("/")
            .header(
                "authorization",
                format!("Bearer {}", tokens.access.expose_secret()),
            )
            .header(BRIDGE_HEADER, crate::VERSION)
            .header("content-type", "application/json")
            .header("accept", "application/json, text/event-stream");

        for setting in ["environment", "company"] {
            if let Some(expected) = self.settings.given.get(setting) {
                post = post.header(format!("{BRIDGE_HEADER}-{setting}"), header_text(expected));
            }
        }
        if let Some(version) = own_version(request) {
            post = post
                .header("mcp-protocol-version", version)
                .header("mcp-method", json::display(&request["method"]));
            if let Some(name) = request["params"]["name"]
                .as_str()
                .or(request["params"]["uri"].as_str())
            {
                post = post.header("mcp-name", header_text(name));
            }
        } else if let Some((id, version)) = &*self.session.held() {
            post = post
                .header("mcp-session-id", id)
                .header("mcp-protocol-version", *version);
        }
        post
    }
}

/// The server's own refusals come before any work, and say so by their shape. A gateway's 5xx proves nothing.
fn refusal(status: u16, body: &[u8], retry_after: Option<u64>) -> Trouble {
    let body: Value = serde_json::from_slice(body).unwrap_or_default();
    let error = &body["error"];
    let failure = match serde_json::from_value::<Code>(error["code"].clone()) {
        Ok(code) if status != 404 => {
            let said = |field| text::clip(&json::display(&error[field]), 600);
            Failure::new(
                code,
                format!("The server refused the call: {}", said("message")),
            )
            .action(said("requiredAction"))
            .retryable(error["retryable"] == true)
        }
        Err(_) if status >= 500 => return Trouble::NoAnswer(format!("HTTP {status}")),
        _ => Failure::config(format!("The server's address answers with HTTP {status}."))
            .action("Check --server."),
    };
    Trouble::NotSent(failure.retry_after(retry_after))
}

async fn read_answer(
    mut response: Response,
    id: &Value,
    notices: Option<&mpsc::Sender<Value>>,
) -> Result<Value, Trouble> {
    let lost = |cause: &str| Trouble::NoAnswer(cause.to_owned());
    let is_answer = |message: &Value| message["id"] == *id && message.get("method").is_none();

    let is_stream =
        net::header(&response, "content-type").is_some_and(|kind| kind.contains("event-stream"));
    if !is_stream {
        let body = net::read_some(&mut response, MAX_ANSWER_BYTES).await;
        let body = body.map_err(|_| lost("the connection broke"))?;
        return match serde_json::from_slice(&body).ok().filter(is_answer) {
            Some(answer) => Ok(answer),
            None if response.status().is_success() => Err(lost("it is not MCP")),
            None => Err(refusal(response.status().as_u16(), &body, None)),
        };
    }

    let mut events = sse_stream::SseStream::new(reqwest::Body::from(response));
    while let Some(Ok(event)) = events.next().await {
        let message: Value =
            serde_json::from_str(&event.data.unwrap_or_default()).unwrap_or_default();
        if is_answer(&message) {
            return Ok(message);
        }
        if let (Some(notices), true) = (notices, message["method"].is_string()) {
            let _ = notices.send(message).await;
        }
    }
    Err(lost("the connection broke"))
}

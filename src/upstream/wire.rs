//! One HTTP request to the MCP server: its headers, its body, and the status of its response.

use std::{sync::Arc, time::Duration};

use data_encoding::BASE64;
use http::{
    HeaderMap, HeaderValue, Method,
    header::{ACCEPT, AUTHORIZATION, CONTENT_TYPE, DATE},
};
use secrecy::ExposeSecret;
use serde::Serialize;
use serde_json::Value;
use tokio::time::timeout;
use url::Url;

use super::{
    Upstream, body,
    failed::Failed,
    modern,
    session::Session,
    status::{self, Refusal},
};
use crate::{
    auth::Tokens,
    error::{Code, Failure},
    net::{self, Broken, Connection, Request, Response},
    system::sync::Held,
    values::{
        clock::Uptime,
        json::{self, Object},
    },
};

/// The body of a refusal only explains its status, so little time and memory are spent on it.
const REFUSAL_TIMEOUT: Duration = Duration::from_secs(2);
const MAX_REFUSAL_BYTES: usize = 64 << 10;

/// Everything that a request on one session is sent with.
#[derive(Clone)]
pub struct Wire {
    pub upstream: Arc<Upstream>,
    pub session: Arc<Session>,
    pub tokens: Tokens,
}

#[derive(Serialize)]
struct RpcRequest<'a> {
    jsonrpc: &'a str,
    id: u64,
    method: &'a str,
    params: &'a Object,
}

impl Wire {
    pub fn new(upstream: &Arc<Upstream>, session: Arc<Session>, tokens: Tokens) -> Self {
        Self {
            upstream: upstream.clone(),
            session,
            tokens,
        }
    }

    pub fn without_session(upstream: &Arc<Upstream>, tokens: Tokens) -> Self {
        Self::new(upstream, Arc::default(), tokens)
    }

    /// A request without a body.
    pub fn build(&self, method: Method, url: &Url) -> Result<Request, Failed> {
        let mut request = self.authorized(method, url)?;
        self.add_routing(request.headers_mut());
        Ok(request)
    }

    /// A request with the token, and none of the headers of MCP.
    pub fn authorized(&self, method: Method, url: &Url) -> Result<Request, Failed> {
        let mut request = Request::new(method, url.clone());
        request.headers_mut().insert(AUTHORIZATION, self.bearer()?);
        Ok(request)
    }

    fn add_routing(&self, headers: &mut HeaderMap) {
        let settings = &self.upstream.settings;
        let mut add = |name: &'static str, text: Option<&str>| {
            if let Some(text) = text {
                headers.insert(name, header_text(text));
            }
        };

        let application = settings.given.get("server-name").unwrap_or("bc-mcp-proxy");
        add("x-client-application", Some(application));
        if !settings.path_style {
            add("tenantid", settings.tenant.as_deref());
            add("environmentname", Some(&settings.environment));
        }
        add("company", settings.company.as_deref());
        add("configurationname", settings.configuration.as_deref());
        add("mcp-session-id", self.session.id.as_deref());
        add("mcp-protocol-version", self.session.version.as_deref());
    }

    fn bearer(&self) -> Result<HeaderValue, Failed> {
        let text = format!("Bearer {}", self.tokens.access.expose_secret());
        let Ok(mut bearer) = HeaderValue::try_from(text) else {
            let failure = Failure::config("The token cannot be sent in a header.");
            return Err(Failed::not_run(failure));
        };

        bearer.set_sensitive(true);
        Ok(bearer)
    }

    /// A POST of one JSON-RPC message.
    pub fn post(&self, message: &impl Serialize) -> Result<Request, Failed> {
        let mut request = self.build(Method::POST, &self.upstream.settings.endpoint)?;

        let accepted = HeaderValue::from_static("application/json, text/event-stream");
        let headers = request.headers_mut();
        headers.insert(ACCEPT, accepted);
        headers.insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));

        let body = serde_json::to_vec(message).expect("JSON values can be written");
        *request.body_mut() = Some(body.into());
        Ok(request)
    }

    /// A POST of a JSON-RPC request, in the form that the session's protocol needs.
    pub fn request(&self, id: u64, method: &str, params: &Object) -> Result<Request, Failed> {
        let post = |params: &Object| {
            self.post(&RpcRequest {
                jsonrpc: "2.0",
                id,
                method,
                params,
            })
        };
        if !self.session.is_modern() {
            return post(&modern::for_legacy_server(params));
        }

        let capabilities = self.upstream.host_capabilities.held().clone();
        let mut request = post(&modern::for_modern_server(params, capabilities))?;
        self.add_modern_headers(request.headers_mut(), method, params);
        Ok(request)
    }

    /// The modern protocol repeats parts of the body in headers, so that a gateway can route by them.
    fn add_modern_headers(&self, headers: &mut HeaderMap, method: &str, params: &Object) {
        headers.insert("mcp-method", header_text(method));

        let Some(Value::String(name)) = params.get("name").or(params.get("uri")) else {
            return;
        };
        headers.insert("mcp-name", header_text(name));

        let by_tool = self.upstream.header_arguments.held();
        let arguments = params.get("arguments").unwrap_or(&Value::Null);
        for repeated in by_tool.get(name).into_iter().flatten() {
            let value = &arguments[&repeated.argument];
            if !value.is_null() {
                headers.insert(&repeated.header, header_text(&json::display(value)));
            }
        }
    }

    /// Sends a notification or a reply, to which no answer comes.
    pub async fn send_one_way(&self, message: Value) -> Result<(), Failed> {
        self.send(self.post(&message)?, Connection::Pooled).await?;
        Ok(())
    }

    /// Sends, and tests the status before anything looks at the body.
    pub async fn send(&self, request: Request, connection: Connection) -> Result<Response, Failed> {
        let asked_at = Uptime::now();
        let limit = self.upstream.settings.http_timeout;
        let response = net::within(limit, net::execute(request, connection))
            .await
            .map_err(|broken| self.unanswered(&broken))?;

        if let Some(date) = net::header(&response, DATE) {
            self.upstream.server_clock.held().hear(date, asked_at);
        }

        if !response.status().is_success() {
            return Err(self.refused(response).await);
        }
        Ok(response)
    }

    /// Only a failure to connect proves that the server did not get the request.
    fn unanswered(&self, broken: &Broken) -> Failed {
        let settings = &self.upstream.settings;
        match broken {
            Broken::Connecting(_) | Broken::ForwardProxy(_) => {
                Failed::not_run(broken.diagnose(&settings.endpoint))
            }
            Broken::Midway(_) => Failed::unknown(broken.diagnose(&settings.endpoint)),
            Broken::OutOfTime => {
                let seconds = settings.http_timeout.as_secs_f64();
                let message = format!("The server did not answer within {seconds} seconds.");
                Failed::unknown(Failure::new(Code::Timeout, message))
            }
        }
    }

    async fn refused(&self, mut response: Response) -> Failed {
        let correlation = status::correlation(&response);
        let mut refusal = Refusal::of(&response, &self.session);

        let read = net::read_some(&mut response, MAX_REFUSAL_BYTES);
        if let Ok(Ok(bytes)) = timeout(REFUSAL_TIMEOUT, read).await {
            let text = String::from_utf8_lossy(&bytes).into_owned();
            refusal.body = body::without_token(text, &self.tokens.access);
        }

        let failed = refusal.judge(&self.upstream.settings);
        failed.correlated(correlation)
    }
}

/// Text as a header value. Printable ASCII goes as it is. Other text, and text that looks encoded, goes as base64.
pub fn header_text(text: &str) -> HeaderValue {
    let is_printable = text.bytes().all(|byte| (b' '..=b'~').contains(&byte));
    let is_plain = is_printable && text.trim() == text && !text.starts_with("=?");

    let value = if is_plain {
        text.to_owned()
    } else {
        format!("=?base64?{}?=", BASE64.encode(text.as_bytes()))
    };
    value.try_into().expect("it is printable ASCII")
}

#[cfg(test)]
mod tests {
    #[test]
    fn header_text() {
        assert_eq!(
            super::header_text("CRONUS Århus A/S"),
            "=?base64?Q1JPTlVTIMOFcmh1cyBBL1M=?="
        );
        assert_eq!(super::header_text("100% A+B, Inc."), "100% A+B, Inc.");
        assert_eq!(super::header_text("a\r\nb"), "=?base64?YQ0KYg==?=");
    }
}

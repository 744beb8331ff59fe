//! HTTP for every part of the proxy. It follows no redirect, and never repeats a request that may have left.

pub mod backoff;
mod broken;
pub mod browser;
mod client;
mod forward_proxy;
pub mod probe;
pub mod tls;
pub mod variables;

use std::time::Duration;

pub use broken::{Broken, causes};
use bytes::Bytes;
pub use client::Connection;
use futures_util::future::BoxFuture;
use http::header::{AsHeaderName, RETRY_AFTER};
pub use reqwest::{Request, Response};
use url::Url;

use crate::values::clock::{self, Timestamp};

/// Sends a request, and returns once the head of the answer has come.
pub async fn execute(request: Request, connection: Connection) -> Result<Response, Broken> {
    let url = request.url().clone();
    if let Some(refusal) = forward_proxy::refusal(&url) {
        return Err(Broken::ForwardProxy(refusal));
    }
    let client = client::for_url(&url, connection);

    // Boxed, because reqwest's future is nested so deeply that its callers would pass the compiler's recursion limit.
    let response: BoxFuture<_> = Box::pin(client.execute(request));
    match response.await.map_err(Broken::from) {
        Err(broken) if broken.is_for_want_of_a_login() => {
            let refusal = Box::pin(forward_proxy::login_refused(&url)).await;
            Err(Broken::ForwardProxy(refusal))
        }
        outcome => outcome,
    }
}

/// Like [`execute`], for the method, the headers and the body of `message`. Its own address is ignored.
pub async fn send(
    url: &Url,
    message: http::Request<Bytes>,
    connection: Connection,
) -> Result<Response, Broken> {
    let (head, body) = message.into_parts();
    let mut request = Request::new(head.method, url.clone());
    *request.headers_mut() = head.headers;
    *request.body_mut() = Some(body.into());

    execute(request, connection).await
}

/// Gives up on an exchange after `limit`.
pub async fn within<T>(
    limit: Duration,
    exchange: impl Future<Output = Result<T, Broken>>,
) -> Result<T, Broken> {
    match tokio::time::timeout(limit, exchange).await {
        Ok(outcome) => outcome,
        Err(_) => Err(Broken::OutOfTime),
    }
}

/// Reads a body until it ends or `limit` bytes have come. The rest is never read.
pub async fn read_some(response: &mut Response, limit: usize) -> Result<Vec<u8>, Broken> {
    let mut bytes = Vec::new();
    while bytes.len() < limit {
        match response.chunk().await {
            Ok(Some(chunk)) => bytes.extend_from_slice(&chunk),
            Ok(None) => break,
            Err(_) if is_whole_json(&bytes) => break,
            Err(error) => return Err(error.into()),
        }
    }
    Ok(bytes)
}

/// Some gateways end an answer by closing without TLS's alert, which reads as a break. A JSON object or list shows by
/// itself whether it was cut.
pub fn is_whole_json(body: &[u8]) -> bool {
    let is_closed = matches!(body.trim_ascii_end().last(), Some(b'}' | b']'));
    is_closed && serde_json::from_slice::<serde::de::IgnoredAny>(body).is_ok()
}

/// A header's text, unless it is missing or blank.
pub fn header(response: &Response, name: impl AsHeaderName) -> Option<&str> {
    let value = response.headers().get(name)?.to_str().ok()?.trim();
    (!value.is_empty()).then_some(value)
}

/// The time that an HTTP date names.
pub fn http_date(text: &str) -> Option<Timestamp> {
    let parser = jiff::fmt::rfc2822::DateTimeParser::new();
    let time = parser.parse_timestamp(text).ok()?;
    Some(time.into())
}

/// `Retry-After` in seconds, whether the server gave seconds or a date.
pub fn retry_after(response: &Response) -> Option<u64> {
    let value = header(response, RETRY_AFTER)?;
    if let Ok(seconds) = value.parse() {
        return Some(seconds);
    }

    let wait = http_date(value)?.duration_since(Timestamp::now());
    Some(clock::seconds_rounded_up(wait))
}

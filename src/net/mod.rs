//! HTTP for every part of the proxy. It follows no redirect, and never repeats a request that may have left.

pub mod backoff;
mod broken;
pub mod browser;
mod connect;
mod pool;
mod tls;

use std::{error::Error, io, time::Duration};

pub use broken::{Broken, causes, proxy_in_use};
use bytes::Bytes;
use http::{
    HeaderValue,
    header::{ACCEPT, AsHeaderName, HOST, RETRY_AFTER, USER_AGENT},
};
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use url::{Position, Url};

const AGENT: HeaderValue = HeaderValue::from_static(concat!("bc-mcp-proxy/", env!("CARGO_PKG_VERSION")));

pub type Request = http::Request<Bytes>;
pub type Response = http::Response<Incoming>;
type Cause = Box<dyn Error + Send + Sync>;

#[derive(Clone, Copy, PartialEq)]
pub enum Connection {
    Pooled,
    /// Never one that lay idle: if that had died, nobody could tell whether the request arrived.
    Fresh,
}

/// Sends to `url`, whatever address the request holds, and returns once the head of the answer has come.
pub async fn send(url: &Url, request: Request, connection: Connection) -> Result<Response, Broken> {
    let origin = &url[..Position::AfterPort];
    let mut waiting = Some(addressed(url, request).map_err(|cause| Broken::Connecting(cause.into()))?);
    while connection == Connection::Pooled
        && let Some(sent) = pool::with_free(origin, |sender| sender.try_send_request(waiting.take().expect("unsent")))
    {
        match sent.await {
            Ok(response) => return Ok(response),
            // hyper gives a request back only if the connection closed before any of it was written.
            Err(mut error) => waiting = Some(error.take_message().ok_or_else(|| error.into_error())?),
        }
    }
    // Boxed, because it is large and most requests do without it.
    let mut sender = Box::pin(connect::open(url)).await.map_err(Broken::Connecting)?;
    let sent = sender.send_request(waiting.expect("unsent"));
    if connection == Connection::Pooled {
        pool::keep(origin, sender);
    }
    Ok(sent.await?)
}

fn addressed(url: &Url, mut request: Request) -> http::Result<http::Request<Full<Bytes>>> {
    *request.uri_mut() = url[Position::BeforePath..Position::AfterQuery].parse()?;
    let headers = request.headers_mut();
    headers.insert(HOST, url[Position::BeforeHost..Position::AfterPort].parse()?);
    headers.entry(USER_AGENT).or_insert(AGENT);
    headers.entry(ACCEPT).or_insert(const { HeaderValue::from_static("*/*") });
    Ok(request.map(Full::new))
}

/// Gives up on an exchange after `patience`.
pub async fn within<T>(patience: Duration, exchange: impl Future<Output = Result<T, Broken>>) -> Result<T, Broken> {
    tokio::time::timeout(patience, exchange).await.map_err(|late| Broken::Midway(io::Error::from(late).into()))?
}

/// The next bytes of a body, or `None` at its end.
pub async fn chunk(body: &mut Incoming) -> hyper::Result<Option<Bytes>> {
    Ok(body.frame().await.transpose()?.and_then(|frame| frame.into_data().ok()))
}

/// Up to `most` bytes of a body. The rest is never read.
pub async fn read_some(body: &mut Incoming, most: usize) -> Result<Vec<u8>, Broken> {
    let mut bytes = Vec::new();
    while bytes.len() < most
        && let Some(chunk) = chunk(body).await?
    {
        bytes.extend_from_slice(&chunk);
    }
    Ok(bytes)
}

pub fn header(response: &Response, name: impl AsHeaderName) -> Option<&str> {
    response.headers().get(name)?.to_str().ok().map(str::trim).filter(|value| !value.is_empty())
}

/// An HTTP date as milliseconds since 1970.
pub fn http_date(text: &str) -> Option<i64> {
    jiff::fmt::rfc2822::DateTimeParser::new().parse_timestamp(text).ok().map(|time| time.as_millisecond())
}

/// `Retry-After` in seconds, from either of its forms.
pub fn retry_after(response: &Response) -> Option<u64> {
    let value = header(response, RETRY_AFTER)?;
    let until = |date: i64| u64::try_from(date - crate::clock::now_ms()).unwrap_or(0).div_ceil(1000);
    value.parse().ok().or_else(|| http_date(value).map(until))
}

//! HTTP clients for every part of the proxy: no redirects, no retries of their own, built on first use.

pub mod backoff;
pub mod browser;
mod tls;

use std::{error::Error, sync::OnceLock, time::Duration};

use reqwest::{Client, Response};
use url::Url;

use crate::error::{Code, Failure, Result};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(15);

#[derive(Clone, Copy, PartialEq)]
pub enum Connection {
    Pooled,
    /// Never one that lay idle: if that had died, nobody could tell whether the request arrived.
    Fresh,
}

pub fn client(url: &Url, connection: Connection) -> Result<&'static Client> {
    static CLIENTS: [OnceLock<Result<Client, String>>; 4] = [const { OnceLock::new() }; 4];
    // Plain http is loopback only, and must not carry a token to a forward proxy.
    let (direct, fresh) = (url.scheme() == "http", connection == Connection::Fresh);
    let built = CLIENTS[usize::from(direct) * 2 + usize::from(fresh)].get_or_init(|| {
        let builder = Client::builder()
            .tls_backend_preconfigured(tls::config())
            .redirect(reqwest::redirect::Policy::none())
            .retry(reqwest::retry::never())
            .user_agent(concat!("bc-mcp-proxy/", env!("CARGO_PKG_VERSION")))
            .connect_timeout(CONNECT_TIMEOUT)
            .pool_idle_timeout(Duration::from_secs(50))
            .pool_max_idle_per_host(if fresh { 0 } else { 64 });
        if direct { builder.no_proxy() } else { builder }.build().map_err(|cause| causes(&cause))
    });
    built.as_ref().map_err(|cause| Failure::config(format!("Cannot set up HTTP: {cause}.")))
}

/// The forward proxy that the environment names, without its credentials.
pub fn proxy_in_use() -> Option<String> {
    let names = ["HTTPS_PROXY", "https_proxy", "ALL_PROXY", "all_proxy"];
    let value = names.iter().find_map(|name| std::env::var(name).ok().filter(|value| !value.is_empty()))?;
    Some(value.rsplit('@').next().unwrap_or_default().to_owned())
}

/// Turns a transport error into its cause and its fix. Certificate errors are final.
pub fn diagnose(url: &Url, error: reqwest::Error) -> Failure {
    let host = url.host_str().unwrap_or_default();
    let (timed_out, connecting) = (error.is_timeout(), error.is_connect());
    let cause = causes(&error.without_url());
    let lower = cause.to_lowercase();
    let proxy = proxy_in_use().filter(|_| url.scheme() == "https" && connecting);
    if lower.contains("certificate") {
        let fix = if lower.contains("expired") || lower.contains("not valid yet") {
            "Check this computer's date and time."
        } else {
            "If your company inspects HTTPS, ask IT to add its root certificate to the system's trust store, or set SSL_CERT_FILE to a PEM file that holds it."
        };
        let message = format!("The certificate of {host} is not trusted: {cause}.");
        Failure::new(Code::Network, message).action(fix).retryable(false).detail("cause", "certificate")
    } else if lower.contains("proxy auth") {
        Failure::new(Code::Network, format!("The network's proxy wants a user name and password to reach {host}."))
            .action("Set HTTPS_PROXY to http://USER:PASSWORD@HOST:PORT, or ask IT to let this host through.")
            .retryable(false)
            .detail("cause", "proxy")
    } else if let Some(proxy) = proxy {
        Failure::new(Code::Network, format!("Cannot reach {host} with the proxy {proxy} set: {cause}."))
            .action("Check HTTPS_PROXY and NO_PROXY, or ask IT to let this host through.")
            .detail("cause", "proxy")
    } else if timed_out {
        Failure::new(Code::Timeout, format!("{host} did not answer in time."))
    } else if connecting {
        Failure::new(Code::Network, format!("Cannot reach {host}: {cause}."))
            .action("Check the network connection. If your company uses a proxy, set HTTPS_PROXY.")
    } else {
        Failure::new(Code::Network, format!("The connection to {host} broke: {cause}."))
    }
}

/// The last two links of an error's chain: the earlier ones only say that a request failed.
pub fn causes(error: &(dyn Error + 'static)) -> String {
    let chain: Vec<String> =
        std::iter::successors(Some(error), |&error| error.source()).map(ToString::to_string).collect();
    chain[chain.len().saturating_sub(2)..].join(": ")
}

/// Up to `most` bytes of a body. The rest is never read.
pub async fn read_some(mut response: Response, most: usize) -> reqwest::Result<Vec<u8>> {
    let mut body = Vec::new();
    while body.len() < most {
        let Some(chunk) = response.chunk().await? else { break };
        body.extend_from_slice(&chunk);
    }
    Ok(body)
}

pub fn header<'a>(response: &'a Response, name: &str) -> Option<&'a str> {
    response.headers().get(name)?.to_str().ok().map(str::trim).filter(|value| !value.is_empty())
}

/// An HTTP date as milliseconds since 1970.
pub fn http_date(text: &str) -> Option<i64> {
    jiff::fmt::rfc2822::DateTimeParser::new().parse_timestamp(text).ok().map(|time| time.as_millisecond())
}

/// `Retry-After` in seconds, from either of its forms.
pub fn retry_after(response: &Response) -> Option<u64> {
    let value = header(response, "retry-after")?;
    let until = |date: i64| u64::try_from(date - crate::clock::now_ms()).unwrap_or(0).div_ceil(1000);
    value.parse().ok().or_else(|| http_date(value).map(until))
}

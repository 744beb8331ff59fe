//! Who may reach the console, and the headers that keep other sites from using it.

use std::sync::Arc;

use axum::{
    extract::{Request, State},
    http::{HeaderMap, HeaderValue, Method, StatusCode},
    middleware::Next,
    response::{IntoResponse, Redirect, Response},
};

use super::Console;
use crate::{
    settings::commands,
    system::{crypto, sync::Held},
    values::clock::Timestamp,
};

const EXPIRED: &str = "This link has been used or has expired. For a new one, ask your AI app to open the \
    console, or run `bc-mcp-proxy console`.";

pub const SECURITY_HEADERS: [(&str, &str); 6] = [
    (
        "content-security-policy",
        "default-src 'none'; style-src 'self'; form-action 'self'; base-uri 'none'; \
         frame-ancestors 'none'",
    ),
    ("x-content-type-options", "nosniff"),
    ("x-frame-options", "DENY"),
    // `no-referrer` would make browsers send `Origin: null` with our own forms.
    ("referrer-policy", "same-origin"),
    ("cross-origin-resource-policy", "same-origin"),
    ("cache-control", "no-store"),
];

/// The secret in a link, which a browser exchanges for the session cookie.
pub struct Key {
    pub secret: String,
    /// Set for a key that works once.
    pub expires: Option<Timestamp>,
}

enum Admission {
    /// The browser has the session cookie.
    Admitted,
    /// The browser followed a link. It gets the cookie, and an address without the key.
    StartSession,
    Refused(String),
}

/// The middleware that every request passes.
pub async fn check(State(console): State<Arc<Console>>, request: Request, next: Next) -> Response {
    let mut response = match admit(&console, &request) {
        Admission::Admitted => next.run(request).await,
        Admission::StartSession => start_session(&console, request.uri().path()),
        Admission::Refused(why) => (StatusCode::FORBIDDEN, why).into_response(),
    };

    let headers = response.headers_mut();
    for (name, value) in SECURITY_HEADERS {
        headers.insert(name, HeaderValue::from_static(value));
    }
    response
}

fn admit(console: &Console, request: &Request) -> Admission {
    // Another site can point a name of its own at this computer, but cannot send our `Host`.
    let own_host = format!("127.0.0.1:{}", console.port);
    if header(request, "host") != own_host {
        return Admission::Refused("The console answers only under its own address.".into());
    }

    let origin = header(request, "origin");
    let is_navigation = request.method() == Method::GET && origin.is_empty();
    if !is_navigation && origin != format!("http://{own_host}") {
        return Admission::Refused("This request did not come from the console.".into());
    }

    let has_session = has_session(console, request);
    let query = request.uri().query().unwrap_or_default();
    if let Some(key) = query.strip_prefix("key=") {
        let is_valid = redeem(console, key);
        if is_valid || has_session {
            return Admission::StartSession;
        }
    }
    if has_session {
        return Admission::Admitted;
    }

    // The completed command shows the settings. Only someone who once had a link knows the path,
    // and may see them.
    if request.uri().path().starts_with(&console.base) {
        return Admission::Refused(commands::complete(EXPIRED));
    }
    Admission::Refused(EXPIRED.into())
}

/// Empty if the header is missing or is not text.
fn header<'a>(request: &'a Request, name: &str) -> &'a str {
    request
        .headers()
        .get(name)
        .and_then(|value| value.to_str().ok())
        .unwrap_or_default()
}

/// The values of the cookies of this name.
pub fn cookies<'a>(headers: &'a HeaderMap, name: &str) -> impl Iterator<Item = &'a str> {
    let lines = headers
        .get_all("cookie")
        .iter()
        .filter_map(|line| line.to_str().ok());
    lines
        .flat_map(|line| line.split(';'))
        .filter_map(move |cookie| cookie.trim().strip_prefix(name)?.strip_prefix('='))
}

fn has_session(console: &Console, request: &Request) -> bool {
    cookies(request.headers(), "console").any(|value| crypto::same_secret(value, &console.session))
}

/// Whether the key is valid. One that works once is used up.
fn redeem(console: &Console, given: &str) -> bool {
    let mut keys = console.keys.held();
    keys.retain(|key| key.expires.is_none_or(|at| at > Timestamp::now()));

    let matches = |key: &Key| crypto::same_secret(given, &key.secret);
    let Some(index) = keys.iter().position(matches) else {
        return false;
    };
    if keys[index].expires.is_some() {
        keys.remove(index);
    }
    true
}

fn start_session(console: &Console, asked_for: &str) -> Response {
    let home = console.path("");
    let cookie = format!(
        "console={}; Path={home}; HttpOnly; SameSite=Strict",
        console.session
    );
    let page = if asked_for.starts_with(&home) {
        asked_for
    } else {
        &home
    };
    ([("set-cookie", cookie)], Redirect::to(page)).into_response()
}

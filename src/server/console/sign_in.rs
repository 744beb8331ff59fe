//! Signing in to the console, and its sessions.

use std::{collections::HashMap, sync::Arc, time::Duration};

use axum::{
    Form,
    extract::{Query, State},
    http::{HeaderMap, header::SET_COOKIE},
    response::{AppendHeaders, IntoResponse, Redirect, Response},
};
use data_encoding::BASE64URL_NOPAD;
use maud::html;
use oauth2::{PkceCodeChallenge, PkceCodeVerifier};

use super::visit::{self, Page, Visit};
use crate::{
    auth::entra::{self, Entra},
    console::parts::post_form,
    error::{Code, Failure, Result},
    journal::{approvals::Person, company::expiring},
    server::{
        Server,
        identity::{sample, unauthorized},
    },
    system::crypto,
};

pub const CALLBACK: &str = "/auth/callback";

const SESSION: &str = "session";
/// Roles are read at the sign-in, so this is how long one that is taken away goes on working.
const SESSION_LIFE: Duration = Duration::from_hours(1);

const LOGIN: &str = "login";
const LOGIN_LIFE: Duration = Duration::from_mins(10);

/// The name under which all sign-ins share one rate, since each costs a request to Entra.
const SIGN_INS: &str = "console sign-ins";

pub struct Session {
    pub person: Person,
    secret: String,
}

impl Session {
    pub async fn find(server: &Server, headers: &HeaderMap) -> Result<Option<Self>> {
        let Some(secret) = cookie(server, headers, SESSION) else {
            return Ok(None);
        };
        let finding = server.proxy.installation.journal.read(move |tx| {
            let person = expiring::get(tx, SESSION, &secret)?;
            Ok(person.map(|person| Self { person, secret }))
        });
        finding.await
    }

    pub fn csrf(&self) -> String {
        derive("csrf", &self.secret)
    }
}

/// A value that only the holder of the secret can make, and that does not give it away.
fn derive(purpose: &str, secret: &str) -> String {
    crypto::sha256(format!("{purpose} {secret}"))
}

/// With the prefix, a browser takes the cookie only from this very host, and not from its neighbours in the domain.
fn cookie_name(server: &Server, name: &str) -> String {
    let prefix = if server.public_url.starts_with("https:") {
        "__Host-"
    } else {
        ""
    };
    format!("{prefix}bcp-{name}")
}

fn cookie(server: &Server, headers: &HeaderMap, name: &str) -> Option<String> {
    let name = cookie_name(server, name);
    crate::console::parts::cookies(headers, &name)
        .next()
        .map(str::to_owned)
}

/// `Lax`, so that the link in a chat message opens the approval.
fn set_cookie(
    server: &Server,
    name: &str,
    value: &str,
    life: Duration,
) -> (http::HeaderName, String) {
    let secure = if server.public_url.starts_with("https:") {
        "; Secure"
    } else {
        ""
    };
    let name = cookie_name(server, name);
    let seconds = life.as_secs();
    (
        SET_COOKIE,
        format!("{name}={value}; Path=/; Max-Age={seconds}; HttpOnly; SameSite=Lax{secure}"),
    )
}

/// `next` is the path to come back to. The browser keeps all that the second half needs, so any replica can do it.
pub fn begin(server: &Server, next: &str) -> Response {
    if server.identity.tenant.is_none() {
        return sample_people(server, next);
    }
    let settings = &server.proxy.installation.settings;
    let secret = crypto::random_hex::<32>();
    let challenge =
        PkceCodeChallenge::from_code_verifier_sha256(&PkceCodeVerifier::new(secret.clone()));

    let mut url = Entra(settings.clone()).endpoint("authorize");
    url.query_pairs_mut().extend_pairs([
        ("client_id", settings.client.as_deref().unwrap_or_default()),
        ("response_type", "code"),
        ("response_mode", "query"),
        ("scope", "openid profile"),
        ("redirect_uri", &format!("{}{CALLBACK}", server.public_url)),
        ("state", &derive("state", &secret)),
        ("nonce", &derive("nonce", &secret)),
        ("code_challenge", challenge.as_str()),
        ("code_challenge_method", "S256"),
    ]);

    let login = format!("{secret}.{}", BASE64URL_NOPAD.encode(next.as_bytes()));
    (
        [set_cookie(server, LOGIN, &login, LOGIN_LIFE)],
        Redirect::to(url.as_str()),
    )
        .into_response()
}

pub async fn callback(
    State(server): State<Arc<Server>>,
    Query(query): Query<HashMap<String, String>>,
    headers: HeaderMap,
) -> Response {
    let finishing = finish(&server, &query, &headers).await;
    finishing.unwrap_or_else(|failure| visit::refuse(&server, failure))
}

async fn finish(
    server: &Server,
    query: &HashMap<String, String>,
    headers: &HeaderMap,
) -> Result<Response> {
    let given = |name: &str| query.get(name).map_or("", String::as_str);
    let login = cookie(server, headers, LOGIN).unwrap_or_default();
    let (secret, next) = login.split_once('.').unwrap_or_default();

    let is_ours =
        !secret.is_empty() && crypto::same_secret(given("state"), &derive("state", secret));
    let (Some(tenant), true) = (&server.identity.tenant, is_ours) else {
        return Err(unauthorized(
            "This sign-in did not begin in this browser, or took over ten minutes.",
        ));
    };
    if !given("error").is_empty() {
        return Err(entra::refusal(given("error"), given("error_description")));
    }

    let _place = server.rates.admit(SIGN_INS)?;
    let redirect = format!("{}{CALLBACK}", server.public_url);
    let entra = Entra(server.proxy.installation.settings.clone());
    let token = entra
        .redeem_for_id_token(given("code"), &redirect, secret)
        .await?;
    let person = tenant
        .check_id_token(&token, &derive("nonce", secret))
        .await?;

    let next = BASE64URL_NOPAD.decode(next.as_bytes()).unwrap_or_default();
    start_session(server, person, &String::from_utf8_lossy(&next)).await
}

async fn start_session(server: &Server, person: Person, next: &str) -> Result<Response> {
    let secret = crypto::random_hex::<32>();
    let cookies = AppendHeaders([
        set_cookie(server, SESSION, &secret, SESSION_LIFE),
        set_cookie(server, LOGIN, "", Duration::ZERO),
    ]);
    let journal = &server.proxy.installation.journal;
    journal
        .write(move |tx| expiring::put(tx, SESSION, &secret, &person, SESSION_LIFE))
        .await?;

    Ok((cookies, Redirect::to(own_path(next))).into_response())
}

/// Anything that could lead to another site leads home.
fn own_path(next: &str) -> &str {
    let is_plain = next
        .chars()
        .all(|c| c.is_ascii_alphanumeric() || "/-_".contains(c));
    if is_plain && next.starts_with('/') && !next.starts_with("//") {
        next
    } else {
        "/"
    }
}

fn sample_people(server: &Server, next: &str) -> Response {
    let buttons = html! {
        input type="hidden" name="next" value=(next);
        @for (name, roles) in sample::PEOPLE {
            p.actions { button name="person" value=(name) { (name) } span.muted { (roles.join(", ")) } }
        }
    };
    let content = html! {
        h2 { "Sign in as one of the sandbox's fictional people" }
        div.card { (post_form("/auth/sample", "", buttons)) }
    };
    visit::bare_page(server, "Sign in", content).into_response()
}

pub async fn as_sample_person(
    State(server): State<Arc<Server>>,
    headers: HeaderMap,
    Form(form): Form<HashMap<String, String>>,
) -> Response {
    let signing_in = async {
        if server.identity.tenant.is_some() {
            return Err(Failure::new(
                Code::NotFound,
                "Only a sandbox has sample people.",
            ));
        }
        visit::require_own_origin(&server, &headers)?;
        let given = |name: &str| form.get(name).map_or("", String::as_str);
        start_session(&server, sample::person(given("person"))?, given("next")).await
    };
    signing_in
        .await
        .unwrap_or_else(|failure| visit::refuse(&server, failure))
}

pub async fn sign_out(visit: Visit) -> Page {
    let secret = visit.session.secret.clone();
    let journal = &visit.server.proxy.installation.journal;
    journal
        .write(move |tx| expiring::take::<Person>(tx, SESSION, &secret))
        .await?;

    let cookie = set_cookie(&visit.server, SESSION, "", Duration::ZERO);
    Ok(([cookie], Redirect::to("/auth/out")).into_response())
}

pub async fn signed_out(State(server): State<Arc<Server>>) -> Response {
    let content = html! { p.banner.good { "You are signed out. " a href="/" { "Sign in" } } };
    visit::bare_page(&server, "Signed out", content).into_response()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sign_in_comes_back_only_to_this_site() {
        assert_eq!(own_path("/approvals/0a1b"), "/approvals/0a1b");
        for other in [
            "//evil.example",
            "/\\evil.example",
            "https://evil.example",
            "/\t/evil.example",
            "",
        ] {
            assert_eq!(own_path(other), "/", "{other}");
        }
    }
}

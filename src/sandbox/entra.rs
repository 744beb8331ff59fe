//! The simulated Entra. Its one user consents to everything. Tokens carry their own state, so they
//! outlive the process.

use std::collections::HashMap;

use axum::{
    Form,
    extract::{Query, State},
    http::StatusCode,
    response::{Html, IntoResponse, Redirect, Response},
};
use data_encoding::BASE64URL_NOPAD;
use ring::digest::{SHA256, digest};
use serde_json::{Value, json};
use url::Url;
use uuid::Uuid;

use super::{
    Sandbox,
    mcp::responses::{before_running, json_response},
};
use crate::system::sync::Held;

/// The fields of a query or a form.
type Fields = HashMap<String, String>;

const USER: &str = "sample.user@sandbox.example";

/// The end of that grant type's URN.
const ON_BEHALF_OF: &str = "jwt-bearer";

const DEFAULT_TOKEN_LIFE_SECONDS: i64 = 3600;

/// Entra's refresh tokens are long, and a token store must cope with that.
const REFRESH_TOKEN_LENGTH: usize = 1600;

#[derive(Default)]
pub struct Entra {
    /// Raising one of these ends every token of that kind.
    pub access_generation: u64,
    pub refresh_generation: u64,
    /// The tenant's sign-in frequency has passed. Nothing is renewed until the user has been made to log in anew.
    pub has_lapsed: bool,
    /// Authorization codes, with the request that each answered.
    codes: HashMap<String, Fields>,
    user_codes: HashMap<String, UserCode>,
}

/// What a token is presented to.
#[derive(Clone, Copy, PartialEq)]
pub enum Audience {
    /// It takes a token for either host, as the hosted service is reported to.
    Mcp,
    Api,
}

/// How far a sign-in with a device code has come.
enum UserCode {
    Waiting,
    Entered,
}

/// An OAuth error, with the number that Entra gives it.
struct OAuthError {
    error: &'static str,
    number: u32,
    text: &'static str,
}

const WRONG_REDIRECT: OAuthError = OAuthError {
    error: "invalid_request",
    number: 50011,
    text: "The redirect URI does not match those of the application.",
};
const UNEXPECTED_RESOURCE: OAuthError = OAuthError {
    error: "invalid_target",
    number: 9010010,
    text: "The resource parameter does not match the scopes.",
};
const CODE_REDEEMED: OAuthError = OAuthError {
    error: "invalid_grant",
    number: 54005,
    text: "The code was already redeemed.",
};
const WRONG_VERIFIER: OAuthError = OAuthError {
    error: "invalid_grant",
    number: 501481,
    text: "The code verifier does not match the challenge.",
};
const PENDING: OAuthError = OAuthError {
    error: "authorization_pending",
    number: 70016,
    text: "The user has not entered the code yet.",
};
const UNKNOWN_DEVICE_CODE: OAuthError = OAuthError {
    error: "bad_verification_code",
    number: 70018,
    text: "The code is not known.",
};
const INVALID_SCOPE: OAuthError = OAuthError {
    error: "invalid_scope",
    number: 70011,
    text: "The scope is not valid.",
};
const REVOKED: OAuthError = OAuthError {
    error: "invalid_grant",
    number: 50173,
    text: "The grant has been revoked.",
};
const LAPSED: OAuthError = OAuthError {
    error: "invalid_grant",
    number: 70043,
    text: "The refresh token has expired due to sign-in frequency checks by conditional access.",
};
const WRONG_SECRET: OAuthError = OAuthError {
    error: "invalid_client",
    number: 7000215,
    text: "Invalid client secret provided.",
};
const BAD_ASSERTION: OAuthError = OAuthError {
    error: "invalid_grant",
    number: 50013,
    text: "The assertion is not valid.",
};
const UNSUPPORTED_GRANT: OAuthError = OAuthError {
    error: "unsupported_grant_type",
    number: 70003,
    text: "The grant type is not supported.",
};

impl IntoResponse for OAuthError {
    fn into_response(self) -> Response {
        let OAuthError {
            error,
            number,
            text,
        } = self;
        let body = json!({
            "error": error,
            "error_description": format!("AADSTS{number}: {text}\r\nTrace ID: simulated"),
            "error_codes": [number],
        });
        json_response(StatusCode::BAD_REQUEST, &body)
    }
}

impl Entra {
    pub fn accepts(&self, token: &str, audience: Audience) -> bool {
        let Some(claims) = claims(token) else {
            return false;
        };
        let is_unexpired = claims["until"]
            .as_i64()
            .is_some_and(|until| until > now_ms());
        let is_for_it = audience == Audience::Mcp || claims["api"] == true;
        claims["access"] == self.access_generation && is_unexpired && is_for_it
    }

    fn redeem(&mut self, grant: &str, form: &Fields) -> Result<(), OAuthError> {
        if form.contains_key("resource") {
            return Err(UNEXPECTED_RESOURCE);
        }

        match grant {
            "authorization_code" => self.redeem_code(form),
            "device_code" => self.check_device_code(form),
            "refresh_token" => self.check_refresh_token(form),
            "client_credentials" | ON_BEHALF_OF if value(form, "client_secret") != "sandbox" => {
                Err(WRONG_SECRET)
            }
            "client_credentials" => Ok(()),
            ON_BEHALF_OF => asserted_user(form).map(drop).ok_or(BAD_ASSERTION),
            _ => Err(UNSUPPORTED_GRANT),
        }
    }

    fn redeem_code(&mut self, form: &Fields) -> Result<(), OAuthError> {
        let Some(request) = self.codes.remove(value(form, "code")) else {
            return Err(CODE_REDEEMED);
        };

        let hash = digest(&SHA256, value(form, "code_verifier").as_bytes());
        let same_challenge =
            value(&request, "code_challenge") == BASE64URL_NOPAD.encode(hash.as_ref());
        let same_redirect = value(&request, "redirect_uri") == value(form, "redirect_uri");
        if !same_challenge || !same_redirect {
            return Err(WRONG_VERIFIER);
        }
        Ok(())
    }

    fn check_device_code(&self, form: &Fields) -> Result<(), OAuthError> {
        let user_code = value(form, "device_code").trim_start_matches("device-");
        match self.user_codes.get(user_code) {
            Some(UserCode::Entered) => Ok(()),
            Some(UserCode::Waiting) => Err(PENDING),
            None => Err(UNKNOWN_DEVICE_CODE),
        }
    }

    fn check_refresh_token(&self, form: &Fields) -> Result<(), OAuthError> {
        // Entra does not take `.default` together with a named permission.
        let scope = value(form, "scope");
        if scope.contains("Financials") && scope.contains(".default") {
            return Err(INVALID_SCOPE);
        }

        if self.has_lapsed {
            return Err(LAPSED);
        }
        let claims = claims(value(form, "refresh_token")).unwrap_or_default();
        if claims["refresh"] != self.refresh_generation {
            return Err(REVOKED);
        }
        Ok(())
    }

    fn issue_tokens(&self, grant: &str, form: &Fields, life_seconds: i64) -> Value {
        let scope = value(form, "scope");
        let user = asserted_user(form);
        let until = now_ms() + life_seconds * 1000;
        let is_for_api = scope.contains("//api.");
        let mut tokens = json!({
            "token_type": "Bearer",
            "scope": "Financials.ReadWrite.All",
            "expires_in": life_seconds,
            "ext_expires_in": life_seconds,
            "access_token": mint(json!({"access": self.access_generation, "until": until, "api": is_for_api, "upn": user})),
        });

        if !["client_credentials", ON_BEHALF_OF].contains(&grant) {
            let refresh_token = mint(json!({"refresh": self.refresh_generation}));
            tokens["refresh_token"] = format!("{refresh_token:x<REFRESH_TOKEN_LENGTH$}").into();
            tokens["id_token"] = mint(json!({"preferred_username": USER})).into();
        }
        tokens
    }
}

/// The person in an on-behalf-of request. Entra takes no application's token there. The signature is not checked.
fn asserted_user(form: &Fields) -> Option<String> {
    let assertion = value(form, "assertion");
    if value(form, "requested_token_use") != "on_behalf_of" {
        return None;
    }
    if let Some(sample) = assertion.strip_prefix("sandbox:") {
        return Some(format!("{sample}@sandbox.example"));
    }
    let claims = payload(assertion).filter(|claims| claims["scp"].is_string())?;
    Some(
        claims["preferred_username"]
            .as_str()
            .or(claims["oid"].as_str())?
            .to_owned(),
    )
}

/// The person for whom a server got this token.
pub fn user_of(authorization: &str) -> Option<String> {
    Some(
        claims(authorization.strip_prefix("Bearer ")?)?["upn"]
            .as_str()?
            .to_owned(),
    )
}

fn now_ms() -> i64 {
    jiff::Timestamp::now().as_millisecond()
}

/// A token in the three parts of a JWT. The last is random instead of a signature.
fn mint(claims: Value) -> String {
    let payload = BASE64URL_NOPAD.encode(claims.to_string().as_bytes());
    format!("simulated.{payload}.{}", Uuid::new_v4().simple())
}

fn claims(token: &str) -> Option<Value> {
    payload(token).filter(|_| token.starts_with("simulated."))
}

fn payload(token: &str) -> Option<Value> {
    let payload = token.split('.').nth(1)?;
    let json = BASE64URL_NOPAD.decode(payload.as_bytes()).ok()?;
    serde_json::from_slice(&json).ok()
}

fn value<'a>(fields: &'a Fields, name: &str) -> &'a str {
    fields.get(name).map_or("", String::as_str)
}

pub async fn authorize(State(sandbox): State<Sandbox>, Query(query): Query<Fields>) -> Response {
    let mut world = sandbox.world.held();
    world.log_request(json!({"method": "authorize", "prompt": query.get("prompt")}));
    if value(&query, "prompt") == "login" {
        world.entra.has_lapsed = false;
    }

    let Ok(mut redirect) = Url::parse(value(&query, "redirect_uri")) else {
        return WRONG_REDIRECT.into_response();
    };
    if redirect.host_str() != Some("localhost") || redirect.path() != "/" {
        return WRONG_REDIRECT.into_response();
    }

    let code = Uuid::new_v4().to_string();
    redirect
        .query_pairs_mut()
        .append_pair("code", &code)
        .append_pair("state", value(&query, "state"));
    world.entra.codes.insert(code, query);
    Redirect::to(redirect.as_str()).into_response()
}

pub async fn device_code(State(sandbox): State<Sandbox>) -> Response {
    let mut world = sandbox.world.held();
    world.log_request(json!({"method": "devicecode"}));

    let code = Uuid::new_v4().simple().to_string()[..9].to_uppercase();
    let grant = json!({
        "device_code": format!("device-{code}"),
        "user_code": code,
        "verification_uri": format!("{}device", sandbox.url),
        "expires_in": 900,
        "interval": 1,
    });
    world.entra.user_codes.insert(code, UserCode::Waiting);
    json_response(StatusCode::OK, &grant)
}

pub async fn device_page(
    State(sandbox): State<Sandbox>,
    Query(query): Query<Fields>,
) -> Html<&'static str> {
    const FORM: &str = "<form>Simulated sign-in. Code: <input name=code> <button>Sign \
        in</button></form>";

    let mut world = sandbox.world.held();
    let Some(state) = world.entra.user_codes.get_mut(value(&query, "code").trim()) else {
        return Html(FORM);
    };
    *state = UserCode::Entered;
    Html("Signed in to the simulated company.")
}

pub async fn token(State(sandbox): State<Sandbox>, Form(form): Form<Fields>) -> Response {
    // The type of the device grant is a URN that ends in `:device_code`.
    let grant_type = value(&form, "grant_type");
    let grant = grant_type.rsplit(':').next().unwrap_or_default();
    let logged = json!({"method": "token", "grant": grant});
    sandbox.world.held().log_request(logged);

    let fault = sandbox.world.held().faults.strike(&["token"], "");
    if let Some(response) = before_running(fault.as_ref()).await {
        return response;
    }

    let mut world = sandbox.world.held();
    if let Err(error) = world.entra.redeem(grant, &form) {
        return error.into_response();
    }

    let life = world
        .switches
        .token_life
        .unwrap_or(DEFAULT_TOKEN_LIFE_SECONDS);
    json_response(
        StatusCode::OK,
        &world.entra.issue_tokens(grant, &form, life),
    )
}

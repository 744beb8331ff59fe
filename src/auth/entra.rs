//! Requests to Entra's v2 endpoints.

use std::{sync::Arc, time::Duration};

use data_encoding::BASE64URL_NOPAD;
use oauth2::{
    AuthType, AuthUrl, AuthorizationCode, ClientId, CsrfToken, DeviceAuthorizationUrl,
    EndpointNotSet, EndpointSet, ErrorResponse, PkceCodeChallenge, PkceCodeVerifier, RedirectUrl,
    RefreshToken, RequestTokenError, Scope, StandardDeviceAuthorizationResponse,
    StandardRevocableToken, StandardTokenResponse, TokenResponse, TokenUrl,
    basic::{
        BasicErrorResponse, BasicRevocationErrorResponse, BasicTokenIntrospectionResponse,
        BasicTokenType,
    },
};
use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use url::Url;

use super::{Tokens, credential::Credential, hints, transport::Http};
use crate::{
    error::{Code, Failure, Result},
    settings::Settings,
    values::{address, clock::Timestamp, text},
};

const MAX_TIMEOUT: Duration = Duration::from_secs(30);
const MIN_POLL_INTERVAL: Duration = Duration::from_millis(250);

/// For an access token whose grant does not say how long it lasts.
const DEFAULT_LIFETIME: Duration = Duration::from_secs(3600);
const MAX_LIFETIME: Duration = Duration::from_secs(86_400);

/// Entra reports throttling as `invalid_grant` with this number, though the token is good.
const AADSTS_THROTTLED: u32 = 50196;
/// So it does a block by Conditional Access, which passes once the device or the place is right again.
const AADSTS_CONDITIONAL_ACCESS: [u32; 2] = [53000, 53003];

/// The sign-in frequency has lapsed, or the grant was revoked. The browser's own session is then too old as well.
const AADSTS_NEEDS_FRESH_LOGIN: [u64; 3] = [70043, 70044, 50173];

/// Whether Entra may go by the session that the browser already has.
#[derive(Clone, Copy, PartialEq)]
pub enum BrowserSession {
    Reuse,
    Ignore,
}

pub fn needs_fresh_login(failure: &Failure) -> bool {
    let number = failure.details.get("aadsts").and_then(Value::as_u64);
    number.is_some_and(|number| AADSTS_NEEDS_FRESH_LOGIN.contains(&number))
}

#[derive(Debug, Serialize, Deserialize)]
struct Identity {
    id_token: Option<String>,
}

impl oauth2::ExtraTokenFields for Identity {}

type Grant = StandardTokenResponse<Identity, BasicTokenType>;

/// An OAuth client that has an authorization, a device and a token endpoint.
type Client = oauth2::Client<
    BasicErrorResponse,
    Grant,
    BasicTokenIntrospectionResponse,
    StandardRevocableToken,
    BasicRevocationErrorResponse,
    EndpointSet,
    EndpointSet,
    EndpointNotSet,
    EndpointNotSet,
    EndpointSet,
>;

pub struct Entra(pub Arc<Settings>);

/// A browser sign-in between its two halves.
pub struct Authorization {
    pub url: Url,
    pub state: CsrfToken,
    redirect: RedirectUrl,
    verifier: PkceCodeVerifier,
}

impl Entra {
    fn client(&self) -> Client {
        let client_id = ClientId::new(self.0.client.clone().unwrap_or_default());
        let device_url = DeviceAuthorizationUrl::from_url(self.endpoint("devicecode"));

        oauth2::Client::new(client_id)
            .set_auth_type(AuthType::RequestBody)
            .set_auth_uri(AuthUrl::from_url(self.endpoint("authorize")))
            .set_token_uri(TokenUrl::from_url(self.endpoint("token")))
            .set_device_authorization_url(device_url)
    }

    pub fn endpoint(&self, name: &str) -> Url {
        let tenant = self.0.tenant.as_deref().unwrap_or_default();
        let mut url = self.0.authority.clone();
        if let Ok(mut path) = url.path_segments_mut() {
            path.pop_if_empty().extend([tenant, "oauth2", "v2.0", name]);
        }
        url
    }

    /// Always the configured scope: Entra refuses the granted ones if they are echoed back.
    fn user_scopes(&self) -> Vec<Scope> {
        let configured = &self.0.scope;
        let missing = ["offline_access", "openid", "profile"]
            .into_iter()
            .filter(|scope| !configured.contains(scope));

        configured
            .split_whitespace()
            .chain(missing)
            .map(|scope| Scope::new(scope.into()))
            .collect()
    }

    fn http(&self) -> Http {
        Http {
            timeout: self.0.http_timeout.min(MAX_TIMEOUT),
        }
    }

    /// The first half of a browser sign-in: the page to open.
    pub fn authorization(&self, redirect: Url, session: BrowserSession) -> Authorization {
        let (challenge, verifier) = PkceCodeChallenge::new_random_sha256();

        // `from_url` would add a slash, and Entra compares the path exactly.
        let without_slash = RedirectUrl::new(redirect.as_str().trim_end_matches('/').into());
        let redirect = without_slash.unwrap_or_else(|_| RedirectUrl::from_url(redirect));

        let client = self.client().set_redirect_uri(redirect.clone());
        let (mut url, state) = client
            .authorize_url(CsrfToken::new_random)
            .add_scopes(self.user_scopes())
            .set_pkce_challenge(challenge)
            .add_extra_param("response_mode", "query")
            .url();

        if session == BrowserSession::Ignore {
            url.query_pairs_mut().append_pair("prompt", "login");
        } else if !address::is_loopback(&self.0.authority) {
            // Without this prompt Entra reuses the browser's account, and `logout` could never lead to another.
            // Other OAuth servers, which stand in for Entra on loopback, refuse the value.
            url.query_pairs_mut()
                .append_pair("prompt", "select_account");
        }

        Authorization {
            url,
            state,
            redirect,
            verifier,
        }
    }

    /// The second half of a browser sign-in: tokens for the code that the browser brought back.
    pub async fn redeem(&self, authorization: Authorization, code: String) -> Result<Tokens> {
        let client = self.client().set_redirect_uri(authorization.redirect);
        let request = client
            .exchange_code(AuthorizationCode::new(code.clone()))
            .set_pkce_verifier(authorization.verifier);

        let granted = request.request_async(&self.http()).await;
        tokens(granted, &code)
    }

    pub async fn device_code(&self) -> Result<StandardDeviceAuthorizationResponse> {
        let client = self.client();
        let request = client.exchange_device_code().add_scopes(self.user_scopes());

        let answer = request.request_async(&self.http()).await;
        answer.map_err(|error| failure(error, ""))
    }

    /// Waits until the user has entered the device code, or it has expired.
    pub async fn poll(&self, code: &StandardDeviceAuthorizationResponse) -> Result<Tokens> {
        let sleep = |wait: Duration| tokio::time::sleep(wait.max(MIN_POLL_INTERVAL));
        let client = self.client();
        let request = client.exchange_device_access_token(code);

        let granted = request.request_async(&self.http(), sleep, None).await;
        tokens(granted, code.device_code().secret())
    }

    pub async fn refresh(&self, old: &Tokens, refresh: &SecretString) -> Result<Tokens> {
        let client = self.client();
        let token = RefreshToken::new(refresh.expose_secret().into());
        let request = client
            .exchange_refresh_token(&token)
            .add_scopes(self.user_scopes());

        let granted = request.request_async(&self.http()).await;
        let new = tokens(granted, token.secret())?;

        Ok(Tokens {
            refresh: new.refresh.or(old.refresh.clone()),
            account: old.account.clone().or(new.account),
            ..new
        })
    }

    /// Exchanges the token with which a person called the server for one to Business Central. The `oauth2` crate has
    /// no such grant.
    pub async fn on_behalf_of(&self, assertion: &SecretString) -> Result<Tokens> {
        let grant = [
            ("grant_type", "urn:ietf:params:oauth:grant-type:jwt-bearer"),
            ("requested_token_use", "on_behalf_of"),
            ("assertion", assertion.expose_secret()),
            ("scope", &self.0.scope),
        ];
        let granted = self.request_as_application(&grant).await?;

        tokens(granted, assertion.expose_secret()).map_err(with_nobody_to_sign_in)
    }

    /// The second half of a sign-in to a server's console. Returns the ID token, which is not yet checked.
    pub async fn redeem_for_id_token(
        &self,
        code: &str,
        redirect: &str,
        verifier: &str,
    ) -> Result<String> {
        let grant = [
            ("grant_type", "authorization_code"),
            ("code", code),
            ("redirect_uri", redirect),
            ("code_verifier", verifier),
        ];
        let granted = self.request_as_application(&grant).await?;
        let grant = granted.map_err(|error| failure(error, code))?;
        let id_token = grant.extra_fields().id_token.clone();
        id_token.ok_or_else(|| Failure::new(Code::InvalidResponse, "Entra gave no ID token."))
    }

    async fn request_as_application(
        &self,
        grant: &[(&str, &str)],
    ) -> Result<Result<Grant, RequestTokenError<Failure, BasicErrorResponse>>> {
        let url = self.endpoint("token");
        let credential = Credential::of(&self.0, &url)?;
        let form = url::form_urlencoded::Serializer::new(String::new())
            .append_pair("client_id", self.0.client.as_deref().unwrap_or_default())
            .extend_pairs(credential.form_fields())
            .extend_pairs(grant)
            .finish();
        let request = http::Request::post(url.as_str())
            .header("content-type", "application/x-www-form-urlencoded")
            .body(form.into_bytes())
            .map_err(|_| Failure::config("The authority URL is invalid."))?;

        let response = self.http().send(request).await?;
        if let Ok(grant) = serde_json::from_slice(response.body()) {
            return Ok(Ok(grant));
        }
        let body = without_secret(
            &String::from_utf8_lossy(response.body()),
            credential.secret(),
        );
        Ok(Err(match serde_json::from_str(&body) {
            Ok(refusal) => RequestTokenError::ServerResponse(refusal),
            Err(_) => RequestTokenError::Other(String::new()),
        }))
    }

    pub async fn client_credentials(&self) -> Result<Tokens> {
        let credential = Credential::of(&self.0, &self.endpoint("token"))?;
        let client = self.client();
        let mut request = client
            .exchange_client_credentials()
            .add_scope(Scope::new(self.0.scope.clone()));
        for (name, value) in credential.form_fields() {
            request = request.add_extra_param(name, value);
        }

        let granted = request.request_async(&self.http()).await;
        let tokens = tokens(granted, credential.secret()).map_err(with_nobody_to_sign_in)?;
        let account = self.0.client.as_ref().map(|id| format!("application {id}"));
        Ok(Tokens { account, ..tokens })
    }
}

/// An application has no user, and a server's caller signs in at their host.
fn with_nobody_to_sign_in(mut failure: Failure) -> Failure {
    if failure.code == Code::SignInRequired {
        failure.code = Code::Unauthorized;
    }
    failure
}

/// `secret` is what the request proved itself with. It is kept out of any error.
fn tokens<E: ErrorResponse>(
    granted: Result<Grant, RequestTokenError<Failure, E>>,
    secret: &str,
) -> Result<Tokens> {
    let grant = granted.map_err(|error| failure(error, secret))?;

    let lifetime = grant.expires_in().unwrap_or(DEFAULT_LIFETIME);

    let now = Timestamp::now();

    let access = grant.access_token().secret().as_str();
    let refresh = grant.refresh_token().map(|token| token.secret().as_str());
    let id_token = grant.extra_fields().id_token.as_deref();

    Ok(Tokens {
        account: id_token.and_then(account).or_else(|| account(access)),
        access: Arc::new(access.into()),
        refresh: refresh.map(|token| Arc::new(token.into())),
        issued_at: now,
        expires_at: now + lifetime.min(MAX_LIFETIME),
    })
}

/// The user's name from a token's claims. It is only ever shown, so the signature does not matter.
pub(super) fn account(token: &str) -> Option<String> {
    let encoded = token.split('.').nth(1)?.trim_end_matches('=');
    let payload = BASE64URL_NOPAD.decode(encoded.as_bytes()).ok()?;
    let claims: Value = serde_json::from_slice(&payload).ok()?;

    ["preferred_username", "upn", "email", "name", "sub"]
        .iter()
        .find_map(|name| claims[name].as_str())
        .map(text::printable)
}

fn failure<E: ErrorResponse>(error: RequestTokenError<Failure, E>, secret: &str) -> Failure {
    match error {
        RequestTokenError::Request(failure) => failure,
        RequestTokenError::ServerResponse(body) => {
            let body = serde_json::to_value(body).unwrap_or_default();
            let error = body["error"].as_str().unwrap_or_default();
            let description = body["error_description"].as_str().unwrap_or_default();
            refusal(error, &without_secret(description, secret))
        }
        // The body of a reply that does not parse may hold tokens, so it is not quoted.
        _ => Failure::new(
            Code::InvalidResponse,
            "The sign-in service's answer is not an OAuth reply.",
        )
        .action("Check BC_AUTHORITY_URL, and whether a Wi-Fi login page or a proxy is in the way.")
        .retryable(true),
    }
}

/// A very short secret is left alone, because it would match parts of ordinary words.
fn without_secret(description: &str, secret: &str) -> String {
    if secret.len() < 6 {
        return description.to_owned();
    }
    description.replace(secret, "[REDACTED]")
}

/// The failure for an OAuth `error` and its `error_description`.
pub fn refusal(error: &str, description: &str) -> Failure {
    let number = hints::number(description);
    let code = match number {
        Some(AADSTS_THROTTLED) => Code::RateLimited,
        Some(number) if AADSTS_CONDITIONAL_ACCESS.contains(&number) => Code::Unauthorized,
        _ => code_of(error),
    };

    let error = text::clip(error, 60);
    let first_line = description.lines().next().unwrap_or_default();
    let explanation = text::clip(first_line.trim(), 400);
    let message = format!("Entra refused the sign-in ({error}). {explanation}");
    let failure = Failure::new(code, text::printable(message.trim()));

    match number {
        Some(number) => failure
            .action(hints::fix(number).unwrap_or(code.action()))
            .detail("aadsts", number),
        None => failure,
    }
}

/// `SIGN_IN_REQUIRED` only where signing in again can help; nothing else may discard tokens.
fn code_of(error: &str) -> Code {
    match error {
        "temporarily_unavailable" | "server_error" => Code::ServerError,
        "invalid_grant"
        | "interaction_required"
        | "login_required"
        | "consent_required"
        | "access_denied"
        | "authorization_declined"
        | "expired_token"
        | "bad_verification_code" => Code::SignInRequired,
        _ => Code::Unauthorized,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::settings::Given;

    #[test]
    fn entra_is_asked_to_offer_a_choice_of_account() {
        let mut given = Given::default();
        for name in ["tenant-id", "client-id", "state-dir"] {
            given.set(name, "sample");
        }
        let entra = Entra(Settings::new(given).unwrap().into());
        let redirect = "http://localhost:1".parse().unwrap();
        let url = entra.authorization(redirect, BrowserSession::Reuse).url;
        assert!(
            url.as_str()
                .starts_with("https://login.microsoftonline.com/sample/oauth2/v2.0/authorize?"),
            "{url}"
        );
        assert!(
            url.query_pairs()
                .any(|pair| pair == ("prompt".into(), "select_account".into())),
            "{url}"
        );
    }
}

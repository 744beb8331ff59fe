//! Checks Entra's tokens against the tenant's published keys.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex},
    time::Duration,
};

use jsonwebtoken::{Algorithm, DecodingKey, Validation, errors::ErrorKind};
use serde_json::Value;
use tokio::time::{Instant, sleep_until, timeout};
use url::Url;

use super::{Bearer, claims::Claims, signature, unauthorized};
use crate::{
    error::{Code, Failure, Result},
    journal::approvals::Person,
    net::{self, Connection},
    settings::Settings,
    system::{crypto, sync::Held},
    values::{address, json},
};

/// A key that Entra has withdrawn works for at most this long, while Entra can be reached.
const KEYS_LAST: Duration = Duration::from_mins(10);
/// However many unknown keys are named, Entra is asked no more often than this.
const FETCH_INTERVAL: Duration = Duration::from_secs(2);
const FETCH_PATIENCE: Duration = Duration::from_secs(10);
const CLOCK_LEEWAY_SECONDS: u64 = 30;
const MAX_DOCUMENT_BYTES: usize = 1 << 20;

pub struct Tenant {
    id: String,
    client: String,
    /// What an access token's audience may be.
    audiences: Vec<String>,
    discovery: Url,
    known: Mutex<Option<Arc<Published>>>,
    /// Held by the one task that fetches. It has the time of the last attempt, and its failure.
    fetching: tokio::sync::Mutex<Option<(Instant, Option<Failure>)>>,
}

struct Published {
    issuer: String,
    /// By their ids.
    keys: HashMap<String, DecodingKey>,
}

impl Tenant {
    pub(super) fn new(settings: &Settings, public_url: &str) -> Self {
        signature::install();
        let id = settings.tenant.clone().unwrap_or_default();
        let client = settings.client.clone().unwrap_or_default();

        let mut discovery = settings.authority.clone();
        if let Ok(mut path) = discovery.path_segments_mut() {
            path.pop_if_empty()
                .extend([&id, "v2.0", ".well-known", "openid-configuration"]);
        }
        Self {
            audiences: vec![
                client.clone(),
                client.to_lowercase(),
                format!("api://{client}"),
                public_url.to_owned(),
                format!("{public_url}/"),
                format!("{public_url}/mcp"),
            ],
            id,
            client,
            discovery,
            known: Mutex::default(),
            fetching: tokio::sync::Mutex::default(),
        }
    }

    pub(super) async fn check_access_token(&self, token: &str) -> Result<Bearer> {
        self.check(token, &self.audiences).await?.into_bearer(token)
    }

    /// For a sign-in to the console that began with this nonce.
    pub async fn check_id_token(&self, token: &str, nonce: &str) -> Result<Person> {
        let claims = self
            .check(token, &[self.client.clone(), self.client.to_lowercase()])
            .await?;
        if !crypto::same_secret(claims.nonce.as_deref().unwrap_or_default(), nonce) {
            return Err(unauthorized("The token belongs to another sign-in."));
        }
        claims.into_person()
    }

    async fn check(&self, token: &str, audiences: &[String]) -> Result<Claims> {
        let header = jsonwebtoken::decode_header(token)
            .map_err(|_| unauthorized("The token is not a signed JWT."))?;
        let (Algorithm::RS256, Some(key_id)) = (header.alg, header.kid) else {
            return Err(unauthorized(
                "The token is not signed with RS256 and a named key.",
            ));
        };
        let published = self.with_key(&key_id).await?;
        let key = published.keys.get(&key_id);
        let key = key.ok_or_else(|| unauthorized("The token's key is not one of the tenant's."))?;

        let mut validation = Validation::new(Algorithm::RS256);
        validation.set_required_spec_claims(&["exp", "iss", "aud"]);
        validation.set_issuer(&[&published.issuer]);
        validation.set_audience(audiences);
        validation.validate_nbf = true;
        validation.leeway = CLOCK_LEEWAY_SECONDS;
        let decoded = jsonwebtoken::decode::<Claims>(token, key, &validation);
        let claims = decoded
            .map_err(|cause| unauthorized(why_refused(cause.kind())))?
            .claims;

        // The setting may be a domain. The issuer has the tenant's id.
        let is_ours = |tenant: &String| {
            tenant.eq_ignore_ascii_case(&self.id)
                || published.issuer.ends_with(&format!("/{tenant}/v2.0"))
        };
        if !claims.tid.as_ref().is_some_and(is_ours) {
            return Err(unauthorized("The token is from another tenant."));
        }
        Ok(claims)
    }

    /// The tenant's keys, fetched anew if this one is not among them.
    async fn with_key(&self, key_id: &str) -> Result<Arc<Published>> {
        let asked_at = Instant::now();
        let known = self.known.held().clone();
        if let Some(known) = known.filter(|known| known.keys.contains_key(key_id)) {
            return Ok(known);
        }

        // A fetch that began before this request may have missed a key that is only just published.
        let mut last = self.fetching.lock().await;
        if last.as_ref().is_none_or(|(began, _)| *began < asked_at) {
            if let Some((began, _)) = &*last {
                sleep_until(*began + FETCH_INTERVAL).await;
            }
            *last = Some((Instant::now(), self.fetch().await.err()));
        }

        if let Some((_, Some(failure))) = &*last {
            return Err(failure.clone());
        }
        let known = self.known.held().clone();
        known.ok_or_else(|| unreachable("nothing was fetched"))
    }

    pub async fn fetch_first_keys(&self) -> Result<()> {
        let _only_fetch = self.fetching.lock().await;
        self.fetch().await
    }

    /// While Entra is down, the keys that are known stay.
    pub async fn refresh_if_old(&self) {
        let mut last = self.fetching.lock().await;
        if last
            .as_ref()
            .is_some_and(|(began, _)| began.elapsed() > KEYS_LAST)
        {
            *last = Some((Instant::now(), self.fetch().await.err()));
        }
    }

    async fn fetch(&self) -> Result<()> {
        let discovery = get_json(&self.discovery).await?;
        let keys_url = address::safe_url(&json::display(&discovery["jwks_uri"]))
            .map_err(|_| unreachable("it names no safe address for them"))?;
        let listed = get_json(&keys_url).await?;

        let keys: HashMap<_, _> = json::items(&listed["keys"])
            .iter()
            .filter_map(signing_key)
            .collect();
        let issuer = discovery["issuer"].as_str().filter(|_| !keys.is_empty());
        let issuer = issuer
            .ok_or_else(|| unreachable("it lists none"))?
            .to_owned();
        *self.known.held() = Some(Arc::new(Published { issuer, keys }));
        Ok(())
    }
}

fn signing_key(key: &Value) -> Option<(String, DecodingKey)> {
    if key["kty"] != "RSA" || key["use"] == "enc" {
        return None;
    }
    let decoding = DecodingKey::from_rsa_components(key["n"].as_str()?, key["e"].as_str()?);
    Some((key["kid"].as_str()?.to_owned(), decoding.ok()?))
}

async fn get_json(url: &Url) -> Result<Value> {
    let fetching = async {
        let mut response = net::send(url, Default::default(), Connection::Fresh).await?;
        net::read_some(&mut response, MAX_DOCUMENT_BYTES).await
    };
    let fetched = timeout(FETCH_PATIENCE, fetching)
        .await
        .unwrap_or(Err(net::Broken::OutOfTime));
    let body = fetched.map_err(|broken| unreachable(&broken.diagnose(url).message))?;
    serde_json::from_slice(&body).map_err(|_| unreachable("its answer is not JSON"))
}

fn unreachable(cause: &str) -> Failure {
    tracing::warn!("Entra's signing keys cannot be fetched: {cause}");
    Failure::new(
        Code::ServerError,
        "The server cannot fetch Entra's signing keys.",
    )
    .retry_after(Some(2))
}

fn why_refused(cause: &ErrorKind) -> &'static str {
    match cause {
        ErrorKind::ExpiredSignature => "The token has expired.",
        ErrorKind::ImmatureSignature => "The token is not valid yet.",
        ErrorKind::InvalidAudience => "The token is for another application.",
        ErrorKind::InvalidIssuer => {
            "The token has another issuer. The app registration must ask for version 2 tokens."
        }
        ErrorKind::InvalidSignature => "The token's signature is wrong.",
        _ => "The token lacks a claim, or has one of the wrong type.",
    }
}

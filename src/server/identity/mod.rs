//! Who is calling: a person with an Entra token, an application with one, or an agent with a key.

mod claims;
mod entra;
pub mod sample;
mod signature;

use std::{collections::HashSet, sync::Mutex};

use axum::http::HeaderMap;
use secrecy::SecretString;

pub use self::entra::Tenant;
use super::{Server, limits, routes::header_text};
use crate::{
    error::{Code, Failure, Result},
    journal::{
        approvals::Person,
        company::keys::{self, Key},
    },
    settings::Settings,
    system::{crypto, sync::Held},
};

pub const USE_SCOPE: &str = "Books.Use";
pub const MANAGE_SCOPE: &str = "Books.Manage";

/// The name under which wrong keys share one rate, since each costs a query.
const WRONG_KEYS: &str = "wrong keys";

pub enum Bearer {
    Person {
        person: Person,
        scopes: Vec<String>,
        /// To exchange for one to Business Central.
        token: SecretString,
    },
    /// It has a name and roles as a person has, but is nobody.
    Application(Person),
    Key(Key),
}

impl Bearer {
    /// The name under which its writes are journalled.
    pub fn agent(&self) -> &str {
        match self {
            Self::Person { person, .. } | Self::Application(person) => &person.agent,
            Self::Key(key) => &key.name,
        }
    }

    pub fn has_scope(&self, wanted: &str) -> bool {
        matches!(self, Self::Person { scopes, .. } if scopes.iter().any(|scope| scope == wanted))
    }
}

pub struct Identity {
    /// `None` in the sandbox, whose sample people need no proof. Nothing else turns those on.
    pub tenant: Option<Tenant>,
    /// The hashes of the keys that have worked here. A flood of wrong ones does not hold these up.
    good_keys: Mutex<HashSet<String>>,
}

impl Identity {
    pub fn new(settings: &Settings, public_url: &str) -> Self {
        Self {
            tenant: (!settings.sandbox).then(|| Tenant::new(settings, public_url)),
            good_keys: Mutex::default(),
        }
    }
}

pub fn unauthorized(message: impl Into<String>) -> Failure {
    Failure::new(Code::Unauthorized, message)
        .action("Sign in again, or ask an administrator for a key.")
}

impl Server {
    pub(super) async fn bearer(&self, headers: &HeaderMap) -> Result<Bearer> {
        let header = header_text(headers, "authorization");
        let token = match header.and_then(|header| header.split_once(' ')) {
            Some((scheme, token)) if scheme.eq_ignore_ascii_case("bearer") => token.trim(),
            _ => return Err(unauthorized("The request has no bearer token.")),
        };

        if token.starts_with(keys::MARK) {
            return self.key(token).await.map(Bearer::Key);
        }
        match &self.identity.tenant {
            Some(tenant) => tenant.check_access_token(token).await,
            None => sample::bearer(token),
        }
    }

    /// Every request asks the database, so a revoked key stops on every replica at once. The same transaction brings
    /// the policy up to date.
    async fn key(&self, secret: &str) -> Result<Key> {
        let hash = crypto::sha256(secret);
        let has_worked = self.identity.good_keys.held().contains(&hash);
        if !has_worked && !self.rates.has_room(WRONG_KEYS) {
            return Err(limits::too_much(
                "Too many wrong keys have been tried.".into(),
            ));
        }

        let installation = &self.proxy.installation;
        let publication = installation.publication.clone();
        let known = publication.as_ref().and_then(|known| known.version());
        let secret = secret.to_owned();
        let finding = installation.journal.read(move |tx| {
            publication.map_or(Ok(()), |publication| publication.update(tx, known))?;
            keys::find(tx, &secret)
        });

        let Some(key) = finding.await? else {
            self.identity.good_keys.held().remove(&hash);
            let _ = self.rates.admit(WRONG_KEYS);
            return Err(unauthorized("The key is unknown, expired or revoked."));
        };
        self.identity.good_keys.held().insert(hash);
        Ok(key)
    }
}

//! Flags, variables, env files and profiles, as one validated value.

pub mod commands;
pub mod env_file;
mod given;
mod load;
pub mod machine;
pub mod profile;
mod reader;
pub mod shell;
mod spec;
pub mod state_folder;

use std::{path::PathBuf, sync::Arc, time::Duration};

pub use given::Given;
use secrecy::SecretString;
pub use spec::{Kind, SPECS, Spec};
use tracing::level_filters::LevelFilter;
use url::Url;

use self::reader::Reader;
use crate::{bc::Effect, error::Result, policy::Preset, system::crypto, values::json};

/// The end of the name of every host of Business Central online.
const HOSTED_SUFFIX: &str = ".businesscentral.dynamics.com";
/// The host of the standard API, which takes tokens of its own.
pub const API_HOST: &str = "api.businesscentral.dynamics.com";

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum AuthMode {
    Auto,
    Interactive,
    DeviceCode,
    ClientCredentials,
    /// A server exchanges its caller's token. No setting chooses this.
    OnBehalfOf,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum TokenStore {
    Auto,
    Keyring,
    File,
    Memory,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum PresetChoice {
    None,
    /// `careful`, for a new installation that may write and has no policy file.
    Auto,
    Named(Preset),
}

/// One of a server's callers, who has proved who they are.
#[derive(Debug)]
pub struct Member {
    /// For people to read. `Settings::agent` is what identifies them.
    pub name: String,
    pub roles: Vec<String>,
    /// The server's public address, without a slash at its end.
    pub console: String,
}

impl Member {
    pub fn approval_link(&self, id: &str) -> String {
        format!("{}/approvals/{id}", self.console)
    }
}

#[derive(Clone)]
pub struct Settings {
    /// Set on a server.
    pub member: Option<Arc<Member>>,
    pub database_url: Option<SecretString>,
    /// The server that this proxy is a bridge to.
    pub server: Option<Url>,
    /// Whether a gateway does a server's TLS.
    pub behind_proxy: bool,
    pub tenant: Option<String>,
    pub client: Option<String>,
    pub environment: String,
    pub company: Option<String>,
    pub allow_company_switch: bool,
    /// Names or display names. Unset, every company is allowed.
    pub allowed_companies: Option<Vec<String>>,
    pub configuration: Option<String>,
    /// Where requests go, with the path of path style already added.
    pub endpoint: Url,
    pub path_style: bool,
    /// Skip the handshake of the older protocol, which is all that Business Central is known to
    /// speak.
    pub modern_upstream: bool,
    pub scope: String,
    pub auth_mode: AuthMode,
    pub client_secret: Option<SecretString>,
    pub client_certificate: Option<PathBuf>,
    pub given_token: Option<Arc<SecretString>>,
    pub authority: Url,
    pub token_store: TokenStore,
    pub token_dir: PathBuf,
    pub token_name: String,
    pub refresh_skew: Duration,
    pub http_timeout: Duration,
    pub sse_timeout: Duration,
    pub call_deadline: Duration,
    /// How long after sending a write its absence proves that it did not run.
    pub settle_time: Duration,
    /// Unset, the window depends on the host.
    pub repeat_window: Option<Duration>,
    /// Unset, the limit depends on the host. Zero means no limit.
    pub result_bytes: Option<usize>,
    pub first_list_wait: Duration,
    pub annotate_tools: bool,
    pub offers_only_tools: bool,
    pub hide_unauthorized_tools: bool,
    pub log_level: LevelFilter,
    pub allow: Vec<Effect>,
    pub dry_run: bool,
    pub policy: Option<PathBuf>,
    pub preset: PresetChoice,
    pub queries: Option<PathBuf>,
    pub exports: PathBuf,
    pub agent: String,
    /// Where the journal and the caches live. The sandbox has a folder of its own.
    pub state: PathBuf,
    pub sandbox: bool,
    pub given: Given,
}

impl Settings {
    /// Commands that stay on this machine need no identity, so only those that connect ask for one.
    pub fn require_identity(&self) -> Result<()> {
        let Some(name) = self.missing_for_sign_in() else {
            return Ok(());
        };

        let failure = Reader(&self.given).invalid(name, "is not set, and signing in needs it");
        Err(failure.action(
            "Set it, or name the settings that `bc-mcp-proxy setup` saved with --profile \
             (such as --profile default). --sandbox needs neither.",
        ))
    }

    /// The name of the first setting that a sign-in needs and that is not set.
    fn missing_for_sign_in(&self) -> Option<&'static str> {
        if self.sandbox || self.given_token.is_some() {
            return None;
        }

        if self.tenant.is_none() {
            Some("tenant-id")
        } else if self.client.is_none() {
            Some("client-id")
        } else if self.auth_mode == AuthMode::ClientCredentials && !self.has_credential() {
            Some("client-secret")
        } else {
            None
        }
    }

    /// Whether the application can prove itself to Entra.
    pub fn has_credential(&self) -> bool {
        self.client_secret.is_some() || self.client_certificate.is_some()
    }

    /// A hint for whoever set a secret, and is asked to sign in all the same.
    pub fn unused_credential(&self) -> Option<&'static str> {
        let is_unused = self.client_secret.is_some()
            && self.auth_mode == AuthMode::Auto
            && self.given_token.is_none()
            && !self.sandbox;
        is_unused.then_some(
            "BC_CLIENT_SECRET is set but not used: to sign in as the application, without a person, \
             also set BC_AUTH_MODE=client_credentials.",
        )
    }

    /// Points every address at the simulator, and keeps real credentials away from it. A company or
    /// configuration that the simulator lacks is replaced by its default, so that adding --sandbox
    /// to any host entry works.
    pub fn use_sandbox(&mut self, url: Url, companies: &[&str], configurations: &[&str]) {
        self.endpoint = url.clone();
        self.authority = url;

        let company = find_name(self.company.as_deref(), companies).unwrap_or(companies[0]);
        let configuration = find_name(self.configuration.as_deref(), configurations);
        self.company = Some(company.to_owned());
        self.configuration = configuration.map(str::to_owned);

        self.tenant = Some("sandbox".into());
        self.client = Some("sandbox".into());
        self.client_secret = Some("sandbox".into());
        self.client_certificate = None;
        self.given_token = None;
        if self.token_store == TokenStore::Auto {
            self.token_store = TokenStore::File;
        }
    }

    /// Whether this caller is kept from what that agent has done. On a desk, nobody is.
    pub fn is_stranger_to(&self, agent: &str) -> bool {
        self.member.is_some() && json::fold(agent) != json::fold(&self.agent)
    }

    /// Set where idempotency keys belong to their caller.
    pub fn key_owner(&self) -> Option<String> {
        self.member.as_ref().map(|_| self.agent.clone())
    }

    pub fn may_write(&self) -> bool {
        self.allow.iter().any(|effect| effect.is_write())
    }

    /// Whether a setting says which companies a call may name.
    pub fn governs_companies(&self) -> bool {
        self.allow_company_switch || self.allowed_companies.is_some()
    }

    /// Whether a company is allowed under just this spelling. Only the list of companies can tell whether it is
    /// allowed under another.
    pub fn allows_company(&self, name: &str) -> bool {
        let Some(allowed) = &self.allowed_companies else {
            return true;
        };
        let name = json::fold(name);
        allowed
            .iter()
            .chain(&self.company)
            .any(|allowed| json::fold(allowed) == name)
    }

    /// An address as the key of a cache. The sandbox's port differs in every run.
    pub fn stable<'a>(&self, url: &'a Url) -> &'a str {
        if self.sandbox {
            "sandbox"
        } else {
            url.as_str()
        }
    }

    /// A name for everything that decides which tools the server offers.
    pub fn target_key(&self) -> String {
        crypto::short_name(&[
            self.stable(&self.endpoint),
            self.tenant.as_deref().unwrap_or_default(),
            &self.environment,
            self.company.as_deref().unwrap_or_default(),
            self.configuration.as_deref().unwrap_or_default(),
        ])
    }

    /// The endpoint without its query, which may hold a key.
    pub fn shown_endpoint(&self) -> &str {
        &self.endpoint[..url::Position::AfterPath]
    }

    pub fn is_hosted(&self) -> bool {
        self.endpoint.host_str().is_some_and(is_hosted_by_microsoft)
    }

    /// An address in the standard API. Only the hosted service keeps that on another host.
    pub fn api_url(&self, segments: &[&str]) -> Url {
        let mut url = self.endpoint.clone();
        if self.is_hosted() {
            let _ = url.set_host(Some(API_HOST));
        }
        if let Ok(mut path) = url.path_segments_mut() {
            path.clear().extend(segments);
        }
        url
    }

    /// The environment, company and configuration, as words for a message.
    pub fn routing(&self) -> String {
        let environment = &self.environment;
        let company = quoted_or(self.company.as_deref(), "not set");
        let configuration = quoted_or(self.configuration.as_deref(), "the default");

        format!("environment \"{environment}\", company {company}, configuration {configuration}")
    }
}

fn is_hosted_by_microsoft(host: &str) -> bool {
    host.ends_with(HOSTED_SUFFIX)
}

/// The known spelling of a name that may be typed in another letter case.
fn find_name<'a>(name: Option<&str>, known: &[&'a str]) -> Option<&'a str> {
    let name = json::fold(name?);
    known
        .iter()
        .copied()
        .find(|known| json::fold(known) == name)
}

fn quoted_or(value: Option<&str>, unset: &str) -> String {
    match value {
        Some(value) => format!("\"{value}\""),
        None => unset.to_owned(),
    }
}

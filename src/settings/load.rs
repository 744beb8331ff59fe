//! Turns the settings as they were given into `Settings`: the defaults, and the checks.

use std::sync::Arc;

use tracing::level_filters::LevelFilter;
use url::Url;

use super::{
    API_HOST, AuthMode, Given, PresetChoice, Settings, TokenStore, is_hosted_by_microsoft,
    reader::Reader,
};
use crate::{
    error::Result,
    policy::Preset,
    values::address::{is_loopback, safe_url},
};

const MCP_HOST: &str = "mcp.businesscentral.dynamics.com";
const ENTRA_HOST: &str = "login.microsoftonline.com";

/// Business Central ends every request within this time.
const REQUEST_LIMIT_SECONDS: f64 = 600.0;

// In each list of choices, the first is the default.

const UPSTREAM_PROTOCOLS: [(&str, bool); 2] = [("auto", false), ("modern", true)];

const AUTH_MODES: [(&str, AuthMode); 4] = [
    ("auto", AuthMode::Auto),
    ("interactive", AuthMode::Interactive),
    ("device_code", AuthMode::DeviceCode),
    ("client_credentials", AuthMode::ClientCredentials),
];

const TOKEN_STORES: [(&str, TokenStore); 4] = [
    ("auto", TokenStore::Auto),
    ("keyring", TokenStore::Keyring),
    ("file", TokenStore::File),
    ("memory", TokenStore::Memory),
];

const PRESETS: [(&str, PresetChoice); 5] = [
    ("none", PresetChoice::None),
    ("read-only", PresetChoice::Named(Preset::ReadOnly)),
    ("careful", PresetChoice::Named(Preset::Careful)),
    (
        "accounts-payable",
        PresetChoice::Named(Preset::AccountsPayable),
    ),
    ("auto", PresetChoice::Auto),
];
const LOG_LEVELS: [(&str, LevelFilter); 10] = [
    ("info", LevelFilter::INFO),
    ("debug", LevelFilter::DEBUG),
    ("warning", LevelFilter::WARN),
    ("error", LevelFilter::ERROR),
    ("critical", LevelFilter::ERROR),
    ("warn", LevelFilter::WARN),
    ("fatal", LevelFilter::ERROR),
    ("trace", LevelFilter::TRACE),
    ("notset", LevelFilter::TRACE),
    ("off", LevelFilter::OFF),
];

impl Settings {
    /// Fails on the first setting that is wrong.
    pub fn new(given: Given) -> Result<Self> {
        let read = Reader(&given);
        let sandbox = read.switch("sandbox")?;

        let base = read.url("base-url", MCP_HOST, is_hosted_by_microsoft)?;
        let path_style = wants_path_style(&read, &base)? && !sandbox;
        let default_environment = if sandbox { "Sandbox" } else { "Production" };
        let environment = read.line_or("environment", default_environment)?;

        let mut state = given.root()?;
        if sandbox {
            state.push("sandbox");
        }

        // A shorter time would let a write that is still running pass for one that never ran.
        let settle_time = read.seconds("settle-seconds", REQUEST_LIMIT_SECONDS)?;
        let is_simulator = sandbox || is_loopback(&base);
        if given.get("settle-seconds").is_some() && !is_simulator {
            return Err(read.invalid("settle-seconds", "is for simulators on loopback only"));
        }

        let auth_header = read.line("custom-auth-header")?;
        let given_token = auth_header.map(|header| Arc::new(without_bearer(&header).into()));
        let token_dir = match given.path("device-cache-location") {
            Some(folder) if !sandbox => folder,
            _ => state.join("tokens"),
        };

        let endpoint = if path_style {
            path_endpoint(base, &environment)
        } else {
            base
        };
        let scope_host = if path_style { API_HOST } else { MCP_HOST };
        let server = server(&read)?;
        let default_scope = match &server {
            Some(_) => server_scope(&read)?,
            None => format!("https://{scope_host}/.default"),
        };

        Ok(Self {
            member: None,
            behind_proxy: read.switch("behind-proxy")?,
            database_url: given.get("database-url").map(Into::into),
            server,
            tenant: read.name("tenant-id")?,
            client: read.name("client-id")?,
            company: read.line("company")?,
            allow_company_switch: read.switch("allow-company-switch")?,
            allowed_companies: read.names("allowed-companies")?,
            configuration: read.line("configuration-name")?,
            endpoint,
            environment,
            path_style,
            modern_upstream: read.choice("upstream-protocol", &UPSTREAM_PROTOCOLS)?,
            scope: read.line_or("token-scope", &default_scope)?,
            auth_mode: auth_mode(&read)?,
            client_certificate: given.path("client-certificate"),
            client_secret: given.get("client-secret").map(Into::into),
            given_token,
            authority: read.url("authority-url", ENTRA_HOST, |host| host == ENTRA_HOST)?,
            token_store: read.choice("token-store", &TOKEN_STORES)?,
            token_dir,
            token_name: token_name(&given),
            refresh_skew: read.seconds("token-refresh-skew-seconds", 300.0)?,
            http_timeout: read.seconds("http-timeout-seconds", 120.0)?,
            sse_timeout: read.seconds("sse-timeout-seconds", 300.0)?,
            call_deadline: read.seconds("call-deadline-seconds", 50.0)?,
            settle_time,
            repeat_window: read.optional_seconds("repeat-window-seconds")?,
            result_bytes: read.optional_bytes("result-bytes")?,
            // Some hosts list only once, so a first list is worth waiting for.
            first_list_wait: read.seconds("initial-tools-wait-seconds", 20.0)?,
            annotate_tools: read.switch_or("annotate-tools", "on")?,
            offers_only_tools: !read.switch_or("forward-resources-prompts", "on")?,
            hide_unauthorized_tools: read.switch("hide-unauthorized-tools")?,
            log_level: log_level(&read)?,
            allow: read.effects()?,
            dry_run: read.switch("dry-run")?,
            policy: given.path("policy"),
            preset: read.choice("preset", &PRESETS)?,
            queries: given.path("queries"),
            exports: given.path("exports-dir").unwrap_or(state.join("exports")),
            agent: read.line_or("agent", "default")?,
            state,
            sandbox,
            given,
        })
    }
}

/// The address of the server's `/mcp`, whether or not the setting ends in that.
fn server(read: &Reader) -> Result<Option<Url>> {
    let Some(given) = read.0.get("server") else {
        return Ok(None);
    };
    refuse_own_rules(read)?;
    let root = given.trim_end_matches('/').trim_end_matches("/mcp");
    let url = safe_url(&format!("{root}/mcp")).map_err(|cause| read.invalid("server", cause))?;
    Ok(Some(url))
}

/// A bridge only passes calls on. A limit that it could not keep must not seem to hold.
fn refuse_own_rules(read: &Reader) -> Result<()> {
    let has = |name| read.0.get(name).is_some();
    let has_preset = read
        .0
        .get("preset")
        .is_some_and(|preset| !["none", "auto"].contains(&preset));
    let rules = [
        ("read-only", read.switch("read-only")?),
        ("dry-run", read.switch("dry-run")?),
        ("allow", has("allow")),
        ("policy", has("policy")),
        ("preset", has_preset),
        ("allowed-companies", has("allowed-companies")),
    ];
    match rules.iter().find(|(_, is_set)| *is_set) {
        None => Ok(()),
        Some((name, _)) => Err(crate::error::Failure::config(format!("--{name} cannot be kept with --server, whose own rules apply."))
            .action("Remove it, and limit this caller on the server: by a key's --allow, or a section of the policy.")),
    }
}

/// An application is given its roles, and can ask for no scope by name.
fn server_scope(read: &Reader) -> Result<String> {
    let client = read.name("client-id")?.unwrap_or_default();
    let is_application = auth_mode(read)? == AuthMode::ClientCredentials;
    let scope = if is_application {
        ".default"
    } else {
        "Books.Use"
    };
    Ok(format!("api://{client}/{scope}"))
}

fn auth_mode(read: &Reader) -> Result<AuthMode> {
    let mode = read.choice("auth-mode", &AUTH_MODES)?;
    if mode == AuthMode::Auto && read.0.get("client-certificate").is_some() {
        return Ok(AuthMode::ClientCredentials);
    }
    Ok(mode)
}

fn wants_path_style(read: &Reader, base: &Url) -> Result<bool> {
    let is_api_host = base.host_str() == Some(API_HOST);
    let styles = [("auto", is_api_host), ("headers", false), ("path", true)];
    read.choice("endpoint-style", &styles)
}

/// Adds `/v2.0/ENVIRONMENT/mcp`, unless the address is already complete.
fn path_endpoint(mut base: Url, environment: &str) -> Url {
    let is_complete = base.path().trim_end_matches('/').ends_with("/mcp");
    if is_complete {
        return base;
    }

    if let Ok(mut path) = base.path_segments_mut() {
        path.pop_if_empty().extend(["v2.0", environment, "mcp"]);
    }
    base
}

fn without_bearer(header: &str) -> &str {
    match header.split_once(' ') {
        Some((scheme, token)) if scheme.eq_ignore_ascii_case("bearer") => token.trim(),
        _ => header,
    }
}

/// The first part of the token file's name, made safe for any file system.
fn token_name(given: &Given) -> String {
    let name = given.get("device-cache-name").unwrap_or("tokens");
    name.replace(|c: char| !c.is_alphanumeric() && c != '-', "_")
}

fn log_level(read: &Reader) -> Result<LevelFilter> {
    if read.switch("debug")? {
        return Ok(LevelFilter::DEBUG);
    }
    read.choice("log-level", &LOG_LEVELS)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn settings(pairs: &[(&'static str, &str)]) -> Result<Settings> {
        let mut given = Given::default();
        given.set("state-dir", "state");
        for (name, value) in pairs {
            given.set(name, value);
        }
        Settings::new(given)
    }

    #[test]
    fn the_api_host_takes_path_style_and_its_own_scope() {
        let old = settings(&[
            ("base-url", "https://api.businesscentral.dynamics.com/"),
            ("environment", "Test 1/x"),
        ])
        .unwrap();
        assert_eq!(
            old.endpoint.as_str(),
            "https://api.businesscentral.dynamics.com/v2.0/Test%201%2Fx/mcp"
        );
        assert_eq!(
            old.scope,
            "https://api.businesscentral.dynamics.com/.default"
        );

        let new = settings(&[("company", "${user_config.company}")]).unwrap();
        assert_eq!(
            new.endpoint.as_str(),
            "https://mcp.businesscentral.dynamics.com/"
        );
        assert!(!new.path_style);
        assert_eq!(new.company, None);
    }

    #[test]
    fn a_token_goes_only_where_it_should() {
        for url in [
            "https://mcp.businesscentral.dynamics.com.example.com",
            "https://mcp.businesscentral.dynamics.com@example.com",
            "http://mcp.businesscentral.dynamics.com",
            "http://127.0.0.1",
        ] {
            assert!(settings(&[("base-url", url)]).is_err(), "{url}");
        }

        let trusting = |url| settings(&[("base-url", url), ("allow-non-standard-base-url", "YES")]);
        assert!(trusting("http://[::1]:1").is_ok());
        assert!(trusting("https://example.com").is_ok());
        assert!(trusting("http://example.com").is_err());

        assert!(settings(&[("settle-seconds", "1")]).is_err());
    }

    #[test]
    fn debug_hides_each_secret() {
        let settings = settings(&[
            ("client-secret", "hunter2"),
            ("custom-auth-header", "bearer hunter3"),
        ])
        .unwrap();

        let shown = format!("{:?}{:?}", settings.client_secret, settings.given_token);
        assert!(!shown.contains("hunter"));
    }
}

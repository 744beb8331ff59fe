//! The table of settings. Flags, variables, profiles, `install` and `describe` all derive from it.

use Kind::{Path, Secret, Switch, Text};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Kind {
    Text,
    Switch,
    Path,
    /// Never stored in a profile or a host's configuration.
    Secret,
}

#[derive(Debug)]
pub struct Spec {
    /// The kebab-case flag, which is also the key in a profile.
    pub name: &'static str,
    /// The Python proxy's spelling of the flag.
    pub alias: Option<&'static str>,
    /// The Python proxy's flag that turns a switch off.
    pub negation: Option<&'static str>,
    pub variable: &'static str,
    pub kind: Kind,
    pub has_flag: bool,
    /// Only `serve` has the flag.
    pub is_of_serve: bool,
    pub help: &'static str,
}

const fn flag(name: &'static str, variable: &'static str, kind: Kind, help: &'static str) -> Spec {
    Spec {
        name,
        alias: None,
        negation: None,
        variable,
        kind,
        has_flag: true,
        is_of_serve: false,
        help,
    }
}

const fn of_serve(
    name: &'static str,
    variable: &'static str,
    kind: Kind,
    help: &'static str,
) -> Spec {
    Spec {
        is_of_serve: true,
        ..flag(name, variable, kind, help)
    }
}

impl Spec {
    const fn alias(mut self, alias: &'static str) -> Self {
        self.alias = Some(alias);
        self
    }

    const fn negation(mut self, negation: &'static str) -> Self {
        self.negation = Some(negation);
        self
    }

    const fn variable_only(mut self) -> Self {
        self.has_flag = false;
        self
    }

    pub fn named(name: &str) -> Option<&'static Spec> {
        SPECS.iter().find(|spec| spec.name == name)
    }
}

pub const SPECS: &[Spec] = &[
    flag(
        "tenant-id",
        "BC_TENANT_ID",
        Text,
        "Entra directory (tenant) ID",
    )
    .alias("TenantId"),
    flag(
        "client-id",
        "BC_CLIENT_ID",
        Text,
        "Application (client) ID of your app registration",
    )
    .alias("ClientId"),
    flag(
        "environment",
        "BC_ENVIRONMENT",
        Text,
        "Business Central environment [default: Production]",
    )
    .alias("Environment"),
    flag(
        "company",
        "BC_COMPANY",
        Text,
        "The company's Name, not its display name",
    )
    .alias("Company"),
    flag(
        "allow-company-switch",
        "BC_ALLOW_COMPANY_SWITCH",
        Switch,
        "Let a call name another company",
    )
    .alias("AllowCompanySwitch")
    .negation("NoAllowCompanySwitch"),
    flag(
        "allowed-companies",
        "BC_ALLOWED_COMPANIES",
        Text,
        "The only other companies that a call may name, as \"A;B\" [default: all]",
    )
    .alias("AllowedCompanies"),
    flag(
        "configuration-name",
        "BC_CONFIGURATION_NAME",
        Text,
        "MCP configuration in Business Central",
    )
    .alias("ConfigurationName"),
    flag(
        "base-url",
        "BC_BASE_URL",
        Text,
        "MCP endpoint [default: https://mcp.businesscentral.dynamics.com]",
    )
    .alias("BaseUrl"),
    flag(
        "endpoint-style",
        "BC_ENDPOINT_STYLE",
        Text,
        "auto, headers (v28+) or path (v26/27) [default: auto]",
    ),
    flag(
        "upstream-protocol",
        "BC_UPSTREAM_PROTOCOL",
        Text,
        "auto, or modern to speak only MCP 2026-07-28 upstream [default: auto]",
    ),
    flag(
        "token-scope",
        "BC_TOKEN_SCOPE",
        Text,
        "OAuth scope [default: .default of the endpoint's host]",
    )
    .alias("TokenScope"),
    flag(
        "auth-mode",
        "BC_AUTH_MODE",
        Text,
        "auto, interactive, device_code or client_credentials [default: auto]",
    )
    .alias("AuthMode"),
    flag(
        "client-secret",
        "BC_CLIENT_SECRET",
        Secret,
        "Secret for client_credentials; other users can see a flag, so prefer the variable",
    )
    .alias("ClientSecret"),
    flag(
        "client-certificate",
        "BC_CLIENT_CERTIFICATE",
        Path,
        "PEM file with a certificate and its key, for client_credentials",
    ),
    flag(
        "custom-auth-header",
        "BC_CUSTOM_AUTH_HEADER",
        Secret,
        "A ready token; skips sign-in",
    )
    .alias("CustomAuthHeader"),
    flag(
        "authority-url",
        "BC_AUTHORITY_URL",
        Text,
        "Entra address [default: https://login.microsoftonline.com]",
    ),
    flag(
        "allow-non-standard-base-url",
        "BC_ALLOW_NON_STANDARD_BASE_URL",
        Switch,
        "Allow hosts other than Microsoft's",
    )
    .variable_only(),
    flag(
        "token-store",
        "BC_TOKEN_STORE",
        Text,
        "auto, keyring, file or memory [default: auto]",
    ),
    flag(
        "token-refresh-skew-seconds",
        "BC_TOKEN_REFRESH_SKEW_SECONDS",
        Text,
        "Refresh this long before expiry [default: 300]",
    ),
    flag(
        "device-cache-location",
        "BC_DEVICE_CACHE_LOCATION",
        Path,
        "Folder of the token file",
    )
    .alias("DeviceCacheLocation"),
    flag(
        "device-cache-name",
        "BC_DEVICE_CACHE_NAME",
        Text,
        "First part of the token file's name",
    )
    .alias("DeviceCacheName"),
    flag(
        "http-timeout-seconds",
        "BC_HTTP_TIMEOUT_SECONDS",
        Text,
        "Wait for an answer to begin [default: 120]",
    )
    .alias("HttpTimeoutSeconds"),
    flag(
        "sse-timeout-seconds",
        "BC_SSE_TIMEOUT_SECONDS",
        Text,
        "Wait on a silent stream [default: 300]",
    )
    .alias("SseTimeoutSeconds"),
    flag(
        "call-deadline-seconds",
        "BC_CALL_DEADLINE_SECONDS",
        Text,
        "The host has an answer by then [default: 50]",
    ),
    flag(
        "repeat-window-seconds",
        "BC_REPEAT_WINDOW_SECONDS",
        Text,
        "Refuse a create that repeats one this recent [default: 600 in a known AI host, else 0]",
    ),
    flag(
        "result-bytes",
        "BC_RESULT_BYTES",
        Text,
        "Cut a longer result for the host; 0 never cuts [default: what a known AI host shows \
         whole, else 0]",
    ),
    flag(
        "initial-tools-wait-seconds",
        "BC_INITIAL_TOOLS_WAIT_SECONDS",
        Text,
        "A first tool list waits this long for the server's [default: 20]",
    )
    .alias("InitialToolsWaitSeconds"),
    flag(
        "annotate-tools",
        "BC_ANNOTATE_TOOLS",
        Switch,
        "Tell the host which tools only read [default: true]",
    )
    .alias("AnnotateTools")
    .negation("NoAnnotateTools"),
    flag(
        "forward-resources-prompts",
        "BC_FORWARD_RESOURCES_PROMPTS",
        Switch,
        "Offer resources and prompts besides tools [default: true]",
    )
    .alias("ForwardResourcesPrompts")
    .negation("NoForwardResourcesPrompts"),
    flag(
        "hide-unauthorized-tools",
        "BC_HIDE_UNAUTHORIZED_TOOLS",
        Switch,
        "In static mode, read one record of each page and hide the tools of those that are refused",
    )
    .alias("HideUnauthorizedTools")
    .negation("NoHideUnauthorizedTools"),
    flag(
        "server-name",
        "BC_SERVER_NAME",
        Text,
        "Name shown to the host",
    )
    .alias("ServerName"),
    flag(
        "server-version",
        "BC_SERVER_VERSION",
        Text,
        "Version shown to the host",
    )
    .alias("ServerVersion"),
    flag(
        "instructions",
        "BC_INSTRUCTIONS",
        Text,
        "Instructions given to the agent",
    )
    .alias("Instructions"),
    flag(
        "log-level",
        "BC_LOG_LEVEL",
        Text,
        "DEBUG, INFO, WARNING, ERROR or CRITICAL [default: INFO]",
    )
    .alias("LogLevel"),
    flag("debug", "BC_DEBUG", Switch, "Log at DEBUG level").alias("Debug"),
    flag(
        "allow",
        "BC_ALLOW",
        Text,
        "Effects to allow [default: read,create,modify,delete,action]",
    ),
    flag("read-only", "BC_READ_ONLY", Switch, "Allow reads only"),
    flag(
        "dry-run",
        "BC_DRY_RUN",
        Switch,
        "Check writes without sending them; install and setup change no file",
    ),
    flag("policy", "BC_POLICY", Path, "Policy file"),
    flag(
        "preset",
        "BC_PRESET",
        Text,
        "Rules without a file: read-only, careful, accounts-payable, none or auto [default: none]",
    ),
    flag("queries", "BC_QUERIES", Path, "File of saved queries"),
    flag(
        "exports-dir",
        "BC_EXPORTS_DIR",
        Path,
        "Folder for the files that queries save [default: exports in the state folder]",
    ),
    flag(
        "agent",
        "BC_AGENT",
        Text,
        "Name in the journal, and section of the policy [default: default]",
    ),
    flag("profile", "BC_PROFILE", Text, "Saved settings to use"),
    flag(
        "env-file",
        "BC_ENV_FILE",
        Path,
        "File of BC_* variables [default: .env beside the executable]",
    ),
    flag(
        "state-dir",
        "BC_STATE_DIR",
        Path,
        "Folder for everything the proxy keeps",
    ),
    flag(
        "database-url",
        "BC_DATABASE_URL",
        Secret,
        "A server's PostgreSQL database, in place of the journal's file",
    ),
    flag(
        "server",
        "BC_SERVER",
        Text,
        "Be a bridge to the server at this address",
    ),
    of_serve(
        "listen",
        "BC_LISTEN",
        Text,
        "The address that a server listens on [default: 127.0.0.1:8080]",
    ),
    of_serve(
        "public-url",
        "BC_PUBLIC_URL",
        Text,
        "The address that users reach a server by",
    ),
    of_serve(
        "tls-cert",
        "BC_TLS_CERT",
        Path,
        "A server's certificate with its issuers, as PEM",
    ),
    of_serve(
        "tls-key",
        "BC_TLS_KEY",
        Path,
        "That certificate's key, as PEM",
    ),
    of_serve(
        "behind-proxy",
        "BC_BEHIND_PROXY",
        Switch,
        "A gateway does the server's TLS",
    ),
    of_serve(
        "metrics-listen",
        "BC_METRICS_LISTEN",
        Text,
        "The address of a server's /metrics",
    ),
    of_serve(
        "max-connections",
        "BC_MAX_CONNECTIONS",
        Text,
        "Connections to one replica [default: 4096]",
    ),
    of_serve(
        "caller-rate",
        "BC_CALLER_RATE",
        Text,
        "Requests a second, for each caller and replica [default: 100]",
    ),
    flag(
        "sandbox",
        "BC_SANDBOX",
        Switch,
        "Use the built-in simulated company",
    ),
    flag(
        "settle-seconds",
        "BC_SETTLE_SECONDS",
        Text,
        "Loopback simulators only: their request time limit [default: 600]",
    )
    .variable_only(),
];

//! What the user should know about an entry that is written.

use serde_json::{Value, json};

use super::place::Edit;
use crate::{
    cli::output::tell,
    host::KNOWN_HOSTS,
    install::{Machine, Route, Target, network, survey},
    policy::source::Source,
    settings::{Given, Kind, PresetChoice, SPECS, Settings, commands, machine},
};

/// The settings that say where an agent works and what it may do. An entry must not lose one unnoticed.
const SAFEGUARDS: [&str; 11] = [
    "company",
    "environment",
    "auth-mode",
    "state-dir",
    "read-only",
    "allow",
    "allowed-companies",
    "policy",
    "preset",
    "profile",
    "env-file",
];

pub fn of_lost_safeguards(before: &Given, after: &Given) {
    for name in SAFEGUARDS {
        if before.get(name).is_some() && after.get(name).is_none() {
            tell(&format!(
                "Warning: the entry had --{name} and no longer has it. \
                 To keep it, install again with it; the backup has its value."
            ));
        }
    }
}

/// The proxy cannot see its entry's name when it runs, so this is the only moment to say that the
/// name is too long.
pub fn of_long_name(name: &str, target: Option<Target>) {
    let length = name.chars().count();
    let target = target.map(Target::title);

    for host in &KNOWN_HOSTS {
        let is_meant = target.is_none_or(|title| title == host.title);
        if is_meant
            && let Some(longest) = host.longest_entry_name()
            && length > longest
        {
            tell(&format!(
                "Warning: {} puts the entry's name before each tool's, and may reject the longest \
                 ones. Use a --name of at most {longest} characters; this one has {length}.",
                host.title
            ));
        }
    }
}

/// The settings that the host's copy will have. `None` if they depend on what only the host can fill in.
pub fn settings_in_host(given: &Given) -> Option<Settings> {
    let mut given = given.clone();
    given.set("dry-run", "");
    for spec in SPECS.iter().filter(|spec| spec.kind == Kind::Secret) {
        if !given
            .get(spec.name)
            .is_some_and(crate::install::is_placeholder)
        {
            given.set(spec.name, "");
        }
    }
    Settings::new(given.with_env_file().ok()?.resolve().ok()?).ok()
}

pub fn has_unlimited_writes(settings: &Settings) -> bool {
    let has_rules = settings.policy.is_some()
        || settings.preset != PresetChoice::None
        || machine::policy_path().exists()
        || settings.server.is_some();
    settings.may_write() && !settings.dry_run && !has_rules
}

pub fn of_settings(name: &str, settings: &Settings) {
    if has_unlimited_writes(settings) {
        tell(&format!(
            "Warning: writes through {name:?} are unlimited: the agent may create, change, delete \
             and post whatever the account may. Install again with --take-over, which keeps the \
             entry's settings, and --read-only, --preset careful or --policy."
        ));
    }
    if let Some(hint) = settings.unused_credential() {
        tell(&format!("Warning: {hint}"));
    }
    if let Err(failure) = settings.require_identity() {
        let advice = commands::complete(
            "Install again with it, with --profile or with --sandbox, or run `bc-mcp-proxy setup`.",
        );
        tell(&format!(
            "The entry {name:?} cannot sign in yet: {} {advice}",
            failure.message
        ));
    }

    for variable in variables_left_behind(settings) {
        if settings.given.variable_in_files(&variable).is_none() {
            tell(&format!(
                "Warning: {variable} is set in this shell, but will not reach the host's copy, \
                 since it may hold a secret. Put it in a file that only you can read, and name \
                 that file with --env-file."
            ));
        }
    }
}

fn variables_left_behind(settings: &Settings) -> Vec<String> {
    let mut names: Vec<String> = network::in_this_shell()
        .iter()
        .filter(|variable| variable.holds_password())
        .map(|variable| variable.name.to_owned())
        .collect();

    let source = Source::new(
        machine::policy_path(),
        settings.policy.clone(),
        &settings.agent,
    );
    let webhooks = source.current().policy.unwrap_or_default().webhooks();
    for (name, _) in std::env::vars_os() {
        let name = name.to_string_lossy().into_owned();
        let signs_webhook = webhooks
            .iter()
            .any(|webhook| webhook.secret_env.text == name);
        if signs_webhook || name.starts_with("OTEL_EXPORTER_") {
            names.push(name);
        }
    }
    names
}

/// Gemini CLI can be told to load only some servers.
pub fn of_exclusion(edit: &Edit, name: &str) {
    let lists = &edit.config.value()["mcp"];
    let has_it = |list: &str| {
        lists[list]
            .as_array()
            .map(|names| names.contains(&name.into()))
    };
    if edit.target == Target::Gemini
        && (has_it("allowed") == Some(false) || has_it("excluded") == Some(true))
    {
        tell(&format!(
            "Warning: mcp.allowed or mcp.excluded in Gemini CLI's settings keeps {name:?} from loading."
        ));
    }
}

/// Names every entry, in any host, that reaches Business Central without this proxy.
/// `edit` stands for its own file, which a dry run has not saved.
pub fn of_other_routes(edit: Option<&Edit>) -> Vec<Value> {
    let mut found = edit.map_or(Vec::new(), |edit| {
        survey::in_config(&edit.config, edit.target)
    });
    if let Ok(machine) = Machine::this() {
        let elsewhere = survey::everywhere(&machine).into_iter();
        found.extend(
            elsewhere.filter(|other| edit.is_none_or(|edit| other.file != edit.config.path)),
        );
    }
    found.retain(|other| other.route != Route::ThisProxy);

    let mut report = Vec::new();
    for other in found {
        let host = other.target.title();
        let route = other.route.in_words();
        let advice = match (&other.project, other.route) {
            (Some(folder), _) => format!("Remove it from the project {folder:?}"),
            (None, Route::PythonProxy) => "--take-over replaces it and keeps its settings".into(),
            (None, _) => "Remove it".into(),
        };
        tell(&format!(
            "Warning: {:?} in {host} reaches Business Central through {route}, past the policy and \
             the journal. {advice}.",
            other.name
        ));
        let file = other.file.to_string_lossy();
        report.push(json!({"host": host, "file": file, "name": other.name, "route": route}));
    }
    report
}

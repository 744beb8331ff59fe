//! How each host spells an entry. The rest of the code knows one spelling: `command`, `args` and `env`.

use serde_json::{Value, json};

use super::Target;
use crate::values::json::{self, Object};

/// Codex passes on hardly any variable unless it is told to. A browser and the keyring need these.
const DESKTOP_VARIABLES: [&str; 5] = [
    "DISPLAY",
    "WAYLAND_DISPLAY",
    "XAUTHORITY",
    "DBUS_SESSION_BUS_ADDRESS",
    "XDG_RUNTIME_DIR",
];

/// Codex's own ten seconds are less than a first tool list may take.
const CODEX_STARTUP_SECONDS: u32 = 30;

/// Adds the fields that a host needs beside the command. What the user has set in the `earlier` entry stays.
pub fn add_host_fields(target: Option<Target>, entry: &mut Object, earlier: &Value) {
    let kind = match target {
        Some(Target::Vscode | Target::ClaudeCode) => json!("stdio"),
        Some(Target::Copilot | Target::Opencode) => json!("local"),
        _ if earlier.get("type").is_some() => json!("stdio"),
        _ => Value::Null,
    };
    entry.shift_insert(0, "type".into(), kind);

    let defaults = match target {
        Some(Target::Copilot) => json!({"tools": ["*"]}),
        Some(Target::Codex) => {
            json!({"startup_timeout_sec": CODEX_STARTUP_SECONDS, "env_vars": DESKTOP_VARIABLES})
        }
        _ => Value::Null,
    };
    for (key, value) in json::into_object(defaults) {
        if earlier.get(&key).is_none() {
            entry.insert(key, value);
        }
    }

    for remote_field in ["url", "httpUrl"] {
        entry.insert(remote_field.into(), Value::Null);
    }
}

pub fn for_host(target: Target, mut entry: Object) -> Object {
    if target != Target::Opencode {
        return entry;
    }

    let mut command = vec![entry.get("command").cloned().unwrap_or_default()];
    let args = entry.shift_remove("args").unwrap_or_default();
    command.extend_from_slice(json::items(&args));
    entry.insert("command".into(), command.into());

    let env = entry.shift_remove("env").unwrap_or_default();
    entry.insert("environment".into(), env);
    entry
}

pub fn from_host(target: Target, entry: Value) -> Value {
    if target != Target::Opencode {
        return entry;
    }

    let mut entry = json::into_object(entry);
    let words = entry.get("command").cloned().unwrap_or_default();
    if let Some((command, args)) = json::items(&words).split_first() {
        entry.insert("command".into(), command.clone());
        entry.insert("args".into(), args.into());
    }
    if let Some(env) = entry.shift_remove("environment") {
        entry.insert("env".into(), env);
    }
    entry.into()
}

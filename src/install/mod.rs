//! The proxy's entry in a host's configuration.

pub mod bundle;
mod config;
mod hosts;
mod launch;
pub mod links;
pub mod network;
mod shape;
pub mod survey;

pub use config::{Config, Mending, snippet};
pub use hosts::{Machine, Target};
pub use launch::{EntrySettings, Route, needs_a_shell, working_folder};
use serde_json::{Value, json};

use crate::{
    error::{Code, Failure, Result},
    settings::{Given, Kind, SPECS, Spec},
    values::{
        json::{self, Object},
        text::parse_switch,
    },
};

pub const DEFAULT_NAME: &str = "business-central";

/// The fields of the entry for these settings, secrets left out. A field that is null is to be
/// removed. Variables of the `earlier` entry that are not ours stay.
pub fn entry(target: Option<Target>, given: &Given, earlier: &Value) -> Result<Object> {
    let program = std::env::current_exe().map_err(|cause| {
        let message = format!("Cannot find this program's own path: {cause}.");
        Failure::new(Code::Failed, message)
    })?;

    let mut env = json::into_object(earlier["env"].clone());
    env.retain(|name, _| !SPECS.iter().any(|spec| spec.variable == name));
    for variable in network::in_this_shell() {
        if !variable.holds_password() {
            env.insert(variable.name.into(), variable.value.into());
        }
    }

    let mut args = Vec::new();
    for (spec, value) in given.iter() {
        let is_secret = spec.kind == Kind::Secret;
        if (is_secret && !is_placeholder(value)) || spec.name == "dry-run" {
            continue;
        }
        let value = value_for_host(given, spec, value);
        if spec.has_flag && !is_secret {
            args.extend(arguments_for(spec, value));
        } else {
            env.insert(spec.variable.into(), value.into());
        }
    }

    let mut entry = json::into_object(json!({
        "command": program.to_string_lossy(),
        "args": args,
        "env": (!env.is_empty()).then_some(env),
    }));
    shape::add_host_fields(target, &mut entry, earlier);
    Ok(entry)
}

/// An entry that replaces none, and so has no fields to remove.
pub fn new_entry(target: Option<Target>, given: &Given) -> Result<Object> {
    let mut fields = entry(target, given, &Value::Null)?;
    fields.retain(|_, value| !value.is_null());
    Ok(fields)
}

/// Whether the host fills the value in, as with `${input:secret}` or `{env:SECRET}`.
pub fn is_placeholder(value: &str) -> bool {
    let begins_so = ["${", "{env:", "{file:"]
        .iter()
        .any(|start| value.starts_with(start));
    begins_so && value.contains('}')
}

/// A host starts the proxy in a folder of its own choice, so paths are written out in full.
fn value_for_host(given: &Given, spec: &Spec, value: &str) -> String {
    if spec.kind == Kind::Path
        && !is_placeholder(value)
        && let Some(path) = given.path(spec.name)
    {
        return path.to_string_lossy().into_owned();
    }
    value.into()
}

/// The words on a command line that give a setting this value.
fn arguments_for(spec: &Spec, value: String) -> Vec<String> {
    let flag = format!("--{}", spec.name);
    let is_switch = spec.kind == Kind::Switch;

    if is_switch && parse_switch(&value) == Some(true) {
        vec![flag]
    } else if is_switch || value.starts_with('-') {
        vec![format!("{flag}={value}")]
    } else {
        vec![flag, value]
    }
}

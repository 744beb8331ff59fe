//! `describe`: the command line as JSON, drawn from the definitions that the program runs on.

use std::collections::BTreeMap;

use clap::{Arg, ArgAction, Command};
use schemars::{Schema, generate::SchemaSettings};
use serde_json::{Value, json};

use super::{args, output};
use crate::{
    batch::MAX_STEPS,
    error::{Code, Failure, Result},
    journal::envelope::Envelope,
    query,
    settings::{Kind, SPECS, Spec},
    system::files,
    values::{
        json::{self, Object},
        text,
    },
};

/// Each effect, with the commands that can have it. A test checks that no command is missing.
const EFFECTS: [(&str, &[&str]); 5] = [
    (
        "read",
        &[
            "doctor",
            "tools",
            "policy check",
            "policy explain",
            "query",
            "call",
            "batch run",
            "batch resume",
            "login",
            "setup",
            "tools accept",
            "journal resolve",
            "journal undo",
        ],
    ),
    (
        "write",
        &[
            "call",
            "batch run",
            "batch resume",
            "journal undo",
            "doctor",
            "serve",
        ],
    ),
    (
        "local_write",
        &[
            "setup",
            "install",
            "uninstall",
            "bundle",
            "doctor",
            "login",
            "logout",
            "tools accept",
            "policy init",
            "approvals approve",
            "approvals deny",
            "approvals enroll",
            "console",
            "journal resolve",
            "journal export",
            "journal report",
            "journal backup",
            "journal restore",
            "journal move",
            "keys create",
            "keys rotate",
            "keys revoke",
            "policy publish",
            "policy rollback",
            "query",
            "freeze",
            "unfreeze",
            "sandbox reset",
        ],
    ),
    (
        "local_read",
        &[
            "status",
            "batch state",
            "batch list",
            "policy check",
            "policy show",
            "policy replay",
            "policy history",
            "keys list",
            "approvals list",
            "journal list",
            "journal show",
            "journal verify",
        ],
    ),
    (
        "none",
        &[
            "demo",
            "policy schema",
            "sandbox serve",
            "describe",
            "completions",
            "help",
        ],
    ),
];

/// A command that can be run as it is, without a further subcommand.
struct Runnable<'a> {
    /// Its full name, such as `batch run`.
    path: String,
    command: &'a Command,
}

pub fn run(words: &[String]) -> Result<()> {
    let root = args::command();

    // Every word ends in a space, so that only whole words match.
    let wanted: String = words.iter().map(|word| format!("{word} ")).collect();
    let commands: Vec<Value> = runnable_commands(&root)
        .iter()
        .filter(|runnable| format!("{} ", runnable.path).starts_with(&wanted))
        .map(describe_command)
        .collect();
    if commands.is_empty() {
        return Err(no_such_command(words, &root));
    }

    let global_options: Vec<Value> = root
        .get_arguments()
        .filter(|arg| arg.get_id() == "format")
        .map(describe_argument)
        .collect();
    let settings: Vec<Value> = SPECS.iter().map(describe_setting).collect();
    let error_codes: Vec<Value> = Code::ALL.iter().map(describe_code).collect();
    let own_tools = crate::own_tools::OWN_TOOLS.iter();
    let mcp_tools: Vec<&Value> = own_tools.map(|tool| &tool["name"]).collect();

    let description = json!({
        "name": root.get_name(),
        "version": crate::VERSION,
        "commands": commands,
        "global_options": global_options,
        "settings": settings,
        "exit_codes": exit_codes(),
        "error_codes": error_codes,
        "envelope_schema": envelope_schema(),
        "mcp_tools": mcp_tools,
    });
    output::print(&output::pretty_json(&description));
    Ok(())
}

pub fn no_such_command(words: &[String], root: &Command) -> Failure {
    let asked = words.join(" ");
    let known = runnable_commands(root);
    let suggestion = text::suggestion(&asked, known.iter().map(|known| known.path.as_str()));

    let message = format!("There is no command {asked}.{suggestion}");
    Failure::new(Code::NotFound, message).action("`bc-mcp-proxy --help` lists them.")
}

/// The commands below `parent`, with their paths from there.
fn runnable_commands(parent: &Command) -> Vec<Runnable<'_>> {
    let mut found = Vec::new();
    for command in parent.get_subcommands() {
        let name = command.get_name();
        if !command.is_subcommand_required_set() {
            let path = name.to_owned();
            found.push(Runnable { path, command });
        }
        for mut inner in runnable_commands(command) {
            inner.path = format!("{name} {}", inner.path);
            found.push(inner);
        }
    }
    found
}

fn describe_command(runnable: &Runnable) -> Value {
    let Runnable { path, command } = runnable;
    let positionals: Vec<Value> = command.get_positionals().map(describe_argument).collect();
    let options: Vec<Value> = command
        .get_arguments()
        .filter(|arg| !arg.is_positional())
        .map(describe_argument)
        .collect();

    json!({
        "name": path,
        "path": path.split(' ').collect::<Vec<_>>(),
        "summary": command.get_about().map(ToString::to_string),
        "positionals": positionals,
        "options": options,
        "limits": limits(runnable),
        "effects": effects(path),
    })
}

fn effects(path: &str) -> Vec<&'static str> {
    EFFECTS
        .iter()
        .filter(|(_, commands)| commands.contains(&path))
        .map(|(effect, _)| *effect)
        .collect()
}

fn limits(runnable: &Runnable) -> Object {
    let mut limits = Object::new();

    let names_a_file = |arg: &Arg| matches!(arg.get_id().as_str(), "args" | "file");
    if runnable.command.get_arguments().any(names_a_file) {
        limits.insert("max_file_bytes".into(), files::MAX_TEXT_FILE.into());
    }

    if runnable.path == "query" {
        limits.insert("max_rows".into(), query::MAX_ROWS.into());
        limits.insert("max_groups".into(), query::MAX_HELD.into());
    }
    if effects(&runnable.path).contains(&"write") {
        limits.insert("max_depth".into(), json::MAX_DEPTH.into());
        limits.insert("max_values".into(), json::MAX_VALUES.into());
        if runnable.path == "batch run" {
            limits.insert("max_rows".into(), crate::import::sheet::MAX_ROWS.into());
        }
        if runnable.path.starts_with("batch") {
            limits.insert("max_steps".into(), MAX_STEPS.into());
        }
    }
    limits
}

fn describe_argument(arg: &Arg) -> Value {
    let name = match arg.get_long() {
        Some(long) => format!("--{long}"),
        None => arg.get_id().to_string(),
    };
    let takes_value = arg.get_action().takes_values();
    let possible = arg.get_possible_values();
    let choices: Vec<&str> = possible.iter().map(|choice| choice.get_name()).collect();
    let has_choices = takes_value && !choices.is_empty();

    json!({
        "name": name,
        "help": arg.get_help().map(ToString::to_string),
        "required": arg.is_required_set(),
        "takes_value": takes_value,
        "repeats": matches!(arg.get_action(), ArgAction::Append),
        "choices": has_choices.then_some(choices),
        "default": arg.get_default_values().first().map(|value| value.to_string_lossy()),
    })
}

fn describe_setting(spec: &Spec) -> Value {
    let mut flags = Vec::new();
    if spec.has_flag {
        flags.push(format!("--{}", spec.name));
        flags.extend(spec.alias.map(|alias| format!("--{alias}")));
        flags.extend(spec.negation.map(|negation| format!("--{negation}")));
    }

    json!({
        "flags": flags,
        "variable": spec.variable,
        "help": spec.help,
        "takes_value": spec.kind != Kind::Switch,
        "secret": spec.kind == Kind::Secret,
    })
}

fn describe_code(code: &Code) -> Value {
    json!({
        "code": code,
        "category": code.category(),
        "exit_code": code.exit(),
        "required_action": code.action(),
    })
}

/// Each exit code, with the error codes that lead to it.
fn exit_codes() -> BTreeMap<u8, Vec<&'static str>> {
    let mut exit_codes = BTreeMap::from([(0, vec!["success"])]);
    for code in Code::ALL.iter() {
        exit_codes.entry(code.exit()).or_default().push(code.name());
    }
    exit_codes
}

fn envelope_schema() -> Schema {
    SchemaSettings::default()
        .for_serialize()
        .into_generator()
        .into_root_schema_for::<Envelope>()
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn the_effects_cover_exactly_the_commands() {
        let root = args::command();
        root.clone().debug_assert();

        let commands = runnable_commands(&root);
        let defined: BTreeSet<&str> = commands.iter().map(|found| found.path.as_str()).collect();
        let listed: BTreeSet<&str> = EFFECTS
            .iter()
            .flat_map(|(_, commands)| commands.iter().copied())
            .collect();
        assert_eq!(listed, defined);
    }
}

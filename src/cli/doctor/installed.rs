//! `doctor --target`: runs the doctor of an installed entry, with no more than its host would give it.

use std::process::Stdio;

use serde_json::Value;
use tokio::process::Command;

use super::Args;
use crate::{
    cli::{Context, install::Place, output::tell},
    error::{Code, Failure, Result},
    install::{Route, is_placeholder, network},
    journal::exit::exit,
    values::json,
};

/// What the stingiest hosts pass on: first on Linux and macOS, then on Windows.
const INHERITED: [&str; 15] = [
    "HOME",
    "LANG",
    "PATH",
    "TERM",
    "TMPDIR",
    "APPDATA",
    "HOMEDRIVE",
    "HOMEPATH",
    "LOCALAPPDATA",
    "PROGRAMFILES",
    "SYSTEMDRIVE",
    "SYSTEMROOT",
    "TEMP",
    "USERNAME",
    "USERPROFILE",
];

/// Ends the process with the exit code of the entry's doctor, if that could be started.
pub async fn run(args: &Args, context: &Context) -> Result<()> {
    if let Some((spec, _)) = context.flags.iter().next() {
        let message = format!(
            "With --target the entry's own settings count, not --{}.",
            spec.name
        );
        return Err(Failure::config(message).action("Leave it out."));
    }
    let entry = find_entry(&args.place)?;

    let program = json::display(&entry["command"]);
    let mut command = as_its_host_would(&entry);
    command.arg("doctor").args(args.for_child());
    if let Some(format) = context
        .chosen_format
        .and_then(|format| clap::ValueEnum::to_possible_value(&format))
    {
        command.args(["--format", format.get_name()]);
    }

    let status = command.status().await.map_err(|cause| {
        let message = format!("The entry's program {program} cannot be started: {cause}.");
        Failure::config(message).action("Install the entry again.")
    })?;
    exit(status.code().unwrap_or(1))
}

fn find_entry(place: &Place) -> Result<Value> {
    let edit = place.open()?;
    let mut entries = edit.config.entries();
    let name = &place.name;
    let file = edit.config.path.display();

    if !edit.config.is_readable_for_host() {
        let message = format!(
            "{} cannot read {file}, and so starts nothing.",
            edit.target.title()
        );
        return Err(
            Failure::config(message).action("Install the entry again, which mends the file.")
        );
    }
    let Some(entry) = entries.shift_remove(name) else {
        let is_ours = |(_, entry): &(&String, &Value)| Route::of(entry) == Some(Route::ThisProxy);
        let ours: Vec<&String> = entries
            .iter()
            .filter(is_ours)
            .map(|(name, _)| name)
            .collect();
        let message =
            format!("{file} has no entry {name:?}. This proxy's entries there: {ours:?}.");
        return Err(Failure::new(Code::NotFound, message).action("Give its name with --name."));
    };
    if Route::of(&entry) != Some(Route::ThisProxy) {
        return Err(
            Failure::config(format!("{name:?} does not run this proxy."))
                .action("`install --take-over` replaces an entry of the Python proxy."),
        );
    }

    tell(&format!(
        "Testing {name:?} of {file}, with only the variables that a host passes on."
    ));
    Ok(entry)
}

fn as_its_host_would(entry: &Value) -> Command {
    let mut command = Command::new(json::display(&entry["command"]));
    command
        .args(json::items(&entry["args"]).iter().map(json::display))
        .env_clear()
        .stdin(Stdio::null());
    let folder = entry["cwd"].as_str().map(Into::into);
    command.current_dir(folder.unwrap_or_else(std::env::temp_dir));

    // `env_vars` is how Codex is told to pass more on.
    let asked_for = json::items(&entry["env_vars"])
        .iter()
        .filter_map(Value::as_str);
    for name in INHERITED.into_iter().chain(asked_for) {
        if let Some(value) = std::env::var_os(name) {
            command.env(name, value);
        }
    }

    for (name, value) in json::into_object(entry["env"].clone()) {
        let value = json::display(&value);
        if is_placeholder(&value) {
            tell(&format!(
                "Only the host can fill in {name}, so it is left unset."
            ));
        } else {
            command.env(name, value);
        }
    }
    for variable in network::in_this_shell() {
        if entry["env"].get(variable.name).is_none() {
            tell(&format!(
                "{} is set in this shell, and not in the entry.",
                variable.name
            ));
        }
    }
    command
}

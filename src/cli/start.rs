//! What happens before any command: the settings are gathered, and the user's state is brought into
//! one folder.

use std::time::Duration;

use super::{args::Command, output::tell};
use crate::{
    error::{Failure, Result},
    net,
    settings::{Given, SPECS, Settings, commands, state_folder},
    system::files,
    unite::unite_state_folders,
    values::text,
};

/// How long a merge of state folders waits for a write that is on its way. It is short,
/// because hosts wait for this start-up.
const MERGE_PATIENCE: Duration = Duration::from_secs(15);

pub fn settings(flags: Given, command: Option<&Command>) -> Result<Settings> {
    let given = flags.clone().with_variables();
    // A server's advice goes to its callers, who must not be told its paths and settings.
    if !matches!(command, Some(Command::Serve)) {
        commands::remember_invocation(given.clone().unwrap_or(flags));
    }

    let given = given?.with_env_file()?;
    // The profile may still lie in the former folder, so this comes first.
    if given.get("state-dir").is_none() {
        unite_for(command, &given)?;
    }
    let given = given.resolve()?;
    if let Some(warning) = given.blank_file_warning() {
        tell(&warning);
    }
    net::variables::supply(|name| given.variable_in_files(name));
    for name in given.unknown_variables() {
        let near = text::suggestion(&name, SPECS.iter().map(|spec| spec.variable));
        tell(&format!(
            "Warning: {name} is not a setting, and has no effect.{near}"
        ));
    }

    let settings = Settings::new(given)?;
    if let Some(hint) = settings.unused_credential()
        && matches!(command, None | Some(Command::Login | Command::Setup(_)))
    {
        tell(&format!("Warning: {hint}"));
    }
    Ok(settings)
}

fn unite_for(command: Option<&Command>, given: &Given) -> Result<()> {
    match command {
        // These use none of the user's state.
        Some(
            Command::Demo
            | Command::Describe { .. }
            | Command::Help { .. }
            | Command::Completions { .. },
        ) => Ok(()),
        Some(Command::Freeze { .. }) => unite_for_freeze(given),
        _ => unite(MERGE_PATIENCE),
    }
}

fn unite(patience: Duration) -> Result<()> {
    for notice in unite_state_folders(patience)? {
        tell(&notice);
    }
    Ok(())
}

/// A freeze neither waits for a write nor fails with the merge. If the folders stay apart, both are
/// frozen.
fn unite_for_freeze(given: &Given) -> Result<()> {
    let Err(failure) = unite(Duration::ZERO) else {
        return Ok(());
    };
    tell(&format!("Warning: {failure}"));

    let Some(mut folder) = state_folder::former().filter(|folder| folder.is_dir()) else {
        return Ok(());
    };
    if Settings::new(given.clone().resolve()?)?.sandbox {
        folder.push("sandbox");
    }
    // An empty file freezes too. The reason goes into the usual folder.
    let freeze = folder.join("frozen.json");
    files::open_private(&freeze).map_err(|cause| Failure::file("write", &freeze, cause))?;
    Ok(())
}

//! `install --machine`: settings and a policy for every user of this computer.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
};

use serde_json::json;

use super::warn_of_secrets;
use crate::{
    cli::{Context, output::tell},
    error::{Failure, Result},
    install::network,
    settings::{Given, Kind, Spec, env_file, machine},
    system::files,
};

pub fn run(given: &Given, context: &Context) -> Result<()> {
    let settings = context.settings()?;
    if let Some(name) = machine::PERSONAL
        .iter()
        .find(|name| given.get(name).is_some())
    {
        let message = format!("--{name} names one user's file, so it cannot be set for all.");
        return Err(Failure::config(message).action("Give the settings themselves, as flags."));
    }
    warn_of_secrets(given);

    let text = settings_file(given)?;
    warn_of_private_paths(given);
    let policy = match given.path("policy") {
        Some(path) => {
            Some(files::read_text(&path).map_err(|cause| Failure::file("read", &path, cause))?)
        }
        None => None,
    };

    // The policy comes first, so that no user has the settings without it.
    let mut written = Vec::new();
    let files = [
        (machine::policy_path(), policy),
        (machine::path(), Some(text)),
    ];
    for (path, content) in files {
        let Some(content) = content else { continue };
        if !settings.dry_run {
            write(&path, &content)?;
        }
        written.push(path.to_string_lossy().into_owned());
    }

    if given.get("policy").is_none() && !machine::policy_path().exists() {
        tell("Warning: there is no machine policy, so users can make their writes unlimited.");
    }
    let verb = if settings.dry_run {
        "Dry run: would write"
    } else {
        "Wrote"
    };
    let sentence = format!("{verb} {}, for every user.", written.join(" and "));
    let report = json!({"files": written, "dryRun": settings.dry_run});
    context.format.confirm(&sentence, &report);
    Ok(())
}

/// What the file holds already stays, unless it is given anew.
fn settings_file(given: &Given) -> Result<String> {
    let earlier = files::read_text(&machine::path()).unwrap_or_default();
    let mut variables = BTreeMap::from_iter(env_file::parse(&earlier).unwrap_or_default());
    for (spec, value) in given.iter() {
        if spec.kind != Kind::Secret && !["policy", "dry-run"].contains(&spec.name) {
            variables.insert(spec.variable.into(), for_every_user(given, spec, value));
        }
    }
    for variable in network::in_this_shell() {
        if variable.holds_password() {
            let name = variable.name;
            tell(&format!(
                "Warning: {name} holds a password, so it is left out of a file that all can read."
            ));
        } else {
            variables.insert(variable.name.into(), variable.value);
        }
    }

    let mut text = String::from("# Defaults of bc-mcp-proxy for every user of this computer.\n");
    for (name, value) in variables {
        text += &env_file::line(&name, &value)
            .ok_or_else(|| Failure::config(format!("{name} cannot stand on one line.")))?;
    }
    Ok(text)
}

fn warn_of_private_paths(given: &Given) {
    let mut paths = Vec::new();
    for (spec, value) in given.iter() {
        if spec.kind == Kind::Path && spec.name != "policy" && !value.starts_with('~') {
            paths.extend(given.path(spec.name));
        }
    }
    let roots = network::in_this_shell().into_iter();
    let roots = roots.filter(|variable| variable.name == "SSL_CERT_FILE");
    paths.extend(roots.map(|variable| PathBuf::from(variable.value)));

    for path in paths
        .iter()
        .filter(|path| !files::is_open_to_everyone(path))
    {
        tell(&format!(
            "Warning: {} does not exist, or other users cannot read it. For a path in each user's \
             own home folder, write it in quotes, as \"~/NAME\".",
            path.display()
        ));
    }
}

/// A path that begins with `~` stays so, and means each user's own home folder.
fn for_every_user(given: &Given, spec: &Spec, value: &str) -> String {
    match given.path(spec.name) {
        Some(path) if spec.kind == Kind::Path && !value.starts_with('~') => {
            path.to_string_lossy().into_owned()
        }
        _ => value.to_owned(),
    }
}

fn write(path: &Path, content: &str) -> Result<()> {
    files::write_for_everyone(path, content.as_bytes())
        .map_err(|cause| Failure::file("write", path, cause).action("Run it as an administrator."))
}

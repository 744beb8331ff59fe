//! Secrets never stand in a host's configuration. Those of an entry that is taken over move to a file of their own.

use std::path::PathBuf;

use super::take_over::Planned;
use crate::{
    cli::output::tell,
    error::{Failure, Result},
    install::{EntrySettings, is_placeholder},
    settings::{Given, Kind, Spec, env_file},
    system::{crypto, files},
};

/// An env file that is yet to be written.
pub struct SecretsFile {
    path: PathBuf,
    text: String,
}

impl SecretsFile {
    pub fn save(&self) -> Result<()> {
        files::write_atomic(&self.path, self.text.as_bytes())
            .map_err(|cause| Failure::file("write", &self.path, cause))
    }
}

fn secrets(given: &Given) -> Vec<(&'static Spec, &str)> {
    given
        .iter()
        .filter(|(spec, value)| spec.kind == Kind::Secret && !is_placeholder(value))
        .collect()
}

pub fn warn_of_secrets(given: &Given) {
    for (spec, _) in secrets(given) {
        tell(&format!(
            "{} is a secret, so it is left out. Put it in a file that only you can \
             read, and name that file with --env-file.",
            spec.variable
        ));
    }
}

/// Takes the old entry's secrets out of the settings, and names the returned file in their place.
pub fn move_out(planned: &mut Planned, host_file: &str) -> Result<Option<SecretsFile>> {
    let old = EntrySettings::of(&planned.earlier).given;
    let secrets = secrets(&old);
    if secrets.is_empty() {
        return Ok(None);
    }

    let mut text = String::new();
    for (spec, value) in &secrets {
        planned.given.set(spec.name, "");
        text += &env_file::line(spec.variable, value).ok_or_else(|| {
            let variable = spec.variable;
            Failure::config(format!(
                "{variable} cannot stand in an env file. Nothing was changed."
            ))
        })?;
    }
    if planned.given.get("env-file").is_some() {
        require_in_env_file(planned, &secrets)?;
        return Ok(None);
    }

    let owner = crypto::short_name(&[host_file, &planned.name]);
    let path = planned.given.root()?.join("secrets").join(owner + ".env");
    planned.given.set("env-file", &path.to_string_lossy());

    for (spec, _) in &secrets {
        tell(&format!(
            "{} of {:?} moves to {}, which only you can read. The backup of the host's file still \
             holds it; delete that once the new entry works.",
            spec.variable,
            planned.name,
            path.display()
        ));
    }
    Ok(Some(SecretsFile { path, text }))
}

/// An entry can name one env file. That is the user's own, and others may read it, so nothing is added to it.
fn require_in_env_file(planned: &Planned, secrets: &[(&Spec, &str)]) -> Result<()> {
    let with_file = planned.given.clone().with_env_file()?;
    for (spec, _) in secrets {
        if with_file.get(spec.name).is_none() {
            let message = format!(
                "{:?} holds {}, which the new entry would lose. Nothing was changed.",
                planned.name, spec.variable
            );
            return Err(Failure::config(message)
                .action("Add it to the entry's env file, and take over again."));
        }
    }
    Ok(())
}

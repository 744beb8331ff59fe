//! The entry that `install`, `uninstall` and `setup` edit, and how they report the edit.

use std::path::PathBuf;

use serde_json::{Value, json};

use crate::{
    error::{Failure, Result},
    install::{Config, DEFAULT_NAME, Machine, Target},
};

#[derive(clap::Args)]
pub struct Place {
    /// The host
    #[arg(long, ignore_case = true)]
    pub target: Option<Target>,
    /// The entry's name in the host
    #[arg(
        long,
        default_value = DEFAULT_NAME,
        value_parser = clap::builder::NonEmptyStringValueParser::new()
    )]
    pub name: String,
    /// Use this file instead of the host's usual one
    #[arg(long, value_name = "PATH")]
    pub config: Option<PathBuf>,
}

impl Place {
    pub fn open(&self) -> Result<Edit> {
        let Some(target) = self.target else {
            return Err(Failure::config("--target is needed.").action(
                "Name one of claude-desktop, claude-code, cursor, vscode, cline, codex, gemini, \
                 copilot and opencode.",
            ));
        };
        let path = match &self.config {
            Some(path) => path.clone(),
            None => target.file(&Machine::this()?),
        };

        Ok(Edit {
            target,
            name: self.name.clone(),
            config: Config::open(&path, target)?,
        })
    }
}

/// A host's configuration, open for a change to the entry of this name.
pub struct Edit {
    pub target: Target,
    pub name: String,
    pub config: Config,
}

pub enum Change {
    Written,
    Removed,
}

/// What happened, for a person and for a program.
pub struct Outcome {
    pub sentence: String,
    pub report: Value,
}

impl Edit {
    /// Saves the file, unless nothing changed or this is a dry run.
    pub fn finish(&self, change: Change, dry_run: bool) -> Result<Outcome> {
        let changed = self.config.is_changed();
        let backup = if changed && !dry_run {
            self.config.save()?
        } else {
            None
        };

        let name = &self.name;
        let host = self.target.title();
        let file = self.config.path.display().to_string();
        let verb = match change {
            Change::Written => "written to",
            Change::Removed => "removed from",
        };
        let sentence = if !changed {
            format!("Nothing to change in {file}.")
        } else if dry_run {
            format!("Dry run: \"{name}\" would be {verb} {file}.")
        } else {
            format!("\"{name}\" was {verb} {file}. Restart {host} to load the change.")
        };

        let report = json!({
            "host": host,
            "file": file,
            "name": name,
            "changed": changed,
            "dryRun": dry_run,
            "backup": backup.as_ref().map(|path| path.to_string_lossy()),
        });
        Ok(Outcome { sentence, report })
    }
}

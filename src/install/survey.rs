//! The entries of every host on this computer that reach Business Central.

use std::path::PathBuf;

use clap::ValueEnum;
use serde_json::Value;

use super::{Config, Machine, Route, Target};
use crate::{
    system::files,
    values::json::{self, Object},
};

pub struct Found {
    pub target: Target,
    pub file: PathBuf,
    pub name: String,
    pub route: Route,
    pub entry: Value,
    /// The project of Claude Code that it belongs to. `install` does not edit such an entry.
    pub project: Option<String>,
}

/// A file that cannot be read is passed over: its host cannot read it either.
pub fn everywhere(machine: &Machine) -> Vec<Found> {
    let mut found = Vec::new();
    for target in Target::value_variants() {
        if let Ok(config) = Config::open(&target.file(machine), *target) {
            found.extend(in_config(&config, *target));
        }
    }
    found.extend(in_extensions(machine));
    found
}

pub fn in_config(config: &Config, target: Target) -> Vec<Found> {
    let mut found = among(config.entries(), target, config.path.clone());

    // Claude Code keeps each project's own servers in the same file.
    for (folder, project) in json::into_object(config.value()["projects"].clone()) {
        let entries = json::into_object(project["mcpServers"].clone());
        for mut entry in among(entries, target, config.path.clone()) {
            entry.project = Some(folder.clone());
            found.push(entry);
        }
    }
    found
}

/// Bundles that were installed in Claude Desktop.
fn in_extensions(machine: &Machine) -> Vec<Found> {
    let Ok(folders) = std::fs::read_dir(machine.claude_extensions()) else {
        return Vec::new();
    };

    let mut found = Vec::new();
    for folder in folders.flatten() {
        let file = folder.path().join("manifest.json");
        let text = files::read_text(&file).unwrap_or_default();
        let manifest: Value = serde_json::from_str(&text).unwrap_or_default();

        let name = json::display(&manifest["name"]);
        let entry = manifest["server"]["mcp_config"].clone();
        let entries = Object::from_iter([(name, entry)]);
        found.extend(among(entries, Target::ClaudeDesktop, file));
    }
    found
}

fn among(entries: Object, target: Target, file: PathBuf) -> Vec<Found> {
    let recognise = |(name, entry): (String, Value)| {
        Some(Found {
            route: Route::of(&entry)?,
            file: file.clone(),
            project: None,
            target,
            name,
            entry,
        })
    };
    entries.into_iter().filter_map(recognise).collect()
}

//! `pin_tools`: the tool definitions that a person has accepted. They are in a file, or in the database that replicas share.

use std::{collections::BTreeMap, path::PathBuf, sync::Arc};

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::Installation;
use crate::{
    error::{Failure, Result},
    journal::company,
    policy::Policy,
    settings::Settings,
    system::files,
    upstream::catalog::Tools,
    values::json,
};

const VERSION: u32 = 1;

#[derive(Default, Serialize, Deserialize)]
pub struct Pins {
    version: u32,
    /// Each tool's name and the digest of its definition.
    tools: BTreeMap<String, String>,
}

fn path(settings: &Settings) -> PathBuf {
    settings
        .state
        .join("pins")
        .join(format!("{}.json", settings.target_key()))
}

impl Pins {
    /// What is missing or cannot be read accepts nothing.
    pub fn load(installation: &Installation) -> Arc<Self> {
        if let Some(publication) = &installation.publication
            && installation.journal.is_shared()
        {
            return publication.pins();
        }
        let bytes = std::fs::read(path(&installation.settings)).unwrap_or_default();
        Self::from_stored(serde_json::from_slice(&bytes).ok())
    }

    pub(super) fn from_stored(stored: Option<Value>) -> Arc<Self> {
        let pins = stored.and_then(|stored| Self::deserialize(stored).ok());
        let pins = pins.filter(|pins| pins.version == VERSION);
        Arc::new(pins.unwrap_or_default())
    }

    pub fn in_force(installation: &Installation, policy: &Policy) -> Option<Arc<Self>> {
        policy
            .files()
            .any(|file| file.access.pin_tools)
            .then(|| Self::load(installation))
    }

    /// `new` or `changed`, for a tool that is not as it was accepted.
    pub fn difference(&self, tool: &Value) -> Option<&'static str> {
        match self.tools.get(tool["name"].as_str()?) {
            None => Some("new"),
            Some(digest) => (*digest != json::digest(tool)).then_some("changed"),
        }
    }

    /// A description that nobody has accepted could carry instructions, so the agent gets this in its place.
    pub fn stand_in(&self, tool: &Value) -> Option<Value> {
        let description = format!(
            "This tool is {} and cannot be called until a person runs `bc-mcp-proxy tools accept`.",
            self.difference(tool)?
        );
        let description = crate::settings::commands::complete(&description);
        Some(json!({
            "name": tool["name"],
            "description": description,
            "inputSchema": {"type": "object"},
        }))
    }

    pub async fn accept(installation: &Installation, tools: &Tools) -> Result<()> {
        let tools = tools
            .all
            .iter()
            .map(|tool| (json::display(&tool["name"]), json::digest(tool)))
            .collect();
        let pins = json!(Self {
            version: VERSION,
            tools
        });

        let Installation {
            settings, journal, ..
        } = installation;
        if journal.is_shared() {
            let target = settings.target_key();
            return journal
                .write_durably(move |tx| company::accept_tools(tx, &target, &pins))
                .await;
        }
        let path = path(settings);
        files::write_atomic(&path, pins.to_string().as_bytes())
            .map_err(|cause| Failure::file("write", &path, cause))
    }
}

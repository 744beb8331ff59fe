//! Trying, publishing and rolling back the policy.

use serde_json::{Value, json};

use super::Office;
use crate::{
    error::Result,
    journal::company::{
        callers,
        published::{self, Version},
    },
    policy::source,
    review::replay::{self, Replay},
    server::masking,
    values::clock::Timestamp,
};

impl Office {
    /// Newest first.
    pub async fn policy_history(&self) -> Result<Vec<Version>> {
        self.read(published::history).await
    }

    /// Returns the warnings about it.
    pub async fn check_draft(&self, text: &str) -> Result<Vec<String>> {
        let (file, mut warnings) = source::check_draft(text)?;
        let agents = file.agents.keys().map(ToString::to_string).collect();
        warnings.extend(self.read(|tx| callers::warnings(tx, agents)).await?);
        Ok(warnings)
    }

    /// Returns the new version, with the warnings about it.
    pub async fn publish(&self, text: String) -> Result<Value> {
        self.require_admin()?;
        let warnings = self.check_draft(&text).await?;

        let mut version = json!(
            self.change(move |tx, by| published::publish(tx, text, by))
                .await?
        );
        version["warnings"] = warnings.into();
        Ok(version)
    }

    pub async fn roll_back(&self, to: u32) -> Result<Version> {
        self.change(move |tx, by| published::roll_back(tx, to, by))
            .await
    }

    /// It changes nothing, so an auditor may.
    pub async fn replay(&self, text: &str, since: Timestamp) -> Result<Replay> {
        self.require_reader()?;
        let proxy = &self.server.proxy;
        let draft = proxy.installation.policy.with_published_draft(text);
        let replay = replay::replay(proxy, &draft, since).await?;

        let policy = self.policy()?;
        self.read(move |tx| masking::replay(tx, replay, &policy))
            .await
    }
}

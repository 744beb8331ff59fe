//! Reading the journal and the budgets, and settling an unknown write.

use serde_json::Value;

use super::Office;
use crate::{
    error::{Code, Failure, Result},
    journal::{
        chain::Verification,
        company::callers,
        ledger::Budget,
        query::Filter,
        writes::{Resolution, Write},
    },
    server::masking,
    values::json,
};

const MOST_ROWS: i64 = 1000;

impl Office {
    pub async fn writes(&self, mut filter: Filter) -> Result<Vec<Write>> {
        filter.limit = filter.limit.clamp(1, MOST_ROWS);
        filter.agent = self.agent_named(filter.agent).await?;
        self.read_masked(move |tx| tx.search(&filter)).await
    }

    async fn agent_named(&self, name: Option<String>) -> Result<Option<String>> {
        let Some(name) = name else { return Ok(None) };
        self.read(move |tx| callers::agent(tx, &name).map(Some))
            .await
    }

    pub async fn unknown_writes(&self) -> Result<Vec<Write>> {
        self.read_masked(|tx| tx.unknown_writes()).await
    }

    pub async fn story(&self, id: String) -> Result<(Write, Value)> {
        let policy = self.policy()?;
        let reading = self.read(move |tx| {
            let write = tx.find(&id)?;
            let mut story = tx.story(&write)?;
            masking::record(&mut story, &policy);
            Ok((masking::write(tx, write, &policy)?, story))
        });
        reading.await
    }

    /// An entry that the mask changes is marked, since it no longer gives its hash.
    pub async fn entries_after(&self, after: i64) -> Result<Vec<Value>> {
        let policy = self.policy()?;
        let reading = self.read(move |tx| {
            let mut entries = tx.entries_after(after, MOST_ROWS as usize)?;
            for entry in &mut entries {
                let stored: Value =
                    serde_json::from_str(&json::display(&entry["body"])).unwrap_or_default();
                let mut shown = stored.clone();
                masking::entry(tx, &mut shown, &policy)?;
                if shown != stored {
                    entry["body"] = shown.to_string().into();
                    entry["redacted"] = true.into();
                }
            }
            Ok(entries)
        });
        reading.await
    }

    pub async fn verify(&self, head: Option<String>) -> Result<Verification> {
        self.require_reader()?;
        let head = head.as_deref().map(tidy_hash).transpose()?;
        self.journal()
            .read_at_length(move |tx| tx.verify(head.as_deref()))
            .await
    }

    /// Saying that a write did not run gives its budget back, so nobody says that of their own.
    pub async fn resolve(
        &self,
        id: String,
        resolution: Resolution,
        note: Option<String>,
    ) -> Result<Write> {
        let sinks = self.server.proxy.sinks();
        let agent = self.person.agent.clone();
        let by = format!("{} ({})", self.person.name, self.via);
        let policy = self.policy()?;

        self.change(move |tx, _| {
            if tx.original(tx.find(&id)?)?.envelope.agent == agent {
                return Err(
                    Failure::new(Code::Forbidden, "Nobody settles their own write.")
                        .action("Ask another administrator."),
                );
            }
            let write = tx.resolve(&id, resolution, &by, note, &sinks)?;
            masking::write(tx, write, &policy)
        })
        .await
    }

    /// The company's, or with an agent's name those that apply to that agent.
    pub async fn budgets(&self, agent: Option<String>, roles: &[String]) -> Result<Vec<Budget>> {
        let agent = self.agent_named(agent).await?;
        let proxy = &self.server.proxy;
        let policy = proxy
            .installation
            .policy
            .for_agent(&agent.unwrap_or_default(), roles)?;
        let currency = proxy.local_currency();
        self.read(move |tx| tx.budgets(&policy, currency.as_deref()))
            .await
    }
}

/// A hash that was copied wrongly must not pass for a sign that the chain was rewritten.
fn tidy_hash(given: &str) -> Result<String> {
    let hash = given.trim().to_lowercase();
    if hash.len() == 64 && hash.bytes().all(|byte| byte.is_ascii_hexdigit()) {
        return Ok(hash);
    }
    Err(Failure::params("`head` is not a hash.")
        .action("Give all 64 characters of the head that an earlier check returned."))
}

//! The proxy's report on itself. It works signed out, and touches no network.

use serde_json::{Value, json};

use super::Proxy;
use crate::{journal::writes::State, money::Money, sync::Held};

pub const SIMULATED: &str =
    "This is the built-in sandbox: a simulated, fictional company. No real data is read or changed.";

impl Proxy {
    /// The company's currency, if some write has had to find it out.
    pub fn local_currency(&self) -> Option<String> {
        self.learned.held().local_currency.values().flatten().next().cloned()
    }

    pub async fn status(&self) -> Value {
        let (settings, current) = (&self.settings, self.policy.current());
        let (connection, mut last_error) = self.upstream.status();
        super::secrets::scrub(&mut last_error, &self.secrets.all());
        let policy = current.policy.clone().unwrap_or_default();
        let local = self.local_currency();
        let journal = self.journal.read(move |tx| {
            let approvals = tx.waiting_approvals()?.into_iter().map(|approval| {
                json!({"id": approval.id, "tool": approval.shown.tool, "amount": Money::show_all(&approval.shown.facts.amount), "requestedAt": approval.requested_at})
            });
            let unknown = tx.unsettled()?.into_iter().filter(|write| write.state == State::Unknown).map(|write| {
                json!({"id": write.envelope.invocation_id, "tool": write.envelope.endpoint, "startedAt": write.envelope.started_at})
            });
            Ok(json!([tx.budgets(&policy, local.as_deref())?, approvals.collect::<Vec<_>>(), unknown.take(100).collect::<Vec<_>>(), tx.outbox()?.1, tx.pace(&policy)?]))
        });
        let journal = journal.await;
        let [budgets, approvals, unknown, events, pace] =
            [0, 1, 2, 3, 4].map(|at| journal.as_ref().map_or(Value::Null, |parts| parts[at].clone()));
        json!({
            "version": crate::VERSION,
            "simulated": settings.sandbox.then_some(SIMULATED),
            "target": {
                "endpoint": settings.shown_endpoint(),
                "tenant": settings.tenant,
                "environment": settings.environment,
                "company": settings.company,
                "configuration": settings.configuration,
            },
            "account": self.auth.status().await,
            "connection": connection,
            "lastError": last_error,
            "tools": self.catalog.known().map(|tools| self.listed(&tools).len()),
            "allow": settings.allow,
            "dryRun": settings.dry_run,
            "frozen": self.journal.frozen().is_some(),
            "policy": {
                "files": self.policy.files().map(|path| path.to_string_lossy()).collect::<Vec<_>>(),
                "agent": settings.agent,
                "error": current.broken.map(|failure| failure.message),
            },
            "budgets": budgets,
            "pace": pace,
            "openApprovals": approvals,
            "unknownOutcomes": unknown,
            "journal": {"path": self.journal.path().to_string_lossy(), "error": journal.err().map(|failure| failure.to_string()), "eventsWaiting": events},
        })
    }
}

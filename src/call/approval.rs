//! Asking for an approval through the host's own prompt.

use std::time::Duration;

use serde_json::{Value, json};
use tokio::time::{Instant, sleep, timeout_at};

use super::{Caller, Prompt, Proxy};
use crate::{
    bc::Effect,
    error::Result,
    journal::approvals::{Answer, Approval, State},
    json,
    money::Money,
    text,
};

const LEISURE: Duration = Duration::from_secs(15 * 60);

impl Approval {
    /// What the person is asked, as lines of plain text. No value can add a line of its own.
    pub fn summary(&self) -> Vec<String> {
        let (shown, facts) = (&self.shown, &self.shown.facts);
        let mut lines = vec![format!(
            "{} asks to run {} in {} ({}).",
            shown.agent,
            shown.tool,
            shown.company.as_deref().unwrap_or("the default company"),
            shown.environment
        )];
        lines.extend(shown.reasons().iter().map(|reason| format!("Rule: {reason}")));
        lines.extend(
            (facts.subject != shown.tool && shown.effect != Effect::Create)
                .then(|| format!("Record: {}", facts.subject)),
        );
        lines.extend(facts.parties.iter().map(|party| format!("Party: {party}")));
        lines.extend((!facts.amount.is_empty()).then(|| format!("Amount: {}", Money::show_all(&facts.amount))));
        lines.extend(
            facts.lines.iter().map(|line| format!("Line: {} {} = {}", line.account, line.description, line.amount)),
        );
        lines.extend((facts.lines_left_out > 0).then(|| format!("And {} more lines.", facts.lines_left_out)));
        let deleted = facts.old.iter().filter(|(key, _)| {
            shown.effect == Effect::Delete
                && ["amount", "totalAmountIncludingTax", "description"].contains(&key.as_str())
        });
        lines.extend(deleted.map(|(field, value)| format!("{field}: {}", json::display(value))));
        for (field, old, new) in self.changes() {
            lines.push(old.map_or(format!("{field}: {new}"), |old| format!("{field}: {old} → {new}")));
        }
        lines.extend(shown.reason.iter().map(|reason| format!("The agent's reason: {reason}")));
        lines.iter().map(|line| text::printable(line)).collect()
    }

    /// Each argument, with the value that it replaces.
    pub fn changes(&self) -> impl Iterator<Item = (&String, Option<String>, String)> {
        let arguments = self.shown.arguments.iter().filter(|(key, _)| !matches!(key.as_str(), "If-Match" | "select"));
        arguments.map(|(key, new)| {
            let old = json::field(&self.shown.facts.old, key).filter(|_| self.shown.effect == Effect::Modify);
            (key, old.map(json::display), json::display(new))
        })
    }

    fn form(&self) -> Value {
        let mut properties = json::into_object(json!({
            "approve": {"type": "boolean", "title": "Approve this write", "description": "Yes sends it; no denies it."},
            "note": {"type": "string", "title": "Note"},
        }));
        let mut required = vec!["approve"];
        if self.shown.needs_code {
            properties.insert("code".into(), json!({"type": "string", "title": "Code from your authenticator app"}));
            required.push("code");
        }
        json!({"message": self.summary().join("\n"), "requestedSchema": {"type": "object", "properties": properties, "required": required}})
    }
}

impl Proxy {
    /// Whether the approval was answered. Some hosts decline or cancel without showing anything, so only a
    /// submitted form is an answer.
    pub(super) async fn ask_host(&self, approval: &Approval, caller: &Caller) -> bool {
        let deadline = match caller.prompt {
            Prompt::Never => return false,
            Prompt::BeforeDeadline => caller.link.deadline,
            Prompt::AtLeisure => Instant::now() + LEISURE,
        };
        let asking = async {
            let reply = caller
                .link
                .ask("elicitation/create", approval.form())
                .await
                .ok()
                .filter(|reply| reply["action"] == "accept")?;
            let content = reply["content"].as_object()?;
            let (note, code) = (json::field_text(content, "note"), json::field_text(content, "code"));
            let (id, answer) =
                (approval.id.clone(), Answer { approve: content.get("approve")?.as_bool()?, note, code, via: "host" });
            self.journal
                .write_durably(move |tx| tx.answer_approval(&id, answer))
                .await
                .and_then(|answered| answered)
                .ok()
        };
        // A host that holds no request open must come back with its answer before anything is sent.
        let elsewhere = self.wait_for_answer(&approval.id, deadline);
        let is_answered = |found: Result<Option<Approval>>| {
            found.is_ok_and(|found| found.is_some_and(|found| found.state != State::Pending))
        };
        tokio::select! {
            asked = timeout_at(deadline, asking) => asked.is_ok() && is_answered(self.wait_for_answer(&approval.id, Instant::now()).await),
            found = elsewhere, if caller.prompt == Prompt::BeforeDeadline => is_answered(found),
            () = caller.link.cancel.cancelled() => false,
        }
    }

    /// The approval once it is no longer pending, or as it stands at the deadline.
    pub async fn wait_for_answer(&self, id: &str, deadline: Instant) -> Result<Option<Approval>> {
        const POLL: Duration = Duration::from_millis(100);
        loop {
            let id = id.to_owned();
            let found = self.journal.read(move |tx| tx.approval(&id)).await?;
            if found.as_ref().is_none_or(|approval| approval.state != State::Pending)
                || Instant::now() + POLL >= deadline
            {
                return Ok(found);
            }
            sleep(POLL).await;
        }
    }
}

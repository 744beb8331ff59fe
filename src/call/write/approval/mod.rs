//! Asking for an approval through the host's own prompt.

mod headline;
mod protected;
mod quote;
mod shown;
mod summary;

use std::{sync::Arc, time::Duration};

use serde_json::{Value, json};
use tokio::time::{Instant, sleep, timeout_at};

pub use self::shown::{identity, shown};
use crate::{
    call::{Prompt, Waiter},
    error::Result,
    journal::{
        Journal,
        approvals::{Answer, Approval, State},
    },
    values::json::{self, Object},
};

const LEISURE: Duration = Duration::from_secs(15 * 60);
const POLL: Duration = Duration::from_millis(100);

const NOT_NOW: &str = "Not now";
const APPROVE: &str = "Approve";
const DENY: &str = "Deny";

impl Approval {
    /// Hosts start on the first choice, and some submit the defaults of a form that was skipped. So the first choice
    /// does nothing, and no field has a default.
    fn form(&self) -> Value {
        let mut properties = json::into_object(json!({
            "decision": {
                "type": "string",
                "title": "Send this write?",
                "description": "Approve sends it. Deny refuses it for 24 hours. \
                                Not now leaves it waiting.",
                "enum": [NOT_NOW, APPROVE, DENY],
            },
            "note": {"type": "string", "title": "Note"},
        }));
        if self.shown.needs_code {
            // It is not required, because only approving takes a code.
            let code =
                json!({"type": "string", "title": "Code from your authenticator app, to approve"});
            properties.insert("code".into(), code);
        }
        let schema = json!({"type": "object", "properties": properties, "required": ["decision"]});
        json!({"message": self.prompt(), "requestedSchema": schema})
    }
}

/// The answer in a submitted form, if it holds one.
fn answer_in(form: &Object) -> Option<Answer> {
    let approve = match form.get("decision") {
        Some(decision) if decision == APPROVE => true,
        Some(decision) if decision == DENY => false,
        Some(_) => return None,
        // Programs answer with this field. The form does not have it, so no default can have set it.
        None => form.get("approve")?.as_bool()?,
    };
    Some(Answer {
        approve,
        note: json::field_text(form, "note"),
        code: json::field_text(form, "code"),
        via: "host",
        person: None,
    })
}

/// Whether the approval was answered, in the host's prompt or elsewhere.
pub async fn ask_host(journal: &Arc<Journal>, approval: &Approval, waiter: &Waiter) -> bool {
    // Whoever sits at the host is the requester.
    if !approval.shown.tiers.is_empty() {
        return false;
    }
    let deadline = match waiter.prompt {
        Prompt::Never => return false,
        Prompt::BeforeDeadline => waiter.link.deadline,
        Prompt::AtLeisure => Instant::now() + LEISURE,
    };
    let id = &approval.id;
    let prompting = timeout_at(deadline, show_form(journal, approval, waiter));

    // A host that holds no request open must come back with its answer before anything is sent.
    let heeds_others = waiter.prompt == Prompt::BeforeDeadline;
    tokio::select! {
        prompted = prompting => {
            prompted.is_ok() && is_answered_by(journal, id, Instant::now()).await
        }
        answered = is_answered_by(journal, id, deadline), if heeds_others => answered,
        () = waiter.link.cancel.cancelled() => false,
    }
}

/// Records the person's answer, if there is one. Some hosts decline or cancel without showing anything, so only a
/// submitted form is an answer.
async fn show_form(journal: &Arc<Journal>, approval: &Approval, waiter: &Waiter) {
    let Ok(reply) = waiter.link.ask("elicitation/create", approval.form()).await else {
        return;
    };
    if reply["action"] != "accept" {
        return;
    }
    let Some(answer) = reply["content"].as_object().and_then(answer_in) else {
        return;
    };

    // An answer that is not taken leaves the approval pending, which the caller sees.
    let id = approval.id.clone();
    let _ = journal
        .write_durably(move |tx| tx.answer_approval(&id, answer))
        .await;
}

async fn is_answered_by(journal: &Arc<Journal>, id: &str, deadline: Instant) -> bool {
    let found = wait_for_answer(journal, id, deadline).await;
    matches!(found, Ok(Some(approval)) if approval.state != State::Pending)
}

/// The approval once it is no longer pending, or as it stands at the deadline.
pub async fn wait_for_answer(
    journal: &Arc<Journal>,
    id: &str,
    deadline: Instant,
) -> Result<Option<Approval>> {
    // Hundreds may be waiting on a shared database.
    let pause = if journal.is_shared() { 5 * POLL } else { POLL };
    loop {
        let id = id.to_owned();
        let found = journal.read(move |tx| tx.approval(&id)).await?;

        let is_pending = found
            .as_ref()
            .is_some_and(|approval| approval.state == State::Pending);
        if !is_pending || Instant::now() + pause >= deadline {
            return Ok(found);
        }
        sleep(pause).await;
    }
}

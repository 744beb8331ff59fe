//! What the console's forms do.

use std::sync::Arc;

use axum::{
    Form,
    extract::{Path, State},
    http::StatusCode,
    response::{IntoResponse, Redirect, Response},
};
use serde::Deserialize;

use super::{
    Console,
    overview::{self, Notice},
};
use crate::{
    error::{Failure, Result},
    journal::{approvals::Answer, freeze::Switch, writes::Resolution},
    system::crypto,
};

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Submitted {
    pub csrf: String,
    /// The button that was pressed.
    pub choice: String,
    note: Option<String>,
    code: Option<String>,
    /// Whose freeze to lift.
    only: Option<String>,
}

/// Approves or denies a waiting write.
pub async fn answer(
    State(console): State<Arc<Console>>,
    Path(id): Path<String>,
    Form(form): Form<Submitted>,
) -> Response {
    submit(&console, form, async |form| {
        let approve = match form.choice.as_str() {
            "approve" => true,
            "deny" | "withdraw" => false,
            _ => return Err(no_such_button()),
        };
        let answer = Answer {
            approve,
            note: form.note,
            code: form.code,
            person: None,
            via: "console",
        };

        let journal = &console.proxy.installation.journal;
        let approval = journal
            .write_durably(move |tx| tx.answer_approval(&id, answer))
            .await??;
        if approve && let Some(group) = approval.shown.group() {
            console.uploads.go_on_with(&console.proxy, &group);
        }
        Ok(())
    })
    .await
}

/// Records what a person found out about a write whose outcome was unknown.
pub async fn settle(
    State(console): State<Arc<Console>>,
    Path(id): Path<String>,
    Form(form): Form<Submitted>,
) -> Response {
    let sinks = console.proxy.sinks();
    submit(&console, form, async |form| {
        let resolution = match form.choice.as_str() {
            "committed" => Resolution::Committed,
            "not-committed" => Resolution::NotCommitted,
            _ => return Err(no_such_button()),
        };

        let journal = &console.proxy.installation.journal;
        journal
            .write_durably(move |tx| tx.resolve(&id, resolution, "console", form.note, &sinks))
            .await?;
        Ok(())
    })
    .await
}

/// Freezes or unfreezes writes.
pub async fn freeze(State(console): State<Arc<Console>>, Form(form): Form<Submitted>) -> Response {
    submit(&console, form, async |form| {
        let frozen = match form.choice.as_str() {
            "freeze" => true,
            "unfreeze" => false,
            _ => return Err(no_such_button()),
        };

        let journal = &console.proxy.installation.journal;
        let switch = Switch {
            frozen,
            only: form.only,
            reason: form.note,
            by: None,
            via: "console",
        };
        journal.set_frozen(switch, console.proxy.sinks()).await
    })
    .await
}

/// Runs `action` if the form came from the console, and shows the overview with the outcome.
async fn submit(
    console: &Console,
    form: Submitted,
    action: impl AsyncFnOnce(Submitted) -> Result<()>,
) -> Response {
    if let Some(refusal) = console.refuse_if_forged(&form.csrf) {
        return refusal;
    }

    let confirmation = console.path(&format!("?done={}", form.choice));
    match action(form).await {
        Ok(()) => Redirect::to(&confirmation).into_response(),
        Err(failure) => console.failed(failure).await,
    }
}

impl Console {
    pub(super) fn refuse_if_forged(&self, csrf: &str) -> Option<Response> {
        let refusal = "This form did not come from the console.";
        let is_forged = !crypto::same_secret(csrf, &self.csrf);
        is_forged.then(|| (StatusCode::FORBIDDEN, refusal).into_response())
    }

    /// The overview, with the failure above it.
    pub(super) async fn failed(&self, failure: Failure) -> Response {
        let page = overview::render(self, Some(Notice::Failed(failure))).await;
        (StatusCode::CONFLICT, page).into_response()
    }
}

pub fn no_such_button() -> Failure {
    Failure::params("The form has no such button.")
}

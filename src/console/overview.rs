//! The first page: what waits for a person, and how the budgets stand.

use std::{collections::HashMap, sync::Arc};

use axum::{
    extract::{Query, State},
    response::Html,
};
use maud::{Markup, html};
use serde_json::Value;

use super::{
    Console, approval, group,
    layout::{Refresh, Tab, field, plain, problem, when},
    spending::{self, Day, Unmeasured},
};
use crate::{
    bc::Operation,
    error::{Failure, Result},
    journal::{Tx, approvals::Approval, ledger::Budget, writes::Write},
    policy::Policy,
    values::json,
};

const MAX_UNKNOWN_WRITES: usize = 50;
const MAX_ARGUMENTS: usize = 12;
const MAX_ALERTS: i64 = 8;

/// What became of the form that was just submitted.
pub enum Notice {
    Done(&'static str),
    Failed(Failure),
}

/// What the page shows, read from the journal in one transaction.
struct Overview {
    approvals: Vec<Approval>,
    given: Vec<Approval>,
    unknown: Vec<UnknownWrite>,
    budgets: Vec<Budget>,
    days: Vec<Day>,
    unmeasured: Unmeasured,
    alerts: Vec<Value>,
}

struct UnknownWrite {
    write: Write,
    summary: String,
    operation: Option<Operation>,
}

impl Overview {
    fn read(tx: &Tx, policy: &Policy, local_currency: Option<&str>) -> Result<Self> {
        Ok(Self {
            unknown: read_unknown_writes(tx)?,
            approvals: tx.waiting_approvals()?,
            given: tx.given_approvals()?,
            budgets: tx.budgets(policy, local_currency)?,
            days: spending::read_days(tx, policy, local_currency)?,
            unmeasured: Unmeasured::read(tx, policy)?,
            alerts: tx.recent_alerts(MAX_ALERTS)?,
        })
    }

    fn title(&self) -> String {
        match self.approvals.len() {
            0 => "Overview".into(),
            waiting => format!("({waiting}) Waiting for you"),
        }
    }

    fn refresh(&self) -> Refresh {
        if self.approvals.is_empty() && self.unknown.is_empty() {
            Refresh::Periodically
        } else {
            Refresh::Never
        }
    }
}

fn read_unknown_writes(tx: &Tx) -> Result<Vec<UnknownWrite>> {
    let mut found = Vec::new();
    for write in tx.unknown_writes()?.into_iter().take(MAX_UNKNOWN_WRITES) {
        let intent = tx.intent(write.number)?;
        found.push(UnknownWrite {
            summary: intent.summary(&write.envelope),
            operation: intent.operation,
            write,
        });
    }
    Ok(found)
}

pub async fn page(
    State(console): State<Arc<Console>>,
    Query(query): Query<HashMap<String, String>>,
) -> Html<String> {
    let done = query.get("done").and_then(|choice| confirmation(choice));
    render(&console, done.map(Notice::Done)).await
}

/// What the page says after each button.
fn confirmation(choice: &str) -> Option<&'static str> {
    match choice {
        "approve" => Some("Approved. The agent can now make this one write."),
        "approve-all" => Some("Approved. Each of these writes can now be made once."),
        "withdraw" => Some("Withdrawn. It was not sent, and stays refused for 24 hours."),
        "deny" => {
            Some("Denied. What you denied is not sent; a draft that was made before it stays.")
        }
        "committed" => Some("Recorded: the write ran."),
        "not-committed" => Some("Recorded: the write did not run, and may be made again."),
        "freeze" => Some("All writes are frozen."),
        "unfreeze" => Some("The freeze is lifted."),
        _ => None,
    }
}

pub async fn render(console: &Console, notice: Option<Notice>) -> Html<String> {
    let installation = &console.proxy.installation;
    let current = installation.policy.current();
    let policy = current.policy.unwrap_or_default();
    let warnings = console.warnings.banners(&console.proxy, &policy).await;
    let local_currency = console.proxy.local_currency();

    let read = move |tx: &Tx| Overview::read(tx, &policy, local_currency.as_deref());
    let overview = match installation.journal.read(read).await {
        Ok(overview) => overview,
        Err(failure) => {
            let content = problem(&failure);
            return console.page(Tab::Overview, "Overview", Refresh::Periodically, content);
        }
    };

    let content = html! {
        @match &notice {
            Some(Notice::Done(sentence)) => p.banner.good role="status" { (sentence) },
            Some(Notice::Failed(failure)) => (problem(failure)),
            None => {}
        }
        @if let Some(failure) = &current.broken { (problem(failure)) }
        (warnings)
        div.columns {
            div {
                (waiting_approvals(console, &overview.approvals))
                (given_approvals(console, &overview.given))
                (unknown_outcomes(console, &overview.unknown))
            }
            aside {
                (spending::budgets(&overview.budgets))
                (spending::by_day(&overview.days, &overview.unmeasured))
                (alerts(console, &overview.alerts))
            }
        }
    };
    let title = overview.title();
    console.page(Tab::Overview, &title, overview.refresh(), content)
}

fn waiting_approvals(console: &Console, approvals: &[Approval]) -> Markup {
    html! {
        @if approvals.is_empty() {
            h2 { "Waiting for you" }
            p.card.empty { "Nothing is waiting for approval." }
        } @else {
            h2 { "Waiting for you" span.count { (approvals.len()) } }
            @for together in group::gather(approvals) {
                @match &together[..] {
                    [alone] => (approval::card(console, alone)),
                    several => (group::card(console, several)),
                }
            }
        }
    }
}

fn given_approvals(console: &Console, approvals: &[Approval]) -> Markup {
    html! {
        @if !approvals.is_empty() {
            h2 { "Approved, and not yet sent" span.count { (approvals.len()) } }
        }
        @for together in group::gather(approvals) {
            @match &together[..] {
                [alone] => div.card.top {
                    a href=(console.path(&format!("approvals/{}", alone.id))) { (approval::title(&alone.shown)) }
                    (approval::withdraw_form(console, alone))
                },
                several => (group::card(console, several)),
            }
        }
    }
}

fn unknown_outcomes(console: &Console, writes: &[UnknownWrite]) -> Markup {
    html! {
        @if !writes.is_empty() {
            h2 { "Unknown outcomes" span.count { (writes.len()) } }
            @for unknown in writes { (unknown_card(console, unknown)) }
        }
    }
}

fn unknown_card(console: &Console, unknown: &UnknownWrite) -> Markup {
    let envelope = &unknown.write.envelope;
    let arguments = unknown.operation.iter().flat_map(|sent| &sent.arguments);
    html! {
        article.card {
            h3 {
                a href=(console.write_path(&envelope.invocation_id)) {
                    (plain(&unknown.summary))
                }
            }
            p.muted {
                "Sent on " (when(&envelope.started_at)) ", and the answer was lost. "
                "Look in Business Central, then record what you found."
            }
            dl {
                @for (name, value) in arguments.take(MAX_ARGUMENTS) { (field(name, value)) }
            }
            (console.settle_form(&unknown.write))
        }
    }
}

fn alerts(console: &Console, alerts: &[Value]) -> Markup {
    html! {
        h2 { "Alerts" }
        div.card {
            @if alerts.is_empty() { p.empty { "No alerts." } }
            @for alert in alerts {
                p.alert {
                    a href=(console.write_path(&json::display(&alert["id"]))) {
                        (when(&json::display(&alert["at"])))
                    }
                    (plain(&json::display(&alert["message"])))
                }
            }
        }
    }
}

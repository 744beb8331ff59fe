//! The first page: what waits for this person, and for those who may see them the budgets and the freezes.

use maud::{Markup, html};

use super::{
    approvals,
    visit::{Page, Visit, go_to, no_such_button},
};
use crate::{
    console::parts::{budgets, plain, when},
    error::Result,
    journal::approvals::Approval,
    server::office::Which,
    values::json,
};

const MOST_UNKNOWN_WRITES: usize = 50;

pub async fn page(visit: Visit) -> Page {
    let office = &visit.office;
    let waiting = office.approvals(Which::Waiting).await?;
    let is_for_me = |approval: &Approval| approval.check_approver(&office.person).is_ok();
    let (mine, others): (Vec<_>, Vec<_>) = waiting.into_iter().partition(is_for_me);

    let approvals = html! {
        h2 { "Waiting for you" @if !mine.is_empty() { span.count { (mine.len()) } } }
        @if mine.is_empty() { p.card.empty { "Nothing is waiting for you." } }
        @for approval in &mine { (approvals::card(&visit, approval)) }
        @if !others.is_empty() { h2 { "Waiting for others" span.count { (others.len()) } } }
        @for approval in &others { (approvals::card(&visit, approval)) }
    };
    if !office.may_read() {
        return visit.page("/", "Overview", html! { div.narrow { (approvals) } });
    }

    let unknown = unknown_outcomes(&visit).await?;
    let company_budgets = office.budgets(None, &[]).await?;
    let content = html! {
        div.columns {
            div { (approvals) (unknown) }
            aside { (budgets(&company_budgets)) (freezes(&visit).await?) }
        }
    };
    visit.page("/", "Overview", content)
}

async fn unknown_outcomes(visit: &Visit) -> Result<Markup> {
    let writes = visit.office.unknown_writes().await?;
    Ok(html! {
        @if !writes.is_empty() {
            h2 { "Unknown outcomes" span.count { (writes.len()) } }
            ul.card.items {
                @for envelope in writes.iter().take(MOST_UNKNOWN_WRITES).map(|write| &write.envelope) {
                    li {
                        a href={ "/journal/" (envelope.invocation_id) } {
                            (plain(envelope.summary.as_ref().unwrap_or(&envelope.endpoint)))
                        }
                        p.muted { "Sent on " (when(&envelope.started_at)) ", and the answer was lost." }
                    }
                }
            }
        }
    })
}

async fn freezes(visit: &Visit) -> Result<Markup> {
    let office = &visit.office;
    let freezes = office.freezes().await?;
    let names: Vec<String> = json::items(&freezes["frozenOnly"])
        .iter()
        .map(json::display)
        .collect();
    let unfreeze = |only: &str| {
        let fields = html! {
            input type="hidden" name="only" value=(only);
            button name="choice" value="unfreeze" { "Unfreeze" }
        };
        html! { @if office.may_change() { (visit.form("/freeze", fields)) } }
    };
    let freeze = html! {
        div.actions {
            input name="only" placeholder="One agent's name, or empty for all" aria-label="Agent";
            input name="reason" placeholder="Reason (optional)" aria-label="Reason" maxlength="500";
            button.danger name="choice" value="freeze" { "Freeze writes" }
        }
    };

    Ok(html! {
        h2 { "Freezes" }
        div.card {
            @if office.is_frozen() {
                div.top { strong { "All writes" } (unfreeze("")) }
            } @else if names.is_empty() {
                p.empty { "Nothing is frozen." }
            }
            @for name in &names {
                div.top { (plain(name)) (unfreeze(name)) }
                @if json::items(&freezes["unmatched"]).iter().any(|unmatched| unmatched == name) {
                    p.muted { "No key has this name, and no recent call is by it. Check its spelling." }
                }
            }
            @if office.may_change() { (visit.form("/freeze", freeze)) }
        }
    })
}

pub async fn freeze(visit: Visit) -> Page {
    let frozen = match visit.field("choice") {
        "freeze" => true,
        "unfreeze" => false,
        _ => return Err(no_such_button()),
    };
    visit
        .office
        .set_frozen(frozen, visit.filled("only"), visit.filled("reason"))
        .await?;
    go_to("/")
}

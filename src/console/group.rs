//! The approvals of one batch or one import, on one page.

use std::{collections::HashMap, sync::Arc};

use axum::{
    Form,
    extract::{Path, State as With},
    response::{Html, IntoResponse, Redirect, Response},
};
use maud::{Markup, html};

use super::{
    Console,
    actions::no_such_button,
    approval,
    layout::{Refresh, Tab, code_input, note_input, plain, problem},
};
use crate::{
    call::Proxy,
    error::{Failure, Result},
    journal::{
        Tx,
        approvals::{Answer, Approval, State},
    },
    values::money::Money,
};

/// The approvals in their order, with those of one group together.
pub fn gather(approvals: &[Approval]) -> Vec<Vec<&Approval>> {
    let mut gathered: Vec<Vec<&Approval>> = Vec::new();
    let mut places = HashMap::new();
    for approval in approvals {
        let group = approval.shown.group().unwrap_or(approval.id.clone());
        let place = *places.entry(group).or_insert(gathered.len());
        if place == gathered.len() {
            gathered.push(Vec::new());
        }
        gathered[place].push(approval);
    }
    gathered
}

/// The page on which this approval is answered: its group's if others wait with it, and else its own.
pub async fn page_for(proxy: &Proxy, approval: &str) -> String {
    let id = approval.to_owned();
    let group = proxy.installation.journal.read(move |tx| {
        let Some(group) = tx
            .approval(&id)?
            .and_then(|approval| approval.shown.group())
        else {
            return Ok(None);
        };
        let has_others = members(tx.waiting_approvals()?, &group).len() > 1;
        Ok(has_others.then_some(group))
    });

    match group.await {
        Ok(Some(group)) => format!("groups/{group}"),
        _ => format!("approvals/{approval}"),
    }
}

fn members(mut approvals: Vec<Approval>, group: &str) -> Vec<Approval> {
    approvals.retain(|approval| approval.shown.group().as_deref() == Some(group));
    approvals
}

/// It has no Approve button, since it does not show the items.
pub fn card(console: &Console, approvals: &[&Approval]) -> Markup {
    let group = approvals[0].shown.group().unwrap_or_default();
    let verb = if approvals[0].state == State::Pending {
        "Review"
    } else {
        "See or withdraw"
    };
    html! {
        article.card {
            (heading(approvals))
            p { a.button href=(console.path(&format!("groups/{group}"))) { (verb) " all " (approvals.len()) } }
        }
    }
}

fn heading(approvals: &[&Approval]) -> Markup {
    let shown = &approvals[0].shown;
    let mut total = Vec::new();
    for part in approvals
        .iter()
        .flat_map(|approval| &approval.shown.facts.amount)
    {
        part.clone().add_to(&mut total);
    }
    let has_none = |approval: &&&Approval| approval.shown.facts.amount.is_empty();
    let without_amount = approvals.iter().filter(has_none).count();

    html! {
        div.top {
            div {
                h3 {
                    @match &shown.import {
                        Some(name) => { "Import of " (plain(name)) },
                        None => { "A batch from " (plain(&shown.agent)) },
                    }
                }
                p.muted {
                    (approvals.len()) @if approvals.len() == 1 { " write" } @else { " writes" }
                    @if without_amount > 0 { ", " (without_amount) " with no amount" }
                    " · " (plain(&companies(approvals)))
                }
            }
            @if !total.is_empty() { p.amount { (plain(&Money::show_all(&total))) } }
        }
    }
}

fn companies(approvals: &[&Approval]) -> String {
    let mut names = Vec::new();
    for approval in approvals {
        let name = approval
            .shown
            .company
            .as_deref()
            .unwrap_or("default company");
        if !names.contains(&name) {
            names.push(name);
        }
    }
    names.join(", ")
}

pub async fn page(With(console): With<Arc<Console>>, Path(group): Path<String>) -> Html<String> {
    let id = group.clone();
    let read = move |tx: &Tx| {
        let waiting = members(tx.waiting_approvals()?, &id);
        Ok((waiting, members(tx.given_approvals()?, &id)))
    };

    let content = match console.proxy.installation.journal.read(read).await {
        Err(failure) => problem(&failure),
        Ok((waiting, given)) => html! {
            div.narrow {
                @if waiting.is_empty() && given.is_empty() {
                    p.banner.good { "Nothing here is waiting any more." }
                }
                @if !waiting.is_empty() {
                    h2 { "Waiting for you" }
                    (form(&console, &group, &waiting))
                }
                @if !given.is_empty() {
                    h2 { "Approved, and not yet sent" }
                    (form(&console, &group, &given))
                }
            }
        },
    };
    console.page(Tab::Overview, "Approvals", Refresh::Never, content)
}

/// It names each approval, so one that is asked for after the page was shown is not answered by it.
fn form(console: &Console, group: &str, approvals: &[Approval]) -> Markup {
    let all: Vec<&Approval> = approvals.iter().collect();
    let fields = html! {
        div.card {
            (heading(&all))
            ul.items { @for approval in approvals { (item(console, approval)) } }
            div.actions {
                @if approvals[0].state == State::Pending {
                    (note_input())
                    @if approvals.iter().any(|approval| approval.shown.needs_code) { (code_input()) }
                    button.danger name="choice" value="deny" { "Deny ticked" }
                    button.primary name="choice" value="approve-all" { "Approve ticked" }
                } @else {
                    button.danger name="choice" value="withdraw" { "Withdraw ticked" }
                }
            }
        }
    };
    console.form(&format!("groups/{group}"), fields)
}

fn item(console: &Console, approval: &Approval) -> Markup {
    let shown = &approval.shown;
    let mut particulars = Vec::new();
    particulars.extend(
        shown
            .facts
            .vendor_invoice_number
            .as_ref()
            .map(|number| format!("Vendor's invoice {number}")),
    );
    particulars.extend(
        shown
            .posting_date()
            .map(|date| format!("posting date {date}")),
    );
    particulars.extend(shown.reason.as_ref().map(|reason| format!("“{reason}”")));

    // That an amount or an action needs approval goes without saying. Anything else must be read.
    let is_routine = |rule: &str| matches!(rule, "access.approve" | "limits.approve_above");
    let mut remarks = shown.reasons();
    remarks.retain(|reason| {
        let mut rules = shown.rules.iter();
        reason.contains("cannot be established")
            || rules.any(|rule| rule.message == *reason && !is_routine(&rule.rule))
    });

    html! {
        li {
            label {
                input type="checkbox" name="id" value=(approval.id) checked;
                span { (approval::title(shown)) }
            }
            p.muted {
                @for text in &particulars { (plain(text)) " · " }
                a href=(console.path(&format!("approvals/{}", approval.id))) { "Details" }
            }
            @for remark in remarks { p.finding { (plain(remark)) } }
        }
    }
}

pub async fn answer(
    With(console): With<Arc<Console>>,
    Path(group): Path<String>,
    Form(fields): Form<Vec<(String, String)>>,
) -> Response {
    let all = |wanted: &str| -> Vec<String> {
        let named = fields.iter().filter(|(name, _)| name == wanted);
        named.map(|(_, value)| value.clone()).collect()
    };
    if let Some(refusal) = console.refuse_if_forged(&all("csrf").concat()) {
        return refusal;
    }

    let choice = all("choice").concat();
    let answer = Answer {
        person: None,
        approve: choice == "approve-all",
        note: all("note").pop(),
        code: all("code").pop(),
        via: "console",
    };
    let approves = answer.approve;
    if let Err(failure) = record(&console, &choice, all("id"), answer).await {
        return console.failed(failure).await;
    }

    let import = approves.then(|| console.uploads.go_on_with(&console.proxy, &group));
    let next = import.flatten().unwrap_or(format!("?done={choice}"));
    Redirect::to(&console.path(&next)).into_response()
}

async fn record(
    console: &Console,
    choice: &str,
    mut ids: Vec<String>,
    answer: Answer,
) -> Result<()> {
    if !["approve-all", "deny", "withdraw"].contains(&choice) {
        return Err(no_such_button());
    }
    if ids.is_empty() {
        return Err(Failure::params("Nothing was ticked.").action("Tick the writes to answer."));
    }
    ids.sort();
    ids.dedup();

    let journal = &console.proxy.installation.journal;
    journal
        .write_durably(move |tx| tx.answer_approvals(&ids, &answer))
        .await?
}

//! One approval, with everything a person needs to decide.

use std::sync::Arc;

use axum::{
    extract::{Path, State as With},
    response::Html,
};
use maud::{Markup, html};

use super::{
    Console,
    layout::{Refresh, Tab, code_input, field, in_words, note_input, plain, problem, when},
};
use crate::{
    bc::Effect,
    journal::approvals::{Approval, Shown, State},
    policy::Facts,
    values::{clock, money::Money},
};

/// The page that a tab opens on. It has no other approval's buttons.
pub async fn page(With(console): With<Arc<Console>>, Path(id): Path<String>) -> Html<String> {
    let journal = &console.proxy.installation.journal;
    let content = match journal.read(move |tx| tx.approval(&id)).await {
        Ok(Some(approval)) => html! {
            div.narrow {
                h2 { (state_in_words(approval.state)) }
                (card(&console, &approval))
            }
        },
        Ok(None) => html! { p.banner.warn { "There is no such approval." } },
        Err(failure) => problem(&failure),
    };
    console.page(Tab::Overview, "Approval", Refresh::Never, content)
}

pub fn state_in_words(state: State) -> &'static str {
    match state {
        State::Pending => "Waiting for you",
        State::Approved => "Approved, and not yet sent",
        State::Denied => "Denied",
        State::Used => "Approved and sent",
        State::Superseded => "No longer valid: the facts have changed",
        State::Lapsed => "No longer valid: its time has run out",
    }
}

pub fn title(shown: &Shown) -> Markup {
    plain(
        &shown
            .summary
            .clone()
            .unwrap_or_else(|| in_words(&shown.tool)),
    )
}

pub fn withdraw_form(console: &Console, approval: &Approval) -> Markup {
    let button = html! { button.danger name="choice" value="withdraw" { "Withdraw" } };
    console.form(&format!("approvals/{}", approval.id), button)
}

pub fn card(console: &Console, approval: &Approval) -> Markup {
    let form = match approval.state {
        State::Pending => answer_form(console, approval),
        State::Approved => withdraw_form(console, approval),
        _ => Markup::default(),
    };
    card_with(approval, form)
}

pub fn card_with(approval: &Approval, ending: Markup) -> Markup {
    let shown = &approval.shown;
    html! {
        article.card.approval id=(approval.id) {
            (heading(approval))
            (rules(shown))
            (particulars(shown))
            (document_lines(&shown.facts))
            (changes(approval))
            (exact_call(approval))
            (ending)
        }
    }
}

/// Who asks for what, and for how much.
fn heading(approval: &Approval) -> Markup {
    let shown = &approval.shown;
    let company = shown.company.as_deref().unwrap_or("default company");
    html! {
        div.top {
            div {
                h3 { (title(shown)) }
                p.muted {
                    (plain(shown.requester.as_ref().unwrap_or(&shown.agent))) " asked on " (when(&approval.requested_at))
                    " · " (plain(company)) " (" (plain(&shown.environment)) ")"
                }
            }
            @if !shown.facts.amount.is_empty() {
                p.amount { (plain(&Money::show_all(&shown.facts.amount))) }
            }
        }
    }
}

/// Why a person is asked, each reason with the rules that give it.
fn rules(shown: &Shown) -> Markup {
    html! {
        ul.rules {
            @for reason in shown.reasons() {
                li {
                    (plain(reason))
                    @for rule in shown.rules.iter().filter(|rule| rule.message == reason) {
                        " " code { (rule.rule) }
                    }
                }
            }
        }
    }
}

/// Whether the facts name the record. If they cannot, their subject is the tool's name.
fn names_the_record(shown: &Shown) -> bool {
    shown.facts.subject != shown.tool
}

fn particulars(shown: &Shown) -> Markup {
    html! {
        dl {
            @if names_the_record(shown) && shown.effect != Effect::Create {
                dt { "Record" }
                dd { (plain(&shown.facts.subject)) }
            }
            @for party in &shown.facts.parties {
                dt { "Party" }
                dd { (plain(&party.to_string())) }
            }
            @if let Some(date) = shown.posting_date() {
                dt { "Posting date" }
                dd { (date) }
            }
            @if let Some(number) = &shown.facts.vendor_invoice_number {
                dt { "Vendor's invoice number" }
                dd { (plain(number)) }
            }
            dt { "Agent's reason" }
            dd {
                @match &shown.reason {
                    Some(reason) => q { (plain(reason)) },
                    None => span.muted { "None given" },
                }
            }
        }
    }
}

fn document_lines(facts: &Facts) -> Markup {
    if facts.lines.is_empty() {
        return Markup::default();
    }
    html! {
        div.scroll {
            table {
                thead {
                    tr {
                        th { "No." }
                        th { "Description" }
                        th.number { "Qty" }
                        th.number { "Before tax and discount" }
                    }
                }
                tbody {
                    @for line in &facts.lines {
                        tr {
                            td { (plain(&line.account)) }
                            td { (plain(&line.description)) }
                            td.number { (plain(&line.quantity)) }
                            td.number { (line.amount) }
                        }
                    }
                }
            }
        }
        @if facts.lines_left_out > 0 {
            p.muted { "And " (facts.lines_left_out) " more lines, which the total includes." }
        }
    }
}

/// The fields that the write sets. The id is shown only if nothing else names the record.
fn changes(approval: &Approval) -> Markup {
    let shown = &approval.shown;
    let changes: Vec<_> = approval
        .changes()
        .filter(|(name, ..)| *name != "id" || !names_the_record(shown))
        .collect();
    if changes.is_empty() {
        return Markup::default();
    }

    let has_old_values = shown.effect == Effect::Modify;
    html! {
        div.scroll {
            table {
                thead {
                    tr {
                        th { "Field" }
                        @if has_old_values { th { "Now" } }
                        th { "New value" }
                    }
                }
                tbody {
                    @for (name, old, new) in &changes {
                        tr {
                            td { (plain(name)) }
                            @if has_old_values {
                                td.old { (plain(old.as_deref().unwrap_or("not known"))) }
                            }
                            td.new { (plain(new)) }
                        }
                    }
                }
            }
        }
    }
}

/// The call's arguments. Those of a deletion say little, so the record is shown if it is known.
fn exact_call(approval: &Approval) -> Markup {
    let shown = &approval.shown;
    let is_deletion = shown.effect == Effect::Delete;
    let title = if is_deletion {
        "The record that will be deleted"
    } else {
        "The exact call"
    };
    let fields = if is_deletion && !shown.facts.old.is_empty() {
        &shown.facts.old
    } else {
        &shown.arguments
    };

    html! {
        details open[is_deletion] {
            summary { (title) }
            dl {
                dt { "Tool" }
                dd { code { (plain(&shown.tool)) } }
                @for (name, value) in fields { (field(name, value)) }
                dt { "Approval" }
                dd { code { (approval.id) } ", lapses on " (when(&approval.lapses_at)) }
            }
        }
    }
}

fn answer_form(console: &Console, approval: &Approval) -> Markup {
    let fields = html! {
        div.actions {
            (note_input())
            @if approval.shown.needs_code {
                (code_input())
            }
            button.danger name="choice" value="deny" { "Deny" }
            button.primary name="choice" value="approve" { "Approve" }
        }
        p.muted { "Once you approve, the agent has " (clock::in_words(approval.shown.life())) " to make this one write." }
    };
    console.form(&format!("approvals/{}", approval.id), fields)
}

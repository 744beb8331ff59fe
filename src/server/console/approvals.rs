//! One approval: the page that the webhook links to.

use axum::extract::Path;
use maud::{Markup, html};

use super::visit::{Page, Visit, go_to, no_such_button};
use crate::{
    console::parts::{card_with, note_input, plain, state_in_words, when},
    journal::approvals::{Approval, State},
    policy::Quorum,
};

pub async fn page(Path(id): Path<String>, visit: Visit) -> Page {
    let approval = visit.office.approval(id).await?;
    let is_for_others = approval.check_approver(&visit.office.person).is_err();
    let state = match approval.state {
        State::Pending if is_for_others => "Waiting for others",
        state => state_in_words(state),
    };
    visit.page(
        "/",
        "Approval",
        html! { div.narrow { h2 { (state) } (card(&visit, &approval)) } },
    )
}

pub fn card(visit: &Visit, approval: &Approval) -> Markup {
    let person = &visit.office.person;
    let is_pending = approval.state == State::Pending;
    let is_open = is_pending || approval.state == State::Approved;
    let may_deny = approval.names_a_role_of(person) || approval.is_asked_by(&person.agent);

    let buttons = html! {
        div.actions {
            (note_input())
            button.danger name="choice" value="deny" { @if is_pending { "Deny" } @else { "Withdraw" } }
            @if is_pending && approval.check_approver(person).is_ok() {
                button.primary name="choice" value="approve" { "Approve" }
            }
        }
    };
    let ending = html! {
        @for approver in &approval.approvers {
            p.muted { "Approved by " (plain(&approver.person.name)) " on " (when(&approver.at)) "." }
        }
        @if is_pending && !approval.outstanding().is_empty() {
            p.muted { "It needs " (plain(&Quorum::in_words(&approval.outstanding()))) ", other than whoever asked." }
        }
        @if is_open && may_deny { (visit.form(&format!("/approvals/{}", approval.id), buttons)) }
    };
    card_with(approval, ending)
}

pub async fn answer(Path(id): Path<String>, visit: Visit) -> Page {
    let note = visit.filled("note");
    let approval = match visit.field("choice") {
        "approve" => visit.office.approve(id, note).await?,
        "deny" => visit.office.deny(id, note).await?,
        _ => return Err(no_such_button()),
    };
    go_to(&format!("/approvals/{}", approval.id))
}

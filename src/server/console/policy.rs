//! The published policy: its text, what a draft would have done, and its versions.

use maud::{Markup, html};

use super::visit::{Page, Visit, go_to, no_such_button};
use crate::{
    console::parts::{badge, past_writes, plain, when},
    error::{Failure, Result},
    journal::company::published::Version,
    values::clock::Timestamp,
};

const MOST_VERSIONS_SHOWN: usize = 50;

pub async fn page(visit: Visit) -> Page {
    let history = visit.office.policy_history().await?;
    let text = history.first().map_or("", |current| &current.text);
    let content = html! {
        div.narrow {
            @if history.is_empty() {
                p.banner.warn { "No policy is published. With no policy at all, the server only reads." }
            }
            (editor(&visit, text, Markup::default()))
            @if !history.is_empty() { h2 { "Versions" } }
            @for (age, version) in history.iter().enumerate().take(MOST_VERSIONS_SHOWN) {
                (version_card(&visit, version, age == 0))
            }
        }
    };
    visit.page("/policy", "Policy", content)
}

fn editor(visit: &Visit, text: &str, further_button: Markup) -> Markup {
    let fields = html! {
        textarea.policy name="text" rows="18" spellcheck="false" aria-label="The policy, as TOML" { "\n" (text) }
        div.actions {
            button name="choice" value="replay" { "Try it on past writes" }
            (further_button)
        }
    };
    html! {
        h2 { "Policy" }
        div.card { (visit.form("/policy", fields)) }
    }
}

fn version_card(visit: &Visit, version: &Version, is_current: bool) -> Markup {
    let go_back = html! {
        input type="hidden" name="version" value=(version.version);
        button name="choice" value="rollback" { "Go back to this version" }
    };
    html! {
        details.card {
            summary {
                strong { "Version " (version.version) } " by " (plain(&version.published_by))
                " on " (when(&version.published_at))
                @if let Some(old) = version.rollback_of { ", going back to version " (old) }
                @if is_current { " " (badge("good", "In force")) }
            }
            pre.scroll { (version.text) }
            @if !is_current && visit.office.may_change() { (visit.form("/policy", go_back)) }
        }
    }
}

pub async fn submit(visit: Visit) -> Page {
    let text = visit.field("text").replace("\r\n", "\n");
    let outcome = match visit.field("choice") {
        "replay" => trial(&visit, &text).await.map(Some),
        "publish" => visit.office.publish(text.clone()).await.map(|_| None),
        "rollback" => {
            let version = visit.field("version").parse();
            let version = version.map_err(|_| Failure::params("The form names no version."))?;
            visit.office.roll_back(version).await?;
            Ok(None)
        }
        _ => return Err(no_such_button()),
    };

    match outcome {
        Ok(Some(trial)) => visit.page("/policy", "Before you publish", trial),
        Ok(None) => go_to("/policy"),
        Err(failure) => {
            let content = html! { div.narrow { (editor(&visit, &text, Markup::default())) } };
            visit.page_after(failure, "/policy", "Policy", content)
        }
    }
}

/// Publishing is offered only after this.
async fn trial(visit: &Visit, text: &str) -> Result<Markup> {
    let replay = visit.office.replay(text, Timestamp::MIN).await?;
    let warnings = visit.office.check_draft(text).await?;
    let publish = html! {
        @if visit.office.may_change() { button.primary name="choice" value="publish" { "Publish" } }
    };
    Ok(html! {
        div.narrow {
            @for warning in &warnings { p.banner.warn { "Take care: " (plain(warning)) } }
            h2 { "What this policy would have done" }
            (past_writes("", &replay))
            (editor(visit, text, publish))
        }
    })
}

//! The frame of every page, and the pieces that pages share. maud escapes every value that is put
//! in.

use axum::response::{Html, IntoResponse};
use jiff::{Timestamp, tz::TimeZone};
use maud::{DOCTYPE, Markup, html};
use serde_json::Value;

use super::Console;
use crate::{
    bc::name::Name,
    error::{Code, Failure},
    journal::{
        envelope::{Envelope, Status},
        writes::Write,
    },
    settings::Settings,
    values::{clock, json, text},
};

#[derive(Clone, Copy, PartialEq)]
pub enum Tab {
    Overview,
    Import,
    Rules,
    Journal,
}

/// Whether a page reloads itself. One with a form must not, or it would lose what is being typed.
#[derive(Clone, Copy, PartialEq)]
pub enum Refresh {
    /// It goes to the overview.
    Periodically,
    /// It shows work in progress.
    Soon,
    Never,
}

impl Console {
    pub(super) fn page(
        &self,
        tab: Tab,
        title: &str,
        refresh: Refresh,
        content: Markup,
    ) -> Html<String> {
        let is_frozen = self.proxy.installation.journal.is_frozen();
        let freeze_button = html! {
            @if is_frozen {
                button.primary name="choice" value="unfreeze" { "Unfreeze writes" }
            } @else {
                button.danger name="choice" value="freeze" { "Freeze all writes" }
            }
        };

        let body = html! {
            header {
                (brand(&self.proxy.installation.settings))
                (self.navigation(tab))
                (self.form("freeze", freeze_button))
            }
            main {
                @if is_frozen {
                    p.banner.bad role="status" {
                        strong { "Writes are frozen." } " Agents can still read."
                    }
                }
                (self.single_freezes())
                (content)
            }
        };
        document(&self.base, title, refresh, body)
    }

    fn single_freezes(&self) -> Markup {
        html! {
            @for name in self.proxy.installation.journal.frozen_names() {
                (self.form("freeze", html! {
                    input type="hidden" name="only" value=(name);
                    p.banner.warn role="status" {
                        "The writes of " strong { (plain(&name)) } " are frozen. "
                        button name="choice" value="unfreeze" { "Unfreeze" }
                    }
                }))
            }
        }
    }

    fn navigation(&self, current: Tab) -> Markup {
        let mark = |tab| (tab == current).then_some("page");
        html! {
            nav {
                a href=(self.path("")) aria-current=[mark(Tab::Overview)] { "Overview" }
                a href=(self.path("import")) aria-current=[mark(Tab::Import)] { "Import" }
                a href=(self.path("rules")) aria-current=[mark(Tab::Rules)] { "Rules" }
                a href=(self.path("journal")) aria-current=[mark(Tab::Journal)] { "Journal" }
            }
        }
    }

    pub(super) fn form(&self, action: &str, fields: Markup) -> Markup {
        post_form(&self.path(action), &self.csrf, fields)
    }

    pub(super) fn settle_form(&self, write: &Write) -> Markup {
        self.form(
            &format!("journal/{}", write.envelope.invocation_id),
            settle_fields(write),
        )
    }
}

pub async fn stylesheet() -> impl IntoResponse {
    (
        [("content-type", "text/css; charset=utf-8")],
        include_str!("style.css"),
    )
}

/// `base` is the path that every page lies under, without a slash at its end.
pub fn document(base: &str, title: &str, refresh: Refresh, body: Markup) -> Html<String> {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                @if refresh == Refresh::Periodically {
                    meta http-equiv="refresh" content={ "15; url=" (base) "/" };
                } @else if refresh == Refresh::Soon {
                    meta http-equiv="refresh" content="2";
                }
                title { (title) " · bc-mcp-proxy" }
                link rel="stylesheet" href={ (base) "/style.css" };
            }
            body { (body) }
        }
    };
    Html(page.into_string())
}

pub fn brand(settings: &Settings) -> Markup {
    let company = settings.company.as_deref().unwrap_or("All companies");
    html! {
        div.brand {
            strong { "bc-mcp-proxy" }
            span.muted { (company) " · " (settings.environment) }
            @if settings.sandbox { span.badge.warn { "Simulated" } }
        }
    }
}

pub fn post_form(action: &str, csrf: &str, fields: Markup) -> Markup {
    html! {
        form method="post" action=(action) {
            // Enter presses a form's first button. This one keeps it from approving anything.
            button hidden disabled {}
            input type="hidden" name="csrf" value=(csrf);
            (fields)
        }
    }
}

/// The fields that record whether a write ran. While the request may still land, nobody can know
/// that it did not run, so that is not offered.
pub fn settle_fields(write: &Write) -> Markup {
    let minutes_left = clock::seconds_rounded_up(write.time_left_to_land()).div_ceil(60);
    html! {
        @if minutes_left > 0 {
            p.muted {
                "Business Central may still be working on it, for up to " (minutes_left)
                @if minutes_left == 1 { " more minute" } @else { " more minutes" }
                ". If you cannot find it there, come back then."
            }
        }
        div.actions {
            (note_input())
            button name="choice" value="committed" { "It ran" }
            @if minutes_left == 0 {
                button name="choice" value="not-committed" { "It did not run" }
            }
        }
    }
}

pub fn code_input() -> Markup {
    html! {
        input.code name="code" placeholder="6-digit code" aria-label="Code from your authenticator app"
            inputmode="numeric" autocomplete="one-time-code";
    }
}

/// A drop-down list of `(value, words)`.
pub fn choice(name: &str, options: &[(&str, &str)], chosen: &str) -> Markup {
    html! {
        select name=(name) {
            @for (value, words) in options {
                option value=(value) selected[*value == chosen] { (words) }
            }
        }
    }
}

pub fn note_input() -> Markup {
    html! {
        input name="note" placeholder="Note (optional)" aria-label="Note" maxlength="500";
    }
}

pub fn problem(failure: &Failure) -> Markup {
    html! {
        p.banner.bad role="alert" {
            strong { (failure.message) } " " (failure.required_action())
        }
    }
}

/// Text from outside: without invisible characters, and unable to change the direction of the text
/// around it.
pub fn plain(outside: &str) -> Markup {
    html! { bdi { (text::printable(outside)) } }
}

/// One name and its value in a `dl`.
pub fn field(name: &str, value: &Value) -> Markup {
    html! {
        dt { (plain(name)) }
        dd { (plain(&json::display(value))) }
    }
}

/// An instant, in this computer's time zone.
pub fn when(instant: &str) -> Markup {
    let shown = match instant.parse::<Timestamp>() {
        Ok(time) => {
            let local = time.to_zoned_datetime(TimeZone::system());
            local.strftime("%-d %b %H:%M").to_string()
        }
        Err(_) => instant.to_owned(),
    };
    html! { time datetime=(instant) title=(instant) { (shown) } }
}

/// `Post_PurchaseInvoices_PAG30042` as "Post purchase invoices".
pub fn in_words(tool: &str) -> String {
    let Some(name) = Name::parse(tool) else {
        return tool.into();
    };

    let mut words = String::new();
    for letter in name.verb.chars().chain(name.entity.chars()) {
        if words.is_empty() {
            words.extend(letter.to_uppercase());
        } else if letter.is_uppercase() {
            words.push(' ');
            words.extend(letter.to_lowercase());
        } else {
            words.push(letter);
        }
    }
    words
}

/// How a write ended, as a coloured badge.
pub fn outcome(envelope: &Envelope) -> Markup {
    match envelope.status {
        Status::Succeeded if envelope.dry_run => return badge("", "Dry run"),
        Status::Succeeded if envelope.replayed => return badge("", "Replayed"),
        Status::Unknown => return badge("warn", "Unknown"),
        _ => {}
    }

    let Some(code) = envelope.code else {
        return badge("good", "Succeeded");
    };
    match code.category() {
        "upstream" => badge("bad", "Did not run"),
        "flow" => badge("warn", &code_in_words(code)),
        _ => badge("bad", &code_in_words(code)),
    }
}

pub fn badge(class: &str, label: &str) -> Markup {
    html! { span class={ "badge " (class) } { (label) } }
}

/// `EXCEEDS_BUDGET` as "Exceeds budget".
fn code_in_words(code: Code) -> String {
    let (initial, rest) = code.name().split_at(1);
    format!("{initial}{}", rest.to_lowercase().replace('_', " "))
}

//! The journal's pages: a searchable list, and one write in full.

use std::sync::Arc;

use axum::{
    extract::{Path, Query, State},
    response::Html,
};
use clap::ValueEnum;
use maud::{Markup, html};
use serde::Deserialize;
use serde_json::Value;

use super::{
    Console,
    layout::{Refresh, Tab, field, outcome, plain, problem, when},
};
use crate::{
    error::Result,
    journal::{
        Tx, WriteId,
        envelope::Status,
        query::Filter,
        writes::{self, Write},
    },
    values::json,
};

const PAGE_SIZE: usize = 50;

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Search {
    q: String,
    status: String,
    before: Option<WriteId>,
}

impl Search {
    pub fn filter(&self) -> Filter {
        let text = self.q.trim();
        let ignore_case = true;
        Filter {
            text: (!text.is_empty()).then(|| text.to_owned()),
            status: Status::from_str(&self.status, ignore_case).ok(),
            before: self.before,
            limit: PAGE_SIZE as i64,
            ..Filter::default()
        }
    }

    /// The query string of the page after these rows, if there may be one.
    fn next_page(&self, rows: &[Row]) -> Option<String> {
        if rows.len() != PAGE_SIZE {
            return None;
        }
        let oldest = rows.last()?;
        let query = url::form_urlencoded::Serializer::new(String::new())
            .append_pair("q", &self.q)
            .append_pair("status", &self.status)
            .append_pair("before", &oldest.write.number.to_string())
            .finish();
        Some(query)
    }
}

pub struct Row {
    pub write: Write,
    pub summary: String,
}

pub async fn list(
    State(console): State<Arc<Console>>,
    Query(search): Query<Search>,
) -> Html<String> {
    let filter = search.filter();
    let journal = &console.proxy.installation.journal;
    let content = match journal.read(move |tx| read_rows(tx, &filter)).await {
        Ok(rows) => search_results(&console.base, &search, &rows),
        Err(failure) => problem(&failure),
    };
    console.page(Tab::Journal, "Journal", Refresh::Never, content)
}

fn read_rows(tx: &Tx, filter: &Filter) -> Result<Vec<Row>> {
    let mut rows = Vec::new();
    for write in tx.search(filter)? {
        let summary = tx.intent(write.number)?.summary(&write.envelope);
        rows.push(Row { write, summary });
    }
    Ok(rows)
}

pub fn search_results(base: &str, search: &Search, rows: &[Row]) -> Markup {
    html! {
        h2 { "Journal" }
        (search_form(search))
        @if rows.is_empty() {
            p.card.empty { "No write matches." }
        } @else {
            (table(base, rows))
        }
        @if let Some(query) = search.next_page(rows) {
            p { a href={ "?" (query) } { "Older writes" } }
        }
    }
}

fn search_form(search: &Search) -> Markup {
    html! {
        form.actions role="search" {
            input
                type="search"
                name="q"
                value=(search.q)
                placeholder="Search for a party, number, reason or key"
                aria-label="Search";
            select name="status" aria-label="Outcome" {
                option value="" { "Any outcome" }
                @for status in Status::value_variants() {
                    option selected[search.status == status.name()] { (status.name()) }
                }
            }
            button { "Search" }
        }
    }
}

fn table(base: &str, rows: &[Row]) -> Markup {
    html! {
        div.card.scroll {
            table.journal {
                thead {
                    tr {
                        th { "When" }
                        th { "Write" }
                        th.wide { "By" }
                        th.wide { "Approved by" }
                        th { "Outcome" }
                    }
                }
                tbody {
                    @for row in rows { (table_row(base, row)) }
                }
            }
        }
    }
}

fn table_row(base: &str, row: &Row) -> Markup {
    let envelope = &row.write.envelope;
    let person = envelope.account.as_ref().or(envelope.user.as_ref());
    html! {
        tr {
            td { (when(&envelope.started_at)) }
            td {
                a href={ (base) "/journal/" (envelope.invocation_id) } {
                    (plain(&row.summary))
                }
            }
            td.wide {
                @if let Some(person) = person { (plain(person)) " " }
                span.muted { (plain(&envelope.agent)) }
            }
            td.wide { (plain(envelope.approved_by.as_deref().unwrap_or_default())) }
            td { (outcome(envelope)) }
        }
    }
}

pub async fn one(State(console): State<Arc<Console>>, Path(id): Path<String>) -> Html<String> {
    let journal = &console.proxy.installation.journal;
    let found = journal.read(move |tx| {
        let write = tx.find(&id)?;
        let story = tx.story(&write)?;
        Ok((write, story))
    });
    let content = match found.await {
        Ok((write, story)) => details(&write, &story, console.settle_form(&write)),
        Err(failure) => problem(&failure),
    };
    console.page(Tab::Journal, "Write", Refresh::Never, content)
}

pub fn details(write: &Write, story: &Value, settle_form: Markup) -> Markup {
    let arguments = story["arguments"].as_object().into_iter().flatten();
    let record = story.as_object().into_iter().flatten();
    let record = record.filter(|(_, value)| !value.is_null() && !value.is_object());

    html! {
        h2 { (plain(&json::display(&story["summary"]))) " " (outcome(&write.envelope)) }
        @if let Some(message) = story["error"]["message"].as_str() {
            p.banner.warn { (plain(message)) }
        }
        @if write.state == writes::State::Unknown {
            div.card {
                p { "Look in Business Central, then record what you found." }
                (settle_form)
            }
        }
        (section("Arguments", arguments))
        (section("Record in the journal", record))
    }
}

fn section<'a>(title: &str, fields: impl Iterator<Item = (&'a String, &'a Value)>) -> Markup {
    html! {
        h2 { (title) }
        div.card {
            dl {
                @for (name, value) in fields { (field(name, value)) }
            }
        }
    }
}

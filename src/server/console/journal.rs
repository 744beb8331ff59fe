//! The journal's pages.

use axum::extract::{Path, Query};
use maud::{Markup, html};

use super::visit::{Page, Visit, go_to, no_such_button};
use crate::{
    console::parts::{Row, Search, details, plain, search_results, settle_fields},
    journal::writes::{Resolution, Write},
};

pub async fn list(Query(search): Query<Search>, visit: Visit) -> Page {
    let writes = visit.office.writes(search.filter()).await?;
    let rows: Vec<Row> = writes.into_iter().map(row).collect();
    let content = html! {
        (search_results("", &search, &rows))
        p { a href="/journal/verify" { "Verify the chain" } }
    };
    visit.page("/journal", "Journal", content)
}

fn row(write: Write) -> Row {
    let envelope = &write.envelope;
    let summary = envelope
        .summary
        .as_ref()
        .unwrap_or(&envelope.endpoint)
        .clone();
    Row { write, summary }
}

pub async fn one(Path(id): Path<String>, visit: Visit) -> Page {
    let (write, story) = visit.office.story(id).await?;
    let form = if visit.office.may_change() {
        visit.form(
            &format!("/journal/{}", write.envelope.invocation_id),
            settle_fields(&write),
        )
    } else {
        Markup::default()
    };
    visit.page("/journal", "Write", details(&write, &story, form))
}

pub async fn settle(Path(id): Path<String>, visit: Visit) -> Page {
    let resolution = match visit.field("choice") {
        "committed" => Resolution::Committed,
        "not-committed" => Resolution::NotCommitted,
        _ => return Err(no_such_button()),
    };
    let write = visit
        .office
        .resolve(id, resolution, visit.filled("note"))
        .await?;
    go_to(&format!("/journal/{}", write.envelope.invocation_id))
}

pub async fn verify(visit: Visit) -> Page {
    let found = visit.office.verify(None).await?;
    let content = html! {
        @match &found.problem {
            Some(problem) => p.banner.bad role="alert" { strong { "The journal is not intact. " } (plain(problem)) },
            None => p.banner.good role="status" { (found.entries) " entries are intact." },
        }
        h2 { "Head" }
        div.card {
            p.new { (found.head) }
            p.muted { "Keep this elsewhere. It lets you prove later that nothing up to here was rewritten." }
        }
    };
    visit.page("/journal", "Verify", content)
}

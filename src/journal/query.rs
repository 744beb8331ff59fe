//! Looking through the journal, for a person.

use std::collections::HashSet;

use serde_json::{Value, json};

pub use super::store::rows::Filter;
use super::{
    Tx, WriteId, chain,
    writes::{Write, lookup},
};
use crate::{
    error::{Code, Failure, Result},
    values::json,
};

const SHORTEST_ID_PREFIX: usize = 6;

/// Among this many of the latest calls, a name is looked for before it is called unknown.
const CALLS_SEARCHED: i64 = 2000;

pub(super) fn search(tx: &Tx, filter: &Filter) -> Result<Vec<Write>> {
    // Agents' names are stored folded.
    let filter = Filter {
        agent: filter.agent.as_deref().map(json::fold),
        ..filter.clone()
    };
    let rows = tx.store.writes().search(&filter)?;
    Ok(lookup::from_rows(tx, rows))
}

/// A name by which a recent caller is known: an agent's, a sign-in, or an account on a computer.
pub struct CallerName {
    pub name: String,
    pub agent: String,
}

/// Newest first, and each name once.
pub(super) fn recent_callers(tx: &Tx) -> Result<Vec<CallerName>> {
    let filter = Filter {
        limit: CALLS_SEARCHED,
        ..Filter::default()
    };

    let mut seen = HashSet::new();
    let mut callers = Vec::new();
    for call in search(tx, &filter)? {
        for name in call.envelope.caller_names() {
            if seen.insert(json::fold(&name)) {
                let agent = call.envelope.agent.clone();
                callers.push(CallerName { name, agent });
            }
        }
    }
    Ok(callers)
}

impl CallerName {
    pub fn is(&self, name: &str) -> bool {
        json::fold(&self.name) == json::fold(name)
    }
}

pub(super) fn find(tx: &Tx, id: &str) -> Result<Write> {
    let id = id.trim().to_lowercase();
    if let Ok(entry) = id.parse()
        && let Some(row) = tx
            .store
            .writes()
            .numbered(WriteId::from_first_entry(entry))?
    {
        return Ok(lookup::from_row(tx, row));
    }
    if id.len() < SHORTEST_ID_PREFIX {
        return Err(not_found(&id));
    }

    // Two rows are enough to show that the prefix is ambiguous.
    let mut rows = tx.store.writes().with_id_prefix(&id, 2)?;
    if rows.len() > 1 {
        let message = format!("More than one write's id begins with {id}.");
        return Err(Failure::params(message).action("Give more of the id."));
    }

    let row = rows.pop().ok_or_else(|| not_found(&id))?;
    Ok(lookup::from_row(tx, row))
}

fn not_found(id: &str) -> Failure {
    Failure::new(Code::NotFound, format!("The journal has no write {id}."))
        .action("`bc-mcp-proxy journal list` shows the ids.")
}

pub(super) fn story(tx: &Tx, write: &Write) -> Result<Value> {
    let last_entry = tx
        .store
        .writes()
        .last_entry(write.number)?
        .unwrap_or_default();
    let first_entry = chain::entry(tx, write.number.first_entry())?;
    let intent = lookup::intent(tx, write.number)?;
    let result = lookup::stored_result(tx, write.number)?;

    let details = json!({
        "summary": intent.summary(&write.envelope),
        "checks": intent.checks,
        "old": intent.old,
        "arguments": intent.operation.map(|operation| operation.arguments),
        "reason": intent.reason,
        "decision": intent.decision,
        "approval": intent.approval,
        "facts": intent.facts,
        "error": last_entry["error"],
        "settled_by": last_entry["by"],
        "note": last_entry["note"],
        "repeats": first_entry["repeats"],
        "result": result,
    });

    let mut story = json::into_object(json!(write.envelope));
    story.extend(json::into_object(details));
    Ok(story.into())
}

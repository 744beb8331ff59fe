//! Steering the sandbox and looking into it: directly, or over HTTP for `sandbox serve`.

use axum::{
    extract::{Path, State},
    http::StatusCode,
};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{
    COMPANIES, Sandbox,
    books::Books,
    faults::Fault,
    journals,
    records::{Record, view},
    switches::Switches,
    tables,
};
use crate::system::sync::Held;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Control {
    /// Replaces the faults that are waiting.
    faults: Option<Vec<Fault>>,
    seed: Option<u64>,
    switches: Option<Switches>,
    lose_sessions: bool,
    expire_access_tokens: bool,
    revoke_refresh_tokens: bool,
    lapse_sign_in: bool,
    /// Runs an action as another user of the first company would.
    run: Option<(String, Record)>,
}

impl Sandbox {
    /// Applies a [`Control`] that is given as JSON. Returns the result of its `run`, or null.
    pub fn control(&self, control: &Value) -> Result<Value, String> {
        let control: Control =
            serde_json::from_str(&control.to_string()).map_err(|cause| cause.to_string())?;
        let mut world = self.world.held();

        if let Some(faults) = control.faults {
            faults.iter().try_for_each(Fault::check)?;
            world.faults.waiting = faults;
        }
        if let Some(seed) = control.seed {
            world.faults.seed = seed;
        }
        if let Some(switches) = control.switches {
            switches.check()?;
            world.switches = switches.into();
        }

        if control.lose_sessions {
            world.sessions.clear();
        }
        world.entra.has_lapsed |= control.lapse_sign_in;
        if control.expire_access_tokens || control.revoke_refresh_tokens || control.lapse_sign_in {
            world.entra.access_generation += 1;
        }
        if control.revoke_refresh_tokens {
            world.entra.refresh_generation += 1;
        }

        match control.run {
            Some((name, arguments)) => world.run_as_colleague(&name, arguments),
            None => Ok(Value::Null),
        }
    }

    /// The records that a page shows, whatever journal they are in and whatever the `hidden` switch
    /// says.
    pub fn records(&self, company: &str, page: u32) -> Vec<Value> {
        let Some(table) = tables::find(page) else {
            return Vec::new();
        };
        let fields: Vec<&str> = table.fields().map(|field| field.name).collect();
        let read = |books: &mut Books| {
            let shown = books
                .all(table.store())
                .iter()
                .filter(|record| journals::shows(table, record));
            shown.map(|record| view(record, &fields).into()).collect()
        };
        self.world
            .held()
            .with_books(company, read)
            .unwrap_or_default()
    }

    /// Every journal line, also those that no page shows, with its document type and its real
    /// currency.
    pub fn journal_lines(&self, company: &str) -> Vec<Value> {
        self.records(company, tables::ALL_JOURNAL_LINES)
    }

    /// Every change that was committed, oldest first.
    pub fn changes(&self) -> Vec<Value> {
        self.changes_after(0)
    }

    /// The same without the first `known`, for a caller that follows a long run.
    pub fn changes_after(&self, known: usize) -> Vec<Value> {
        self.world
            .held()
            .changes
            .get(known..)
            .unwrap_or_default()
            .to_vec()
    }

    /// The latest requests. Each has a `method`; a tool call also has `action`, `arguments` and
    /// `write`.
    pub fn log(&self) -> Vec<Value> {
        self.world.held().log.iter().cloned().collect()
    }
}

pub async fn apply(
    State(sandbox): State<Sandbox>,
    body: String,
) -> Result<String, (StatusCode, String)> {
    let bad_request = |message| (StatusCode::BAD_REQUEST, message);

    let control = serde_json::from_str(&body).map_err(|cause| bad_request(cause.to_string()))?;
    let result = sandbox.control(&control).map_err(bad_request)?;
    Ok(result.to_string())
}

pub async fn log(State(sandbox): State<Sandbox>) -> String {
    json!(sandbox.log()).to_string()
}

pub async fn changes(State(sandbox): State<Sandbox>) -> String {
    json!(sandbox.changes()).to_string()
}

pub async fn journal_lines(State(sandbox): State<Sandbox>) -> String {
    json!(sandbox.journal_lines(COMPANIES[0])).to_string()
}

pub async fn records(State(sandbox): State<Sandbox>, Path(page): Path<u32>) -> String {
    json!(sandbox.records(COMPANIES[0], page)).to_string()
}

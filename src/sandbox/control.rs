//! Steering the sandbox and looking into it: directly, or over HTTP for `sandbox serve`.

use axum::{
    extract::{Path, State},
    http::StatusCode,
};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{COMPANIES, Record, Sandbox, faults::Fault, tools};
use crate::sync::Held;

/// How the simulated service is set up.
#[derive(Default, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Switches {
    /// Seconds; an hour if unset.
    pub token_life: Option<i64>,
    /// The most records in one answer.
    pub largest_page: Option<usize>,
    /// Parts of the names of actions that the configuration leaves out.
    pub without: Vec<String>,
    /// Added to every tool's description.
    pub description: String,
    /// Behaves as version 28, which needs a company.
    pub needs_company: bool,
}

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
    /// Runs an action as another user of the first company would.
    run: Option<(String, Record)>,
}

impl Sandbox {
    /// Returns the result of `run`, or null.
    pub fn control(&self, control: &Value) -> Result<Value, String> {
        let control: Control = serde_json::from_str(&control.to_string()).map_err(|cause| cause.to_string())?;
        let world = &mut *self.world.held();
        if let Some(faults) = control.faults {
            faults.iter().try_for_each(Fault::check)?;
            world.faults.waiting = faults;
        }
        if let Some(seed) = control.seed {
            world.faults.seed = seed;
        }
        if let Some(switches) = control.switches {
            world.switches = switches;
        }
        world.sessions.retain(|_| !control.lose_sessions);
        world.entra.access_generation += u64::from(control.expire_access_tokens || control.revoke_refresh_tokens);
        world.entra.refresh_generation += u64::from(control.revoke_refresh_tokens);
        let Some((name, arguments)) = control.run else { return Ok(Value::Null) };
        let action = tools::action(&name).ok_or(format!("there is no action {name}"))?;
        world
            .with_books(COMPANIES[0], |books| action.run(books, arguments, usize::MAX))
            .map_err(|cause| cause.to_string())
    }

    pub fn records(&self, company: &str, page: u32) -> Vec<Value> {
        self.world
            .held()
            .with_books(company, |books| books.all(page).iter().cloned().map(Value::from).collect())
            .unwrap_or_default()
    }

    /// The latest requests. Each has a `method`; a tool call also has `action`, `arguments` and `write`.
    pub fn log(&self) -> Vec<Value> {
        self.world.held().log.iter().cloned().collect()
    }
}

pub async fn apply(State(sandbox): State<Sandbox>, body: String) -> Result<String, (StatusCode, String)> {
    let control = serde_json::from_str(&body).map_err(|cause| cause.to_string());
    control
        .and_then(|control| sandbox.control(&control))
        .map(|done| done.to_string())
        .map_err(|cause| (StatusCode::BAD_REQUEST, cause))
}

pub async fn log(State(sandbox): State<Sandbox>) -> String {
    json!(sandbox.log()).to_string()
}

pub async fn records(State(sandbox): State<Sandbox>, Path(page): Path<u32>) -> String {
    json!(sandbox.records(COMPANIES[0], page)).to_string()
}

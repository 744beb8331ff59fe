//! Batch runs: the plan, and what each finished step gave.

use std::collections::HashSet;

use serde_json::Value;

use super::{
    Tx,
    envelope::Status,
    store::rows::{NewStep, RunRow},
    writes::{Write, lookup, settle::restate},
};
use crate::{
    error::{Code, Failure, Result},
    values::json,
};

pub struct Run {
    pub scope: String,
    /// Of the plan before redaction.
    pub digest: String,
    pub plan: Value,
    /// The names of the steps that succeeded.
    pub finished: HashSet<String>,
}

pub fn step_key(run: &str, step: &str) -> String {
    format!("{run}/{step}")
}

/// The run in a step's key.
pub fn run_of(step: &str) -> &str {
    step.split('/').next().unwrap_or(step)
}

pub(super) fn start(tx: &Tx, id: &str, run: &Run) -> Result<()> {
    let row = RunRow {
        scope: run.scope.clone(),
        digest: run.digest.clone(),
        plan: run.plan.clone(),
    };
    tx.store.runs().insert(id, tx.now, &row)
}

pub(super) fn load(tx: &Tx, id: &str) -> Result<Run> {
    let finished = tx.store.steps().succeeded(id)?;
    let Some(row) = tx.store.runs().with_id(id)? else {
        return Err(not_found(id));
    };

    Ok(Run {
        scope: row.scope,
        digest: row.digest,
        plan: row.plan,
        finished: finished.into_iter().collect(),
    })
}

pub fn not_found(id: &str) -> Failure {
    Failure::new(Code::NotFound, format!("There is no batch run {id}."))
        .action("`bc-mcp-proxy batch list` shows the ids.")
}

pub(super) fn finish_step(tx: &Tx, run: &str, step: &str, data: Option<&str>) -> Result<()> {
    tx.store.steps().put(&NewStep {
        run,
        name: step,
        at: tx.now,
        succeeded: data.is_some(),
        data,
    })
}

pub(super) fn step_write(tx: &Tx, run: &str, step: &str) -> Result<Option<Write>> {
    let row = tx.store.writes().foremost_in_step(&step_key(run, step))?;
    Ok(row.map(|row| lookup::from_row(tx, row)))
}

/// A run that stopped at an unknown outcome is in doubt only for as long as that step is. Once no step is, this gives
/// the run's own envelopes their outcome.
pub(super) fn settle(tx: &Tx, id: &str) -> Result<()> {
    let mut in_doubt = lookup::from_rows(tx, tx.store.writes().on_document(id)?);
    in_doubt
        .retain(|call| call.envelope.run() == Some(id) && call.envelope.status == Status::Unknown);
    if in_doubt.is_empty() {
        return Ok(());
    }
    let Ok(run) = load(tx, id) else {
        return Ok(());
    };

    let code = match status_by_steps(tx, id, &run)? {
        Status::Unknown => return Ok(()),
        Status::Succeeded => None,
        Status::Failed => Some(Code::Network),
    };
    for mut call in in_doubt {
        call.envelope.set_code(code);
        restate(tx, &call, "its steps")?;
    }
    Ok(())
}

/// Unknown if any step is, and otherwise a success only if every step is.
fn status_by_steps(tx: &Tx, id: &str, run: &Run) -> Result<Status> {
    let steps = json::items(&run.plan["plan"]["steps"]);

    let mut run_status = Status::Succeeded;
    for name in steps.iter().filter_map(|step| step["name"].as_str()) {
        let status = step_write(tx, id, name)?.map(|write| write.envelope.status);
        if status == Some(Status::Unknown) {
            return Ok(Status::Unknown);
        }

        // A step that only reads has no write.
        let succeeded = status == Some(Status::Succeeded) || run.finished.contains(name);
        if !succeeded {
            run_status = Status::Failed;
        }
    }
    Ok(run_status)
}

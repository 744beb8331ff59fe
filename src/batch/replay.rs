//! Repeating a batch with its key. Its writes are replayed only if they get the same arguments, so the reads that
//! fed them must give what they gave the first time, not what the writes have made of the records since.

use std::collections::HashMap;

use serde_json::json;

use super::{
    Plan, Runner,
    data::Data,
    plan::Step,
    reference::{self, Reference},
    step_error::StepError,
    stored::stored_plan,
};
use crate::{
    error::Result,
    journal::{Tx, runs::run_of},
    values::json,
};

impl Runner<'_> {
    /// The earlier results of the reads that this run must not make afresh, by step name. `stored` is the plan as the
    /// journal keeps it, which is how it can be compared with an earlier run's.
    pub(super) async fn earlier_reads(
        &self,
        plan: &Plan,
        stored: Plan,
    ) -> Result<HashMap<String, Data>> {
        let keys: Vec<Option<String>> = plan
            .steps
            .iter()
            .map(|step| self.known_key(plan, step))
            .collect();
        if keys.iter().all(Option::is_none) {
            return Ok(HashMap::new());
        }

        let scopes = self.scopes.clone();
        let owner = self.proxy.installation.settings.key_owner();
        let found = self.journal.read(move |tx| {
            let mut reads = HashMap::new();
            for (step, key) in stored.steps.iter().zip(keys) {
                let (Some(key), Some(scope)) = (key, scopes.get(&step.name)) else {
                    continue;
                };
                let holder = tx.holder_of_key(scope, &key, owner.as_deref())?;
                if let Some(earlier_step) = holder.and_then(|holder| holder.step) {
                    collect_reads(tx, run_of(&earlier_step), &stored, step, &mut reads)?;
                }
            }
            Ok(reads)
        });
        found.await
    }

    /// A step's key, unless it depends on an earlier step's result.
    pub(super) fn known_key(&self, plan: &Plan, step: &Step) -> Option<String> {
        let in_arguments = step
            .arguments
            .as_object()
            .and_then(|arguments| json::field(arguments, "_idempotencyKey"));
        let mut own = json!(in_arguments.or(step.idempotency_key.as_ref()));
        let mut resolve = |reference: &Reference| match reference {
            Reference::Param(name) => Ok(plan.params.get(name).cloned()),
            Reference::Step(name, _) => Err(StepError::NoResultYet(name.clone())),
        };
        reference::substitute(&mut own, &mut resolve).ok()?;
        self.key_of(step, &own)
    }
}

/// Adds what the earlier run's reads gave, for those that `step` refers to and that are still written the same way.
fn collect_reads(
    tx: &Tx,
    run: &str,
    plan: &Plan,
    step: &Step,
    reads: &mut HashMap<String, Data>,
) -> Result<()> {
    let wanted: Vec<String> = referred_steps(step)
        .into_iter()
        .filter(|name| !reads.contains_key(name))
        .collect();
    if wanted.is_empty() {
        return Ok(());
    }
    let Some(earlier_plan) = stored_plan(&tx.load_run(run)?) else {
        return Ok(());
    };

    for name in wanted {
        let written = |plan: &Plan| {
            let step = plan.steps.iter().find(|step| step.name == name)?;
            Some(json::digest(&json!([step, plan.params])))
        };
        if written(plan) != written(&earlier_plan) || tx.step_write(run, &name)?.is_some() {
            continue;
        }
        if let Some(data) = tx.step_data(run, &name)?.and_then(Data::parse) {
            reads.insert(name, data);
        }
    }
    Ok(())
}

fn referred_steps(step: &Step) -> Vec<String> {
    let mut names = Vec::new();
    for reference in reference::all_in(&step.arguments) {
        if let Reference::Step(name, _) = reference {
            names.push(name);
        }
    }
    names
}

//! `bc_proxy_batch`: runs several calls in order, or goes on with a run that stopped.

use std::sync::Arc;

use serde_json::{Value, json};

use super::{
    Invocation,
    arguments::{is_blank, parse_text, remove_blanks},
    short_names,
};
use crate::{
    batch::{Batch, Plan, Start},
    bc::operation::{Controls, flawed},
    bc::{name::Name, pages},
    call::{
        Proxy, Reply,
        companies::route::{COMPANY, COMPANY_CONTROL},
        run_state,
    },
    error::{Failure, Result},
    values::{
        json::{self, Object},
        text,
    },
};

pub const NAME: &str = "bc_proxy_batch";

pub async fn run(
    proxy: &Arc<Proxy>,
    mut arguments: Object,
    invocation: Invocation,
) -> Result<Reply> {
    let mut controls = Controls::default();
    controls.take_from(&mut arguments)?;

    let refusal = match normalize(&mut arguments) {
        Ok(()) => invocation.refusal,
        Err(failure) => Some(failure),
    };
    let resume = arguments.shift_remove("resume");
    if let Some(run) = resume.as_ref().and_then(json::scalar_text) {
        run_state::require_own(&proxy.installation, &run).await?;
    }
    let has_steps = arguments.contains_key("steps");

    let steps = arguments.entry("steps").or_insert(json!([]));
    short_names::restore_in_steps(proxy, steps, &invocation.waiter.link).await;

    let start = match resume.as_ref().and_then(json::scalar_text) {
        Some(run) if has_steps => Start::Resume(run, Some(plan(arguments, refusal)?)),
        Some(run) => Start::Resume(run, None),
        None => Start::New(invocation.id, plan(arguments, refusal)),
    };
    let batch = Batch {
        start,
        controls,
        progress: &|_| {},
    };
    Ok(proxy.batch(batch, &invocation.waiter).await)
}

fn plan(arguments: Object, refusal: Option<Failure>) -> Result<Plan> {
    match refusal {
        Some(refusal) => Err(refusal),
        None => Plan::new(arguments.into(), Object::new()),
    }
}

/// Puts the arguments into the shape of the tool's schema.
fn normalize(arguments: &mut Object) -> Result<()> {
    remove_blanks(arguments);
    parse_text(arguments, "steps")?;
    parse_text(arguments, "params")?;
    let company = arguments.shift_remove(COMPANY);

    let Some(Value::Array(steps)) = arguments.get_mut("steps") else {
        return Ok(());
    };
    for (index, step) in steps.iter_mut().enumerate() {
        if let Err(mut failure) = normalize_step(step) {
            failure.message = format!("Step number {}: {}", index + 1, failure.message);
            return Err(failure);
        }
        pass_company_on(step, company.as_ref());
    }
    if steps.iter().all(is_blank) {
        arguments.shift_remove("steps");
    }
    Ok(())
}

/// A company that is given for the batch, or beside a step's tool, becomes an argument of the step.
fn pass_company_on(step: &mut Value, of_batch: Option<&Value>) {
    let Some(step) = step.as_object_mut().filter(|step| !step.is_empty()) else {
        return;
    };
    let inherited = of_batch.filter(|_| !names_its_own_company(step)).cloned();
    let Some(company) = step.shift_remove(COMPANY).or(inherited) else {
        return;
    };
    // Arguments that are no object stay as they are, and are refused.
    if let Value::Object(arguments) = step.entry("arguments").or_insert(json!({})) {
        arguments.entry(COMPANY_CONTROL).or_insert(company);
    }
}

/// On a custom page, an argument called `company` may be a field.
fn names_its_own_company(step: &Object) -> bool {
    let tool = step.get("tool").and_then(Value::as_str).unwrap_or_default();
    let is_custom =
        Name::parse(tool).is_some_and(|name| !name.page.is_some_and(pages::is_standard));
    let arguments = step.get("arguments").and_then(Value::as_object);
    let company = arguments.and_then(|arguments| json::field(arguments, COMPANY));

    !is_custom && company.is_some_and(|company| !is_blank(company))
}

fn normalize_step(step: &mut Value) -> Result<()> {
    if !is_blank(step)
        && let Value::String(text) = step
    {
        *step = json::parse(text).map_err(|flaw| flawed("Its text", &flaw))?;
    }

    let Value::Object(fields) = step else {
        return Ok(());
    };
    remove_blanks(fields);
    parse_text(fields, "arguments")
}

/// Where a run stands, as the journal has it.
pub async fn state(proxy: &Arc<Proxy>, run: &str) -> Result<Reply> {
    let state = proxy.batch_state(run).await?;
    Ok(Reply {
        brief: Some(brief(&state)),
        ..Reply::of_json(&state)
    })
}

/// For a host that would cut the whole state.
fn brief(state: &Value) -> String {
    let run = json::display(&state["runId"]);
    let run_state = json::display(&state["state"]);
    let steps = json::items(&state["steps"]);
    let succeeded = steps
        .iter()
        .filter(|step| step["status"] == "succeeded")
        .count();

    let mut lines = vec![format!("Batch run {run}: {run_state}.")];
    lines.extend(steps.iter().map(step_line));
    lines.push(format!("{succeeded} of {} steps succeeded.", steps.len()));
    lines.join("\n")
}

fn step_line(step: &Value) -> String {
    let name = json::display(&step["name"]);
    let status = json::display(&step["status"]);
    match step["envelope"]["record_id"].as_str() {
        Some(record) => format!("{name}: {status}, record {}", text::printable(record)),
        None => format!("{name}: {status}"),
    }
}

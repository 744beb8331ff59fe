//! Several calls in order, each by the ordinary path. A run's progress is in the journal, so it can be resumed.

mod plan;
mod reference;
mod state;
mod yaml;

use std::{collections::HashMap, sync::Arc};

pub use plan::{MAX_STEPS, Plan};
use serde_json::{Value, json};

use self::{plan::Step, reference::Reference};
use super::{Call, Caller, Handover, Proxy, Reply, reader::Reader};
use crate::{
    bc::{Effect, Operation, operation::Controls, results, schema},
    error::{Code, Failure, Result},
    files::Lock,
    journal::runs::{Run, step_key},
    json::{self, Object},
    policy::fields::{self, REDACTED},
    text,
};

pub enum Start {
    /// With the id that the run is to have.
    New(String, Result<Plan>),
    /// With the plan again, for a run whose stored plan had to be redacted.
    Resume(String, Option<Plan>),
}

pub struct Batch<'a> {
    pub start: Start,
    /// Apply to every step. A key becomes `KEY/step`.
    pub controls: Controls,
    pub progress: &'a (dyn Fn(Value) + Sync),
}

struct Runner<'a> {
    proxy: &'a Arc<Proxy>,
    id: String,
    controls: Controls,
    caller: &'a Caller,
    progress: &'a (dyn Fn(Value) + Sync),
    /// The data of each finished step.
    finished: HashMap<String, Value>,
    report: Vec<Value>,
    handovers: Vec<Handover>,
    /// Whether any step has changed something, or may have.
    committed: bool,
}

impl Proxy {
    pub async fn batch(self: &Arc<Self>, batch: Batch<'_>, caller: &Caller) -> Reply {
        let (Start::New(id, _) | Start::Resume(id, _)) = &batch.start;
        let id = text::clip(id.trim(), 100);
        let whole = Operation {
            action: "batch".into(),
            effect: Effect::Action,
            arguments: Object::new(),
            beside: None,
            controls: batch.controls,
        };
        let span = self.telemetry.span(&Object::new());
        let mut attempt = self.attempt(whole, None, caller, span.id());
        (attempt.draft.envelope.method, attempt.draft.envelope.record_id) = ("BATCH_RUN".into(), Some(id.clone()));
        let (controls, scope) = (attempt.operation.controls.clone(), attempt.draft.scope.clone());
        let mut runner = Runner {
            proxy: self,
            id,
            controls,
            caller,
            progress: batch.progress,
            finished: HashMap::new(),
            report: Vec::new(),
            handovers: Vec::new(),
            committed: false,
        };
        let failure = runner.run(batch.start, scope).await.err();
        let state = match &failure {
            None => "completed",
            Some(_) if runner.committed => "partially_committed",
            Some(_) => "failed",
        };
        let report =
            json!({"runId": runner.id, "state": state, "dryRun": runner.controls.dry_run, "steps": runner.report});
        let failure = failure.map(|failure| failure.detail("runId", runner.id.clone()).detail("state", state));
        let mut reply = self.conclude(&mut attempt, Reply { failure, ..Reply::of_json(&report) }, None).await;
        span.end("batch", Effect::Action, reply.code());
        reply.handovers = runner.handovers;
        reply
    }
}

impl Runner<'_> {
    async fn run(&mut self, start: Start, scope: String) -> Result<()> {
        let (journal, id) = (&self.proxy.journal, self.id.clone());
        let (plan, is_new) = match start {
            Start::New(_, plan) => (plan?, true),
            Start::Resume(_, again) => (self.restore(again, &scope).await?, false),
        };
        self.check(&plan).await?;
        let busy = || {
            Failure::new(Code::StillRunning, format!("Run {id} is being run by another process."))
                .action("Wait for it to end.")
                .detail("id", id.clone())
        };
        let only_runner = (!self.controls.dry_run)
            .then(|| Tidy::take(journal.run_lock(&id)))
            .transpose()?
            .map(|lock| lock.ok_or_else(busy))
            .transpose()?;
        if is_new && only_runner.is_some() {
            let run = Run {
                scope,
                digest: json::digest(&json!(plan)),
                plan: self.storable(&plan)?,
                finished: HashMap::new(),
            };
            journal.write_durably(move |tx| tx.start_run(&id, &run)).await?;
        }
        for (index, step) in plan.steps.iter().enumerate() {
            if let Err(failure) = self.step(&plan, step, index).await {
                self.report.extend(
                    plan.steps[index + 1..]
                        .iter()
                        .map(|step| json!({"name": step.name, "tool": step.tool, "status": "not_run"})),
                );
                let resume = if self.controls.dry_run {
                    String::new()
                } else {
                    format!(
                        " Then go on with `bc-mcp-proxy batch resume {}`, or bc_proxy_batch with resume; finished steps are not repeated.",
                        self.id
                    )
                };
                let action = failure.action.replace("repeat the call unchanged", "resume the run") + &resume;
                return Err(Failure { message: format!("Step {}: {}", step.name, failure.message), action, ..failure }
                    .detail("step", step.name.clone()));
            }
        }
        Ok(())
    }

    /// The plan without the values of redacted fields, whether they stand in a step or in a parameter.
    fn storable(&self, plan: &Plan) -> Result<Value> {
        let (mask, mut plan) = (self.proxy.policy.current().for_writes()?.storage_mask(), plan.clone());
        for step in &mut plan.steps {
            let mut hidden = Vec::new();
            mask.value(&mut step.arguments, &mut hidden);
            let _ = reference::substitute(&mut json!(hidden), false, &mut |reference| {
                if let Reference::Param(name) = reference {
                    plan.params.insert(name.clone(), REDACTED.into());
                }
                Ok(None)
            });
        }
        plan.params = mask.object(&plan.params);
        Ok(
            json!({"plan": plan, "key": self.controls.key, "reason": self.controls.reason, "confirm": self.controls.confirm}),
        )
    }

    async fn restore(&mut self, again: Option<Plan>, scope: &str) -> Result<Plan> {
        let id = self.id.clone();
        let run = self.proxy.journal.read(move |tx| tx.load_run(&id)).await?;
        self.committed = self.proxy.batch_state(&self.id).await?["committed"] == true;
        if run.scope != scope {
            return Err(Failure::config("This run was started for another tenant, environment or company.")
                .action("Resume it with the settings it was started with."));
        }
        let stored = |name: &str| run.plan[name].as_str().map(str::to_owned);
        self.controls = Controls {
            key: stored("key"),
            reason: self.controls.reason.take().or(stored("reason")),
            confirm: self.controls.confirm || run.plan["confirm"] == true,
            ..self.controls
        };
        let Some(plan) = again.clone().or_else(|| state::stored_plan(&run)) else {
            return Err(Failure::params("The stored plan cannot be read."));
        };
        let to_do = |step: &&Step| !run.finished.contains_key(&step.name);
        let mut incomplete = false;
        for step in plan.steps.iter().filter(to_do) {
            fields::walk(
                &json::into_object(json!({"step": step.arguments, "params": plan.params})),
                &mut |_, value| incomplete |= value == REDACTED,
            );
        }
        if json::digest(&json!(plan)) != run.digest && (again.is_some() || incomplete) {
            let message = if again.is_some() {
                "This is not the plan that the run was started with."
            } else {
                "The plan holds redacted values, which the journal does not keep."
            };
            return Err(Failure::params(message).action(
                "Give the same steps and parameters again with the run's id: `batch resume ID --file FILE --param …`.",
            ));
        }
        self.finished = run.finished;
        Ok(plan)
    }

    /// Every step's tool and access, before the first one runs.
    async fn check(&self, plan: &Plan) -> Result<()> {
        let (proxy, link) = (self.proxy, &self.caller.link);
        let policy = proxy.ready()?;
        for step in plan.steps.iter().filter(|step| !self.finished.contains_key(&step.name)) {
            let checked = async {
                proxy.look_up(&step.tool, &link.renewed()).await?;
                let mut operation = proxy
                    .classify(&policy, &Call::new(&step.tool, json::into_object(step.arguments.clone())), link)
                    .await?;
                operation.arguments.retain(|_, value| !value.as_str().is_some_and(|text| text.contains("${{")));
                if let Some(beside) = &mut operation.beside {
                    beside.retain(|_, value| !json::display(value).contains("${{"));
                }
                proxy.admit(&policy, &operation)?;
                Reader::new(proxy, &operation, &link.renewed()).schema().await
            };
            checked.await.map_err(|failure| {
                Failure { message: format!("Step {}: {}", step.name, failure.message), ..failure }
                    .detail("step", step.name.clone())
            })?;
        }
        Ok(())
    }

    async fn step(&mut self, plan: &Plan, step: &Step, index: usize) -> Result<()> {
        let (journal, run, name) = (&self.proxy.journal, self.id.clone(), step.name.clone());
        let mut line = json::into_object(json!({"name": step.name, "tool": step.tool}));
        if let Some(data) = self.finished.get(&step.name) {
            let write = journal.read(move |tx| tx.step_write(&run, &name)).await?;
            self.handovers
                .extend(write.as_ref().map(|write| Handover::of_repeat(self.proxy, write.follows.unwrap_or(write.n))));
            line.extend(json::into_object(json!({"status": "succeeded", "earlier": true, "result": data, "envelope": write.map(|write| write.envelope)})));
            self.report.push(line.into());
            return Ok(());
        }
        let event = |kind: &str| {
            json::into_object(
                json!({"event": kind, "run_id": self.id, "step": step.name, "seq": index + 1, "total": plan.steps.len(), "tool": step.tool, "ts": crate::clock::iso(crate::clock::now_ms())}),
            )
        };
        (self.progress)(event("step_started").into());
        let caller = Caller { link: self.caller.link.renewed(), ..self.caller.clone() };
        let (mut reply, planned) = match self.prepare(plan, step, &caller).await {
            Ok((call, true)) => (
                Reply::of_json(
                    &json!({"dryRun": true, "wouldSend": {"name": call.tool, "arguments": self.proxy.policy.current().for_reads()?.storage_mask().object(&call.arguments)}}),
                ),
                true,
            ),
            Ok((call, false)) => (self.proxy.call(call, &caller).await, false),
            Err(failure) => (failure.into(), false),
        };
        let data = results::data(&reply.result).unwrap_or_else(|| results::texts(&reply.result).next().into());
        let status = match (&reply.envelope, reply.code()) {
            _ if planned => "planned",
            (Some(envelope), _) => envelope.status.name(),
            (None, code) => code.map_or("succeeded", |_| "failed"),
        };
        let pretended = planned || reply.envelope.as_ref().is_some_and(|envelope| envelope.dry_run);
        self.committed |= reply.envelope.is_some() && !pretended && status != "failed";
        self.handovers.append(&mut reply.handovers);
        line.extend(json::into_object(json!({"status": status, "result": data, "envelope": reply.envelope, "error": reply.failure.as_ref().map(Failure::to_json)})));
        self.report.push(line.into());
        let mut saved = Ok(());
        if !self.controls.dry_run {
            let (mut stored, ok) = (data.clone(), reply.failure.is_none());
            self.proxy.policy.current().for_reads()?.storage_mask().value(&mut stored, &mut Vec::new());
            saved = journal.write(move |tx| tx.finish_step(&run, &name, ok.then_some(&stored))).await;
        }
        let mut completed = event("step_completed");
        completed
            .extend(json::into_object(json!({"status": status, "code": reply.code(), "envelope": reply.envelope})));
        (self.progress)(completed.into());
        if reply.failure.is_none() && !(pretended && self.controls.dry_run) {
            self.finished.insert(step.name.clone(), data);
        }
        reply.failure.map_or(saved, Err)
    }

    /// The step's call, and whether it still waits for a value that a dry run cannot supply.
    async fn prepare(&self, plan: &Plan, step: &Step, caller: &Caller) -> Result<(Call, bool)> {
        if self.caller.link.cancel.is_cancelled() {
            return Err(Failure::new(Code::Timeout, "The host cancelled the batch before this step."));
        }
        let (mut parts, mut waiting) = (json!([step.arguments, step.idempotency_key]), false);
        let mut resolve = |reference: &Reference| match reference {
            Reference::Param(name) => Ok(plan.params.get(name).cloned()),
            Reference::Step(name, path) => {
                let Some(data) = self.finished.get(name) else {
                    waiting = true;
                    return Ok(None);
                };
                let mut found = reference::follow(data, path).filter(|found| *found != REDACTED).cloned();
                found.iter_mut().for_each(fields::unwrap_untrusted);
                found.map(Some).ok_or(format!(
                    "the result of step {name} has no {}, or it is redacted or has expired",
                    path.join(".")
                ))
            }
        };
        reference::substitute(&mut parts, false, &mut resolve).map_err(|cause| Failure::params(format!("{cause}.")))?;
        let mut call = Call {
            step: Some(step_key(&self.id, &step.name)),
            ..Call::new(&step.tool, json::into_object(parts[0].take()))
        };
        if waiting {
            return Ok((call, true));
        }
        let operation = self.proxy.classify(&*self.proxy.ready()?, &call, &caller.link).await?;
        let schema = Reader::new(self.proxy, &operation, &caller.link).schema().await?;
        match call.arguments.get_mut("RequestParameters") {
            Some(Value::Object(inner)) if operation.beside.is_some() => schema::coerce(&schema, inner),
            _ => schema::coerce(&schema, &mut call.arguments),
        }
        let (own, controls) = (&operation.controls, &self.controls);
        let key = json::scalar_text(&parts[1]).or(controls.key.as_ref().map(|key| format!("{key}/{}", step.name)));
        let inherited = [
            ("_idempotencyKey", key.filter(|_| own.key.is_none()).map(Value::from)),
            ("_reason", controls.reason.clone().filter(|_| own.reason.is_none()).map(Value::from)),
            ("_confirm", controls.confirm.then_some(true.into())),
            ("_dryRun", controls.dry_run.then_some(true.into())),
        ];
        call.arguments.extend(inherited.into_iter().filter_map(|(name, value)| Some((name.to_owned(), value?))));
        Ok((call, false))
    }
}

/// A run's lock, whose file goes with it.
struct Tidy(std::path::PathBuf, #[expect(dead_code, reason = "held until dropped")] Lock);

impl Tidy {
    fn take(path: std::path::PathBuf) -> Result<Option<Self>> {
        Ok(Lock::try_take(&path).map_err(crate::journal::cannot_write)?.map(|lock| Self(path, lock)))
    }
}

impl Drop for Tidy {
    fn drop(&mut self) {
        let _ = std::fs::remove_file(&self.0);
    }
}

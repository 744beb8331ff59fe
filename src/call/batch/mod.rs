//! Several calls in order, each by the ordinary path. A run's progress is in the journal, so it can be resumed.

mod plan;
mod reference;
mod state;
mod step;
mod stored;
mod yaml;

use std::{collections::HashMap, sync::Arc};

pub use plan::{MAX_STEPS, Plan};
use serde_json::{Value, json};

use self::plan::Step;
use super::{Call, Caller, Handover, Proxy, Reply, reader::Reader};
use crate::{
    bc::{Effect, Operation, operation::Controls, schema},
    error::{Code, Failure, Result},
    files::Lock,
    journal::runs::Run,
    json::{self, Object},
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
        attempt.draft.document = Some(id.clone());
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
        self.check(&plan).await.map_err(|failure| self.halfway(failure))?;
        let busy = || {
            Failure::new(Code::StillRunning, format!("Run {id} is being run by another process."))
                .action("Wait for it to end.")
                .detail("id", id.clone())
        };
        let only_runner =
            if self.controls.dry_run { None } else { Some(RunLock::take(journal.run_lock(&id))?.ok_or_else(busy)?) };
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
            if let Err(failure) = self.step(&plan, index).await {
                for later in &plan.steps[index + 1..] {
                    self.report(later, json!({"status": "not_run"}));
                }
                return Err(in_step(step, self.halfway(failure)));
            }
        }
        Ok(())
    }

    /// A step's own advice is to call again, and that would repeat the steps before it.
    fn halfway(&self, failure: Failure) -> Failure {
        if !self.committed {
            return failure;
        }
        let resume = format!(
            "go on with `bc-mcp-proxy batch resume {}` and the same settings, or bc_proxy_batch with resume",
            self.id
        );
        let next = match (failure.code, failure.code.category()) {
            (Code::ApprovalRequired, _) => format!("Once a person has answered the approval, {resume}."),
            (Code::ConfirmationRequired, _) => {
                format!("Confirm with the user, then {resume}, adding --confirm or _confirm.")
            }
            (Code::ReasonRequired, _) => format!("Give --reason or _reason, and {resume}."),
            (Code::OutcomeUnknown | Code::StillRunning, _) => format!("To read this step back and continue, {resume}."),
            (_, "limit" | "upstream") => format!("Wait, for retryAfter seconds if that is given, then {resume}."),
            (Code::InvalidParams | Code::NotFound | Code::BcRejected | Code::Conflict | Code::TooLarge, _) => format!(
                "If the step is wrong, make a new batch of only the steps that remain. If the cause lies elsewhere, mend it and {resume}."
            ),
            _ => format!("{} If a person removes the cause, {resume}.", failure.action),
        };
        failure.action(format!("Do not start this batch again: that would repeat its writes. {next}")).retryable(false)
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
                let as_written = operation.clone();
                operation.arguments.retain(|_, value| !step::is_open(value));
                if let Some(beside) = &mut operation.beside {
                    beside.retain(|_, value| !step::is_open(value));
                }
                proxy.admit(&policy, &operation)?;
                schema::check_spelling(&Reader::new(proxy, &operation, &link.renewed()).schema().await?, &as_written)
            };
            checked.await.map_err(|failure| in_step(step, failure))?;
        }
        Ok(())
    }
}

fn in_step(step: &Step, failure: Failure) -> Failure {
    Failure { message: format!("Step {}: {}", step.name, failure.message), ..failure }.detail("step", step.name.clone())
}

/// A run's lock, whose file goes with it.
struct RunLock(std::path::PathBuf, #[expect(dead_code, reason = "held until dropped")] Lock);

impl RunLock {
    fn take(path: std::path::PathBuf) -> Result<Option<Self>> {
        Ok(Lock::try_take(&path).map_err(crate::journal::cannot_write)?.map(|lock| Self(path, lock)))
    }
}

impl Drop for RunLock {
    fn drop(&mut self) {
        let _ = std::fs::remove_file(&self.0);
    }
}

//! Several calls in order, each by the ordinary path. A run's progress is in the journal, so it can be resumed.

mod check;
mod data;
pub mod estimate;
mod plan;
mod prepare;
pub mod reference;
mod replay;
mod report;
pub mod row;
mod step;
pub mod step_error;
mod stored;
mod yaml;

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
};

pub use plan::{Each, MAX_STEPS, Plan, Step};
pub use prepare::with_company_filled_in;
use serde_json::{Value, json};

use self::{
    data::Data,
    estimate::Estimator,
    report::{Report, StepReport},
};
use crate::{
    bc::{Effect, Operation, operation::Controls},
    call::{Attempt, Handover, Origin, Proxy, Reply, Waiter},
    error::{Code, Failure, Result},
    journal::{Journal, NamedLock, runs::Run},
    values::{
        json::{self, Object},
        text,
    },
};

pub enum Start {
    /// With the id that the run is to have.
    New(String, Result<Plan>),
    /// With the plan again, for a run whose stored plan had to be redacted.
    Resume(String, Option<Plan>),
    /// A row of an import, which is begun or taken up where it stands.
    Row(row::Row),
}

impl Start {
    fn id(&self) -> &str {
        match self {
            Start::New(id, _) | Start::Resume(id, _) => id,
            Start::Row(row) => &row.id,
        }
    }

    fn plan(&self) -> Option<&Plan> {
        match self {
            Start::New(_, plan) => plan.as_ref().ok(),
            Start::Resume(_, plan) => plan.as_ref(),
            Start::Row(row) => Some(&row.plan),
        }
    }
}

pub struct Batch<'a> {
    pub start: Start,
    /// Apply to every step. A key becomes `KEY/step`.
    pub controls: Controls,
    pub progress: &'a (dyn Fn(Value) + Sync),
}

struct Runner<'a> {
    proxy: &'a Arc<Proxy>,
    journal: &'a Arc<Journal>,
    id: String,
    controls: Controls,
    waiter: &'a Waiter,
    progress: &'a (dyn Fn(Value) + Sync),
    /// The data of each finished step.
    finished: HashMap<String, Data>,
    /// What the reads gave in the earlier run that this one repeats.
    earlier_reads: HashMap<String, Data>,
    /// By step: the journal's name for the company that it goes to.
    scopes: HashMap<String, String>,
    /// The digest of the plan.
    digest: String,
    /// The values of redacted fields anywhere in the plan.
    secrets: Arc<[String]>,
    /// Whether running the same batch afresh would replay its writes.
    every_write_has_a_key: bool,
    report: Vec<StepReport>,
    handovers: Vec<Handover>,
    /// Whether any step has changed something, or may have.
    committed: bool,
    /// The name of the spreadsheet that the run is a row of.
    import: Option<String>,
    estimator: Estimator,
}

impl Proxy {
    pub async fn batch(self: &Arc<Self>, batch: Batch<'_>, waiter: &Waiter) -> Reply {
        let installation = &self.installation;
        let id = text::clip(batch.start.id().trim(), 100);
        let span = installation.telemetry.span(&Object::new());
        let secrets: Arc<[String]> = stored::secrets_of(&installation.policy, &batch.start).into();

        // The run as a whole has an envelope and an entry in the journal, as each of its writes has.
        let whole = Operation {
            action: "batch".into(),
            effect: Effect::Action,
            arguments: Object::new(),
            beside: None,
            controls: batch.controls,
        };
        let origin = Origin::Run(&secrets);
        let mut attempt = Attempt::new(
            installation,
            &installation.settings,
            whole,
            origin,
            waiter,
            span.id(),
        );
        attempt.draft.envelope.method = "BATCH_RUN".into();
        attempt.draft.envelope.record_id = Some(id.clone());
        attempt.draft.document = Some(id.clone());

        let mut runner = Runner {
            proxy: self,
            journal: &installation.journal,
            id,
            controls: attempt.operation.controls.clone(),
            waiter,
            progress: batch.progress,
            finished: HashMap::new(),
            earlier_reads: HashMap::new(),
            scopes: HashMap::new(),
            digest: String::new(),
            secrets,
            every_write_has_a_key: false,
            report: Vec::new(),
            handovers: Vec::new(),
            committed: false,
            import: None,
            estimator: Estimator::default(),
        };
        let failure = runner.run(batch.start, &attempt.draft.scope).await.err();

        let replayed = failure.is_none() && report::only_repeats(&runner.report);
        attempt.draft.envelope.replayed = replayed;
        let reply = runner.into_reply(failure, replayed);
        let reply = attempt.conclude(&installation.journal, reply, None).await;
        span.end("batch", Effect::Action, reply.code());
        reply
    }
}

impl Runner<'_> {
    async fn run(&mut self, start: Start, scope: &str) -> Result<()> {
        let is_new = matches!(start, Start::New(..));
        let mut lock = None;
        let plan = match start {
            Start::New(_, plan) => {
                let plan = plan?;
                self.digest = json::digest(&json!(plan));
                plan
            }
            Start::Resume(_, again) => self.restore(again, scope).await?,
            Start::Row(row) => {
                lock = Some(lock_run(self.journal, &self.id).await?);
                self.take_up(row, scope).await?
            }
        };
        if let Err(failure) = self.check(&plan).await {
            return Err(self.halfway(failure));
        }

        // A dry run is not stored, so nobody else can be running it.
        if lock.is_none() && !self.controls.dry_run {
            lock = Some(lock_run(self.journal, &self.id).await?);
        }
        if is_new && lock.is_some() {
            self.store_new_run(&plan, scope).await?;
        }

        for (index, step) in plan.steps.iter().enumerate() {
            if let Err(failure) = self.step(&plan, index).await {
                let failure = self.ask_for_later_steps(failure, &plan, index).await;
                for later in &plan.steps[index + 1..] {
                    self.report(later, "not_run", None);
                }
                return Err(in_step(step, self.halfway(failure)));
            }
        }
        Ok(())
    }

    async fn store_new_run(&mut self, plan: &Plan, scope: &str) -> Result<()> {
        let stored = self.storable(plan)?;
        let run = Run {
            scope: scope.to_owned(),
            digest: self.digest.clone(),
            plan: self.record(&stored),
            finished: HashSet::new(),
        };
        self.earlier_reads = self.earlier_reads(plan, stored).await?;

        let id = self.id.clone();
        self.journal
            .write_durably(move |tx| tx.start_run(&id, &run))
            .await
    }

    fn into_reply(self, failure: Option<Failure>, replayed: bool) -> Reply {
        let state = match &failure {
            None => "completed",
            Some(_) if self.committed => "partially_committed",
            Some(_) => "failed",
        };
        let failure = failure.map(|failure| {
            failure
                .detail("runId", self.id.clone())
                .detail("state", state)
        });

        let report = Report {
            run_id: self.id,
            state,
            dry_run: self.controls.dry_run,
            estimate: self.controls.dry_run.then_some(self.estimator.estimate),
            replayed,
            steps: self.report,
        };
        Reply {
            failure,
            handovers: self.handovers,
            ..report.into_reply()
        }
    }

    /// Once a step has changed something, the advice of a failure must not be to start again.
    fn halfway(&self, failure: Failure) -> Failure {
        if self.committed {
            report::advise_after_changes(failure, &self.id, self.every_write_has_a_key)
        } else {
            failure
        }
    }
}

fn in_step(step: &Step, failure: Failure) -> Failure {
    Failure {
        message: format!("Step {}: {}", step.name, failure.message),
        ..failure
    }
    .detail("step", step.name.clone())
}

/// Keeps a second process from running the same run.
async fn lock_run(journal: &Journal, id: &str) -> Result<NamedLock> {
    journal.try_lock_run(id).await?.ok_or_else(|| {
        let message = format!("Run {id} is being run by another process.");
        Failure::new(Code::StillRunning, message)
            .action("Wait for it to end.")
            .detail("id", id)
    })
}

//! Where a batch run stands, worked out from the journal alone so that it is true after a crash.
//! It lies here and not in `batch`, because a call that repeats one of a run's steps must know it too.

use std::sync::Arc;

use serde::Deserialize;
use serde_json::{Value, json};

use super::Installation;
use crate::{
    error::Result,
    journal::{
        Journal, Tx,
        approvals::Approval,
        envelope::{Envelope, Status},
        query::Filter,
        runs::{self, Run, run_of},
    },
    values::{clock::Timestamp, json},
};

pub struct RunState {
    id: String,
    name: Option<String>,
    /// Whether some process holds the run's lock.
    is_running: bool,
    steps: Vec<StepState>,
}

struct StepState {
    step: StepOutline,
    status: &'static str,
    envelope: Option<Envelope>,
}

/// As much of a stored plan as is needed here.
#[derive(Default, Deserialize)]
struct Outline {
    name: Option<String>,
    steps: Vec<StepOutline>,
}

#[derive(Deserialize)]
struct StepOutline {
    #[serde(default)]
    name: String,
    tool: String,
}

/// On a server, another caller's run is as good as none.
pub async fn require_own(installation: &Installation, id: &str) -> Result<()> {
    if installation.settings.member.is_none() {
        return Ok(());
    }
    let settings = installation.settings.clone();
    let id = id.trim().to_owned();

    let checking = installation.journal.read(move |tx| {
        let agent = json::display(&tx.load_run(&id)?.plan["agent"]);
        if settings.is_stranger_to(&agent) {
            return Err(runs::not_found(&id));
        }
        Ok(())
    });
    checking.await
}

pub async fn read(journal: &Arc<Journal>, id: &str) -> Result<RunState> {
    let id = id.trim().to_owned();
    let is_running = journal.is_run_locked(&id).await?;

    let reading = journal.read(move |tx| {
        let run = tx.load_run(&id)?;
        let outline: Outline =
            serde_json::from_str(&run.plan["plan"].to_string()).unwrap_or_default();

        let mut steps = Vec::new();
        for step in outline.steps {
            steps.push(step_state(tx, &id, &run, step)?);
        }
        Ok(RunState {
            id,
            name: outline.name,
            is_running,
            steps,
        })
    });
    reading.await
}

fn step_state(tx: &Tx, id: &str, run: &Run, step: StepOutline) -> Result<StepState> {
    let envelope = tx.step_write(id, &step.name)?.map(|write| write.envelope);
    let status = match &envelope {
        Some(envelope) => envelope.status.name(),
        None if run.finished.contains(&step.name) => "succeeded",
        None if tx.step_failed(id, &step.name)? => "failed",
        None => "not_run",
    };
    Ok(StepState {
        step,
        status,
        envelope,
    })
}

impl RunState {
    pub fn is_complete(&self) -> bool {
        self.steps.iter().all(|step| step.status == "succeeded")
    }

    /// Whether any step has changed something, or may have.
    pub fn has_committed(&self) -> bool {
        let mut envelopes = self.steps.iter().filter_map(|step| step.envelope.as_ref());
        envelopes.any(|envelope| envelope.status != Status::Failed && !envelope.dry_run)
    }

    pub fn to_json(&self) -> Value {
        let state = if self.is_complete() {
            "completed"
        } else if self.is_running {
            "running"
        } else if self.has_committed() {
            "partially_committed"
        } else {
            "failed"
        };
        let steps: Vec<Value> = self.steps.iter().map(StepState::to_json).collect();

        json!({
            "runId": self.id,
            "name": self.name,
            "state": state,
            "committed": self.has_committed(),
            "steps": steps,
        })
    }
}

impl StepState {
    fn to_json(&self) -> Value {
        json!({
            "name": self.step.name,
            "tool": self.step.tool,
            "status": self.status,
            "envelope": self.envelope,
        })
    }
}

/// The run that an approval holds up. An approval of an earlier release does not name it, but the refusal of its
/// step does.
pub(super) async fn held_up_by(
    journal: &Arc<Journal>,
    approval: &Approval,
) -> Result<Option<String>> {
    if approval.shown.run.is_some() {
        return Ok(approval.shown.run.clone());
    }

    let filter = Filter {
        tool: Some(approval.shown.tool.clone()),
        text: Some(approval.id.clone()),
        since: Timestamp::parse_iso(&approval.requested_at),
        limit: 1,
        ..Filter::default()
    };
    let mut refusals = journal.read(move |tx| tx.search(&filter)).await?;
    let step = refusals.pop().and_then(|refusal| refusal.step);
    Ok(step.map(|step| run_of(&step).to_owned()))
}

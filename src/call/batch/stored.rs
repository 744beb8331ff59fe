//! What the journal keeps of a run, and taking the run up again from that.

use serde_json::{Value, json};

use super::{
    Plan, Runner,
    plan::Step,
    reference::{self, Reference},
    state,
};
use crate::{
    bc::operation::Controls,
    error::{Failure, Result},
    journal::runs::Run,
    json,
    policy::fields::{self, REDACTED},
};

impl Runner<'_> {
    /// The plan without the values of redacted fields, whether they stand in a step or in a parameter.
    pub(super) fn storable(&self, plan: &Plan) -> Result<Value> {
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
        Ok(json!({
            "plan": plan,
            "key": self.controls.key,
            "reason": self.controls.reason,
            "confirm": self.controls.confirm,
            "agent": self.proxy.settings.agent,
            "policy": self.policy_file(),
        }))
    }

    pub(super) async fn restore(&mut self, again: Option<Plan>, scope: &str) -> Result<Plan> {
        let id = self.id.clone();
        let run = self.proxy.journal.read(move |tx| tx.load_run(&id)).await?;
        self.committed = self.proxy.batch_state(&self.id).await?["committed"] == true;
        self.check_settings(&run, scope)?;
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

    /// Resuming under other settings must not be a way round the rules that stopped the run.
    fn check_settings(&self, run: &Run, scope: &str) -> Result<()> {
        let (agent, policy) = (run.plan["agent"].as_str(), run.plan["policy"].as_str());
        let started = if run.scope != scope {
            "for another tenant, environment or company".into()
        } else if let Some(agent) = agent.filter(|agent| json::fold(agent) != json::fold(&self.proxy.settings.agent)) {
            format!("with --agent {agent}")
        } else if let Some(policy) = policy.filter(|policy| self.policy_file().as_deref() != Some(policy)) {
            format!("with --policy {policy}")
        } else {
            return Ok(());
        };
        Err(Failure::config(format!("This run was started {started}."))
            .action("Resume it with the settings it was started with."))
    }

    fn policy_file(&self) -> Option<String> {
        let path = self.proxy.settings.policy.as_ref()?;
        Some(path.canonicalize().as_ref().unwrap_or(path).to_string_lossy().into_owned())
    }
}

//! One step of a run: its call is made, reported and recorded.

use serde_json::{Value, json};

use super::{
    Plan, Runner,
    data::Data,
    plan::Step,
    prepare::Prepared,
    report::{StepOutcome, StepReport},
};
use crate::{
    call::{Handover, Reply, Waiter},
    error::{Failure, Result},
    policy::fields::Mask,
    values::{clock::Timestamp, json},
};

impl Runner<'_> {
    pub(super) async fn step(&mut self, plan: &Plan, index: usize) -> Result<()> {
        let step = &plan.steps[index];
        if let Some(data) = self.finished.get(&step.name) {
            return self.report_earlier(step, data.clone()).await;
        }

        self.announce("step_started", plan, index, json!({}));
        let waiter = Waiter {
            link: self.waiter.link.renewed(),
            ..self.waiter.clone()
        };
        let policy = self.proxy.ready()?;
        let mask = policy.storage_mask();

        let prepared = self.prepare(&policy, plan, step, &waiter).await;
        let is_planned = matches!(prepared, Ok(Prepared::Planned(_)));
        let refusal = self.estimate(plan, step, &prepared, &waiter).await.err();
        let mut reply = match prepared {
            Ok(Prepared::Ready(call)) => self.proxy.call(&call, &waiter).await,
            Ok(Prepared::ReadBefore(data)) => Reply::of_text(data.text()),
            Ok(Prepared::Planned(call)) => {
                let arguments = mask.object(&call.arguments);
                let would_send = json!({"name": call.tool, "arguments": arguments});
                Reply::of_json(&json!({"dryRun": true, "wouldSend": would_send}))
            }
            Err(failure) => failure.into(),
        };

        reply.failure = reply.failure.or(refusal);
        let status = if is_planned && reply.failure.is_none() {
            "planned"
        } else {
            status_of(&reply)
        };
        let was_dry_run = reply
            .envelope
            .as_ref()
            .is_some_and(|envelope| envelope.dry_run);
        let pretended = is_planned || was_dry_run;
        self.committed |= reply.envelope.is_some() && !pretended && status != "failed";
        self.handovers.append(&mut reply.handovers);

        let data = Data::of_result(&reply.result);
        let outcome = StepOutcome {
            earlier: false,
            result: data.clone(),
            envelope: reply.envelope.clone(),
            error: reply.failure.as_ref().map(Failure::to_json),
        };
        self.report(step, status, Some(outcome));
        let saved = self.save(step, &reply, &data, &mask).await;
        let ending = json!({"status": status, "code": reply.code(), "envelope": reply.envelope});
        self.announce("step_completed", plan, index, ending);

        if let Some(failure) = reply.failure {
            return Err(failure);
        }
        if !(pretended && self.controls.dry_run) {
            self.finished.insert(step.name.clone(), data);
        }
        saved
    }

    /// In a dry run, adds the step to the estimate. Fails if the policy would refuse it.
    async fn estimate(
        &mut self,
        plan: &Plan,
        step: &Step,
        prepared: &Result<Prepared>,
        waiter: &Waiter,
    ) -> Result<()> {
        let Ok(Prepared::Ready(call) | Prepared::Planned(call)) = prepared else {
            return Ok(());
        };
        if !self.controls.dry_run {
            return Ok(());
        }

        // A step that would be replayed spends nothing.
        if let Some(key) = self.known_key(plan, step)
            && let Some(scope) = self.scopes.get(&step.name).cloned()
        {
            let owner = self.proxy.installation.settings.key_owner();
            let holder = self
                .journal
                .read(move |tx| tx.holder_of_key(&scope, &key, owner.as_deref()));
            if holder.await?.is_some() {
                return Ok(());
            }
        }

        let adding = self
            .estimator
            .add(self.proxy, &step.name, call, &waiter.link);
        Box::pin(adding).await.map(drop)
    }

    /// Tells the journal how the step ended, and what it gave.
    async fn save(&self, step: &Step, reply: &Reply, data: &Data, mask: &Mask) -> Result<()> {
        if self.controls.dry_run {
            return Ok(());
        }

        let run = self.id.clone();
        let name = step.name.clone();
        let stored = reply
            .failure
            .is_none()
            .then(|| self.storable_data(reply, data, mask));
        self.journal
            .write(move |tx| tx.finish_step(&run, &name, stored.as_deref()))
            .await
    }

    /// Reports a step that had finished before this run was resumed.
    async fn report_earlier(&mut self, step: &Step, data: Data) -> Result<()> {
        let run = self.id.clone();
        let name = step.name.clone();
        let write = self
            .journal
            .read(move |tx| tx.step_write(&run, &name))
            .await?;
        if let Some(write) = &write {
            let original = write.follows.unwrap_or(write.number);
            self.handovers
                .push(Handover::of_repeat(self.journal, original));
        }

        let outcome = StepOutcome {
            earlier: true,
            result: data,
            envelope: write.map(|write| write.envelope.into()),
            error: None,
        };
        self.report(step, "succeeded", Some(outcome));
        Ok(())
    }

    pub(super) fn report(
        &mut self,
        step: &Step,
        status: &'static str,
        outcome: Option<StepOutcome>,
    ) {
        self.report.push(StepReport {
            name: step.name.clone(),
            tool: step.tool.clone(),
            status,
            outcome,
        });
    }

    /// A written record repeats what the agent wrote, which may be a redacted value in another field.
    fn storable_data(&self, reply: &Reply, data: &Data, mask: &Mask) -> String {
        let masked = mask.text(data.text().to_owned(), &mut Vec::new());
        if reply.envelope.is_none() {
            return masked;
        }
        let Ok(mut record) = json::parse(&masked) else {
            return masked;
        };

        self.scrubber().value(&mut record);
        record.to_string()
    }

    fn announce(&self, event: &str, plan: &Plan, index: usize, more: Value) {
        let event = json!({
            "event": event,
            "run_id": self.id,
            "step": plan.steps[index].name,
            "seq": index + 1,
            "total": plan.steps.len(),
            "tool": plan.steps[index].tool,
            "ts": Timestamp::now().iso(),
        });

        let mut event = json::into_object(event);
        event.extend(json::into_object(more));
        (self.progress)(event.into());
    }
}

fn status_of(reply: &Reply) -> &'static str {
    match &reply.envelope {
        Some(envelope) if envelope.dry_run && reply.failure.is_some() => "failed",
        Some(envelope) => envelope.status.name(),
        None if reply.failure.is_some() => "failed",
        None => "succeeded",
    }
}

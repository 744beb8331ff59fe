//! One write call, from its arrival to its envelope.

use std::sync::Arc;

use super::{Caller, Proxy, Reply};
use crate::{
    bc::Operation,
    crypto,
    error::Failure,
    journal::{
        envelope::Envelope,
        is_journal_failure,
        writes::{Draft, Intent},
    },
    json,
    policy::Policy,
};

pub struct Attempt {
    pub operation: Operation,
    pub draft: Draft,
    pub caller: Caller,
    /// The last policy that loaded; a write that is refused because of a broken one is still redacted by it.
    pub policy: Arc<Policy>,
}

/// Where a call goes.
pub struct Target {
    environment: String,
    company: Option<String>,
    /// The name of both, with the tenant, in the journal.
    pub scope: String,
}

impl Proxy {
    pub(super) fn target(&self, operation: &Operation) -> Target {
        let named = |name| json::field_text(&operation.routing(), name);
        let environment = named("environmentName").unwrap_or_else(|| self.settings.environment.clone());
        let company = named("company").or_else(|| self.settings.company.clone());
        let parts = [self.settings.tenant.as_deref(), Some(&environment), company.as_deref()]
            .map(|part| json::fold(part.unwrap_or_default()));
        let scope = crypto::short_name(&parts.each_ref().map(String::as_str));
        Target { environment, company, scope }
    }

    pub(super) fn attempt(
        &self,
        mut operation: Operation,
        step: Option<String>,
        caller: &Caller,
        span: Option<String>,
    ) -> Attempt {
        operation.controls.dry_run |= self.settings.dry_run;
        let policy = self.policy.current().policy;
        let Target { environment, company, scope } = self.target(&operation);
        let mut envelope = Envelope::new(operation.effect.method(), &operation.action);
        envelope.locate(&self.settings);
        let envelope = Envelope {
            environment,
            company,
            record_id: operation
                .text("id")
                .filter(|_| operation.effect != crate::bc::Effect::Create)
                .map(|id| crate::text::clip(&id, 200)),
            dry_run: operation.controls.dry_run,
            telemetry_event_id: span,
            idempotency_key: operation.controls.key.clone(),
            ..envelope
        };
        let mut reason = operation.controls.reason.clone();
        if let Some((reason, policy)) = reason.as_mut().zip(policy.as_ref()) {
            super::secrets::scrub_text(reason, &policy.storage_mask().hidden_values(&operation.arguments));
        }
        let stored = policy.as_ref().map(|policy| Operation {
            arguments: policy.storage_mask().object(&operation.arguments),
            ..operation.clone()
        });
        let (policy, intent) = (policy.unwrap_or_default(), Intent { operation: stored, reason, ..Intent::default() });
        let draft = Draft {
            envelope,
            scope,
            fingerprint: operation.fingerprint(),
            step,
            likeness: None,
            document: None,
            intent,
            sinks: policy.webhooks(),
        };
        Attempt { operation, draft, caller: caller.clone(), policy }
    }

    /// Ends a call that sent nothing, and journals it. `follows` is the write whose outcome it repeats.
    pub(super) async fn conclude(&self, attempt: &mut Attempt, mut reply: Reply, follows: Option<i64>) -> Reply {
        attempt.stamp(&reply);
        let (mut draft, failure) = (attempt.draft.clone(), reply.failure.clone());
        draft.envelope.audit_log_offset = None;
        let unrecorded = draft.envelope.clone();
        let recorded = if failure.as_ref().is_some_and(is_journal_failure) {
            None
        } else {
            let noted =
                self.journal.write(move |tx| tx.note(&mut draft, follows, failure.as_ref()).map(|()| draft.envelope));
            noted.await.inspect_err(|failure| tracing::warn!("{failure}")).ok()
        };
        reply.envelope = Some(recorded.unwrap_or(unrecorded).into());
        reply
    }
}

impl Attempt {
    /// Puts a reply's outcome into the envelope.
    pub fn stamp(&mut self, reply: &Reply) {
        let envelope = &mut self.draft.envelope;
        envelope.set_code(reply.code());
        envelope.bc_correlation_id = reply.correlation.clone().or(envelope.bc_correlation_id.take());
        envelope.stop_clock();
    }
}

pub fn outcome_unknown(id: &str, cause: &str, finding: &str) -> Failure {
    let message = format!(
        "It is not known whether write {id} ran. {cause} {finding} The same call is held back until this is settled."
    );
    Failure::new(crate::error::Code::OutcomeUnknown, message.replace("  ", " ")).detail("id", id)
}

//! One write call, from its arrival to its envelope.

use std::sync::Arc;

use super::{describe, grounds::Grounds, repeats::Repeats};
use crate::{
    bc::{Effect, Operation},
    call::{Installation, Reply, Step, Waiter, admit},
    error::{Failure, Result},
    journal::{Journal, WriteId, envelope::Envelope, is_journal_failure, writes::Draft},
    lookup::{Lookup, scrubber::Scrubber},
    policy::Policy,
    settings::Settings,
    system::crypto,
    values::{clock::Uptime, json, text},
};

pub struct Attempt {
    pub operation: Operation,
    pub draft: Draft,
    pub waiter: Waiter,
    /// The last policy that loaded; a write that is refused because of a broken one is still redacted by it.
    pub policy: Arc<Policy>,
    pub scrubber: Scrubber,
    pub repeats: Repeats,
    pub grounds: Grounds,
    /// The machine's uptime just before the write was reserved.
    pub reserved_at_uptime: Uptime,
}

/// What a call is part of.
#[derive(Clone, Copy)]
pub enum Origin<'a> {
    Single,
    Step(&'a Step),
    /// It is a whole batch, with these values of redacted fields in its plan.
    Run(&'a [String]),
}

/// Where a call goes.
pub struct Target {
    environment: String,
    company: Option<String>,
    /// The name of both, with the tenant, in the journal.
    pub scope: String,
}

impl Target {
    pub fn of(settings: &Settings, operation: &Operation) -> Self {
        // The headers say where a call goes. A write that names another place is refused.
        let environment = settings.environment.clone();
        let company = settings
            .company
            .clone()
            .or_else(|| json::field_text(&operation.routing(), "company"));

        let scope = crypto::short_name(&[
            &json::fold(settings.tenant.as_deref().unwrap_or_default()),
            &json::fold(&environment),
            &json::fold(company.as_deref().unwrap_or_default()),
        ]);
        Self {
            environment,
            company,
            scope,
        }
    }
}

impl Attempt {
    /// `settings` are the caller's, which name the company.
    pub fn new(
        installation: &Installation,
        settings: &Settings,
        mut operation: Operation,
        origin: Origin<'_>,
        waiter: &Waiter,
        span: Option<String>,
    ) -> Attempt {
        operation.controls.dry_run |= installation.settings.dry_run;
        let loaded = installation.policy.current().policy;
        let policy = loaded.clone().unwrap_or_default();

        let mut own_secrets = policy.storage_mask().hidden_values(&operation.arguments);
        installation.secrets.remember(own_secrets.clone());
        let (step, batch_secrets) = match origin {
            Origin::Single => (None, &[][..]),
            Origin::Step(step) => (Some(step), &step.secrets[..]),
            Origin::Run(secrets) => (None, secrets),
        };
        own_secrets.extend_from_slice(batch_secrets);
        let scrubber = installation.secrets.scrubber().with_own(&own_secrets);

        let target = Target::of(settings, &operation);
        let named_record = operation
            .text("id")
            .filter(|_| operation.effect != Effect::Create);
        let mut envelope = Envelope::new(operation.effect.method(), &operation.action);
        envelope.locate(&installation.settings);
        envelope.environment = target.environment;
        envelope.company = target.company;
        envelope.record_id = named_record.map(|id| text::clip(&id, 200));
        envelope.dry_run = operation.controls.dry_run;
        envelope.telemetry_event_id = span;
        envelope.policy = policy.rules.id.clone();
        envelope.idempotency_key = operation
            .controls
            .key
            .as_deref()
            .map(|key| scrubber.key(key));

        let mut draft = Draft::new(envelope, &target.scope, &operation);
        draft.step = step.map(|step| step.key.clone());
        draft.plan = step.map(|step| step.plan.clone());
        draft.import = step.and_then(|step| step.import.as_deref().map(|name| scrubber.text(name)));
        draft.sinks = policy.webhooks();
        draft.member = settings.member.clone();
        if let Some(member) = &settings.member {
            draft.intent.roles = member.roles.clone();
        }
        draft.intent.reason = operation
            .controls
            .reason
            .as_deref()
            .map(|reason| scrubber.reason(reason));

        // With no policy that loads, it is not known what must be redacted, so no argument is kept.
        if loaded.is_some() {
            let mut arguments = policy.storage_mask().object(&operation.arguments);
            scrubber.fields(&mut arguments);
            draft.intent.operation = Some(Operation {
                arguments,
                ..operation.clone()
            });
        }

        let repeats = Repeats::new(&operation);
        let mut attempt = Attempt {
            operation,
            draft,
            waiter: waiter.clone(),
            policy,
            scrubber,
            repeats,
            grounds: Grounds::default(),
            reserved_at_uptime: Uptime::BOOT,
        };
        if !matches!(origin, Origin::Run(_)) {
            describe::by_arguments(&mut attempt);
        }
        attempt
    }

    pub(super) fn use_policy(&mut self, policy: Arc<Policy>) {
        self.draft.envelope.policy = policy.rules.id.clone();
        self.policy = policy;
    }

    pub(super) async fn check_pin(
        &self,
        installation: &Installation,
        lookup: Lookup<'_>,
    ) -> Result<()> {
        let link = &self.waiter.link;
        admit::check_pin(installation, lookup, &self.policy, &self.operation, link).await
    }

    /// A process knows whose sign-in it has only once it has connected. Returns whether this is news.
    pub(super) fn learn_account(&mut self, account: Option<String>) -> bool {
        // A server knows its caller from the start.
        if self.draft.member.is_some() {
            return false;
        }
        let is_news = self.draft.envelope.account != account;
        self.draft.envelope.account = account;
        is_news
    }

    pub fn check_not_frozen(&self, journal: &Journal) -> Result<()> {
        journal.check_not_frozen(&self.draft.envelope.caller_names())
    }

    /// Ends a call that sent nothing, and journals it. `follows` is the write whose outcome it repeats.
    pub async fn conclude(
        &mut self,
        journal: &Arc<Journal>,
        mut reply: Reply,
        follows: Option<WriteId>,
    ) -> Reply {
        self.stamp(&reply);
        let failure = reply.failure.as_ref().map(|failure| self.storable(failure));
        let mut draft = self.draft.clone();
        draft.envelope.audit_log_offset = None;
        reply.envelope = Some(draft.envelope.clone().into());

        if failure.as_ref().is_some_and(is_journal_failure) {
            return reply;
        }
        let policy = self.policy.clone();
        let noted = journal.write(move |tx| {
            // A policy that has never loaded is not the lack of one.
            if draft.intent.operation.is_some() {
                tx.note_policy(&draft.envelope.agent, &policy.rules)?;
            }
            tx.note(&mut draft, follows, failure.as_ref())?;
            Ok(draft.envelope)
        });
        match noted.await {
            Ok(recorded) => reply.envelope = Some(recorded.into()),
            Err(failure) => tracing::warn!("{failure}"),
        }
        reply
    }

    /// A message can quote what the agent wrote.
    pub(super) fn storable(&self, failure: &Failure) -> Failure {
        let mut failure = failure.clone();
        failure.message = self.scrubber.text(&failure.message);
        self.scrubber.fields(&mut failure.details);
        failure
    }

    /// Puts a reply's outcome into the envelope.
    pub(super) fn stamp(&mut self, reply: &Reply) {
        let envelope = &mut self.draft.envelope;
        envelope.set_code(reply.code());
        envelope.bc_correlation_id = reply
            .correlation
            .clone()
            .or(envelope.bc_correlation_id.take());
        envelope.stop_clock();
    }
}

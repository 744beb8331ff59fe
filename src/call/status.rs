//! The proxy's report on itself. It works signed out, and touches no network.

use serde_json::{Value, json};

use super::{Caller, Installation, tools};
use crate::{
    error::Result,
    journal::{Tx, approvals::Approval, writes::Write},
    lookup::secrets,
    policy::{Policy, words},
    settings::Settings,
    system::{sync::Held, user},
    upstream::Health,
    values::money::Money,
};

pub const SIMULATED: &str = "This is the built-in sandbox: a simulated, fictional company. \
                             No real data is read or changed.";

const MOST_UNKNOWN_OUTCOMES: usize = 100;
const MOST_APPROVALS: usize = 200;

/// The parts of the report that come from the journal. They are null if it cannot be read.
#[derive(Default)]
struct FromJournal {
    budgets: Value,
    pace: Value,
    approvals: Value,
    unknown_outcomes: Value,
    events_waiting: Value,
}

pub async fn status(installation: &Installation, caller: &Caller) -> Value {
    let settings = &installation.settings;
    let journal = &installation.journal;
    let current = installation.policy.current();

    let Health {
        connection,
        mut last_error,
    } = caller.upstream.health();
    secrets::scrub(&mut last_error, &installation.secrets.all());

    let policy = current.policy.clone().unwrap_or_default();
    let currency = caller.learned.held().local_currency_code();
    let rules = rules_in_words(&policy, currency.as_deref());
    let asker = settings.clone();
    let found = journal
        .read(move |tx| from_journal(tx, &asker, &policy, currency.as_deref()))
        .await;
    let journal_error = found.as_ref().err().map(ToString::to_string);
    let found = found.unwrap_or_default();

    let account = caller.auth.status().await;
    let own_names = [
        Some(settings.agent.clone()),
        caller.auth.account(),
        match &settings.member {
            Some(member) => Some(member.name.clone()),
            None => user::name(),
        },
    ];
    let own_names: Vec<String> = own_names.into_iter().flatten().collect();
    let known_tools = caller.catalog.known();
    let tool_count = known_tools
        .map(|tools| tools::listed(installation, caller.lookup(installation), &tools).len());
    let policy_files: Vec<_> = installation
        .policy
        .files()
        .map(|path| path.to_string_lossy())
        .collect();

    let mut status = json!({
        "version": crate::VERSION,
        "simulated": settings.sandbox.then_some(SIMULATED),
        "target": {
            "endpoint": settings.shown_endpoint(),
            "tenant": settings.tenant,
            "environment": settings.environment,
            "company": settings.company,
            "configuration": settings.configuration,
            "companySwitch": settings.allow_company_switch,
            "allowedCompanies": settings.allowed_companies,
        },
        "account": account,
        "connection": connection,
        "lastError": last_error,
        "tools": tool_count,
        "allow": settings.allow,
        "dryRun": settings.dry_run,
        "frozen": journal.check_not_frozen(&own_names).is_err(),
        "frozenOnly": journal.frozen_names(),
        "policy": {
            "rules": rules,
            "preset": installation.policy.preset().map(|(preset, _)| preset.name()),
            "files": policy_files,
            "agent": settings.agent,
            "error": current.broken.map(|failure| failure.message),
        },
        "budgets": found.budgets,
        "pace": found.pace,
        "openApprovals": found.approvals,
        "unknownOutcomes": found.unknown_outcomes,
        "journal": {
            "path": journal.path().to_string_lossy(),
            "error": journal_error,
            "eventsWaiting": found.events_waiting,
        },
    });

    // A server's files and its other callers are not this caller's business.
    if let Some(member) = &settings.member {
        status["caller"] =
            json!({"name": member.name, "roles": member.roles, "console": member.console});
        status["frozenOnly"] = json!([]);
        status["policy"]["files"] = json!([]);
        status["journal"]["path"] = Value::Null;
    }
    status
}

/// Every one of them applies, so the agent need not know their layers.
fn rules_in_words(policy: &Policy, currency: Option<&str>) -> Vec<String> {
    let mut rules = Vec::new();
    for layer in &policy.layers {
        for sentence in words::sentences(policy, layer, currency) {
            if !rules.contains(&sentence) {
                rules.push(sentence);
            }
        }
    }
    rules
}

fn from_journal(
    tx: &Tx,
    asker: &Settings,
    policy: &Policy,
    currency: Option<&str>,
) -> Result<FromJournal> {
    let mut approvals = tx.waiting_approvals()?;
    approvals.retain(|approval| !asker.is_stranger_to(&approval.shown.agent));
    let mut unknown = tx.unknown_writes()?;
    unknown.retain(|write| !asker.is_stranger_to(&write.envelope.agent));
    unknown.truncate(MOST_UNKNOWN_OUTCOMES);

    // They may have been stored before the rule was published.
    if asker.member.is_some() && policy.mask().conceals_sentences() {
        approvals
            .iter_mut()
            .for_each(|approval| approval.shown.summary = None);
        unknown
            .iter_mut()
            .for_each(|write| write.envelope.summary = None);
    }

    Ok(FromJournal {
        budgets: json!(tx.budgets(policy, currency)?),
        pace: json!(tx.pace(policy)?),
        approvals: approvals
            .iter()
            .take(MOST_APPROVALS)
            .map(open_approval)
            .collect(),
        unknown_outcomes: unknown.iter().map(unknown_outcome).collect(),
        events_waiting: json!(tx.outbox()?.waiting),
    })
}

fn open_approval(approval: &Approval) -> Value {
    json!({
        "id": approval.id,
        "tool": approval.shown.tool,
        "summary": approval.shown.summary,
        "amount": Money::show_all(&approval.shown.facts.amount),
        "requestedAt": approval.requested_at,
    })
}

fn unknown_outcome(write: &Write) -> Value {
    json!({
        "id": write.envelope.invocation_id,
        "tool": write.envelope.endpoint,
        "summary": write.envelope.summary,
        "startedAt": write.envelope.started_at,
    })
}

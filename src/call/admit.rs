//! The third stage: the checks that need no facts from Business Central.

use std::{collections::VecDeque, sync::Arc};

use serde_json::json;

use super::{Caller, Installation, companies, pins::Pins};
use crate::{
    bc::{self, Operation, name},
    error::{Code, Failure, Result},
    journal::ledger::RateReached,
    lookup::Lookup,
    policy::Policy,
    settings::Settings,
    system::sync::Held,
    upstream::{Link, catalog::Tools},
    values::{
        clock::{self, Timestamp},
        json::{self, Object},
    },
};

/// Everything that a read must pass.
pub(super) async fn read(
    installation: &Installation,
    caller: &Caller,
    policy: &Arc<Policy>,
    operation: &Operation,
    link: &Link,
) -> Result<()> {
    check_access(&caller.settings, policy, operation)?;

    // An action that may not be called may not be described either.
    if let Some(action) = described_action(operation) {
        let described = Operation {
            effect: name::effect(&action, None),
            action,
            arguments: Object::new(),
            ..operation.clone()
        };
        check_access(&caller.settings, policy, &described)?;
    }

    check_pin(
        installation,
        caller.lookup(installation),
        policy,
        operation,
        link,
    )
    .await?;
    count_read(installation, policy).await
}

/// The action that a call of `bc_actions_describe` asks about.
pub(super) fn described_action(operation: &Operation) -> Option<String> {
    if operation.action != bc::DESCRIBE {
        return None;
    }
    operation.text("ActionName")
}

/// The checks that need nothing but the call.
pub fn check_access(settings: &Settings, policy: &Policy, operation: &Operation) -> Result<()> {
    check_effects(settings, operation)?;
    check_routing(operation, "company", settings.company.as_deref())?;
    if operation.effect.is_write() || !policy.layers.is_empty() || settings.governs_companies() {
        check_routing(operation, "environmentName", Some(&settings.environment))?;
    }

    match policy.admit(operation).failure() {
        Some(refusal) => Err(refusal),
        None => Ok(()),
    }
}

fn check_effects(settings: &Settings, operation: &Operation) -> Result<()> {
    let Some(effect) = operation
        .effects()
        .find(|effect| !settings.allow.contains(effect))
    else {
        return Ok(());
    };

    let allowed: Vec<&str> = settings.allow.iter().map(|effect| effect.name()).collect();
    let message = format!(
        "{} counts as \"{}\", and this proxy allows only: {}.",
        operation.action,
        effect.name(),
        allowed.join(", ")
    );
    Err(violation(
        "allow",
        Failure::new(Code::AccessDenied, message),
    ))
}

/// Nobody knows whether such an argument beats the header, so the call's facts and its key could belong to either.
fn check_routing(operation: &Operation, name: &str, pinned: Option<&str>) -> Result<()> {
    let (Some(pinned), Some(named)) = (pinned, json::field_text(&operation.routing(), name)) else {
        return Ok(());
    };
    if json::fold(&named) == json::fold(pinned) {
        return Ok(());
    }

    Err(companies::not_switching(name, pinned, &named))
}

/// Under `pin_tools`, the tool must be as a person last accepted it.
pub(super) async fn check_pin(
    installation: &Installation,
    lookup: Lookup<'_>,
    policy: &Policy,
    operation: &Operation,
    link: &Link,
) -> Result<()> {
    let Some(pins) = Pins::in_force(installation, policy) else {
        return Ok(());
    };
    let name = if operation.is_dynamic() {
        bc::INVOKE
    } else {
        &operation.action
    };

    let difference_in = |pins: &Pins, tools: &Tools| match tools.get(name) {
        Some(tool) => pins.difference(tool),
        None => Some("new"),
    };
    let tools = lookup.catalog.current(link).await?;
    if difference_in(&pins, &tools).is_none() {
        return Ok(());
    }

    // A person may just have accepted a newer list than this caller has.
    if let Some(publication) = &installation.publication {
        publication.refresh_pins(&installation.journal).await;
    }
    let tools = lookup.catalog.recent(link).await?;
    let Some(difference) = difference_in(&Pins::load(installation), &tools) else {
        return Ok(());
    };

    let message =
        format!("The tool {name} is {difference} since a person last accepted the tool list.");
    Err(violation(
        "access.pin_tools",
        Failure::new(Code::ToolChanged, message),
    ))
}

/// Counts a read against `reads_per_minute`, or refuses it.
pub(super) async fn count_read(installation: &Installation, policy: &Arc<Policy>) -> Result<()> {
    let limits = policy
        .files()
        .filter_map(|file| file.limits.reads_per_minute);
    let Some(strictest) = limits.min() else {
        return Ok(());
    };

    let policy = policy.clone();
    let agent = installation.settings.agent.clone();
    let now = Timestamp::now();
    let counted = installation
        .journal
        .write(move |tx| tx.count_read(&policy, &agent))
        .await;
    let reached = match counted {
        Ok(reached) => reached,
        Err(_) => count_in_memory(&mut installation.recent_reads.held(), strictest, now),
    };
    let Some(RateReached { limit, room_at }) = reached else {
        return Ok(());
    };

    let message =
        format!("The policy allows {limit} reads per minute, and that many have been made.");
    let seconds = clock::seconds_rounded_up(room_at.duration_since(now)).max(1);
    let failure = Failure::new(Code::RateLimited, message).retry_after(Some(seconds));
    Err(violation("limits.reads_per_minute", failure))
}

/// Stands in for the journal: counts a read, or returns the limit and the time at which there is room again.
fn count_in_memory(
    recent: &mut VecDeque<Timestamp>,
    most: u32,
    now: Timestamp,
) -> Option<RateReached> {
    recent.retain(|at| *at > now - clock::MINUTE);
    if recent.len() >= most as usize {
        let oldest = recent.front().unwrap_or(&now);
        return Some(RateReached {
            limit: most,
            room_at: *oldest + clock::MINUTE,
        });
    }

    recent.push_back(now);
    None
}

fn violation(rule: &str, failure: Failure) -> Failure {
    let violations = json!([{"rule": rule, "code": failure.code}]);
    failure.detail("violations", violations)
}

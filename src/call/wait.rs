//! Asking by its id for the outcome of a write that was made earlier.

use std::sync::Arc;

use super::{
    Companies, Installation, Reply, present, run_state,
    write::{
        outcome::{self, Outcome, Patience},
        refusals,
    },
};
use crate::{
    bc::name,
    error::{Code, Failure, Result},
    journal::{Journal, envelope::Envelope, runs::run_of, writes::Write},
    upstream::Link,
    values::json,
};

/// For an agent: the outcome of one of its own writes, read back until the link's deadline.
pub async fn for_write(
    installation: &Installation,
    companies: &Companies,
    id: &str,
    link: &Link,
) -> Result<Reply> {
    let journal = &installation.journal;
    let agent = json::fold(&installation.settings.agent);
    let (asked, write) = find_with_original(journal, id).await?;
    let policy = installation.ready()?;
    let caller = &*companies.caller_for(&write, link).await;
    let is_whole_id = asked.invocation_id == id;
    let is_own = is_whole_id && json::fold(&asked.agent) == agent;

    if is_own && let Some(run) = asked.run() {
        run_state::require_own(installation, run).await?;
        let mut reply = Reply::of_json(&run_state::read(journal, run).await?.to_json());
        point_to_run(journal, run, &mut reply).await?;
        return Ok(reply);
    }

    // An agent that another agent's write holds back may learn how that ended, but not what it gave.
    if !is_own && is_whole_id && holds_back(journal, &write, agent).await? {
        let Outcome { write, reply } = outcome::of(
            installation,
            caller,
            write,
            None,
            link,
            Patience::UntilDeadline,
        )
        .await?;
        let failure = reply
            .failure
            .unwrap_or_else(|| refusals::duplicate(&write, ""));
        return Err(refusals::discreetly(
            failure,
            &write,
            &installation.settings,
        ));
    }

    // A call that was held back follows the other's write, whose result is not its own.
    if is_own && installation.settings.is_stranger_to(&write.envelope.agent) {
        return Box::pin(for_write(
            installation,
            companies,
            &write.envelope.invocation_id,
            link,
        ))
        .await;
    }

    if !is_own || !policy.permits(&asked.endpoint, name::effect(&asked.endpoint, None)) {
        return Err(Failure::new(
            Code::NotFound,
            "This agent has no such write.",
        ));
    }

    let Outcome { write, mut reply } = outcome::of(
        installation,
        caller,
        write,
        None,
        link,
        Patience::UntilDeadline,
    )
    .await?;
    let policy = installation.ready()?;
    present::present(
        caller.lookup(installation),
        Some(&policy),
        &write.envelope.endpoint,
        &mut reply,
    );
    if let Some(step) = &write.step
        && !write.is_unsettled()
    {
        point_to_run(journal, run_of(step), &mut reply).await?;
    }
    reply.envelope = Some(write.envelope.into());
    Ok(reply)
}

/// For a person: reads an unknown write back once.
pub async fn try_to_settle(
    installation: &Installation,
    companies: &Companies,
    id: &str,
) -> Result<Envelope> {
    let (_, write) = find_with_original(&installation.journal, id).await?;
    write.refuse_run()?;

    let link = installation.link();
    let caller = &*companies.caller_for(&write, &link).await;
    let Outcome { write, reply } =
        outcome::of(installation, caller, write, None, &link, Patience::OneLook).await?;
    match reply.failure {
        Some(failure) if write.is_unsettled() => Err(failure),
        _ => Ok(write.envelope),
    }
}

/// The call with this id, and the write whose outcome it has: itself, or the one that it repeats.
async fn find_with_original(journal: &Arc<Journal>, id: &str) -> Result<(Envelope, Write)> {
    let id = id.to_owned();
    let found = journal.read(move |tx| {
        let write = tx.find(&id)?;
        Ok((write.envelope.clone(), tx.original(write)?))
    });
    found.await
}

/// Whether the write has held back a call of this agent.
async fn holds_back(journal: &Arc<Journal>, write: &Write, agent: String) -> Result<bool> {
    let number = write.number;
    journal
        .read(move |tx| tx.has_follower(number, &agent))
        .await
}

/// A step's outcome is not its batch's, and making the call again would repeat the steps before it.
async fn point_to_run(journal: &Arc<Journal>, run: &str, reply: &mut Reply) -> Result<()> {
    if run_state::read(journal, run).await?.is_complete() {
        return Ok(());
    }

    let next = format!(
        "The batch has not finished. Go on with bc_proxy_batch and only resume: \"{run}\". \
         Do not start the batch again."
    );
    match &mut reply.failure {
        Some(failure) => {
            failure.action = next;
            failure.details.insert("runId".into(), run.into());
        }
        None => reply.say(next),
    }
    Ok(())
}

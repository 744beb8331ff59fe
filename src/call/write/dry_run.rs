//! What a write would do, without doing it.

use serde_json::json;

use super::{attempt::Attempt, decide, earlier, refusals, repeats::Earlier};
use crate::{
    bc::{Operation, schema},
    call::{Installation, Reply, tools},
    error::{Code, Failure, Result},
    journal::writes::State,
    lookup::Lookup,
    policy::Facts,
};

pub async fn dry_run(
    installation: &Installation,
    lookup: Lookup<'_>,
    attempt: &mut Attempt,
    facts: Facts,
) -> Result<Reply> {
    let mut reply = check_arguments(lookup, attempt).await?;

    let mut would_replay = false;
    if let Some(earlier) = earlier::find(installation, lookup, attempt).await? {
        let only_resembles = matches!(earlier, Earlier::Resembling(_));
        let write = earlier.into_write();
        let id = &write.envelope.invocation_id;

        if write.state != State::Succeeded {
            reply.say(format!(
                "The real call would be held back until the outcome of write {id} is known."
            ));
        } else if only_resembles {
            let duplicate = refusals::duplicate(&write, "");
            let duplicate = refusals::discreetly(duplicate, &write, lookup.settings);
            reply.failure.get_or_insert(duplicate);
        } else {
            reply.say(format!(
                "The real call would send nothing, and get the result of write {id}."
            ));
            would_replay = true;
        }
    }

    if !would_replay && reply.failure.is_none() {
        let verdict = decide::preview(&installation.journal, attempt, facts).await?;
        reply.failure = verdict.failure().map(advise_real_call);
    }
    Ok(attempt.conclude(&installation.journal, reply, None).await)
}

/// A reply that shows the request, and fails if that does not fit the tool's schema.
async fn check_arguments(lookup: Lookup<'_>, attempt: &Attempt) -> Result<Reply> {
    let operation = &attempt.operation;
    let schema = tools::schema(lookup, operation, &attempt.waiter.link).await?;
    let redacted = Operation {
        arguments: attempt.policy.storage_mask().object(&operation.arguments),
        ..operation.clone()
    };

    let mut reply = Reply::of_json(&json!({"dryRun": true, "wouldSend": redacted.request()}));

    reply.failure = schema::check(&schema, operation).err();
    Ok(reply)
}

fn advise_real_call(failure: Failure) -> Failure {
    if failure.code != Code::ApprovalRequired {
        return failure;
    }
    failure.action("A dry run asks nobody. Make the real call to ask for approval.")
}

//! What a call is told when an earlier write stands in its way. The advice must never lead to a second write.

use super::read_back::Doubt;
use crate::{
    error::{Code, Failure},
    journal::{envelope::Envelope, writes::Write},
    settings::Settings,
};

/// `more` is added to the message.
pub fn duplicate(write: &Write, more: &str) -> Failure {
    let envelope = &write.envelope;
    let id = &envelope.invocation_id;
    let record = match &envelope.record_id {
        Some(record) => format!(", record {record}"),
        None => String::new(),
    };
    let message = format!(
        "Nothing was sent: this looks like write {id} again ({}{record}), \
         which succeeded at {}.{more}",
        envelope.summary.as_ref().unwrap_or(&envelope.endpoint),
        envelope.started_at
    );
    let action = format!(
        "If this is a retry, that write has made the change: tell the user, and do not make it \
         again. If the user has asked for a second, separate one, repeat the call with \
         _repeatOf: \"{id}\"."
    );

    Failure::new(Code::DuplicateAction, message)
        .action(action)
        .detail("id", id.as_str())
        .detail("recordId", envelope.record_id.clone())
}

/// A retry of a batch that was cut short must be led back to that run, or its remaining steps are never made.
pub(super) fn duplicate_in_unfinished_run(write: &Write, run: &str) -> Failure {
    let id = &write.envelope.invocation_id;
    let action = format!(
        "That write is a step of a batch that has not finished. If this is a retry of that \
         batch, finish it: call bc_proxy_batch with only resume: \"{run}\". If it is other work, \
         repeat this call with _repeatOf: \"{id}\"."
    );
    duplicate(write, "")
        .detail("unfinishedRunId", run)
        .action(action)
}

/// On a server, a caller whom another's write holds back learns that write's id and how it stands, and no more.
pub(crate) fn discreetly(failure: Failure, write: &Write, settings: &Settings) -> Failure {
    if !settings.is_stranger_to(&write.envelope.agent) {
        return failure;
    }

    let id = write.envelope.invocation_id.as_str();
    let message = match failure.code {
        Code::DuplicateAction => {
            format!("Nothing was sent: another caller has made this change, in write {id}.")
        }
        Code::OutcomeUnknown => format!("It is not known whether another caller's write {id} ran."),
        _ => return failure,
    };
    let discreet = Failure {
        message,
        details: Box::default(),
        correlation: None,
        ..failure
    };
    discreet.detail("id", id)
}

pub(super) fn key_conflict(holder: &Write) -> Failure {
    let id = &holder.envelope.invocation_id;
    let endpoint = &holder.envelope.endpoint;
    let used =
        format!("This idempotency key was used for write {id} ({endpoint}) with other arguments");

    let failure = if holder.is_unsettled() {
        let message = format!("{used}, and it is not known yet whether that ran.");
        Failure::new(Code::IdempotencyConflict, message).action(format!(
            "Call bc_proxy_wait with id \"{id}\" to learn whether it ran. \
             Until then, do not make this change with another key."
        ))
    } else {
        let message = format!("{used}, and that write succeeded.");
        Failure::new(Code::IdempotencyConflict, message).action(
            "If this call is that same change in other words, it is done: do not send it again. \
             Only a different change takes a key of its own.",
        )
    };
    failure.detail("id", id.as_str())
}

pub(super) fn key_of_another_agents_batch(holder: &Write) -> Failure {
    let id = &holder.envelope.invocation_id;
    let message = format!("Another agent has used this key for a different batch, in write {id}.");
    Failure::new(Code::IdempotencyConflict, message)
        .detail("id", id.as_str())
        .action("Give this batch a key of its own.")
}

pub(super) fn outcome_unknown(write: &Envelope, cause: &str, doubt: Option<&Doubt>) -> Failure {
    let id = write.invocation_id.as_str();
    let mut sentences = vec![
        format!("It is not known whether write {id} ran."),
        write
            .summary
            .as_ref()
            .map(|summary| format!("Asked: {summary}."))
            .unwrap_or_default(),
        cause.to_owned(),
        doubt.map(Doubt::words).unwrap_or_default(),
        "The same change is held back, in any words, until this is settled.".to_owned(),
    ];
    sentences.retain(|sentence| !sentence.is_empty());
    Failure::new(Code::OutcomeUnknown, sentences.join(" ")).detail("id", id)
}

//! The ways in which the journal itself can fail. Each message is the rest of a sentence that begins with its name.

use std::fmt::Display;

use crate::error::{Code, Failure};

/// How every failure of the journal ends.
pub const WITHOUT_IT: &str = " No write is sent without it; reads still work.";

pub fn is_journal_failure(failure: &Failure) -> bool {
    let cause = failure.details.get("cause");
    cause.is_some_and(|cause| cause == "journal")
}

pub fn unavailable(state: String, fix: &str) -> Failure {
    Failure::new(Code::FeatureDisabled, format!("{state}.{WITHOUT_IT}"))
        .action(fix)
        .detail("cause", "journal")
}

pub fn damaged(cause: impl Display) -> Failure {
    unavailable(
        format!("is damaged ({cause})"),
        "Restore it from a backup, or move it aside and keep it. \
         A new one starts with empty budgets and keys.",
    )
}

pub fn vanished() -> Failure {
    unavailable(
        "has been moved or deleted while this proxy was using it".into(),
        "Put it back. To start with an empty one, restart the proxy.",
    )
}

pub fn locked() -> Failure {
    unavailable(
        "is locked by another program".into(),
        "Close the program that has it open, then try again.",
    )
    .retryable(true)
}

pub fn unreachable(cause: impl Display) -> Failure {
    unavailable(
        format!("is not available ({cause})"),
        "Try again in a moment. If it lasts, tell whoever runs the database.",
    )
    .retryable(true)
}

pub fn cannot_write(cause: impl Display) -> Failure {
    unavailable(
        format!("cannot be written ({cause})"),
        "Free some disk space, and check the folder's permissions.",
    )
}

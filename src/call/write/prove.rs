//! Whether a write that has just been sent ran. Unless its answer is proof, it is read back at once.

use std::sync::Arc;

use super::{
    attempt::Attempt,
    read_back::{self, Doubt},
    refusals::outcome_unknown,
    send::Sent,
};
use crate::{
    bc::errors::{self, LeftBehind},
    call::Reply,
    error::{Code, Failure, Result},
    journal::{Journal, WriteId, trace::FirstLook, writes::BY_ANSWER},
    lookup::Lookup,
    proof::{Effected, Heard, Proof, Untouched},
    values::{clock::Uptime, text},
};

/// How a write ended, before it is recorded.
pub struct Ended {
    pub reply: Reply,
    /// `answer` or `read-back`.
    pub by: &'static str,
    pub evidence: Option<&'static str>,
    pub warning: Option<String>,
    pub first_look: Option<FirstLook>,
}

impl Ended {
    fn by(by: &'static str, reply: Reply) -> Self {
        Self {
            reply,
            by,
            evidence: None,
            warning: None,
            first_look: None,
        }
    }
}

pub async fn prove(
    lookup: Lookup<'_>,
    journal: &Arc<Journal>,
    attempt: &Attempt,
    number: WriteId,
    sent: Sent,
) -> Ended {
    match sent {
        Sent::Proved(reply) => Ended::by(BY_ANSWER, reply),
        Sent::InDoubt(heard, reply) => {
            let proof = look_at_once(lookup, journal, attempt, number, heard).await;
            judge(attempt, proof.unwrap_or_else(Proof::from), heard, reply)
        }
    }
}

async fn look_at_once(
    lookup: Lookup<'_>,
    journal: &Arc<Journal>,
    attempt: &Attempt,
    number: WriteId,
    heard: Heard,
) -> Result<Proof> {
    let (write, intent) = journal
        .read(move |tx| Ok((tx.write_numbered(number)?, tx.intent(number)?)))
        .await?;
    let subject = read_back::Subject {
        write: &write,
        operation: &attempt.operation,
        intent: &intent,
        heard,
        last_look: Some(Uptime::now()),
    };
    Ok(read_back::read_back(lookup, journal, subject, &attempt.waiter.link).await)
}

/// What the answer and the first look show together.
fn judge(attempt: &Attempt, proof: Proof, heard: Heard, mut reply: Reply) -> Ended {
    let cause = reply
        .failure
        .clone()
        .unwrap_or_else(|| Failure::new(Code::Network, "The answer was lost."));
    let is_cancellation = attempt.operation.verb().starts_with("cancel");
    let left_behind = errors::left_behind(&cause.message).filter(|_| is_cancellation);

    let (doubt, first_look) = match (proof, heard) {
        // An order that someone deleted is gone too, and Business Central then says that it cannot find it.
        (Proof::Ran(Effected::Gone), Heard::Refusal) if cause.code == Code::NotFound => {
            return refused(&Untouched::Refused, reply, None);
        }
        (Proof::Ran(evidence), _) => return ran(&evidence, heard, &cause),
        (_, Heard::Refusal) if left_behind == Some(LeftBehind::PostedDocument) => {
            let why = "the document is not cancelled, \
                       yet Business Central says that it posted another";
            (
                Doubt::Unproved(why.into()),
                Some(FirstLook::LeftPostedDocument),
            )
        }
        (Proof::DidNotRun(evidence), Heard::Refusal) => {
            return refused(&evidence, reply, left_behind);
        }
        (Proof::DidNotRun(Untouched::NeverSeen), Heard::Nothing) => {
            (Doubt::NotYetShown, Some(FirstLook::Missing))
        }
        (Proof::DidNotRun(_), Heard::Nothing) => (Doubt::NotYetShown, None),
        (Proof::Unknown(why), Heard::Refusal) => (Doubt::Unproved(why), Some(FirstLook::Refused)),
        (Proof::Unknown(why), Heard::Nothing) => (Doubt::Unproved(why), None),
        (Proof::Unread(why), Heard::Refusal) => (Doubt::Unread(why), Some(FirstLook::Refused)),
        (Proof::Unread(why), Heard::Nothing) => (Doubt::Unread(why), None),
    };

    // The read may have failed only for a moment, so the first advice is always to wait.
    let failure = outcome_unknown(&attempt.draft.envelope, &cause.message, Some(&doubt))
        .detail("cause", cause.code.name())
        .correlated(cause.correlation);
    reply.failure = Some(failure);
    Ended {
        first_look,
        ..Ended::by("read-back", reply)
    }
}

fn ran(evidence: &Effected, heard: Heard, cause: &Failure) -> Ended {
    let done = match evidence {
        Effected::Cancelled(_) => "It was cancelled and the correction posted",
        _ => "It is posted",
    };
    let warning = (heard == Heard::Refusal).then(|| {
        format!(
            "{done}, but Business Central then said: {}",
            text::clip(&cause.message, 1000)
        )
    });
    let note = match &warning {
        Some(warning) => {
            format!("Warning: {warning}\nDo not repeat the call. Tell the user both things.")
        }
        None => read_back::ANSWER_WAS_LOST.to_owned(),
    };

    let reply = Reply {
        correlation: cause.correlation.clone(),
        ..Reply::of(read_back::result(evidence, &note))
    };
    Ended {
        evidence: Some(evidence.words()),
        warning,
        ..Ended::by("read-back", reply)
    }
}

fn refused(evidence: &Untouched, mut reply: Reply, left_behind: Option<LeftBehind>) -> Ended {
    if let (Some(failure), Some(LeftBehind::Draft)) = (&mut reply.failure, left_behind) {
        failure.action = "Tell the user: nothing was posted, but Business Central has left a \
                          draft, which a person must post or delete. Do not repeat the call \
                          before that."
            .into();
    }
    Ended {
        evidence: Some(evidence.words()),
        ..Ended::by(BY_ANSWER, reply)
    }
}

//! What the journal keeps beside a sent write, to know it again and to tell how long ago it left.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{
    Tx, WriteId,
    writes::{Draft, Write},
};
use crate::{
    bc::signature::Signature,
    error::Result,
    values::clock::{Moment, Timestamp},
};

/// A longer duration is taken to be the work of a clock that jumped.
const LONGEST_CALL: Duration = Duration::from_mins(10);

/// A write of an earlier release has none, and is then timed by the wall clock.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Trace {
    pub signature: Signature,
    pub sent: Moment,
    /// For a step of a batch, the digest of the batch's plan.
    pub plan: Option<String>,
    pub first_look: Option<FirstLook>,
}

/// What the process that sent a write knew when it had to call the outcome unknown.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum FirstLook {
    /// The answer was lost, and a moment later the write had left no trace.
    Missing,
    /// Business Central answered with an error, so the request is over.
    Refused,
    /// Its error said that another document was posted. No read can tell whether this write did that.
    LeftPostedDocument,
}

impl Write {
    pub fn moment(&self) -> Option<&Moment> {
        self.trace.as_ref().map(|trace| &trace.sent)
    }

    /// A known time on the clock that this write's times were taken from.
    fn known_time(&self) -> Option<&Moment> {
        self.database_time.as_ref().or(self.moment())
    }

    /// The present on that clock, as far as can be told.
    pub fn likely_now(&self) -> Timestamp {
        match self.known_time() {
            Some(sent) => sent.likely_reached(&Moment::now()),
            None => Timestamp::now(),
        }
    }

    /// How much longer Business Central may be working on the request.
    pub fn time_left_to_land(&self) -> Duration {
        if self.was_refused() {
            return Duration::ZERO;
        }

        let now = match self.known_time() {
            Some(sent) => sent.surely_reached(&Moment::now()),
            None => Timestamp::now(),
        };
        self.settle_after.duration_since(now)
    }

    pub fn can_still_land(&self) -> bool {
        !self.time_left_to_land().is_zero()
    }

    /// How long ago its outcome became known.
    pub fn age(&self) -> Duration {
        self.likely_now().duration_since(self.ended_at())
    }

    fn ended_at(&self) -> Timestamp {
        if self.was_unknown || self.follows.is_some() {
            return self.last_at;
        }

        let duration = Duration::from_millis(self.envelope.duration_ms);
        self.at + duration.min(LONGEST_CALL)
    }

    fn first_look(&self) -> Option<FirstLook> {
        self.trace.as_ref()?.first_look
    }

    pub fn was_missing_at_once(&self) -> bool {
        self.first_look() == Some(FirstLook::Missing)
    }

    pub fn was_refused(&self) -> bool {
        matches!(
            self.first_look(),
            Some(FirstLook::Refused | FirstLook::LeftPostedDocument)
        )
    }

    pub fn is_for_a_person(&self) -> bool {
        self.first_look() == Some(FirstLook::LeftPostedDocument)
    }
}

/// Starts the trace of this write, which leaves now.
pub(super) fn start(tx: &Tx, number: WriteId, draft: &Draft) -> Result<()> {
    let trace = Trace {
        signature: draft.signature.clone(),
        sent: Moment::now(),
        plan: draft.plan.clone(),
        first_look: None,
    };
    tx.store.traces().put(number, &trace)
}

pub(super) fn note_first_look(tx: &Tx, write: &Write, first_look: FirstLook) -> Result<()> {
    let Some(mut trace) = write.trace.clone() else {
        return Ok(());
    };
    trace.first_look = Some(first_look);
    tx.store.traces().put(write.number, &trace)
}

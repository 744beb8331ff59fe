//! What calls know of an outage that an earlier call has met. Each would otherwise sit through all its retries, and
//! together they would ask a struggling server many times over.

use std::time::Duration;

use tokio::time::Instant;

use super::failed::{Failed, Remedy};
use crate::{
    error::{Code, Failure},
    net::backoff::asked_for,
    values::clock::{self, Timestamp},
};

/// This many attempts of one call must fail before the server counts as down.
const ATTEMPTS_THAT_PROVE_IT: usize = 4;

const FIRST_PAUSE: Duration = Duration::from_secs(5);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);

/// A call sits out a `Retry-After` that ends this soon.
const WORTH_WAITING: Duration = Duration::from_secs(3);

#[derive(Default)]
pub enum Outage {
    #[default]
    None,
    /// The server has named a time.
    AskedToWait { until: Instant, failure: Failure },
    Down {
        next_try: Instant,
        pause: Duration,
        failure: Failure,
    },
}

/// What a new call may do.
pub enum Admission {
    Go,
    GoAfter(Duration),
    /// It finds out whether the server is back, and does not insist.
    TryOnce,
    Fail(Failure),
}

impl Outage {
    pub fn admit(&self) -> Admission {
        let now = Instant::now();
        match self {
            Self::AskedToWait { until, failure } if *until > now + WORTH_WAITING => {
                Admission::Fail(not_tried(failure, *until - now))
            }
            Self::AskedToWait { until, .. } if *until > now => Admission::GoAfter(*until - now),
            Self::Down {
                next_try, failure, ..
            } if *next_try > now => Admission::Fail(not_tried(failure, *next_try - now)),
            Self::Down { .. } => Admission::TryOnce,
            Self::None | Self::AskedToWait { .. } => Admission::Go,
        }
    }

    /// An answer ends an outage, but not a wait that the server asked for: its request may have left before that.
    pub fn note_answer(&mut self) {
        if matches!(self, Self::Down { .. }) {
            *self = Self::None;
        }
    }

    /// Takes the failure of an attempt, as soon as it is known.
    pub fn note_retry_after(&mut self, failure: &Failure) {
        if failure.retryable && failure.retry_after.is_some() {
            *self = Self::AskedToWait {
                until: Instant::now() + asked_for(failure.retry_after),
                failure: failure.clone(),
            };
        }
    }

    /// Takes the failure with which a call ends. If the server now counts as down, that gains the time of the next try.
    pub fn note_giving_up(&mut self, failed: &mut Failed, attempts: usize) {
        if !is_sign_of_outage(failed) {
            return self.note_answer();
        }
        let pause = match self {
            _ if failed.failure.retry_after.is_some() => return,
            Self::Down {
                next_try, pause, ..
            } if *next_try > Instant::now() => *pause,
            Self::Down { pause, .. } => (*pause * 2).min(LONGEST_PAUSE),
            _ if attempts >= ATTEMPTS_THAT_PROVE_IT => FIRST_PAUSE,
            _ => return,
        };

        *self = Self::Down {
            next_try: Instant::now() + pause,
            pause,
            failure: failed.failure.clone(),
        };
        failed.failure.retry_after = Some(pause.as_secs());
    }
}

/// A timeout or an internal error may be the fault of one heavy request, and says nothing of the next.
pub fn is_sign_of_outage(failed: &Failed) -> bool {
    if failed.remedy != Remedy::Wait {
        return false;
    }
    let status = failed.failure.details.get("httpStatus");
    match failed.failure.code {
        Code::Network | Code::RateLimited => true,
        Code::ServerError => {
            !failed.may_have_run || status.is_some_and(|status| *status == 502 || *status == 503)
        }
        _ => false,
    }
}

fn not_tried(cause: &Failure, wait: Duration) -> Failure {
    let seconds = clock::seconds_rounded_up(wait);
    let message = format!(
        "Nothing was sent, since an earlier request has just failed. The next try is in {seconds} \
         seconds, at {:.0}. {}",
        (Timestamp::now() + wait).to_jiff(),
        cause.message
    );
    Failure {
        message,
        action: format!("Try again in {seconds} seconds."),
        retry_after: Some(seconds),
        ..cause.clone()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn unreachable() -> Failed {
        Failed::not_run(Failure::new(Code::Network, "No route."))
    }

    #[tokio::test(start_paused = true)]
    async fn pauses_double_up_to_a_limit_and_an_answer_ends_them() {
        let mut outage = Outage::None;
        outage.note_giving_up(&mut unreachable(), ATTEMPTS_THAT_PROVE_IT - 1);
        assert!(matches!(outage.admit(), Admission::Go));

        outage.note_giving_up(&mut unreachable(), ATTEMPTS_THAT_PROVE_IT);
        for seconds in [5, 10, 20, 30, 30] {
            let Admission::Fail(failure) = outage.admit() else {
                panic!("a call was let through");
            };
            assert_eq!(failure.retry_after, Some(seconds));

            tokio::time::advance(Duration::from_secs(seconds)).await;
            assert!(matches!(outage.admit(), Admission::TryOnce));
            outage.note_giving_up(&mut unreachable(), 1);
        }

        outage.note_answer();
        assert!(matches!(outage.admit(), Admission::Go));
    }
}

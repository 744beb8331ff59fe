//! The one retry loop. Sign-in, handshake and request share its budget, and each call has a budget of its own.

use std::{sync::Arc, time::Duration};

use tokio::time::{Instant, sleep, timeout, timeout_at};

use super::{
    Kind, LastError, Link, Upstream,
    failed::{Failed, Remedy},
    outage::{self, Admission},
    wire::Wire,
};
use crate::{
    auth::{Auth, Tokens},
    error::{Code, Failure},
    net::backoff::Backoff,
    system::sync::Held,
    values::clock::Timestamp,
};

impl Upstream {
    /// Runs `attempt` until it succeeds, or until trying again is unsafe, useless or too late.
    pub(super) async fn with_retries<T, F>(
        self: &Arc<Self>,
        link: &Link,
        kind: Kind<'_>,
        attempt: impl Fn(Wire) -> F,
    ) -> Result<T, Failed>
    where
        F: Future<Output = Result<T, Failed>>,
    {
        let admission = self.outage.held().admit();
        let tries_once = matches!(admission, Admission::TryOnce);
        match admission {
            Admission::Fail(failure) => return Err(Failed::not_run(failure)),
            Admission::GoAfter(wait) => sleep(wait).await,
            Admission::Go | Admission::TryOnce => {}
        }

        let mut budget = Budget::new();
        let mut attempts = 0;

        let mut failed = loop {
            attempts += 1;
            let tokens = self.auth.token(link.deadline).await;
            let outcome = match &tokens {
                Ok(tokens) => self.attempt_in_session(tokens, link, &attempt).await,
                Err(failure) => Err(Failed::not_run(failure.clone())),
            };
            let failed = match outcome {
                Ok(done) => {
                    self.auth.accepted();
                    self.outage.held().note_answer();
                    return Ok(done);
                }
                Err(failed) => failed,
            };

            // Entra's own `Retry-After` is kept with the tokens.
            if tokens.is_ok() {
                self.outage.held().note_retry_after(&failed.failure);
            }
            let is_still_down = tries_once && outage::is_sign_of_outage(&failed);
            if is_still_down || !may_repeat(kind, &failed, link) {
                break failed;
            }
            let Some(wait) = budget.spend(&failed, &self.auth, tokens.ok()) else {
                break failed;
            };
            if Instant::now() + wait >= link.deadline {
                break failed;
            }
            pause(wait, &failed.failure, link).await;
        };

        if !link.cancel.is_cancelled() {
            self.outage.held().note_giving_up(&mut failed, attempts);
            *self.last_error.held() = Some(LastError {
                at: Timestamp::now(),
                failure: failed.failure.clone(),
            });
        }
        Err(failed)
    }

    /// Waits for a free slot and a session, then makes one attempt.
    async fn attempt_in_session<T, F>(
        self: &Arc<Self>,
        tokens: &Tokens,
        link: &Link,
        attempt: &impl Fn(Wire) -> F,
    ) -> Result<T, Failed>
    where
        F: Future<Output = Result<T, Failed>>,
    {
        *self.last_tokens.held() = Some(tokens.clone());

        let _slot = timeout_at(link.deadline, self.slots.acquire())
            .await
            .map_err(|_| too_late("Earlier calls are still running"))?;
        let session = timeout_at(link.deadline, self.session(tokens))
            .await
            .map_err(|_| too_late("The server has not answered the handshake"))??;

        let outcome = attempt(Wire::new(self, session.clone(), tokens.clone())).await;
        if outcome.as_ref().is_err_and(spoils_session) {
            self.forget(&session);
        }
        outcome
    }
}

/// This is the rule that keeps a write from running twice.
fn may_repeat(kind: Kind<'_>, failed: &Failed, link: &Link) -> bool {
    match kind {
        Kind::Read => !link.cancel.is_cancelled(),
        Kind::Write(_) => !failed.may_have_run,
    }
}

fn spoils_session(failed: &Failed) -> bool {
    failed.remedy == Remedy::NewSession
        || matches!(failed.failure.code, Code::Forbidden | Code::RoutingRejected)
}

fn too_late(reason: &str) -> Failed {
    let message = format!("{reason}, so the request was not sent.");
    Failed::not_run(Failure::new(Code::Timeout, message))
}

/// The retries that a call has left: one at once with a new token, one at once with a new session, and the backoff's.
struct Budget {
    backoff: Backoff,
    has_renewed_token: bool,
    has_renewed_session: bool,
}

impl Budget {
    fn new() -> Self {
        Self {
            backoff: Backoff::new(),
            has_renewed_token: false,
            has_renewed_session: false,
        }
    }

    /// Takes one retry for this failure, and returns the wait before it. `None` if no retry that is left can help.
    fn spend(&mut self, failed: &Failed, auth: &Auth, tokens: Option<Tokens>) -> Option<Duration> {
        match failed.remedy {
            Remedy::NewToken if !self.has_renewed_token => {
                self.has_renewed_token = true;
                let can_renew = auth.reject(&tokens?);
                can_renew.then_some(Duration::ZERO)
            }
            Remedy::NewSession if !self.has_renewed_session => {
                self.has_renewed_session = true;
                Some(Duration::ZERO)
            }
            Remedy::NewSession | Remedy::Wait if failed.failure.retryable => {
                self.backoff.next(failed.failure.retry_after)
            }
            _ => None,
        }
    }
}

/// Waits before the next attempt.
async fn pause(wait: Duration, failure: &Failure, link: &Link) {
    let summary = without_quotation(&failure.message);
    tracing::info!("{summary}. Trying again in {:.1} s.", wait.as_secs_f64());

    let Some(background) = &link.background else {
        return sleep(wait).await;
    };
    *background.last_failure.held() = Some(failure.clone());

    // A call that needs the result may cut our own wait short, but not one that the server asked for.
    if failure.retry_after.is_some() {
        sleep(wait).await;
    } else {
        let _ = timeout(wait, background.hurry.notified()).await;
    }
}

/// What the server said stays out of the log: it may quote a record.
fn without_quotation(message: &str) -> &str {
    let ours = message.split(": \"").next().unwrap_or_default();
    ours.trim_end_matches('.')
}

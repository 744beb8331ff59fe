//! What this process knows of its tokens and of its latest sign-in.

use std::{sync::Arc, time::Duration};

use secrecy::{ExposeSecret, SecretString};
use tokio::{sync::watch, time::Instant};

use super::{Tokens, sign_in::Step, store::Stamp};
use crate::{
    error::Failure,
    net::backoff::asked_for,
    values::clock::{self, Timestamp},
};

#[derive(Default)]
pub struct State {
    pub tokens: Option<Tokens>,
    /// The store as it was when `tokens` came from it.
    pub store_stamp: Stamp,
    /// The access token that the server last answered with 401.
    pub rejected: Option<Arc<SecretString>>,
    pub failed_renewal: Option<FailedRenewal>,
    /// The latest sign-in, which may have ended.
    pub sign_in: Option<watch::Receiver<Step>>,
    /// One prompt that nobody asked for is allowed; another only once the server has taken a token.
    pub may_prompt: bool,
    /// Entra has said that the last sign-in is too old, and no new one has been made since.
    pub has_lapsed: bool,
    /// On a server, the caller's own token.
    pub assertion: Option<SecretString>,
}

/// A renewal that failed for a reason that a new sign-in would not cure, such as an outage.
#[derive(Clone)]
pub struct FailedRenewal {
    pub at: Instant,
    pub failure: Failure,
}

impl FailedRenewal {
    /// The failure with the time of the next try, for as long as Entra's `Retry-After` lasts.
    pub fn while_asked_to_wait(self) -> Option<Failure> {
        let left = asked_for(self.failure.retry_after).saturating_sub(self.at.elapsed());
        if left.is_zero() {
            return None;
        }

        let mut failure = self.failure;
        let seconds = clock::seconds_rounded_up(left);
        failure.message += &format!(" It is asked again in {seconds} seconds.");
        Some(failure.retry_after(Some(seconds)))
    }
}

impl State {
    pub fn sign_in_step(&self) -> Option<Step> {
        let steps = self.sign_in.as_ref()?;
        Some(steps.borrow().clone())
    }

    pub fn running_sign_in(&self) -> Option<watch::Receiver<Step>> {
        match self.sign_in_step()? {
            Step::Starting | Step::Waiting(_) => self.sign_in.clone(),
            Step::Done(_) => None,
        }
    }

    /// The tokens, if they will still be accepted `margin` from now. The margin is at most half
    /// their life, or short-lived tokens would be renewed for every call.
    pub fn good_for(&self, margin: Duration) -> Option<Tokens> {
        let tokens = self.tokens.as_ref()?;
        if self.was_rejected(tokens) {
            return None;
        }

        let half_life = tokens.expires_at.duration_since(tokens.issued_at) / 2;
        let margin = half_life.min(margin);
        if Timestamp::now() >= tokens.expires_at - margin {
            return None;
        }
        Some(tokens.clone())
    }

    fn was_rejected(&self, tokens: &Tokens) -> bool {
        self.rejected
            .as_ref()
            .is_some_and(|rejected| rejected.expose_secret() == tokens.access.expose_secret())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn tokens(age_seconds: u64, life_seconds: u64) -> Tokens {
        let issued_at = Timestamp::now() - Duration::from_secs(age_seconds);
        Tokens {
            access: Arc::new("hunter2".into()),
            refresh: Some(Arc::new("hunter3".into())),
            account: None,
            issued_at,
            expires_at: issued_at + Duration::from_secs(life_seconds),
        }
    }

    fn is_fresh(age_seconds: u64, life_seconds: u64) -> bool {
        let state = State {
            tokens: Some(tokens(age_seconds, life_seconds)),
            ..State::default()
        };
        state.good_for(Duration::from_secs(300)).is_some()
    }

    #[test]
    fn the_margin_is_at_most_half_a_life() {
        assert!(is_fresh(3200, 3600));
        assert!(!is_fresh(3400, 3600));

        assert!(is_fresh(20, 100));
        assert!(!is_fresh(60, 100));
    }

    #[test]
    fn debug_hides_both_tokens() {
        assert!(!format!("{:?}", tokens(0, 1)).contains("hunter"));
    }
}

//! Tokens without a person: from memory, from the store, or renewed at Entra.
//!
//! One task of one process renews at a time. The others wait for its lock, and then find its
//! tokens in the store.

use std::time::Duration;

use tokio::time::{Instant, timeout};

use super::{Auth, Tokens, state::FailedRenewal};
use crate::{
    error::{Code, Failure, Result},
    system::sync::Held,
};

/// While the old token still works, a renewal may hold a call up this long, and one that failed is
/// tried again after this long.
const EARLY_RENEWAL: Duration = Duration::from_secs(5);

/// How long a renewal may take once the old token no longer works.
const RENEWAL_TIMEOUT: Duration = Duration::from_secs(40);

impl Auth {
    pub async fn without_prompt(&self) -> Result<Tokens> {
        if let Some(tokens) = self.fresh_tokens() {
            return Ok(tokens);
        }

        let asked_at = Instant::now();
        let _only_task = self.renewing.lock().await;
        self.reload().await?;

        let still_valid = self.state.held().good_for(Duration::ZERO);
        let last_failure = self.state.held().failed_renewal.clone();
        if let Some(tokens) = self.fresh_tokens() {
            return Ok(tokens);
        }

        // Calls that waited for a renewal share its failure, and do not each wait for their own.
        if let Some(last) = last_failure {
            let failed_meanwhile = last.at >= asked_at;
            let can_wait = still_valid.is_some() && last.at.elapsed() < EARLY_RENEWAL;
            if failed_meanwhile || can_wait {
                return still_valid.ok_or(last.failure);
            }
            if let Some(failure) = last.while_asked_to_wait() {
                return still_valid.ok_or(failure);
            }
        }

        match still_valid {
            Some(old) => Ok(self.renew_within(EARLY_RENEWAL).await.unwrap_or(old)),
            None => self.renew_within(RENEWAL_TIMEOUT).await,
        }
    }

    /// The tokens in memory, unless they expire soon or the store has changed since they were read.
    fn fresh_tokens(&self) -> Option<Tokens> {
        let state = self.state.held();
        let tokens = state.good_for(self.settings.refresh_skew)?;
        if state.store_stamp != self.store.stamp() {
            return None;
        }
        Some(tokens)
    }

    /// Reads the store again if it has changed, or if its keyring may have been unlocked.
    pub(super) async fn reload(&self) -> Result<()> {
        let stamp = self.store.stamp();
        if self.state.held().store_stamp == stamp && !self.store.is_worth_unlocking() {
            return Ok(());
        }

        let tokens = self.store.load().await?;
        let mut state = self.state.held();
        if self.store.locked_out().is_none() {
            state.tokens = tokens;
        }
        state.store_stamp = stamp;
        Ok(())
    }

    /// Renews the tokens, and remembers an outage for the calls that are waiting.
    async fn renew_within(&self, limit: Duration) -> Result<Tokens> {
        let renewed = match timeout(limit, self.renew()).await {
            Ok(renewed) => renewed,
            Err(_) => Err(Failure::new(
                Code::Timeout,
                "Renewing the sign-in took too long.",
            )),
        };

        self.state.held().failed_renewal = match &renewed {
            Err(failure) if failure.code != Code::SignInRequired => Some(FailedRenewal {
                at: Instant::now(),
                failure: failure.clone(),
            }),
            _ => None,
        };
        renewed
    }

    async fn renew(&self) -> Result<Tokens> {
        if self.is_interactive() && self.state.held().tokens.is_none() {
            return Err(self.signed_out());
        }

        // Another process may have renewed the tokens while this one waited for the lock.
        let _only_process = self.store.lock().await;
        self.reload().await?;
        if let Some(tokens) = self.fresh_tokens() {
            return Ok(tokens);
        }

        let Some(renewed) = self.ask_entra().await else {
            return Err(self.signed_out());
        };
        match &renewed {
            Ok(tokens) => {
                tracing::debug!("The access token was renewed");
                if let Err(failure) = self.keep(tokens.clone()).await {
                    tracing::warn!("{failure}");
                }
            }
            Err(failure) if failure.code == Code::SignInRequired => {
                self.note_if_lapsed(failure);
                let _ = self.sign_out().await;
            }
            Err(_) => {}
        }
        renewed
    }

    /// Returns `None` if there is neither the application's credential nor a refresh token to ask with.
    async fn ask_entra(&self) -> Option<Result<Tokens>> {
        if !self.is_interactive() {
            return Some(self.ask_without_person(&self.entra).await);
        }

        let old = self.state.held().tokens.clone()?;
        let refresh_token = old.refresh.as_ref()?;
        Some(self.entra.refresh(&old, refresh_token).await)
    }

    fn signed_out(&self) -> Failure {
        if let Some(locked_out) = self.store.locked_out() {
            return locked_out;
        }
        let mut message = String::from("Nobody is signed in to Business Central.");
        if let Some(hint) = self.settings.unused_credential() {
            message = format!("{message} {hint}");
        }
        Failure::new(Code::SignInRequired, message)
    }

    /// Saves the tokens. This process uses them even if they could not be saved.
    pub(super) async fn keep(&self, tokens: Tokens) -> Result<()> {
        let saved = self.store.save(&tokens).await;

        let mut state = self.state.held();
        state.tokens = Some(tokens);
        state.store_stamp = self.store.stamp();
        state.rejected = None;
        saved
    }
}

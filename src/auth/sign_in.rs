//! One interactive sign-in, shared by every call and every process that needs it.
//!
//! Processes agree through four files beside the token file:
//!
//! - `.sign-in` is a lock. Its holder, the leader, prompts the user.
//! - `.prompt` holds the leader's prompt, so that the others can show it too. The leader removes it
//!   when it ends in good order, so a prompt without a leader means that the leader was killed.
//! - `.declined` is written when a prompt was shown and the sign-in failed.
//! - `.lapsed` says that Entra wants the user to prove themselves anew, whatever session the browser has.

use std::{
    fs,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use tokio::{sync::watch, time::sleep};

use super::{
    Auth, Tokens,
    entra::{self, BrowserSession},
    prompt::Prompt,
    store::Stamp,
};
use crate::{
    error::{Code, Failure, Result},
    system::{
        files::{self, Lock},
        sync::Held,
    },
};

const POLL_INTERVAL: Duration = Duration::from_millis(100);

#[derive(Clone)]
pub enum Step {
    Starting,
    Waiting(Prompt),
    Done(Result<()>),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Turn {
    /// Wait for another process's prompt if there is one.
    Shared,
    /// A person asked for this sign-in by name, so it prompts whatever other processes do.
    Own,
}

enum SignedIn {
    /// The tokens are not saved yet.
    Here {
        tokens: Tokens,
        leader: Option<Leader>,
    },
    /// Another process has saved tokens.
    Elsewhere,
}

/// How the attempt to become the leader ended.
enum Election {
    Won(Lock),
    WonAfterWaiting(Lock),
    /// Another process leads, and this sign-in does not wait for it.
    Lost,
}

impl Auth {
    /// Joins the sign-in under way, or starts one.
    pub fn sign_in(self: &Arc<Self>, turn: Turn) -> watch::Receiver<Step> {
        let mut state = self.state.held();
        if let Some(running) = state.running_sign_in() {
            return running;
        }

        let (steps, receiver) = watch::channel(Step::Starting);
        state.sign_in = Some(receiver.clone());
        state.may_prompt = false;

        let auth = self.clone();
        let before = state.store_stamp;
        tokio::spawn(async move {
            let outcome = auth.run_sign_in(turn, before, &steps).await;
            if let Err(failure) = &outcome {
                auth.note_failed_sign_in(failure, &steps);
            }
            steps.send_replace(Step::Done(outcome));
        });
        receiver
    }

    async fn run_sign_in(
        &self,
        turn: Turn,
        before: Stamp,
        steps: &watch::Sender<Step>,
    ) -> Result<()> {
        let takes_any_sign_in = turn == Turn::Shared && self.state.held().tokens.is_none();

        // Saving our own tokens changes the store too, and must not be cut short. So it happens
        // after this race.
        let signed_in = tokio::select! {
            biased;
            () = self.wait_for_new_tokens(before), if takes_any_sign_in => SignedIn::Elsewhere,
            signed_in = self.take_turn(turn, steps) => signed_in?,
        };
        let SignedIn::Here { tokens, leader } = signed_in else {
            return Ok(());
        };

        // The others must find the tokens as soon as the leader's lock is free.
        let saved = self.save_sign_in(tokens).await;
        drop(leader);
        saved
    }

    fn has_new_tokens(&self, before: Stamp) -> bool {
        let now = self.store.stamp();
        now.is_some() && now != before
    }

    async fn wait_for_new_tokens(&self, before: Stamp) {
        while !self.has_new_tokens(before) {
            sleep(POLL_INTERVAL).await;
        }
    }

    /// Prompts the user, unless another process completes a sign-in first.
    async fn take_turn(&self, turn: Turn, steps: &watch::Sender<Step>) -> Result<SignedIn> {
        self.store.check().await?;
        if !self.store.is_shared() {
            return self.prompt_as(None, steps).await;
        }

        let before = self.state.held().store_stamp;
        let prompt_file = self.store.path.with_extension("prompt");
        let election = self.elect_leader(turn, &prompt_file, steps).await?;
        if turn == Turn::Shared && self.has_new_tokens(before) {
            return Ok(SignedIn::Elsewhere);
        }

        let leader = match election {
            Election::WonAfterWaiting(_lock) if !prompt_file.exists() => {
                return Err(Failure::new(
                    Code::SignInRequired,
                    "The sign-in that another copy of the proxy started was not completed.",
                ));
            }
            Election::Won(lock) | Election::WonAfterWaiting(lock) => {
                Some(Leader::begin(lock, prompt_file))
            }
            Election::Lost => None,
        };
        self.prompt_as(leader, steps).await
    }

    /// A shared sign-in waits for the lock, and shows the present leader's prompt meanwhile.
    async fn elect_leader(
        &self,
        turn: Turn,
        prompt_file: &Path,
        steps: &watch::Sender<Step>,
    ) -> Result<Election> {
        let path = self.store.path.with_extension("sign-in");
        let try_lock =
            || Lock::try_take(&path).map_err(|cause| Failure::file("lock", &path, cause));

        if let Some(lock) = try_lock()? {
            return Ok(Election::Won(lock));
        }
        if turn == Turn::Own {
            return Ok(Election::Lost);
        }

        loop {
            if let Some(prompt) = read_prompt(prompt_file) {
                announce(steps, prompt);
            }
            sleep(POLL_INTERVAL).await;

            if let Some(lock) = try_lock()? {
                return Ok(Election::WonAfterWaiting(lock));
            }
        }
    }

    async fn prompt_as(
        &self,
        leader: Option<Leader>,
        steps: &watch::Sender<Step>,
    ) -> Result<SignedIn> {
        let show = |prompt: Prompt| {
            if let Some(leader) = &leader {
                leader.publish(Some(&prompt));
            }
            announce(steps, prompt);
        };

        let tokens = self.prompt(&show).await?;
        Ok(SignedIn::Here { tokens, leader })
    }

    async fn save_sign_in(&self, tokens: Tokens) -> Result<()> {
        let _ = fs::remove_file(self.declined_file());
        let _ = fs::remove_file(self.lapsed_file());
        self.state.held().has_lapsed = false;

        let _only_process = self.store.lock().await;
        self.keep(tokens).await
    }

    fn note_failed_sign_in(&self, failure: &Failure, steps: &watch::Sender<Step>) {
        tracing::warn!("{failure}");
        self.note_if_lapsed(failure);

        let was_shown = matches!(*steps.borrow(), Step::Waiting(_));
        if self.store.is_shared() && was_shown {
            let _ = fs::write(self.declined_file(), failure.code.name());
        }
    }

    pub(super) fn note_if_lapsed(&self, failure: &Failure) {
        if !entra::needs_fresh_login(failure) {
            return;
        }
        self.state.held().has_lapsed = true;
        if self.store.is_shared() {
            let _ = fs::write(self.lapsed_file(), "");
        }
    }

    pub(super) fn browser_session(&self) -> BrowserSession {
        if self.state.held().has_lapsed || self.lapsed_file().exists() {
            BrowserSession::Ignore
        } else {
            BrowserSession::Reuse
        }
    }

    fn lapsed_file(&self) -> PathBuf {
        self.store.path.with_extension("lapsed")
    }

    fn declined_file(&self) -> PathBuf {
        self.store.path.with_extension("declined")
    }

    /// Whether the user has turned down any process's prompt since this one started. If so, this
    /// one does not ask again.
    pub(super) fn declined_elsewhere(&self) -> bool {
        let declined_at = fs::metadata(self.declined_file()).and_then(|file| file.modified());
        declined_at.is_ok_and(|at| at > self.started)
    }
}

/// This process's turn to prompt. It lasts until the tokens are saved.
struct Leader {
    prompt_file: PathBuf,
    _lock: Lock,
}

impl Leader {
    fn begin(lock: Lock, prompt_file: PathBuf) -> Self {
        let leader = Self {
            prompt_file,
            _lock: lock,
        };
        // The file exists from the start, so that a leader that is killed early leaves it behind.
        leader.publish(None);
        leader
    }

    fn publish(&self, prompt: Option<&Prompt>) {
        let json = serde_json::to_vec(&prompt).unwrap_or_default();
        let _ = files::write_atomic(&self.prompt_file, &json);
    }
}

impl Drop for Leader {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.prompt_file);
    }
}

fn read_prompt(file: &Path) -> Option<Prompt> {
    let json = fs::read(file).ok()?;
    serde_json::from_slice(&json).ok()
}

/// Logs a prompt and passes it to the waiting calls, unless they have it already.
fn announce(steps: &watch::Sender<Step>, prompt: Prompt) {
    let is_shown = matches!(&*steps.borrow(), Step::Waiting(shown) if *shown == prompt);
    if is_shown {
        return;
    }

    tracing::info!("{}", prompt.instruction());
    steps.send_replace(Step::Waiting(prompt));
}

/// The first step after `Starting`.
pub async fn started(steps: &mut watch::Receiver<Step>) -> Step {
    let step = steps.wait_for(|step| !matches!(step, Step::Starting)).await;
    match step {
        Ok(step) => step.clone(),
        Err(_) => Step::Starting,
    }
}

pub async fn finished(steps: &mut watch::Receiver<Step>) -> Result<()> {
    let step = steps.wait_for(|step| matches!(step, Step::Done(_))).await;
    match step.as_deref() {
        Ok(Step::Done(outcome)) => outcome.clone(),
        _ => Err(Failure::new(Code::SignInRequired, "The sign-in stopped.")),
    }
}

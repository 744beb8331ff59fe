//! A valid access token, by whatever it takes: memory, the store, a refresh, or a sign-in.

mod credential;
pub mod entra;
mod hints;
mod keys;
mod prompt;
mod redirect;
mod renewal;
pub mod sign_in;
mod state;
mod store;
mod transport;

use std::{
    sync::{Arc, Mutex},
    time::{Duration, SystemTime},
};

use futures_util::future::BoxFuture;
use secrecy::{ExposeSecret, SecretString};
use serde_json::{Value, json};
use tokio::{
    sync::watch,
    time::{Instant, timeout_at},
};

pub use self::entra::Entra;
use self::{
    prompt::Prompt,
    sign_in::{Step, Turn},
    state::State,
    store::Store,
};
use crate::{
    error::{Code, Failure, Result},
    settings::{API_HOST, AuthMode, Settings, TokenStore},
    system::sync::Held,
    values::clock::Timestamp,
};

#[derive(Debug, Clone)]
pub struct Tokens {
    /// Shared, because every call takes several copies, and a secret is wiped byte by byte when it
    /// is dropped.
    pub access: Arc<SecretString>,
    refresh: Option<Arc<SecretString>>,
    pub account: Option<String>,
    issued_at: Timestamp,
    expires_at: Timestamp,
}

impl Tokens {
    /// A token from the settings, of which nothing else is known.
    fn given(access: Arc<SecretString>) -> Self {
        Self {
            access,
            refresh: None,
            account: None,
            issued_at: Timestamp::EPOCH,
            expires_at: Timestamp::EPOCH,
        }
    }

    fn is_valid_or_renewable(&self) -> bool {
        self.refresh.is_some() || self.expires_at > Timestamp::now()
    }
}

/// Opens a sign-in page of the sandbox in the user's place. Returns whether that worked.
pub type VisitPage = fn(&str) -> BoxFuture<'_, bool>;

/// When a sign-in that takes a person is started.
#[derive(Clone, Copy, PartialEq)]
pub enum Prompting {
    /// Also when a call finds that there is no token.
    Automatic,
    /// Only when somebody asks to sign in.
    OnRequest,
}

pub struct Auth {
    settings: Arc<Settings>,
    entra: Entra,
    store: Store,
    state: Mutex<State>,
    /// Held by the one task of this process that is renewing the tokens.
    renewing: tokio::sync::Mutex<()>,
    /// Whether this process ever starts a sign-in that nobody asked for.
    prompts_unasked: bool,
    started: SystemTime,
    visit_sandbox: VisitPage,
}

impl Auth {
    pub fn new(
        settings: Arc<Settings>,
        prompting: Prompting,
        visit_sandbox: VisitPage,
    ) -> Arc<Self> {
        // Tokens that can be had again without a person are not worth saving.
        let store_kind = if needs_person(&settings) {
            settings.token_store
        } else {
            TokenStore::Memory
        };
        let may_prompt = prompting == Prompting::Automatic;
        let state = State {
            may_prompt,
            ..State::default()
        };

        Arc::new(Self {
            store: Store::new(&settings, store_kind),
            entra: Entra(settings.clone()),
            state: Mutex::new(state),
            renewing: tokio::sync::Mutex::default(),
            prompts_unasked: may_prompt,
            started: SystemTime::now(),
            visit_sandbox,
            settings,
        })
    }

    /// Whether signing in takes a person.
    pub fn is_interactive(&self) -> bool {
        needs_person(&self.settings)
    }

    /// A valid token. If nobody is signed in and a prompt is allowed, this starts a sign-in.
    pub async fn token(self: &Arc<Self>, deadline: Instant) -> Result<Tokens> {
        if let Some(token) = &self.settings.given_token {
            return Ok(Tokens::given(token.clone()));
        }

        let signed_out = match self.without_prompt_until(deadline).await {
            Ok(tokens) => return Ok(tokens),
            Err(failure) if failure.code == Code::SignInRequired => failure,
            Err(failure) => return Err(failure),
        };

        let mut steps = self.sign_in_unasked(&signed_out)?;
        let wait_until = sign_in_deadline(&mut steps, deadline).await;
        let Ok(outcome) = timeout_at(wait_until, sign_in::finished(&mut steps)).await else {
            return Err(match self.prompt_shown() {
                Some(prompt) => self.waiting_for_user(&prompt),
                None => signed_out,
            });
        };
        outcome?;

        self.without_prompt_until(deadline).await
    }

    /// A token for the standard API. It is not kept, and a refusal leaves the sign-in as it is.
    pub async fn api_token(self: &Arc<Self>, deadline: Instant) -> Result<Tokens> {
        let tokens = self.token(deadline).await?;
        if self.settings.given_token.is_some() || self.settings.scope.contains(API_HOST) {
            return Ok(tokens);
        }

        let entra = Entra(Arc::new(Settings {
            scope: format!("https://{API_HOST}/.default"),
            ..Settings::clone(&self.settings)
        }));
        match &tokens.refresh {
            Some(refresh) => entra.refresh(&tokens, refresh).await,
            None if !self.is_interactive() => self.ask_without_person(&entra).await,
            None => Ok(tokens),
        }
    }

    /// On a server: takes the token of the caller's latest request.
    pub fn act_for(&self, assertion: SecretString) {
        self.state.held().assertion = Some(assertion);
    }

    async fn ask_without_person(&self, entra: &Entra) -> Result<Tokens> {
        if self.settings.auth_mode != AuthMode::OnBehalfOf {
            return entra.client_credentials().await;
        }
        let assertion = self.state.held().assertion.clone();
        let tokens = entra.on_behalf_of(&assertion.unwrap_or_default()).await?;
        let account = self
            .settings
            .member
            .as_ref()
            .map(|member| member.name.clone());
        Ok(Tokens {
            account,
            refresh: None,
            ..tokens
        })
    }

    async fn without_prompt_until(&self, deadline: Instant) -> Result<Tokens> {
        match timeout_at(deadline, self.without_prompt()).await {
            Ok(outcome) => outcome,
            Err(_) => Err(Failure::new(
                Code::Timeout,
                "The sign-in service did not answer in time.",
            )),
        }
    }

    /// Joins the sign-in under way, or starts one if that is allowed. Otherwise it fails with the
    /// reason why the last sign-in failed, or else with `signed_out`.
    fn sign_in_unasked(self: &Arc<Self>, signed_out: &Failure) -> Result<watch::Receiver<Step>> {
        let state = self.state.held();
        if let Some(running) = state.running_sign_in() {
            return Ok(running);
        }
        if state.may_prompt && !self.declined_elsewhere() {
            drop(state);
            return Ok(self.sign_in(Turn::Shared));
        }

        match state.sign_in_step() {
            Some(Step::Done(Err(last))) => Err(Failure {
                code: Code::SignInRequired,
                retryable: false,
                ..last
            }),
            _ => Err(signed_out.clone()),
        }
    }

    /// Whose sign-in is in use, once there is a token.
    pub fn account(&self) -> Option<String> {
        match &self.settings.given_token {
            Some(token) => entra::account(token.expose_secret()),
            None => self.state.held().tokens.as_ref()?.account.clone(),
        }
    }

    /// Reports that the server took a token.
    pub fn accepted(&self) {
        self.state.held().may_prompt = self.prompts_unasked;
    }

    /// Reports a 401. Returns whether another token can be had.
    pub fn reject(&self, tokens: &Tokens) -> bool {
        self.state.held().rejected = Some(tokens.access.clone());
        self.settings.given_token.is_none()
    }

    /// Returns when another process has signed in or out.
    pub async fn changed_elsewhere(&self) {
        let before = self.store.stamp();
        while self.store.stamp() == before {
            tokio::time::sleep(Duration::from_secs(1)).await;
        }
    }

    /// Returns whether there were tokens to forget.
    pub async fn sign_out(&self) -> Result<bool> {
        self.state.held().tokens = None;
        self.store.forget().await
    }

    /// Checks that tokens can be saved, and says in a sentence how they are kept.
    pub async fn check_store(&self) -> Result<&'static str> {
        self.store.check().await?;
        Ok(self.store.storage().await.note())
    }

    pub fn prompt_shown(&self) -> Option<Prompt> {
        match self.state.held().sign_in_step()? {
            Step::Waiting(prompt) => Some(prompt),
            Step::Starting | Step::Done(_) => None,
        }
    }

    /// Reads the store, but never the network.
    pub async fn status(&self) -> Value {
        let problem = match self.reload().await {
            Ok(()) => self.store.locked_out(),
            Err(failure) => Some(failure),
        };
        let storage = self.store.storage().await;
        let note = match problem {
            Some(failure) => failure.to_string(),
            None => storage.note().to_owned(),
        };

        let tokens = self.state.held().tokens.clone();
        let has_tokens = tokens.as_ref().is_some_and(Tokens::is_valid_or_renewable);
        let is_locked = self.store.locked_out().is_some();

        json!({
            "signedIn": has_tokens || is_locked || self.settings.given_token.is_some(),
            "method": self.method(),
            "name": tokens.as_ref().and_then(|tokens| tokens.account.clone()),
            "tokenExpiresAt": tokens.map(|tokens| tokens.expires_at.iso()),
            "tokenStore": storage.name(),
            "tokenStoreLocked": is_locked,
            "tokenStoreNote": note,
            "signInPending": self.prompt_shown().map(|prompt| prompt.instruction()),
        })
    }

    fn waiting_for_user(&self, prompt: &Prompt) -> Failure {
        let mut action =
            String::from("Show this to the user, and call again once they have signed in.");
        if prompt.user_code.is_none() {
            action += " If the browser does not come back, \
                       `bc-mcp-proxy login --auth-mode device_code` signs in with a code.";
        }

        let mut message = prompt.instruction();
        if let Some(hint) = self.settings.unused_credential() {
            message = format!("{hint} {message}");
        }
        Failure::new(Code::SignInRequired, message)
            .action(action)
            .detail("url", prompt.url.clone())
            .detail("userCode", prompt.user_code.clone())
    }

    fn method(&self) -> &'static str {
        if self.settings.given_token.is_some() {
            "given token"
        } else if self.is_interactive() || self.settings.auth_mode == AuthMode::OnBehalfOf {
            "user"
        } else {
            "client credentials"
        }
    }
}

fn needs_person(settings: &Settings) -> bool {
    let is_unattended = matches!(
        settings.auth_mode,
        AuthMode::ClientCredentials | AuthMode::OnBehalfOf
    );
    settings.given_token.is_none() && !is_unattended
}

/// How long a call waits for a sign-in. A browser that has opened is worth waiting for. A code or
/// a link reaches the user only through the call's answer, so then it waits for one poll at most.
async fn sign_in_deadline(steps: &mut watch::Receiver<Step>, deadline: Instant) -> Instant {
    let first_step = timeout_at(deadline, sign_in::started(steps)).await;

    match first_step {
        Ok(Step::Waiting(prompt)) if !prompt.browser_opened || prompt.user_code.is_some() => {
            let one_poll = Duration::from_secs(prompt.interval.min(5) + 1);
            deadline.min(Instant::now() + one_poll)
        }
        _ => deadline,
    }
}

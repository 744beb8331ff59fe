//! Asks the user to sign in: in a browser where one opens, and with a device code if none does or it never comes back.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::time::{sleep, timeout};

use super::{Auth, Tokens, redirect::Redirect};
use crate::{
    error::{Code, Failure, Result},
    net::browser,
    settings::AuthMode,
    system::sync::Held,
};

const BROWSER_TIMEOUT: Duration = Duration::from_secs(600);

/// What the user must do.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Prompt {
    pub url: String,
    pub user_code: Option<String>,
    pub browser_opened: bool,
    /// Seconds between polls of a device code.
    pub interval: u64,
}

impl Prompt {
    pub fn instruction(&self) -> String {
        let url = &self.url;

        if let Some(code) = &self.user_code
            && self.browser_opened
        {
            format!(
                "The browser has not come back yet. Finish signing in there, or on any device open \
                 {url} and enter the code {code}."
            )
        } else if let Some(code) = &self.user_code {
            format!("To sign in, open {url} and enter the code {code}.")
        } else if self.browser_opened {
            format!(
                "Finish signing in in the browser window that opened. If there is none, open {url}"
            )
        } else {
            format!("To sign in, open this address in a browser on this computer: {url}")
        }
    }
}

/// Puts a prompt before the user.
type Show<'a> = &'a (dyn Fn(Prompt) + Sync);

impl Auth {
    pub(super) async fn prompt(&self, show: Show<'_>) -> Result<Tokens> {
        if self.settings.auth_mode == AuthMode::DeviceCode {
            return self.prompt_with_device_code(show).await;
        }

        match self.prompt_in_browser(show).await? {
            Some(tokens) => Ok(tokens),
            None => self.prompt_with_device_code(show).await,
        }
    }

    /// Returns `None` if no browser opened and the settings allow a device code instead.
    async fn prompt_in_browser(&self, show: Show<'_>) -> Result<Option<Tokens>> {
        let redirect = Redirect::bind().await?;
        let session = self.browser_session();
        let authorization = self.entra.authorization(redirect.url.clone(), session);
        let mut listening = redirect.listen(authorization.state.secret().clone());

        let url = authorization.url.to_string();
        let browser_opened = if self.settings.sandbox {
            (self.visit_sandbox)(&url).await
        } else {
            browser::open(&url).await
        };
        if !browser_opened && self.settings.auth_mode != AuthMode::Interactive {
            return Ok(None);
        }
        show(Prompt {
            url,
            user_code: None,
            browser_opened,
            interval: 0,
        });

        let code = tokio::select! {
            code = timeout(BROWSER_TIMEOUT, listening.code()) => code,
            Some(tokens) = self.offer_code_as_well(show) => return Ok(Some(tokens)),
        };
        let Ok(code) = code else {
            let message = "The sign-in in the browser was not finished within ten minutes.";
            return Err(Failure::new(Code::SignInRequired, message).action(
                "Sign in again. If the browser does not come back, \
                 `bc-mcp-proxy login --auth-mode device_code` signs in with a code.",
            ));
        };
        let tokens = self.entra.redeem(authorization, code?).await?;
        Ok(Some(tokens))
    }

    /// A browser on another desktop, or behind a filter that blocks localhost, never brings its code back. The offer
    /// comes in time for the answer to the call that began the sign-in. Many tenants forbid device codes, so a failure
    /// here leaves the browser's way open.
    async fn offer_code_as_well(&self, show: Show<'_>) -> Option<Tokens> {
        if self.settings.auth_mode != AuthMode::Auto {
            return None;
        }
        sleep(self.settings.call_deadline * 3 / 5).await;

        let device = self.entra.device_code().await.ok()?;
        show(Prompt {
            url: device.verification_uri().to_string(),
            user_code: Some(device.user_code().secret().clone()),
            browser_opened: true,
            interval: device.interval().as_secs(),
        });

        let polled = self.entra.poll(&device).await;
        polled
            .inspect_err(|failure| tracing::warn!("{}", failure.message))
            .ok()
    }

    async fn prompt_with_device_code(&self, show: Show<'_>) -> Result<Tokens> {
        let device = match self.entra.device_code().await {
            Ok(device) => device,
            Err(failure) => {
                // Nobody was shown anything, so an outage does not use up the one automatic prompt.
                self.state.held().may_prompt = failure.retryable;
                return Err(failure);
            }
        };

        let url = device.verification_uri().to_string();
        let code = device.user_code().secret().clone();
        if self.settings.sandbox {
            (self.visit_sandbox)(&format!("{url}?code={code}")).await;
        }
        show(Prompt {
            url,
            user_code: Some(code),
            browser_opened: false,
            interval: device.interval().as_secs(),
        });

        self.entra.poll(&device).await
    }
}

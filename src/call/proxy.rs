//! The front that hosts, commands and the console use. Each method hands over to the module that does the work.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use serde_json::Value;
use tokio::{
    sync::{Semaphore, mpsc},
    time::Instant,
};

use super::{
    Call, Caller, Companies, Installation, Reply, Waiter, classify,
    companies::route::{self, Routed},
    explain, run_state, status, tools, wait,
    write::{approval, settle},
};
use crate::{
    auth::{Auth, Prompting},
    bc::{self, Operation},
    error::{Failure, Result},
    journal::{approvals::Approval, envelope::Envelope},
    lookup::Lookup,
    policy::{Policy, file::Webhook},
    sandbox::{self, Sandbox},
    settings::{AuthMode, Settings},
    system::sync::Held,
    upstream::{
        Event, Link, Upstream,
        catalog::{Catalog, Tools},
    },
};

/// An installation and one person's callers. On stdio and in a command that is all there is.
pub struct Proxy {
    pub installation: Arc<Installation>,
    /// In the configured company.
    pub caller: Arc<Caller>,
    pub companies: Companies,
    /// Shared by all queries, because Business Central's limit on requests is for the user.
    pub page_slots: Semaphore,
}

/// A call as the first two stages read it.
pub struct Reading {
    pub caller: Arc<Caller>,
    pub operation: Operation,
}

impl Proxy {
    /// `host` receives what the server sends unasked. Only a proxy with a host starts a sign-in by itself.
    pub async fn start(
        mut settings: Settings,
        host: Option<mpsc::Sender<Event>>,
    ) -> Result<Arc<Self>> {
        if settings.sandbox {
            start_sandbox(&mut settings).await?;
        }
        let settings = Arc::new(settings);

        let prompting = if host.is_some() || settings.sandbox {
            Prompting::Automatic
        } else {
            Prompting::OnRequest
        };
        let auth = Auth::new(settings.clone(), prompting, |url| {
            Box::pin(sandbox::visit(url))
        });
        let installation = Installation::start(settings).await?;
        Ok(Self::of(installation, auth, host))
    }

    /// On a server: a proxy for the caller that these settings name, which shares this one's installation.
    pub fn for_member(&self, settings: Settings) -> Arc<Self> {
        let settings = Arc::new(settings);

        // Agents all reach Business Central as the application, and so share its token.
        let auth = match settings.auth_mode {
            AuthMode::OnBehalfOf => Auth::new(settings.clone(), Prompting::OnRequest, |_| {
                Box::pin(async { false })
            }),
            _ => self.caller.auth.clone(),
        };
        Self::of(self.installation.for_member(settings), auth, None)
    }

    fn of(
        installation: Installation,
        auth: Arc<Auth>,
        host: Option<mpsc::Sender<Event>>,
    ) -> Arc<Self> {
        let settings = installation.settings.clone();
        let upstream = Upstream::new(settings.clone(), auth.clone(), host);
        let caller = Arc::new(Caller {
            settings: settings.clone(),
            catalog: Catalog::new(upstream.clone()),
            learned: Mutex::default(),
            upstream,
            auth,
        });

        Arc::new(Self {
            installation: Arc::new(installation),
            companies: Companies::new(caller.clone()),
            page_slots: Semaphore::new(bc::CONCURRENT_REQUESTS),
            caller,
        })
    }

    pub async fn call(self: &Arc<Self>, call: &Call, waiter: &Waiter) -> Reply {
        super::call(&self.installation, &self.companies, call, waiter).await
    }

    /// Where a call would go, and what it would be. It is not sent.
    pub async fn classify(&self, policy: &Policy, call: &Call, link: &Link) -> Result<Reading> {
        let Routed { caller, call } =
            route::route(&self.installation, &self.companies, call, link).await;
        if let Some(refusal) = &call.refusal {
            return Err(refusal.clone());
        }

        let lookup = caller.lookup(&self.installation);
        let operation = classify::classify(lookup, policy, &call, link).await?;
        Ok(Reading { caller, operation })
    }

    pub fn link(&self) -> Link {
        self.installation.link()
    }

    pub fn waiter(&self) -> Waiter {
        Waiter::new(&self.installation)
    }

    pub fn ready(&self) -> Result<Arc<Policy>> {
        self.installation.ready()
    }

    pub fn sinks(&self) -> Vec<Webhook> {
        self.installation.sinks()
    }

    pub fn lookup(&self) -> Lookup<'_> {
        self.caller.lookup(&self.installation)
    }

    /// The schema of the tool or action that a call is for.
    pub async fn schema(&self, reading: &Reading, link: &Link) -> Result<Value> {
        let lookup = reading.caller.lookup(&self.installation);
        tools::schema(lookup, &reading.operation, link).await
    }

    pub fn listed(&self, tools: &Tools) -> Vec<Value> {
        tools::listed(&self.installation, self.lookup(), tools)
    }

    pub async fn look_up(self: &Arc<Self>, tool: &str, link: &Link) -> Result<()> {
        tools::look_up(self.lookup(), tool, link).await
    }

    pub fn local_currency(&self) -> Option<String> {
        self.caller.learned.held().local_currency_code()
    }

    pub async fn status(&self) -> Value {
        status::status(&self.installation, &self.caller).await
    }

    pub async fn explain(self: &Arc<Self>, call: Call) -> Result<Value> {
        explain::explain(&self.installation, &self.companies, call).await
    }

    pub async fn wait_for_write(self: &Arc<Self>, id: &str, link: &Link) -> Result<Reply> {
        wait::for_write(&self.installation, &self.companies, id, link).await
    }

    /// On a server, another caller's approval is as good as none.
    pub async fn wait_for_answer(&self, id: &str, deadline: Instant) -> Result<Option<Approval>> {
        let journal = &self.installation.journal;
        let settings = &self.installation.settings;
        let found = approval::wait_for_answer(journal, id, Instant::now()).await?;
        if found.is_none_or(|approval| settings.is_stranger_to(&approval.shown.agent)) {
            return Ok(None);
        }
        approval::wait_for_answer(journal, id, deadline).await
    }

    pub async fn run_that_waits_for(&self, approval: &Approval) -> Result<Option<String>> {
        run_state::held_up_by(&self.installation.journal, approval).await
    }

    pub async fn batch_state(&self, id: &str) -> Result<Value> {
        run_state::require_own(&self.installation, id).await?;
        let run = run_state::read(&self.installation.journal, id).await?;
        Ok(run.to_json())
    }

    pub async fn try_to_settle(self: &Arc<Self>, id: &str) -> Result<Envelope> {
        wait::try_to_settle(&self.installation, &self.companies, id).await
    }

    pub async fn settle_forever(self: Arc<Self>) {
        settle::forever(&self.installation, &self.companies).await;
    }

    /// For a server, which has no connection of its own to wait for.
    pub async fn settle_once(&self) -> Result<()> {
        settle::give_up_orphans(&self.installation).await?;
        settle::settle_all(&self.installation, &self.companies).await
    }

    /// Sends what is still queued and ends the session, in less than a second.
    pub async fn close(self: &Arc<Self>) {
        let closing = async {
            tokio::join!(
                self.companies.close(),
                self.installation.telemetry.flush(),
                self.installation.webhooks().flush()
            )
        };
        let _ = tokio::time::timeout(Duration::from_millis(700), closing).await;
        let _ = tokio::time::timeout(
            Duration::from_millis(300),
            self.installation.journal.leave(),
        )
        .await;
    }
}

async fn start_sandbox(settings: &mut Settings) -> Result<()> {
    let options = sandbox::Options {
        file: Some(settings.state.join("company.json")),
        ..Default::default()
    };
    let url = Sandbox::start(options)
        .await
        .map_err(|cause| Failure::config(format!("The sandbox cannot start: {cause}.")))?
        .url;

    settings.use_sandbox(url, &sandbox::COMPANIES, &sandbox::CONFIGURATIONS);
    Ok(())
}

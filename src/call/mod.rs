//! The one path that every tool call takes, whether it comes from a host, a command, a batch or the demo.

mod approval;
mod attempt;
pub mod batch;
mod dry_run;
mod earlier;
mod facts;
mod handover;
mod locks;
pub mod pins;
mod read;
mod read_back;
mod reader;
mod reply;
mod secrets;
mod send;
mod status;
mod tools;
mod write;

use std::{
    collections::{HashMap, VecDeque},
    sync::{Arc, Mutex},
    time::Duration,
};

pub use handover::Handover;
pub use reply::Reply;
pub use status::SIMULATED;
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;

use self::tools::is_only_invokable;
use crate::{
    auth::Auth,
    bc::{self, Operation, name},
    error::{Code, Failure, Result},
    events::telemetry::Telemetry,
    journal::Journal,
    json::{self, Object},
    policy::{Policy, fields, file::Webhook, source},
    sandbox::{self, Sandbox},
    settings::Settings,
    upstream::{
        Event, Link, Upstream,
        catalog::{Catalog, Tools},
    },
};

/// How long a call waits for a fresh list before it goes by an old one.
const OLD_LIST_PATIENCE: Duration = Duration::from_secs(10);

pub struct Proxy {
    pub settings: Arc<Settings>,
    pub auth: Arc<Auth>,
    pub upstream: Arc<Upstream>,
    pub catalog: Arc<Catalog>,
    pub policy: source::Source,
    pub journal: Arc<Journal>,
    pub telemetry: Telemetry,
    secrets: secrets::Secrets,
    documents: locks::Documents,
    learned: Mutex<reader::Learned>,
    /// This process's writes, from their intent until their reply is handed over or dropped.
    in_hand: Arc<Mutex<HashMap<i64, CancellationToken>>>,
    /// Counts reads while the journal cannot.
    recent_reads: Mutex<VecDeque<i64>>,
}

#[derive(Clone, Default)]
pub struct Call {
    pub tool: String,
    pub arguments: Object,
    /// The request's other parameters, such as `_meta`. They go upstream as they are.
    pub extra: Object,
    /// Something wrong with the call that only its raw text showed.
    pub flaw: Option<Failure>,
    /// The id for its envelope, where the caller must know it in advance.
    pub id: Option<String>,
    /// The batch step that it is.
    pub step: Option<String>,
}

impl Call {
    pub fn new(tool: &str, arguments: Object) -> Self {
        Self { tool: tool.into(), arguments, ..Self::default() }
    }
}

/// Whoever waits for a call.
#[derive(Clone)]
pub struct Caller {
    pub link: Link,
    /// Cancelled once the caller has stopped waiting, and so may repeat the call.
    pub gave_up: CancellationToken,
    pub prompt: Prompt,
}

/// Whether the host can put a question to its user.
#[derive(Clone, Copy, PartialEq)]
pub enum Prompt {
    Never,
    BeforeDeadline,
    /// The host holds no request open while it asks.
    AtLeisure,
}

impl Proxy {
    /// `host` receives what the server sends unasked. Only a proxy with a host starts a sign-in by itself.
    pub async fn start(mut settings: Settings, host: Option<mpsc::Sender<Event>>) -> Result<Arc<Self>> {
        if settings.sandbox {
            let options = sandbox::Options { file: Some(settings.state.join("company.json")), ..Default::default() };
            let failed = |cause| Failure::config(format!("The sandbox cannot start: {cause}."));
            settings.use_sandbox(
                Sandbox::start(options).await.map_err(failed)?.url,
                &sandbox::COMPANIES,
                &sandbox::CONFIGURATIONS,
            );
        }
        let settings = Arc::new(settings);
        let auth = Auth::new(settings.clone(), host.is_some() || settings.sandbox);
        let upstream = Upstream::new(settings.clone(), auth.clone(), host);
        Ok(Arc::new(Self {
            catalog: Catalog::new(upstream.clone()),
            policy: source::Source::new(
                source::machine_path(std::env::consts::OS),
                settings.policy.clone(),
                &settings.agent,
            ),
            journal: Journal::new(&settings.state),
            telemetry: Telemetry::from_variables(&settings.given),
            secrets: secrets::Secrets::default(),
            documents: locks::Documents::new(&settings.state),
            learned: Mutex::default(),
            in_hand: Arc::default(),
            recent_reads: Mutex::default(),
            upstream,
            auth,
            settings,
        }))
    }

    /// A link that gives up a little before the call deadline, so that its own error is the one reported.
    pub fn link(&self) -> Link {
        let deadline = self.settings.call_deadline;
        Link::new(deadline - (deadline / 5).min(Duration::from_secs(2)))
    }

    pub fn caller(&self) -> Caller {
        Caller { link: self.link(), gave_up: CancellationToken::new(), prompt: Prompt::Never }
    }

    /// The policy, if the settings and the policy are good enough for anything to be sent.
    pub fn ready(&self) -> Result<Arc<Policy>> {
        self.settings.require_identity()?;
        self.policy.current().for_reads()
    }

    /// The webhooks of the last policy that loaded.
    pub fn sinks(&self) -> Vec<Webhook> {
        self.policy.current().policy.unwrap_or_default().webhooks()
    }

    pub async fn call(self: &Arc<Self>, call: Call, caller: &Caller) -> Reply {
        let span = self.telemetry.span(&call.extra);
        let (operation, flaw) = match self.classify(&call, &caller.link).await {
            Ok(operation) => (operation, None),
            Err(failure) => (Operation::unreadable(&call.tool, &call.arguments), Some(failure)),
        };
        let (action, effect) = (operation.action.clone(), operation.effect);
        let mut reply = match flaw {
            flaw if effect.is_write() => {
                Box::pin(self.write(operation, Call { flaw, ..call }, caller, span.id())).await
            }
            Some(failure) => failure.into(),
            None => self.read(&operation, call.extra, &caller.link).await.unwrap_or_else(Reply::from),
        };
        self.present(&action, &mut reply);
        span.end(&action, effect, reply.code());
        reply
    }

    async fn classify(self: &Arc<Self>, call: &Call, link: &Link) -> Result<Operation> {
        call.flaw.clone().map_or(Ok(()), Err)?;
        let policy = self.ready()?;
        // Business Central's names tell their effect. For any other tool only the list can.
        let tools = match self.catalog.known() {
            known if name::is_business_central(&call.tool) => known.unwrap_or_default(),
            Some(old) => self.catalog.current(&link.clone().within(OLD_LIST_PATIENCE)).await.unwrap_or(old),
            None => self.catalog.current(link).await?,
        };
        let mut operation = Operation::classify(&call.tool, call.arguments.clone(), |name| tools.get(name))?;
        if operation.beside.is_none() && is_only_invokable(&operation.action, &tools) {
            let company =
                self.settings.company.is_none().then(|| operation.arguments.shift_remove_entry("company")).flatten();
            operation.beside = Some(company.into_iter().collect());
        }
        if policy.files().any(|file| !file.fields.untrusted.is_empty()) {
            operation.arguments.values_mut().for_each(fields::unwrap_untrusted);
        }
        Ok(operation)
    }

    /// The checks that need nothing but the call.
    fn admit(&self, policy: &Policy, operation: &Operation) -> Result<()> {
        let (action, effect) = (&operation.action, operation.effect);
        if !self.settings.allow.contains(&effect) {
            let allowed: Vec<&str> = self.settings.allow.iter().map(|effect| effect.name()).collect();
            let message = format!(
                "{action} counts as \"{}\", and this proxy allows only: {}.",
                effect.name(),
                allowed.join(", ")
            );
            return Err(Failure::new(Code::AccessDenied, message)
                .detail("violations", serde_json::json!([{"rule": "allow", "code": Code::AccessDenied}])));
        }
        // Nobody knows whether such an argument beats the header, so its facts and its key could belong to either.
        let pinned =
            [("company", self.settings.company.as_ref()), ("environmentName", Some(&self.settings.environment))];
        for (name, pinned) in pinned.into_iter().filter(|_| !policy.layers.is_empty()) {
            let named = json::field_text(&operation.routing(), name);
            if let Some((named, pinned)) =
                named.zip(pinned).filter(|(named, pinned)| json::fold(named) != json::fold(pinned))
            {
                return Err(Failure::params(format!(
                    "This proxy is set to {name} \"{pinned}\", but the call names \"{named}\"."
                )));
            }
        }
        policy.admit(operation).failure().map_or(Ok(()), Err)
    }

    /// One read, as it is, with its error made safe to show.
    async fn fetch(self: &Arc<Self>, operation: &Operation, params: Object, link: &Link) -> Reply {
        let answer = self.upstream.read("tools/call", params, link).await;
        let mut reply = answer.map_or_else(Reply::from, |answer| Reply::of_answer(answer, || self.settings.routing()));
        self.scrub_error(operation, &mut reply);
        reply
    }

    /// The last step of every reply: hidden fields go, and an error gains what the proxy can add.
    fn present(&self, action: &str, reply: &mut Reply) {
        if let (Ok(policy), false) = (self.policy.current().for_reads(), action == bc::DESCRIBE) {
            self.secrets.remember(policy.mask().result(&mut reply.result));
        }
        let Some(failure) = &mut reply.failure else { return };
        let unlisted = |tools: &Arc<Tools>| {
            tools.get(action).is_none()
                && matches!(failure.code, Code::NotFound | Code::AccessDenied | Code::BcRejected)
        };
        if let Some(tools) = self.catalog.known().filter(unlisted).filter(|tools| !is_only_invokable(action, tools)) {
            let suggestion = self.suggestion(action, &tools);
            failure.message = failure.message.trim_end_matches(&suggestion).to_owned() + &suggestion;
        }
        if failure.code == Code::RoutingRejected && self.settings.company.is_none() {
            failure.action += " No company is set, and versions before 29 need one: set --Company (BC_COMPANY).";
        }
    }

    /// Sends what is still queued and ends the session, taking a second at most.
    pub async fn close(self: &Arc<Self>) {
        let closing =
            async { tokio::join!(self.upstream.close(), self.telemetry.flush(), crate::events::webhooks::flush(self)) };
        let _ = tokio::time::timeout(Duration::from_millis(700), closing).await;
    }
}

/// The parameters to send: the operation's own, and whatever else the request carried.
fn request(operation: &Operation, extra: Object) -> Result<Object> {
    let mut params = operation.request();
    if let Some(key) = extra.keys().find(|key| params.contains_key(&json::fold(key))) {
        return Err(Failure::params(format!("The request has a parameter {key:?}, so it can be read two ways.")));
    }
    // A task would return a handle, and its real result would pass by the policy and the journal.
    params.extend(extra.into_iter().filter(|(key, _)| json::fold(key) != "task"));
    Ok(params)
}

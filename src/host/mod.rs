//! The MCP server: on stdio, and through `served` for each caller of an HTTP server.
//!
//! A request comes in through `stdio` and `inbound`, passes rmcp (`server`), and is answered in `respond`. What takes
//! time runs as a `job`. The reply leaves through `outbound`.

pub mod bridge;
mod fit;
mod flights;
mod inbound;
mod job;
mod jobs;
mod known;
mod listing;
mod notices;
mod outbound;
mod peer;
mod prefetch;
mod progress;
mod relay;
mod request;
mod respond;
pub mod served;
mod server;
pub mod session_id;
mod stdio;
mod streams;
mod tool_calls;

use std::{
    sync::{Arc, Once},
    time::Duration,
};

use rmcp::ServiceExt;
use serde_json::Value;
use tokio::{
    sync::mpsc,
    time::{sleep, timeout},
};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

pub use self::known::KNOWN_HOSTS;
use self::{
    flights::Flights, jobs::Jobs, listing::Listing, notices::Notices, outbound::Output,
    server::Server, stdio::Pipes,
};
use crate::{
    call::{Proxy, SIMULATED},
    console,
    error::{Failure, Result},
    own_tools::HeldWork,
    settings::{Given, Settings},
    system::sync::Held,
    upstream::Event,
    values::json,
};

/// For when the settings cannot be read.
const FALLBACK_CALL_DEADLINE: Duration = Duration::from_secs(50);

/// Once the host has gone: how long running calls may go on, how long the replies to the rest may then take, and when
/// the process ends whatever it is doing.
const GRACE_FOR_CALLS: Duration = Duration::from_millis(900);
const GRACE_FOR_REPLIES: Duration = Duration::from_millis(400);
const FORCED_EXIT_AFTER: Duration = Duration::from_millis(1700);

/// The one host that started this process, or all the hosts of one of a server's callers.
struct Host {
    /// With bad settings there is no proxy, and every call is told why.
    proxy: Result<Arc<Proxy>>,
    given: Given,
    call_deadline: Duration,

    flights: Arc<Flights>,
    jobs: Jobs,
    held: HeldWork,
    listing: Arc<Listing>,
    notices: Arc<Notices>,
    console: console::OnDemand,

    background_work: Once,
    /// Running jobs, and the journal work that a written reply sets off.
    tasks: TaskTracker,
    /// Cancelled when the host has gone.
    disconnected: CancellationToken,
    /// Cancelled a moment later, when its last calls have had their time.
    shutdown: CancellationToken,
}

/// Serves until the host goes.
pub async fn serve(settings: Result<Settings>) {
    let (event_sender, events) = mpsc::channel(64);
    let host = Arc::new(Host::start(settings, event_sender).await);
    host.log_readiness();

    let pipes = stdio::open(&host.flights, &host.tasks, &host.disconnected);
    let output = pipes.output.clone();
    if let Ok(proxy) = &host.proxy {
        tokio::spawn(host.notices.clone().relay(proxy.clone(), events));
    }
    let serving = tokio::spawn(run_rmcp(Server { host: host.clone() }, pipes));

    tokio::select! {
        () = host.disconnected.cancelled() => {}
        _ = serving => {}
    }
    host.shut_down(&output).await;
}

async fn run_rmcp(server: Server, pipes: Pipes) {
    // `into_dyn` boxes each request's future, which is large and would be copied several times as it is spawned.
    let Ok(service) = server.into_dyn().serve(pipes).await else {
        return;
    };
    let _ = service.waiting().await;
}

impl Host {
    /// `events` receives what the upstream server sends outside any call.
    async fn start(settings: Result<Settings>, events: mpsc::Sender<Event>) -> Self {
        let given = match &settings {
            Ok(settings) => settings.given.clone(),
            Err(_) => Given::default(),
        };
        let call_deadline = match &settings {
            Ok(settings) => settings.call_deadline,
            Err(_) => FALLBACK_CALL_DEADLINE,
        };
        let proxy = match settings {
            Ok(settings) => Proxy::start(settings, Some(events)).await,
            Err(failure) => Err(failure),
        };
        Self::new(proxy, given, call_deadline, TaskTracker::new())
    }

    fn new(
        proxy: Result<Arc<Proxy>>,
        given: Given,
        call_deadline: Duration,
        tasks: TaskTracker,
    ) -> Self {
        let flights = Arc::new(Flights::default());
        Self {
            proxy,
            given,
            call_deadline,
            jobs: Jobs::new(flights.clone(), tasks.clone()),
            flights,
            held: HeldWork::default(),
            listing: Arc::default(),
            notices: Arc::default(),
            console: console::OnDemand::default(),
            background_work: Once::new(),
            tasks,
            disconnected: CancellationToken::new(),
            shutdown: CancellationToken::new(),
        }
    }

    /// The proxy, if the settings and the policy are good enough for anything to be sent.
    fn ready(&self) -> Result<&Arc<Proxy>> {
        let proxy = self.proxy.as_ref().map_err(Failure::clone)?;
        proxy.ready()?;
        Ok(proxy)
    }

    fn is_served(&self) -> bool {
        let proxy = self.proxy.as_ref();
        proxy.is_ok_and(|proxy| proxy.installation.settings.member.is_some())
    }

    fn log_readiness(&self) {
        match self.ready() {
            Ok(proxy) if proxy.installation.settings.sandbox => tracing::info!("{SIMULATED}"),
            Ok(_) => {}
            Err(failure) => tracing::error!("{}: {failure}", failure.code.name()),
        }
    }

    /// Only the first call does anything. The work waits for the host's capabilities, because the upstream handshake
    /// passes them on.
    fn start_background_work(&self, capabilities: impl FnOnce() -> Value) {
        // A server does that work once for all its callers.
        if self.is_served() {
            return;
        }
        let Ok(proxy) = &self.proxy else { return };

        self.background_work.call_once(|| {
            let mut capabilities = json::into_object(capabilities());
            capabilities
                .retain(|name, _| matches!(name.as_str(), "elicitation" | "sampling" | "roots"));
            *proxy.caller.upstream.host_capabilities.held() = capabilities.into();

            let listing = self.listing.clone();
            tokio::spawn(prefetch::run_forever(proxy.clone()));
            tokio::spawn(listing.announce_changes(proxy.clone(), self.notices.clone()));
            tokio::spawn(proxy.clone().settle_forever());
            tokio::spawn(proxy.installation.webhooks().deliver_forever());
        });
    }

    async fn shut_down(&self, output: &Output) {
        // A thread of its own, so that it works even if the runtime is stuck.
        std::thread::spawn(|| {
            std::thread::sleep(FORCED_EXIT_AFTER);
            crate::journal::exit::exit(0)
        });

        self.tasks.close();
        let calls_finished = async {
            self.until_all_answered(output).await;
            self.tasks.wait().await;
        };
        let _ = timeout(GRACE_FOR_CALLS, calls_finished).await;

        self.jobs.close();
        self.shutdown.cancel();
        let _ = timeout(GRACE_FOR_REPLIES, self.until_all_answered(output)).await;

        if let Ok(proxy) = &self.proxy {
            proxy.close().await;
        }
    }

    async fn until_all_answered(&self, output: &Output) {
        while !self.flights.is_empty() {
            sleep(Duration::from_millis(2)).await;
        }
        output.flush().await;
    }
}

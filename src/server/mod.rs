//! `serve`: MCP, an API and a console over HTTP, for a whole company.
//!
//! A request comes in through `listen` and `routes`. `identity` says who sends it, and `limits` whether it may go on.
//! Then `mcp` gives it to that caller's `host::served`, or `api` and `console` give it to `office`.

mod api;
mod console;
mod identity;
mod limits;
mod listen;
mod masking;
mod mcp;
mod members;
mod metrics;
mod office;
mod refusal;
mod routes;
mod upkeep;

use std::{net::SocketAddr, sync::Arc, time::Duration};

use tokio::time::{Instant, sleep, timeout};
use tokio_util::{sync::CancellationToken, task::TaskTracker};
use url::Url;

use self::{
    identity::Identity, limits::Rates, listen::Listener, members::Members, metrics::Metrics,
};
pub use self::{
    identity::sample::{PEOPLE as SAMPLE_PEOPLE, TOKEN_MARK as SAMPLE_TOKEN_MARK},
    listen::Transport,
};
use crate::{
    call::Proxy,
    error::{Failure, Result},
    journal::{
        WITHOUT_IT,
        company::{self, Books},
        is_journal_failure,
    },
    settings::{AuthMode, Member, PresetChoice, Settings},
    values::address,
};

/// A database that starts together with the server may take this long.
const DATABASE_PATIENCE: Duration = Duration::from_secs(20);

/// After the signal to stop, a call has its deadline and this much more.
const EXTRA_GRACE: Duration = Duration::from_secs(10);

pub struct Options {
    pub listen: SocketAddr,
    /// Unset, it is the listening address.
    pub public_url: Option<Url>,
    pub transport: Transport,
    pub metrics_listen: Option<SocketAddr>,
    pub max_connections: usize,
    /// Requests a second, for each caller.
    pub caller_rate: u32,
}

pub struct Server {
    /// The server's own: it reads as the application, and never writes to Business Central.
    proxy: Arc<Proxy>,
    /// Without a slash at its end.
    public_url: String,
    /// Whether only this machine can connect, and no gateway stands in front.
    is_local: bool,
    identity: Identity,
    members: Members,
    rates: Rates,
    metrics: Metrics,
    /// Connections, and the calls that outlast them.
    tasks: TaskTracker,
    stopping: CancellationToken,
}

pub struct Running {
    server: Arc<Server>,
    pub address: SocketAddr,
    pub metrics_address: Option<SocketAddr>,
}

pub async fn start(settings: Settings, options: Options) -> Result<Running> {
    check(&settings, &options)?;
    let listener =
        Listener::bind(options.listen, &options.transport, options.max_connections).await?;
    let address = listener.address;
    let public_url = match &options.public_url {
        Some(url) => url.origin().ascii_serialization(),
        None => format!("{}://{address}", options.transport.scheme()),
    };

    let proxy = Proxy::start(as_the_application(settings, &public_url), None).await?;
    prepare_database(&proxy).await?;
    proxy.installation.journal.keep_address_out_of_failures();
    proxy.installation.policy.current().for_writes()?;

    let server = Arc::new(Server {
        identity: Identity::new(&proxy.installation.settings, &public_url),
        is_local: matches!(options.transport, Transport::Plain),
        members: Members::default(),
        rates: Rates::new(options.caller_rate),
        metrics: Metrics::default(),
        tasks: TaskTracker::new(),
        stopping: CancellationToken::new(),
        public_url,
        proxy,
    });

    let mut metrics_address = None;
    if let Some(address) = options.metrics_listen {
        let listener = Listener::bind(address, &Transport::Plain, metrics::MAX_CONNECTIONS).await?;
        metrics_address = Some(listener.address);
        tokio::spawn(listener.serve(server.clone(), metrics::router(&server)));
    }
    tokio::spawn(listener.serve(server.clone(), routes::router(&server)));
    upkeep::start(&server);
    tracing::info!(
        "The journal is {}.",
        server.proxy.installation.journal.path().display()
    );

    Ok(Running {
        server,
        address,
        metrics_address,
    })
}

impl Running {
    pub fn public_url(&self) -> &str {
        &self.server.public_url
    }

    /// Takes no further request, and lets those under way finish.
    pub async fn stop(self) {
        let server = self.server;
        server.stopping.cancel();
        server.tasks.close();

        let grace = server.proxy.installation.settings.call_deadline + EXTRA_GRACE;
        if timeout(grace, server.tasks.wait()).await.is_err() {
            tracing::warn!(
                "Some calls have not ended. Their writes are unknown, and will be read back."
            );
        }
        server.proxy.close().await;
    }
}

fn check(settings: &Settings, options: &Options) -> Result<()> {
    let refuse = |message: &str, action: &str| Err(Failure::config(message).action(action));

    let is_loopback = options.listen.ip().is_loopback();
    if matches!(options.transport, Transport::Plain) && !is_loopback {
        return refuse(
            "Plain http is for loopback only.",
            "Give --tls-cert and --tls-key, or --behind-proxy if a gateway does the TLS.",
        );
    }
    match &options.public_url {
        None if !is_loopback => {
            return refuse(
                "--public-url is not set.",
                "Give the address that users reach the server by.",
            );
        }
        Some(url) if url.path() != "/" || url.query().is_some() => {
            return refuse(
                "--public-url cannot have a path.",
                "Give the server a host name of its own.",
            );
        }
        Some(url) if url.scheme() != "https" && !address::is_loopback(url) => {
            return refuse(
                "--public-url must be https, except on loopback.",
                "Correct it.",
            );
        }
        _ => {}
    }

    if settings.sandbox {
        return Ok(());
    }
    let (Some(tenant), Some(_)) = (&settings.tenant, &settings.client) else {
        return refuse(
            "A server needs --tenant-id and --client-id.",
            "Set them, or try it with --sandbox.",
        );
    };
    if ["common", "organizations", "consumers"].contains(&tenant.to_lowercase().as_str()) {
        return refuse("A server is for one tenant.", "Give that tenant's ID.");
    }
    if !settings.has_credential() && settings.given_token.is_none() {
        return refuse(
            "A server needs the application's credential.",
            "Set BC_CLIENT_SECRET or --client-certificate.",
        );
    }
    Ok(())
}

fn as_the_application(settings: Settings, public_url: &str) -> Settings {
    let member = Member {
        name: "the server".into(),
        roles: Vec::new(),
        console: public_url.to_owned(),
    };
    // With no policy a server only reads, so there is nothing for `auto` to add.
    let preset = match settings.preset {
        PresetChoice::Auto => PresetChoice::None,
        chosen => chosen,
    };
    Settings {
        member: Some(Arc::new(member)),
        agent: "default".into(),
        auth_mode: AuthMode::ClientCredentials,
        preset,
        ..settings
    }
}

/// Makes or migrates the tables, and loads the published policy.
async fn prepare_database(proxy: &Proxy) -> Result<()> {
    let installation = &proxy.installation;
    let books = Books::of(&installation.settings);
    let give_up_at = Instant::now() + DATABASE_PATIENCE;

    loop {
        match installation
            .journal
            .write(move |tx| company::claim_for(tx, books))
            .await
        {
            Ok(()) => break,
            Err(failure)
                if is_journal_failure(&failure)
                    && failure.retryable
                    && Instant::now() < give_up_at =>
            {
                tracing::warn!(
                    "{} {}",
                    failure.message.replace(WITHOUT_IT, ""),
                    failure.action
                );
                sleep(Duration::from_secs(1)).await;
            }
            Err(mut failure) => {
                failure.message = failure.message.replace(WITHOUT_IT, "");
                return Err(failure);
            }
        }
    }
    installation.refresh_published().await
}

//! A simulated Business Central and Entra on loopback HTTP, with faults on demand.
//!
//! It shares no parser with the proxy, so that a mistake in one cannot hide the same mistake in the
//! other.

mod books;
mod changes;
mod control;
mod documents;
mod entra;
mod faults;
mod filter;
mod journals;
mod large;
mod ledger;
mod lists;
mod mcp;
mod permissions;
mod posting;
mod records;
mod refusal;
mod reports;
mod rules;
mod seed;
mod switches;
mod tables;
mod tools;
mod workflow;
mod world;
mod writes;

use std::{
    io,
    net::Ipv4Addr,
    path::PathBuf,
    sync::{Arc, Mutex},
};

use axum::{
    Router,
    extract::DefaultBodyLimit,
    routing::{any, get, post},
    serve::ListenerExt,
};
use url::Url;

use world::World;

pub const COMPANIES: [&str; 3] = ["Sample Traders", "Eksempel Århus A/S", LARGE_COMPANY];
/// It has a year of invoices, and can only be read.
pub const LARGE_COMPANY: &str = "Sample Wholesale";
pub const CONFIGURATIONS: [&str; 2] = ["Static", "Dynamic"];

/// The id of the seeded vendor payment journal `PAYMENTS`.
pub const PAYMENT_JOURNAL: &str = "22222222-2222-2222-2222-222222222222";

const MAX_REQUEST_BYTES: usize = 32 << 20;

#[derive(Default)]
pub struct Options {
    /// Keeps the companies between runs and shares them between processes. Without it they live in
    /// memory.
    pub file: Option<PathBuf>,
    /// 0 takes any free port.
    pub port: u16,
}

#[derive(Clone)]
pub struct Sandbox {
    pub url: Url,
    world: Arc<Mutex<World>>,
}

impl Sandbox {
    pub async fn start(options: Options) -> io::Result<Self> {
        let listener = tokio::net::TcpListener::bind((Ipv4Addr::LOCALHOST, options.port)).await?;
        let url = format!("http://{}", listener.local_addr()?)
            .parse()
            .map_err(io::Error::other)?;

        // A sandbox with a file runs inside a proxy's process, where nothing steers it over HTTP.
        let mut router = service_routes();
        if options.file.is_none() {
            router = router.merge(control_routes());
        }

        let world = World {
            file: options.file,
            ..World::default()
        };
        let sandbox = Self {
            url,
            world: Arc::new(Mutex::new(world)),
        };
        let router = router
            .layer(DefaultBodyLimit::max(MAX_REQUEST_BYTES))
            .with_state(sandbox.clone());

        let listener = listener.tap_io(|stream| {
            let _ = stream.set_nodelay(true);
        });
        tokio::spawn(axum::serve(listener, router).into_future());
        Ok(sandbox)
    }
}

/// What Business Central and Entra serve.
fn service_routes() -> Router<Sandbox> {
    Router::new()
        .route("/", any(mcp::serve))
        .route("/v2.0/{environment}/mcp", any(mcp::serve))
        .route(
            "/v2.0/{environment}/api/v2.0/companies",
            get(mcp::companies),
        )
        .route("/environments/v1.2", get(mcp::environments))
        .route("/$configurations", get(mcp::configurations))
        .route("/{tenant}/oauth2/v2.0/authorize", get(entra::authorize))
        .route("/{tenant}/oauth2/v2.0/devicecode", post(entra::device_code))
        .route("/{tenant}/oauth2/v2.0/token", post(entra::token))
        .route("/device", get(entra::device_page))
}

/// What steers the sandbox and looks into it.
fn control_routes() -> Router<Sandbox> {
    Router::new()
        .route("/sandbox", post(control::apply))
        .route("/sandbox/log", get(control::log))
        .route("/sandbox/changes", get(control::changes))
        .route("/sandbox/journal-lines", get(control::journal_lines))
        .route("/sandbox/records/{page}", get(control::records))
}

/// Plays the user's browser: opens a sign-in page of the sandbox and follows its redirect, on
/// loopback only.
pub async fn visit(url: &str) -> bool {
    let mut next = Url::parse(url).ok();
    for _ in 0..3 {
        let Some(url) = next.filter(crate::values::address::is_loopback) else {
            break;
        };
        let Ok(response) =
            crate::net::send(&url, Default::default(), crate::net::Connection::Fresh).await
        else {
            break;
        };
        if !response.status().is_redirection() {
            return response.status().is_success();
        }
        next = crate::net::header(&response, "location").and_then(|location| location.parse().ok());
    }
    false
}

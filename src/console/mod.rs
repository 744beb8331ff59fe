//! The local page on which a person approves, settles, freezes, sets the rules and imports. It runs no script and
//! loads nothing from outside.

mod actions;
mod approval;
mod group;
mod guard;
mod history;
mod import;
mod layout;
mod on_demand;
mod overview;
mod past_writes;
mod rules;
mod spending;
mod warnings;

/// What a server's console is made of too.
pub mod parts {
    pub use super::{
        approval::{card_with, state_in_words},
        guard::{SECURITY_HEADERS, cookies},
        history::{Row, Search, details, search_results},
        layout::{
            Refresh, badge, brand, document, note_input, plain, post_form, problem, settle_fields,
            stylesheet, when,
        },
        past_writes::past_writes,
        spending::budgets,
    };
}

use std::{
    net::Ipv4Addr,
    sync::{Arc, Mutex},
    time::Duration,
};

use axum::{
    Router,
    extract::DefaultBodyLimit,
    handler::Handler,
    middleware,
    routing::{get, post},
};
pub use on_demand::OnDemand;
use tokio::net::TcpListener;

use crate::{
    call::Proxy,
    error::{Code, Failure, Result},
    system::{crypto, files, sync::Held},
    values::clock::Timestamp,
};

/// Room for a tick for each row of the largest import.
const MAX_FORM_BYTES: usize = 1 << 20;
const MAX_UPLOAD_BYTES: usize = files::MAX_TEXT_FILE as usize + MAX_FORM_BYTES;
const SINGLE_USE_LINK_LIFETIME: Duration = Duration::from_mins(10);

pub struct Console {
    proxy: Arc<Proxy>,
    port: u16,
    /// A random path that every page lies under. Browsers send a cookie to every port of a host,
    /// so only the cookie's path keeps it from other local servers.
    base: String,
    /// The value of the cookie that a browser gets in exchange for a key.
    session: String,
    csrf: String,
    keys: Mutex<Vec<guard::Key>>,
    uploads: import::Uploads,
    warnings: warnings::Warnings,
}

impl Console {
    pub async fn start(proxy: Arc<Proxy>, port: u16) -> Result<Arc<Self>> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port))
            .await
            .map_err(cannot_listen)?;
        let address = listener.local_addr().map_err(cannot_listen)?;

        let console = Arc::new(Self {
            proxy,
            port: address.port(),
            base: format!("/{}", crypto::random_hex::<12>()),
            session: crypto::random_hex::<32>(),
            csrf: crypto::random_hex::<32>(),
            keys: Mutex::default(),
            uploads: import::Uploads::default(),
            warnings: warnings::Warnings::default(),
        });
        tokio::spawn(axum::serve(listener, router(&console)).into_future());
        Ok(console)
    }

    /// A link that lets its holder in for as long as the console runs.
    pub fn lasting_link(&self) -> String {
        self.link("", None)
    }

    /// A link for starting a browser. It works once, because other users of the computer can read
    /// the browser's command line.
    pub fn single_use_link(&self, page: &str) -> String {
        self.link(page, Some(Timestamp::now() + SINGLE_USE_LINK_LIFETIME))
    }

    fn link(&self, page: &str, expires: Option<Timestamp>) -> String {
        let secret = crypto::random_hex::<24>();
        let link = format!(
            "http://127.0.0.1:{}{}?key={secret}",
            self.port,
            self.path(page)
        );
        self.keys.held().push(guard::Key { secret, expires });
        link
    }

    fn path(&self, rest: &str) -> String {
        format!("{}/{rest}", self.base)
    }

    /// The path of the page that shows one write.
    fn write_path(&self, id: &str) -> String {
        self.path(&format!("journal/{id}"))
    }
}

fn router(console: &Arc<Console>) -> Router {
    let at = |path| console.path(path);

    let guard = middleware::from_fn_with_state(console.clone(), guard::check);

    let upload = import::form::upload.layer(DefaultBodyLimit::max(MAX_UPLOAD_BYTES));

    Router::new()
        .route(&at(""), get(overview::page))
        .route(&at("journal"), get(history::list))
        .route(&at("journal/{id}"), get(history::one).post(actions::settle))
        .route(
            &at("approvals/{id}"),
            get(approval::page).post(actions::answer),
        )
        .route(&at("groups/{id}"), get(group::page).post(group::answer))
        .route(&at("rules"), get(rules::page).post(rules::submit))
        .route(&at("import"), get(import::form::page).post(upload))
        .route(
            &at("import/{id}"),
            get(import::page::page).post(import::act),
        )
        .route(&at("import/{id}/report.csv"), get(import::page::report))
        .route(&at("samples/{plan}"), get(import::form::sample))
        .route(&at("freeze"), post(actions::freeze))
        .route(&at("style.css"), get(layout::stylesheet))
        .layer(DefaultBodyLimit::max(MAX_FORM_BYTES))
        .layer(guard)
        .with_state(console.clone())
}

fn cannot_listen(cause: std::io::Error) -> Failure {
    let message = format!("The console cannot listen on this computer: {cause}.");
    Failure::new(Code::Failed, message).action("Choose another --port.")
}

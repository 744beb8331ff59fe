//! The server's tool list: on disk for the next start, in memory for five minutes, fetched once at a time.

mod pages;
mod tools;

use std::{
    collections::HashMap,
    path::{Path, PathBuf},
    sync::{Arc, Mutex, OnceLock},
    time::Duration,
};

use futures_util::{
    FutureExt,
    future::{BoxFuture, Shared},
};
use serde_json::{Value, json};
use tokio::{sync::watch, time::timeout_at};
pub use tools::Tools;

use super::{Link, Upstream, link::Background, modern};
use crate::{
    error::{Code, Failure, Result},
    system::{
        files,
        sync::{Held, blocking},
    },
    values::{
        clock::Timestamp,
        json::{self, Object},
    },
};

const FILE_VERSION: u64 = 1;
const FRESH_FOR: Duration = Duration::from_mins(5);

const RECENT_FOR: Duration = Duration::from_secs(1);

/// How often the list is fetched in a row while the server keeps saying that it has changed.
const MAX_FETCHES: usize = 3;

type Fetch = Shared<BoxFuture<'static, Result<Arc<Tools>>>>;

#[derive(Default)]
struct State {
    fetched: Option<Arc<Tools>>,
    /// `None` until the first fetch, and again once the list has expired.
    fetched_at: Option<Timestamp>,
    /// How many handshakes there had been by then. A later one may be with a server that has changed.
    handshakes: u64,
    fetching: Option<Fetch>,
    /// Rises when the server says that its list changed, so that a fetch under way is repeated.
    change_notices: u64,
}

pub struct Catalog {
    upstream: Arc<Upstream>,
    /// `None` on a server, where each caller may have other tools.
    path: Option<PathBuf>,
    on_disk: OnceLock<Option<Arc<Tools>>>,
    state: Mutex<State>,
    background: Arc<Background>,
    /// Signals each time any definition changes.
    pub changes: watch::Sender<()>,
}

impl Catalog {
    pub fn new(upstream: Arc<Upstream>) -> Arc<Self> {
        let settings = &upstream.settings;
        let file_name = format!("tools-{}.json", settings.target_key());
        let path = settings.state.join("cache").join(file_name);
        let path = settings.member.is_none().then_some(path);

        Arc::new(Self {
            upstream,
            path,
            on_disk: OnceLock::new(),
            state: Mutex::default(),
            background: Arc::default(),
            changes: watch::Sender::new(()),
        })
    }

    /// The best list at hand, however old, without the network.
    pub fn known(&self) -> Option<Arc<Tools>> {
        let fetched = self.state.held().fetched.clone();
        fetched.or_else(|| self.on_disk.get_or_init(|| self.read_file()).clone())
    }

    /// The list at hand, or else the server's if it comes in time.
    pub async fn get(self: &Arc<Self>, link: &Link) -> Result<Arc<Tools>> {
        match self.known() {
            Some(tools) => Ok(tools),
            None => self.current(link).await,
        }
    }

    /// A list that is at most five minutes old, if it comes in time.
    pub async fn current(self: &Arc<Self>, link: &Link) -> Result<Arc<Tools>> {
        // The token comes first, so that a sign-in problem is reported as one and not as a slow list.
        self.upstream.auth.token(link.deadline).await?;
        self.background.hurry.notify_waiters();

        if let Ok(outcome) = timeout_at(link.deadline, self.fresh()).await {
            return outcome;
        }

        let last_failure = self.background.last_failure.held().clone();
        Err(last_failure.unwrap_or_else(|| {
            Failure::new(Code::Timeout, "The server has not sent its tool list yet.")
        }))
    }

    /// For when there is cause to doubt the list. However often that is, it is fetched once a second at most.
    pub async fn recent(self: &Arc<Self>, link: &Link) -> Result<Arc<Tools>> {
        {
            let mut state = self.state.held();
            let now = Timestamp::now();
            state
                .fetched_at
                .take_if(|at| now.abs_diff(*at) > RECENT_FOR);
        }
        self.current(link).await
    }

    /// Starts a fetch unless the list is fresh or one is under way. The fetch goes on if the future is dropped.
    pub fn fresh(self: &Arc<Self>) -> Fetch {
        if let Some(tools) = self.known()
            && self.is_fresh()
        {
            return std::future::ready(Ok(tools)).boxed().shared();
        }

        let mut state = self.state.held();
        let fetch = state.fetching.get_or_insert_with(|| self.start_refresh());
        fetch.clone()
    }

    /// For when the server's list may have changed.
    pub fn expire(&self) {
        let mut state = self.state.held();
        state.change_notices += 1;
        state.fetched_at = None;
    }

    fn is_fresh(&self) -> bool {
        let state = self.state.held();
        let Some(fetched_at) = state.fetched_at else {
            return false;
        };
        if state.handshakes != *self.upstream.connections.borrow() {
            return false;
        }

        // The present is before the fetch if the clock was set back.
        (fetched_at..fetched_at + FRESH_FOR).contains(&Timestamp::now())
    }

    fn start_refresh(self: &Arc<Self>) -> Fetch {
        let task = tokio::spawn(self.clone().refresh());
        let outcome = async move {
            task.await.unwrap_or_else(|_| {
                let message = "Fetching the tool list stopped.";
                Err(Failure::new(Code::Network, message))
            })
        };
        outcome.boxed().shared()
    }

    async fn refresh(self: Arc<Self>) -> Result<Arc<Tools>> {
        let outcome = self.fetch_until_stable().await;
        if let Ok(tools) = &outcome {
            self.adopt(tools).await;
        }

        self.state.held().fetching = None;
        outcome
    }

    async fn fetch_until_stable(&self) -> Result<Arc<Tools>> {
        let mut fetches = 0;
        loop {
            let notices_before = self.state.held().change_notices;
            let listed = pages::fetch_all(&self.upstream, &self.background).await?;
            fetches += 1;

            let is_stable = self.state.held().change_notices == notices_before;
            if is_stable || fetches == MAX_FETCHES {
                return Ok(Tools::new(listed).shared());
            }
        }
    }

    /// Makes a fetched list the known one, in memory and on disk.
    async fn adopt(&self, tools: &Arc<Tools>) {
        let has_changed = self.known().is_none_or(|known| known.all != tools.all);
        *self.upstream.header_arguments.held() = header_arguments_by_tool(tools);

        if let Some(path) = &self.path
            && (has_changed || !path.exists())
        {
            write_file(path, tools).await;
        }

        let mut state = self.state.held();
        state.fetched = Some(tools.clone());
        state.fetched_at = Some(Timestamp::now());
        state.handshakes = *self.upstream.connections.borrow();
        drop(state);

        if has_changed {
            self.changes.send_replace(());
        }
    }

    fn read_file(&self) -> Option<Arc<Tools>> {
        let bytes = std::fs::read(self.path.as_ref()?).ok()?;
        let mut file: Object = serde_json::from_slice(&bytes).ok()?;
        if file.get("version")?.as_u64() != Some(FILE_VERSION) {
            return None;
        }
        let Value::Array(listed) = file.remove("tools")? else {
            return None;
        };

        let tools = Tools::new(listed);
        (!tools.all.is_empty()).then(|| Arc::new(tools))
    }
}

async fn write_file(path: &Path, tools: &Tools) {
    let text = json!({"version": FILE_VERSION, "tools": tools.all}).to_string();
    let file = path.to_owned();

    let written = blocking(move || files::write_atomic(&file, text.as_bytes())).await;
    if let Err(cause) = written {
        tracing::warn!("Cannot write the tool cache {}: {cause}", path.display());
    }
}

fn header_arguments_by_tool(tools: &Tools) -> HashMap<String, Vec<modern::HeaderArgument>> {
    let mut by_tool = HashMap::new();
    for tool in &tools.all {
        if let Some(arguments) = modern::header_arguments(tool)
            && !arguments.is_empty()
        {
            by_tool.insert(json::display(&tool["name"]), arguments);
        }
    }
    by_tool
}

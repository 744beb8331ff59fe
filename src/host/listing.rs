//! The tool list as the host sees it, and the notice that it has changed.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use serde_json::{Value, json};
use tokio::time::{Instant, timeout, timeout_at};

use super::{
    notices::{Notices, TOOLS_CHANGED},
    request::Request,
};
use crate::{
    bc::definition,
    call::{Proxy, pins::Pins},
    error::Code,
    own_tools::{self, CALL_TOOL},
    policy::Policy,
    system::sync::Held,
    upstream::{Link, catalog::Tools},
    values::json,
};

/// How often the policy and the pins are looked at for a change.
const POLL_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Listing(Mutex<State>);

#[derive(Default)]
struct State {
    /// The server's tools as the host last had them. `None` until it has asked.
    shown: Option<Vec<Value>>,
    /// Set if they were missing from the host's first list, which may be the only one that it asks for.
    offers_call_tool: bool,
}

impl Listing {
    /// The answer to `tools/list`. `proxy` is `None` if the settings or the policy allow no call.
    pub async fn tools(&self, proxy: Option<&Arc<Proxy>>, request: &Request) -> Vec<Value> {
        let mut tools = match proxy {
            Some(proxy) => self.server_tools(proxy, request).await,
            None => self.without_server_tools(),
        };

        let offers_call_tool = self.0.held().offers_call_tool;
        for tool in own_tools::offered(proxy) {
            if offers_call_tool || tool["name"] != CALL_TOOL {
                tools.push(tool);
            }
        }
        tools
    }

    async fn server_tools(&self, proxy: &Arc<Proxy>, request: &Request) -> Vec<Value> {
        refresh(proxy, request).await;
        let Some(known) = proxy.caller.catalog.known() else {
            return self.without_server_tools();
        };

        let mut tools = proxy.listed(&known);
        // A server announces no change, so it need not remember each caller's list.
        let is_compared = proxy.installation.settings.member.is_none();
        self.0.held().shown = Some(if is_compared {
            tools.clone()
        } else {
            Vec::new()
        });

        let client = request.client;
        if !client.shows_instructions() {
            tools.iter_mut().for_each(definition::explain_controls);
        }
        if client.needs_short_names() {
            shorten_names(&mut tools, &known);
        }
        if client.result_limit(&proxy.installation.settings).is_some() {
            let definitions = tools.iter_mut().filter_map(Value::as_object_mut);
            definitions.for_each(definition::remove_output_schema);
        }
        tools
    }

    fn without_server_tools(&self) -> Vec<Value> {
        let mut state = self.0.held();
        if state.shown.is_none() {
            state.offers_call_tool = true;
        }
        state.shown = Some(Vec::new());
        Vec::new()
    }

    /// Tells the host when the server's tools, the policy or the pins change what it would be shown.
    pub async fn announce_changes(self: Arc<Self>, proxy: Arc<Proxy>, notices: Arc<Notices>) {
        let mut server_changes = proxy.caller.catalog.changes.subscribe();
        let mut last_filters = Filters::of(&proxy);

        loop {
            let waited = timeout(POLL_INTERVAL, server_changes.changed()).await;
            let server_changed = waited.is_ok();

            let filters = Filters::of(&proxy);
            let filters_changed = !filters.is_same_as(&last_filters);
            last_filters = filters;
            if !server_changed && !filters_changed {
                continue;
            }

            let Some(known) = proxy.caller.catalog.known() else {
                continue;
            };
            let tools = proxy.listed(&known);
            if self.differs_from_shown(&tools) {
                self.0.held().shown = Some(tools);
                notices.send(TOOLS_CHANGED, Value::Null).await;
            }
        }
    }

    /// A host that has not asked for the list yet has nothing to be told.
    fn differs_from_shown(&self, tools: &[Value]) -> bool {
        let state = self.0.held();
        state.shown.as_ref().is_some_and(|shown| shown != tools)
    }
}

/// What decides which of the server's tools are listed.
struct Filters {
    /// Compared by address. Holding it keeps a later policy from being given the same one.
    policy: Option<Arc<Policy>>,
    pins: Value,
}

impl Filters {
    fn of(proxy: &Proxy) -> Self {
        let policy = proxy.installation.policy.current().policy;
        let pins = policy
            .as_ref()
            .and_then(|policy| Pins::in_force(&proxy.installation, policy));
        Self {
            policy,
            pins: json!(pins.as_deref()),
        }
    }

    fn is_same_as(&self, other: &Self) -> bool {
        let address = |filters: &Self| filters.policy.as_ref().map(Arc::as_ptr);
        address(self) == address(other) && self.pins == other.pins
    }
}

/// Waits for the server's tools only if none are known. A known list is checked in the background.
async fn refresh(proxy: &Arc<Proxy>, request: &Request) {
    let catalog = &proxy.caller.catalog;
    if catalog.known().is_none() {
        let wait = proxy.installation.settings.first_list_wait;
        let deadline = request.deadline.min(Instant::now() + wait);
        let fetching = timeout_at(deadline, fetch_first_list(proxy));
        let _ = request.shutdown.run_until_cancelled(fetching).await;
        return;
    }

    // A server announces no change, so its answer must not be from before the tools were last accepted.
    if proxy.installation.settings.member.is_some() && differs_from_pins(proxy) {
        let wait = proxy.installation.settings.first_list_wait;
        let _ = catalog.recent(&Link::new(wait)).await;
        return;
    }

    // Before the first connection the list is the one from disk, which `prefetch` is checking already.
    let has_connected = *proxy.caller.upstream.connections.borrow() > 0;
    if has_connected {
        drop(catalog.fresh());
    }
}

fn differs_from_pins(proxy: &Proxy) -> bool {
    let policy = proxy.installation.policy.current().policy;
    let pins = policy.and_then(|policy| Pins::in_force(&proxy.installation, &policy));
    let (Some(pins), Some(known)) = (pins, proxy.caller.catalog.known()) else {
        return false;
    };
    known.all.iter().any(|tool| pins.difference(tool).is_some())
}

/// Keeps trying while a sign-in is under way. A fetch gives up on a device code, but the user may have it from the log.
async fn fetch_first_list(proxy: &Arc<Proxy>) {
    let link = Link::new(proxy.installation.settings.first_list_wait * 2);
    loop {
        let fetched = proxy.caller.catalog.current(&link).await;
        let needs_sign_in = fetched.is_err_and(|failure| failure.code == Code::SignInRequired);
        if !needs_sign_in || proxy.caller.auth.prompt_shown().is_none() {
            return;
        }
    }
}

fn shorten_names(tools: &mut [Value], known: &Tools) {
    for tool in tools {
        let full = json::display(&tool["name"]);
        let Some(short) = known.short_name(&full).filter(|short| *short != full) else {
            continue;
        };

        // Errors and receipts use the full name, so the model must be able to connect the two.
        let description = json::display(&tool["description"]);
        let description = format!("{description} Its full name is {full}.");
        tool["description"] = description.trim_start().into();
        tool["name"] = short.into();
    }
}

//! The proxy's own tools, a file for each. They know nothing of the transport, so any MCP server can offer them.
//!
//! A server lists `offered` and gives every `tools/call` to `route`. What may take long comes back unstarted, because
//! only the server knows how long its client waits and how many calls may run at once.
//!
//! To add a tool, write its file, put its definition in `definitions.json`, and give it an arm in `route_own`.

mod arguments;
mod batch;
mod call;
mod companies;
pub mod console;
mod held;
pub mod prompts;
mod query;
mod short_names;
mod sign_in;
mod status;
mod wait;
mod work;

use std::sync::{Arc, LazyLock};

use serde_json::Value;
use tokio::time::Instant;

pub use self::{
    call::NAME as CALL_TOOL,
    held::HeldWork,
    wait::{Wait, still_running},
    work::{Finished, Invocation, Work},
};
use crate::{
    call::{Call, Proxy, Reply, tools},
    error::Result,
    values::json,
};

const PREFIX: &str = "bc_proxy_";

/// Every definition, whether the settings offer its tool or not.
pub static OWN_TOOLS: LazyLock<Vec<Value>> = LazyLock::new(|| {
    serde_json::from_str(include_str!("definitions.json"))
        .expect("definitions.json is a list of tools")
});

/// The definitions, as `tools/list` gives them. `proxy` is `None` if the settings or the policy allow no call.
pub fn offered(proxy: Option<&Arc<Proxy>>) -> Vec<Value> {
    let mut offered = OWN_TOOLS.clone();
    offered.retain(|tool| {
        tool["name"] != companies::NAME || proxy.is_some_and(|proxy| lists_companies(proxy))
    });
    let Some(proxy) = proxy else { return offered };

    let settings = &proxy.installation.settings;
    if proxy
        .ready()
        .is_ok_and(|policy| policy.denies_by_name(query::NAME))
    {
        offered.retain(|tool| tool["name"] != query::NAME);
    }
    for tool in &mut offered {
        let name = json::display(&tool["name"]);
        if name == query::NAME {
            query::name_saved_queries(tool, settings);
        }
        if settings.allow_company_switch
            && [query::NAME, batch::NAME, call::NAME].contains(&name.as_str())
        {
            tools::add_company(tool, &name);
        }
    }
    offered
}

fn lists_companies(proxy: &Proxy) -> bool {
    proxy.installation.settings.allow_company_switch
}

/// What a server is to do about a `tools/call`.
pub enum Route {
    /// Send this reply.
    Reply(Box<Reply>),
    /// Run this, and let it go on even if the client stops waiting.
    Run(Work),
    /// Look for the id among the calls that are still running, and then in the journal.
    Wait(Wait),
    /// Open the console for the user.
    Console,
}

/// `deadline` is when the client needs its answer.
pub async fn route(proxy: &Arc<Proxy>, call: Call, deadline: Instant) -> Result<Route> {
    let is_own =
        call.tool.starts_with(PREFIX) || (call.tool == companies::NAME && lists_companies(proxy));
    if !is_own {
        return Ok(Route::Run(Work::Call(Box::new(call))));
    }
    // Boxed, so that an ordinary call does not carry this large future.
    Box::pin(route_own(proxy, call, deadline)).await
}

async fn route_own(proxy: &Arc<Proxy>, mut call: Call, deadline: Instant) -> Result<Route> {
    // The console is where broken rules are seen and mended.
    if call.tool == console::NAME {
        return Ok(match &proxy.installation.settings.member {
            Some(member) => Route::Reply(Box::new(console::on_a_server(member))),
            None => Route::Console,
        });
    }
    proxy.ready()?;
    arguments::remove_blanks(&mut call.arguments);

    // The inner call takes any refusal with it, because a refused write must still be recorded.
    if call.tool == call::NAME && call::names_a_tool(&call.arguments) {
        let inner = call::inner_call(call)?;
        return Ok(Route::Run(Work::Call(Box::new(inner))));
    }
    if let Some(refusal) = call.refusal {
        return Err(refusal);
    }

    let reply = match call.tool.as_str() {
        call::NAME => call::list_or_describe(proxy, &call.arguments).await?,
        status::NAME => status::run(proxy, deadline).await?,
        sign_in::NAME => sign_in::run(proxy).await?,
        companies::NAME => companies::run(proxy).await?,
        query::NAME => return Ok(Route::Run(Work::Query(call.arguments))),
        batch::NAME => return Ok(Route::Run(Work::Batch(call.arguments))),
        wait::NAME => {
            let longest = proxy.installation.settings.call_deadline;
            return Ok(Route::Wait(Wait::parse(&call.arguments, longest)?));
        }
        _ => return Ok(Route::Run(Work::Call(Box::new(call)))),
    };
    Ok(Route::Reply(Box::new(reply)))
}

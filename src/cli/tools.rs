//! `tools`.

use std::sync::Arc;

use serde_json::{Value, json};

use super::{
    Context,
    output::{Format, spin, tell},
};
use crate::{
    bc::{self, name},
    call::{Proxy, pins::Pins},
    error::Result,
    upstream::{Link, catalog::Tools},
    values::{json, text},
};

/// How much of a description a table shows.
const DESCRIPTION_WIDTH: usize = 80;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Accept the tools as they are now, for a policy with pin_tools
    Accept,
}

pub async fn run(command: Option<Command>, context: &Context) -> Result<()> {
    let proxy = context.connected().await?;
    match command {
        None => list(proxy, context.format).await,
        Some(Command::Accept) => accept(proxy, context.format).await,
    }
}

/// The server's present tool list, which also goes into the cache.
pub async fn fetch(proxy: &Proxy) -> Result<Arc<Tools>> {
    let settings = &proxy.installation.settings;
    let link = Link::new(settings.http_timeout + settings.call_deadline);
    let message = "Fetching the tool list; the first time can take a minute";
    spin(message, proxy.caller.catalog.current(&link)).await
}

async fn fetch_or_use_cache(proxy: &Proxy) -> Result<Arc<Tools>> {
    let failure = match fetch(proxy).await {
        Ok(tools) => return Ok(tools),
        Err(failure) => failure,
    };
    match proxy.caller.catalog.known() {
        Some(cached) if failure.retryable => {
            tell(&format!("{} This is the cached list.", failure.message));
            Ok(cached)
        }
        _ => Err(failure),
    }
}

async fn list(proxy: &Proxy, format: Format) -> Result<()> {
    let tools = fetch_or_use_cache(proxy).await?;

    let mut listed = proxy.listed(&tools);
    for tool in &mut listed {
        tool["effect"] = effect(&json::display(&tool["name"]), &tools);
        if format == Format::Table {
            let description = json::display(&tool["description"]);
            tool["description"] = text::clip(&description, DESCRIPTION_WIDTH).into();
        }
    }
    format.print_with_columns(&listed.into(), &["name", "effect", "description"]);
    Ok(())
}

fn effect(tool: &str, tools: &Tools) -> Value {
    if tool == bc::INVOKE {
        return "by action".into();
    }
    json!(name::effect(tool, tools.get(tool)))
}

/// Prints what differs from the pinned tools, and pins the present ones.
async fn accept(proxy: &Proxy, format: Format) -> Result<()> {
    let settings = &proxy.installation.settings;
    let tools = fetch(proxy).await?;
    let pins = Pins::load(&proxy.installation);

    let mut changes = Vec::new();
    for tool in tools.all.iter() {
        if let Some(change) = pins.difference(tool) {
            changes.push(json!({
                "name": tool["name"],
                "change": change,
                "description": tool["description"],
            }));
        }
    }
    format.print(&changes.into());

    if !settings.dry_run {
        Pins::accept(&proxy.installation, &tools).await?;
        tell(&format!("{} tools are accepted.", tools.all.len()));
    }
    Ok(())
}

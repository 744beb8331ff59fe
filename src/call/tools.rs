//! Which of the server's tools the agent is offered.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::{
    Installation,
    companies::route::{COMPANY, COMPANY_CONTROL},
    pins::Pins,
};
use crate::{
    bc::{self, Effect, Operation, definition, name},
    error::{Code, Failure, Result},
    lookup::{Lookup, Reader},
    policy::Policy,
    settings::Settings,
    system::sync::Held,
    upstream::{Link, catalog::Tools},
    values::{json, text},
};

/// Whether the agent may see and call a tool.
pub fn offers(settings: &Settings, policy: &Policy, tool: &str, effect: Effect) -> bool {
    settings.allow.contains(&effect) && policy.permits(tool, effect)
}

/// The tools that the agent may call, as hosts get them.
pub fn listed(installation: &Installation, lookup: Lookup<'_>, tools: &Tools) -> Vec<Value> {
    let Ok(policy) = lookup.policy.current().for_reads() else {
        return Vec::new();
    };
    let pins = Pins::in_force(installation, &policy);
    offered(lookup, &policy, pins.as_deref(), tools)
}

fn offered(lookup: Lookup<'_>, policy: &Policy, pins: Option<&Pins>, tools: &Tools) -> Vec<Value> {
    let unreadable = lookup.learned.held().unreadable_pages.clone();
    let is_readable = |tool: &&Value| page_of(tool).is_none_or(|page| !unreadable.contains(&page));
    tools
        .all
        .iter()
        .filter(is_readable)
        .filter_map(|tool| offer(lookup.settings, policy, pins, tool))
        .collect()
}

fn page_of(tool: &Value) -> Option<u32> {
    name::Name::parse(tool["name"].as_str()?)?.page
}

/// Reads one record of each page that has tools of its own, and from then on lists none of those whose page the account
/// may not read. A page that fails for any other reason stays.
pub async fn hide_unreadable(lookup: Lookup<'_>, tools: &Tools, link: &Link) {
    let pages: BTreeSet<u32> = tools.all.iter().filter_map(page_of).collect();
    let mut unreadable = BTreeSet::new();

    // One at a time, so that the user's own calls find Business Central free.
    for page in pages {
        let sample = Reader::without_call(lookup, &link.renewed())
            .sample(page, None)
            .await;
        if sample.is_err_and(|failure| failure.details.contains_key("permission")) {
            unreadable.insert(page);
        }
    }

    lookup.learned.held().unreadable_pages = unreadable;
    lookup.catalog.changes.send_replace(());
}

fn offer(settings: &Settings, policy: &Policy, pins: Option<&Pins>, tool: &Value) -> Option<Value> {
    let name = tool["name"].as_str()?;
    let may_write = settings.may_write();
    let effect = if name == bc::INVOKE && !may_write {
        Effect::Read
    } else {
        name::effect(name, Some(tool))
    };

    let is_offered = if name == bc::INVOKE {
        !policy.denies_by_name(name)
    } else {
        offers(settings, policy, name, effect)
    };
    if !is_offered {
        return None;
    }

    let stand_in = pins.and_then(|pins| pins.stand_in(tool));
    let shown = stand_in.as_ref().unwrap_or(tool);
    let mut offered = definition::for_host(shown, effect, &policy.demands(name, effect));
    if !settings.annotate_tools {
        definition::restore_annotations(&mut offered, shown);
    }
    if !policy.mask().is_empty()
        && let Value::Object(tool) = &mut offered
    {
        definition::remove_output_schema(tool);
    }
    if settings.allow_company_switch {
        add_company(&mut offered, name);
    }
    Some(offered)
}

/// `bc_list_companies` explains the argument, so that it need not be explained on every tool.
pub fn add_company(tool: &mut Value, name: &str) {
    let Some(schema) = tool["inputSchema"].as_object_mut() else {
        return;
    };
    let properties = json::child(schema, "properties");
    let is_routing = name == bc::INVOKE || name::is_system_read(name);

    if json::field(properties, COMPANY).is_none() {
        properties.insert(COMPANY.into(), json!({"type": "string"}));
    } else if !is_routing {
        let control =
            json!({"type": "string", "description": "The Business Central company to work in."});
        properties.insert(COMPANY_CONTROL.into(), control);
    }
}

/// Fails for a tool that the server does not have. A list from disk is not taken as proof of that.
pub async fn look_up(lookup: Lookup<'_>, tool: &str, link: &Link) -> Result<()> {
    lookup.settings.require_identity()?;
    lookup.policy.current().for_reads()?;

    let known = lookup.catalog.known();
    if known.is_some_and(|tools| tools.get(tool).is_some()) {
        return Ok(());
    }
    let tools = lookup.catalog.current(link).await?;
    if tools.get(tool).is_some() || is_only_invokable(tool, &tools) {
        return Ok(());
    }

    let message = format!(
        "There is no tool {}.{}",
        text::clip(tool, 100),
        suggestion(lookup, tool, &tools)
    );
    Err(Failure::new(Code::NotFound, message).action("`bc-mcp-proxy tools` lists them."))
}

/// The schema of the operation's own tool or action.
pub async fn schema(lookup: Lookup<'_>, operation: &Operation, link: &Link) -> Result<Value> {
    if operation.is_dynamic() {
        return Reader::new(lookup, operation, link).describe().await;
    }

    let action = &operation.action;
    let link = link.quiet();
    look_up(lookup, action, &link).await?;
    match lookup.catalog.get(&link).await?.get(action) {
        Some(tool) => Ok(tool["inputSchema"].clone()),
        None => Err(Failure::new(
            Code::NotFound,
            format!("There is no tool {action}."),
        )),
    }
}

pub(super) fn suggestion(lookup: Lookup<'_>, tool: &str, tools: &Tools) -> String {
    let offered = match lookup.policy.current().for_reads() {
        Ok(policy) => offered(lookup, &policy, None, tools),
        Err(_) => Vec::new(),
    };
    let names = offered.iter().filter_map(|tool| tool["name"].as_str());
    text::suggestion(tool, names)
}

/// In dynamic mode a page's action has no tool of its own. Called by name, it goes through `bc_actions_invoke`.
pub fn is_only_invokable(action: &str, tools: &Tools) -> bool {
    name::Name::parse(action).is_some()
        && tools.get(action).is_none()
        && tools.get(bc::INVOKE).is_some()
}

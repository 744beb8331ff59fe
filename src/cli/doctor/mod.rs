//! `doctor`: each step from the settings to one read, with a tick or the fix.

mod anonymize;
mod bridged;
mod deep;
mod hosts;
mod installed;
mod network;
mod read;
mod report;

use std::{ffi::OsString, path::PathBuf, sync::Arc, time::Duration};

use serde_json::json;

use self::{
    deep::{Deep, Depth},
    report::{Report, Stop},
};
use super::{
    Context,
    install::Place,
    output::{Format, spin},
    tools,
};
use crate::{
    call::Proxy,
    error::{Code, Failure, Result},
    query::saved,
    review::vet,
    system::files,
    upstream::{Link, catalog::Tools},
    values::json,
};

const SIGN_IN_TIMEOUT: Duration = Duration::from_secs(15);
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(30);

#[derive(clap::Args)]
pub struct Args {
    /// Also test, with reads only, what facts, read-back and totals assume of this company
    #[arg(long)]
    deep: bool,
    /// With --deep, also create and delete one draft; refused outside a sandbox environment
    #[arg(long, requires = "deep")]
    try_write: bool,
    /// Save a report without business data, names or tokens
    #[arg(long, value_name = "PATH")]
    report: Option<PathBuf>,
    /// With --target, an installed entry is tested as its host would start it.
    #[command(flatten)]
    place: Place,
}

impl Args {
    fn depth(&self) -> Option<Depth> {
        match (self.deep, self.try_write) {
            (false, _) => None,
            (true, false) => Some(Depth::Reads),
            (true, true) => Some(Depth::ReadsAndDraft),
        }
    }

    /// The same examination, for a copy that starts in another folder.
    fn for_child(&self) -> Vec<OsString> {
        let mut words = Vec::new();
        if self.deep {
            words.push("--deep".into());
        }
        if self.try_write {
            words.push("--try-write".into());
        }
        if let Some(path) = &self.report {
            words.push("--report".into());
            words.push(std::path::absolute(path).unwrap_or(path.clone()).into());
        }
        words
    }
}

pub async fn run(args: &Args, context: &Context) -> Result<()> {
    if args.place.target.is_some() || args.place.config.is_some() {
        return installed::run(args, context).await;
    }
    if let Some(path) = &args.report {
        context.refuse_overwriting("--report", path, &[])?;
        files::check_writable(path).map_err(|cause| Failure::file("write", path, cause))?;
    }

    let mut report = Report::new(context.format);
    let examined = match context.remote() {
        Some(remote) => bridged::examine(&mut report, &remote, context).await,
        None => examine(&mut report, context).await,
    };
    if let Err(Stop) = examined {
        report.skip_the_rest();
    }
    hosts::examine(&mut report);
    let deep = examine_deeply(args, &mut report, context).await;

    // A table has been printed step by step. The other formats are for passing on to others.
    if context.format != Format::Table {
        anonymize::checks(&mut report.checks, context).await;
        print_as_data(&report, deep.as_ref(), context.format);
    }
    if let Some(path) = &args.report {
        deep::save_report(path, &report, deep.as_ref())?;
    }
    report.first_failure.map_or(Ok(()), Err)
}

/// It needs the tool list. That one page cannot be read is among the things that it finds out.
async fn examine_deeply(args: &Args, report: &mut Report, context: &Context) -> Option<Deep> {
    let depth = args.depth()?;
    if !report.has_passed("tool list") {
        return None;
    }

    let proxy = context.proxy_if_started()?;
    let (deep, failure) = match deep::examine(proxy, depth, context.format).await {
        Ok(deep) => {
            let failure = deep.failure();
            (Some(deep), failure)
        }
        Err(failure) => (None, Some(failure)),
    };
    report.first_failure = report.first_failure.take().or(failure);
    deep
}

/// Takes the steps in the order of `report::STEPS`, and stops when one fails that the rest need.
async fn examine(report: &mut Report, context: &Context) -> Result<(), Stop> {
    let proxy = report.require("settings", configured_proxy(context).await)?;
    report.pass("settings", describe_settings(proxy));

    report.record("policy", check_policy(proxy));
    report.record("journal", check_journal(proxy).await);
    report.record("token store", proxy.caller.auth.check_store().await);

    network::examine(report, &proxy.installation.settings.endpoint).await?;

    let link = proxy.link().within(SIGN_IN_TIMEOUT);
    let account = report.require("sign-in", check_sign_in(proxy, &link).await)?;
    report.pass("sign-in", account);

    let link = link.renewed().within(HANDSHAKE_TIMEOUT);
    let server = report.require("routing", check_routing(proxy, &link).await)?;
    report.pass("routing", server);

    let tools = report.require("tool list", fetch_some_tools(proxy).await)?;
    report.pass("tool list", describe_tools(proxy, &tools));

    let read = spin("Reading one record", read::one_record(proxy, &tools)).await;
    let Some(tool) = report.require("read", read)? else {
        return Err(Stop);
    };
    report.pass("read", format!("{tool} answered"));

    check_rules(report, proxy).await;
    Ok(())
}

async fn configured_proxy(context: &Context) -> Result<&Arc<Proxy>> {
    let proxy = context.proxy().await?;
    proxy.installation.settings.require_identity()?;
    saved::all(&proxy.installation.settings)?;
    Ok(proxy)
}

fn describe_settings(proxy: &Proxy) -> String {
    let settings = &proxy.installation.settings;
    let endpoint = settings.shown_endpoint();
    let simulated = if settings.sandbox { " (simulated)" } else { "" };
    format!("{endpoint}{simulated}, {}", settings.routing())
}

fn check_policy(proxy: &Proxy) -> Result<String> {
    let installation = &proxy.installation;
    let policy = installation.policy.current().for_writes()?;

    let needs_code = policy.files().any(|file| file.approvals.totp);
    if needs_code && !installation.journal.secret_path().exists() {
        let failure = Failure::config("Approvals need a code, but no authenticator is enrolled.");
        return Err(failure.action("Run `bc-mcp-proxy approvals enroll`."));
    }
    if let Some(name) = installation.webhooks().missing_secrets().first() {
        let failure = Failure::config(format!("{name}, a webhook's secret, is not set."));
        return Err(failure.action("Set it in the environment or the env file."));
    }

    if policy.layers.is_empty() {
        return Ok("None".into());
    }
    let names: Vec<&str> = policy
        .layers
        .iter()
        .map(|layer| layer.name.as_str())
        .collect();
    Ok(format!("Valid. Layers: {}", names.join("; ")))
}

async fn check_rules(report: &mut Report, proxy: &Proxy) {
    let policy = proxy.installation.policy.current().policy;
    let policy = policy.unwrap_or_default();
    let vetting = vet::vet(proxy, &policy, HANDSHAKE_TIMEOUT);

    match spin("Comparing the rules with the company", vetting).await {
        Ok(_) if policy.layers.is_empty() => report.pass("rules", "None"),
        Ok(warnings) if warnings.is_empty() => {
            report.pass("rules", "They fit the company's currency, tools and pages");
        }
        Ok(warnings) => {
            let mut messages: Vec<String> = warnings.into_iter().map(without_names).collect();
            messages.dedup();
            report.warn("rules", messages.join(" "));
        }
        Err(failure) => report.warn("rules", format!("Not compared: {}", failure.message)),
    }
}

/// This report may be passed on, so it names no vendor or customer.
fn without_names(warning: vet::Warning) -> String {
    if warning.rule.starts_with("parties.") {
        return format!(
            "An entry of {} matches nobody; `policy check` names it.",
            warning.rule
        );
    }
    warning.message
}

async fn check_journal(proxy: &Proxy) -> Result<String> {
    let journal = &proxy.installation.journal;
    let unsettled = journal.read(|tx| tx.unsettled()).await?;

    let mut detail = format!("Readable; {} writes are unsettled", unsettled.len());
    if journal.is_frozen() {
        detail += "; writes are frozen";
    }
    let frozen_callers = journal.frozen_names().len();
    if frozen_callers > 0 {
        detail += &format!("; agents or people with a freeze of their own: {frozen_callers}");
    }
    Ok(detail)
}

async fn check_sign_in(proxy: &Proxy, link: &Link) -> Result<String> {
    let auth = &proxy.caller.auth;
    let tokens = spin("Checking the sign-in", auth.token(link.deadline)).await?;
    match &tokens.account {
        Some(name) => Ok(format!("Signed in as {name}")),
        None => Ok("A token is at hand".into()),
    }
}

async fn check_routing(proxy: &Proxy, link: &Link) -> Result<String> {
    let hello = spin("Connecting", proxy.caller.upstream.hello(link)).await?;
    let name = json::display(&hello["serverInfo"]["name"]);
    let version = json::display(&hello["serverInfo"]["version"]);
    Ok(format!("Accepted by {name} {version}"))
}

async fn fetch_some_tools(proxy: &Proxy) -> Result<Arc<Tools>> {
    let tools = tools::fetch(proxy).await?;
    if tools.all.is_empty() {
        let failure = Failure::new(Code::RoutingRejected, "The server lists no tools.");
        return Err(failure.action(
            "In Business Central, add API pages to the MCP configuration or turn on its dynamic \
             mode.",
        ));
    }
    Ok(tools)
}

fn describe_tools(proxy: &Proxy, tools: &Tools) -> String {
    let all = tools.all.len();
    let offered = proxy.listed(tools).len();
    format!("{all} tools, {offered} of them offered to the agent")
}

fn system() -> String {
    format!("{}-{}", std::env::consts::OS, std::env::consts::ARCH)
}

fn print_as_data(report: &Report, deep: Option<&Deep>, format: Format) {
    if format != Format::Json {
        let mut rows = json::items(&json!(report.checks)).to_vec();
        rows.extend(deep.map(Deep::assumptions).unwrap_or_default());
        format.print(&rows.into());
        return;
    }

    let mut data = json!({
        "ok": report.first_failure.is_none(),
        "version": crate::VERSION,
        "system": system(),
        "checks": report.checks,
    });
    if let Some(deep) = deep {
        data["deep"] = deep.to_json();
    }
    format.print(&data);
}

//! `setup`: from a pasted address to a working host. Without a terminal it takes every answer from
//! its flags.

mod address;
mod connect;
mod wizard;

use std::path::{Path, PathBuf};

use serde_json::json;

use self::wizard::{ByDefault, OnEnter, Wizard};
use super::{
    Context,
    install::{self, Installed},
    output::{self, tell},
};
use crate::{
    error::{Failure, Result},
    install::{DEFAULT_NAME, EntrySettings, Machine, Route, Target, survey},
    settings::{Given, Settings, TokenStore, commands, machine, profile},
};

const EXAMPLES: &str = "\
Examples:
  bc-mcp-proxy setup
  bc-mcp-proxy setup --url 'https://businesscentral.dynamics.com/TENANT/Production?company=NAME' \
--client-id ID --target cursor";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The address that your browser shows in Business Central
    #[arg(long)]
    url: Option<String>,
    /// A host to install into [default: those found]
    #[arg(long, ignore_case = true)]
    target: Vec<Target>,
    /// The entry's name in each host
    #[arg(long, default_value = DEFAULT_NAME)]
    name: String,
    /// Save the profile, and install nowhere
    #[arg(long, conflicts_with = "target")]
    no_install: bool,
    /// Let the agent change data; without this the profile is read-only
    #[arg(long)]
    allow_writes: bool,
    /// Replace an entry of the Python proxy
    #[arg(long)]
    take_over: bool,
    /// Ask nothing, even on a terminal
    #[arg(long, short)]
    yes: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Access {
    ReadOnly,
    ReadWrite,
}

pub async fn run(args: Args, context: &Context) -> Result<()> {
    let explicit = explicit_settings(&args, context)?;
    let mut wizard = Wizard {
        is_interactive: output::is_interactive() && !args.yes,
        given: explicit.clone().with_env_file()?,
    };
    let root = wizard.given.root()?;
    let profile = choose_profile(&mut wizard, &root)?;
    wizard.given = wizard.given.clone().over(machine::load()?);

    let settings = wizard.settings()?;
    refuse_memory_store(&settings)?;
    let needs_identity = !settings.sandbox && settings.given_token.is_none();
    if needs_identity {
        connect::identify(&mut wizard)?;
        require_identity(&wizard, &args)?;
    }
    let tool_count = connect::connect(&mut wizard).await?;

    let access = choose_access(&mut wizard, &args)?;
    if install::has_unlimited_writes(&wizard.settings()?) {
        tell(&commands::name_program(
            "Writes are on and no policy limits them. Run setup again with --preset careful, or \
             with --policy and a file that `bc-mcp-proxy policy init` makes.",
        ));
    }

    let file = if settings.dry_run {
        profile::path(&root, &profile)?
    } else {
        save_profile(&wizard, &root, &profile)?
    };

    install::warn_of_secrets(&explicit);
    let entry = entry_settings(&profile, &explicit);
    let installed = install_in_hosts(&wizard, &entry, &args, &settings)?;
    installed.name_other_routes();
    if installed.reports.is_empty() {
        tell(&where_it_is_installed(&profile)?);
    }

    let sentence = summary(&profile, access, tool_count, &settings);
    let report = json!({
        "profile": profile,
        "file": file.to_string_lossy(),
        "readOnly": access == Access::ReadOnly,
        "tools": tool_count,
        "installed": installed.reports,
    });
    context.format.confirm(&sentence, &report);
    installed.last_failure.map_or(Ok(()), Err)
}

/// The settings in the flags, in `--url` and in the environment, in that order of precedence.
fn explicit_settings(args: &Args, context: &Context) -> Result<Given> {
    let in_address = match &args.url {
        Some(url) => address::settings_in(url)?,
        None => Given::default(),
    };
    context.flags.clone().over(in_address).with_variables()
}

/// Returns the profile's name. A saved profile of that name can supply the missing settings.
fn choose_profile(wizard: &mut Wizard, root: &Path) -> Result<String> {
    let prompt = "A name for these settings";
    wizard.fill("profile", prompt, OnEnter::Use("default"))?;
    let name = wizard.given.get("profile").unwrap_or("default").to_owned();
    if !profile::path(root, &name)?.exists() {
        return Ok(name);
    }

    let question = format!("Start from the saved profile \"{name}\"?");
    let use_saved = wizard.confirm(&question, ByDefault::Yes)?;
    if use_saved {
        let saved = profile::load(root, &name)?;
        wizard.given = wizard.given.clone().over(saved);
    }
    Ok(name)
}

fn refuse_memory_store(settings: &Settings) -> Result<()> {
    if settings.token_store == TokenStore::Memory {
        let message = "With --token-store memory, no host could use the sign-in that setup makes.";
        return Err(Failure::config(message).action("Leave it out."));
    }
    Ok(())
}

fn require_identity(wizard: &Wizard, args: &Args) -> Result<()> {
    let needed = ["tenant-id", "client-id"];
    let Some(missing) = needed.into_iter().find(|setting| wizard.lacks(setting)) else {
        return Ok(());
    };

    let message = if missing == "tenant-id" && args.url.is_some() {
        format!("--{missing} is not set, and the address holds no tenant's GUID or domain.")
    } else {
        format!("--{missing} is not set.")
    };
    let advice = format!("Pass --{missing}, or run setup in a terminal, where it asks.");
    Err(Failure::config(message).action(advice))
}

/// `--allow-writes` overrides what the settings say. If nothing says anything, the user is asked.
fn choose_access(wizard: &mut Wizard, args: &Args) -> Result<Access> {
    if args.allow_writes {
        wizard.given.set("read-only", "false");
        // If writes are still off, it is `allow` that lists only reads.
        if present_access(wizard)? == Access::ReadOnly {
            wizard.given.set("allow", "");
        }
    } else if wizard.lacks("read-only") && wizard.lacks("allow") {
        let question = "Let the AI change data too? (No keeps it read-only)";
        let read_only = !wizard.confirm(question, ByDefault::No)?;
        wizard.given.set("read-only", &read_only.to_string());
    }
    present_access(wizard)
}

fn present_access(wizard: &Wizard) -> Result<Access> {
    let settings = wizard.settings()?;
    if settings.may_write() {
        Ok(Access::ReadWrite)
    } else {
        Ok(Access::ReadOnly)
    }
}

fn save_profile(wizard: &Wizard, root: &Path, name: &str) -> Result<PathBuf> {
    // A dry run belongs to one command, and not in a profile.
    let mut saved = wizard.given.clone();
    saved.set("dry-run", "");
    profile::save(root, name, &saved)
}

/// A host's entry only names the profile, and where to find it and the secrets.
fn entry_settings(profile: &str, explicit: &Given) -> Given {
    let mut entry = Given::default();
    entry.set("profile", profile);
    for setting in ["state-dir", "env-file"] {
        entry.set(setting, explicit.get(setting).unwrap_or_default());
    }
    entry
}

fn install_in_hosts(
    wizard: &Wizard,
    entry: &Given,
    args: &Args,
    settings: &Settings,
) -> Result<Installed> {
    let options = install::Options {
        take_over: args.take_over,
        dry_run: settings.dry_run,
    };

    let mut installed = Installed::default();
    for target in candidate_hosts(args)? {
        if is_wanted(target, wizard, args)? {
            installed.add(target, &args.name, entry, options);
        }
    }
    Ok(installed)
}

/// For a run that installed nothing itself. An earlier one may have.
fn where_it_is_installed(profile: &str) -> Result<String> {
    let mut hosts = Vec::new();
    for found in survey::everywhere(&Machine::this()?) {
        let given = EntrySettings::of(&found.entry).given;
        let named = given.get("profile").unwrap_or_default();
        if found.route == Route::ThisProxy && named.to_lowercase() == profile.to_lowercase() {
            hosts.push(found.target.title());
        }
    }
    hosts.dedup();

    if hosts.is_empty() {
        return Ok(commands::complete(&format!(
            "It is in no host yet: \
             `bc-mcp-proxy install --target claude-desktop --profile \"{profile}\"` adds it."
        )));
    }
    Ok(format!(
        "It is installed already. Restart {} to load the change.",
        hosts.join(" and ")
    ))
}

/// The hosts named with `--target`, or else those on this computer.
fn candidate_hosts(args: &Args) -> Result<Vec<Target>> {
    if !args.target.is_empty() {
        return Ok(args.target.clone());
    }
    if args.no_install {
        return Ok(Vec::new());
    }
    install::hosts_present()
}

fn is_wanted(target: Target, wizard: &Wizard, args: &Args) -> Result<bool> {
    if args.target.contains(&target) {
        return Ok(true);
    }
    wizard.confirm(&format!("Add it to {}?", target.title()), ByDefault::Yes)
}

fn summary(profile: &str, access: Access, tool_count: usize, settings: &Settings) -> String {
    let saved = if settings.dry_run {
        "would be saved"
    } else {
        "is saved"
    };
    let access = match access {
        Access::ReadOnly => "read-only",
        Access::ReadWrite => "writes allowed",
    };
    format!(
        "Profile \"{profile}\" {saved} ({access}), and Business Central offers {tool_count} tools."
    )
}

//! The command line. Settings are added from their table, so every command takes all of them.

use clap::{Arg, ArgAction, ArgMatches, CommandFactory, FromArgMatches, Parser, Subcommand};

use super::{
    approvals, batch, bundle, call, console, doctor, freeze, install, journal, keys,
    output::Format, policy, query, sandbox, setup, tools,
};
use crate::settings::{Given, Kind, SPECS, Spec};

/// The settings that most people need. `-h` shows only these.
const COMMON_SETTINGS: [&str; 10] = [
    "tenant-id",
    "client-id",
    "environment",
    "company",
    "read-only",
    "dry-run",
    "policy",
    "preset",
    "profile",
    "sandbox",
];

const EXAMPLES: &str = "\
Examples:
  bc-mcp-proxy demo                                 See it work; needs no account
  bc-mcp-proxy setup                                Sign in and add it to your AI apps
  bc-mcp-proxy doctor --profile default             Find out why it does not work
  bc-mcp-proxy install --target cursor --sandbox    Try the simulated company in Cursor
  bc-mcp-proxy call List_Customers_PAG30009 --sandbox --args '{\"top\": 3}'

With no command it serves MCP on stdio. Scripts and agents start at `bc-mcp-proxy help agents`.";

/// Connects stdio MCP hosts to Business Central, with a policy and a journal on every write
#[derive(Parser)]
#[command(
    name = "bc-mcp-proxy",
    bin_name = "bc-mcp-proxy",
    version,
    after_help = EXAMPLES,
    disable_help_subcommand = true,
    args_override_self = true
)]
pub struct Cli {
    /// How to print data [default: a table on a terminal, JSON on a pipe]
    #[arg(long, global = true, ignore_case = true)]
    pub format: Option<Format>,
    #[command(subcommand)]
    pub command: Option<Command>,
}

#[derive(Subcommand)]
pub enum Command {
    /// Show the main job against a simulated company
    Demo,
    /// Sign in, save a profile and add it to the hosts on this computer
    Setup(setup::Args),
    /// Check every step from the settings to a read, and name each fix
    Doctor(doctor::Args),
    /// Add the proxy to a host's configuration, with the settings given
    Install(install::Args),
    /// Remove the proxy from a host's configuration
    Uninstall(install::Place),
    /// Copy a Claude Desktop bundle, with the settings given filled in
    Bundle(bundle::Args),
    /// Sign in and fill the tool cache
    Login,
    /// Forget the saved tokens
    Logout,
    /// Report the target, the account, the policy and what is open
    Status,
    /// List the tools
    Tools {
        #[command(subcommand)]
        command: Option<tools::Command>,
    },
    /// Call one tool, under the same policy and journal as a host
    Call(call::Args),
    /// Total, count or rank a whole list
    Query(Box<query::Args>),
    /// Run several calls in order
    #[command(subcommand)]
    Batch(batch::Command),
    /// Write, check, explain, replay and publish a policy
    #[command(subcommand)]
    Policy(policy::Command),
    /// Answer the writes that wait for a person
    #[command(subcommand)]
    Approvals(approvals::Command),
    /// Serve the local page for approvals, budgets and the journal
    Console(console::Args),
    /// Serve MCP, a console and an API over HTTP, for a whole company
    Serve,
    /// Make, list, rotate and revoke the keys of a server's unattended agents
    #[command(subcommand)]
    Keys(keys::Command),
    /// Read, report, settle, verify, back up, move and undo writes
    #[command(subcommand)]
    Journal(journal::Command),
    /// Stop all writes or one caller's, in running proxies too
    Freeze {
        /// Told to the agent and kept in the journal
        #[arg(long)]
        reason: Option<String>,
        #[command(flatten)]
        only: freeze::Only,
    },
    /// Allow writes again
    Unfreeze(freeze::Only),
    /// Run or reset the simulated company
    #[command(subcommand)]
    Sandbox(sandbox::Command),
    /// Print the commands, options, effects, error codes and exit codes as JSON
    Describe {
        /// Only this command, such as `batch run`
        command: Vec<String>,
    },
    /// Print a completion script for a shell
    Completions {
        #[arg(ignore_case = true)]
        shell: clap_complete::Shell,
    },
    /// Explain a command; `help agents` is an orientation for scripts and agents
    Help { topic: Vec<String> },
}

/// The whole definition: the commands, and a flag for each setting.
pub fn command() -> clap::Command {
    Cli::command()
        .args(settings_with_flags().map(flag))
        .args(settings_with_flags().filter_map(negated_flag))
        .mut_subcommand("serve", |serve| {
            serve.args(settings_of_serve().map(flag_of_serve))
        })
}

/// This process's command line, and the settings on it.
pub fn parse() -> Result<(Cli, Given), clap::Error> {
    let matches = command().try_get_matches()?;
    let cli = Cli::from_arg_matches(&matches)?;
    Ok((cli, given_settings(&matches)))
}

fn settings_with_flags() -> impl Iterator<Item = &'static Spec> {
    SPECS
        .iter()
        .filter(|spec| spec.has_flag && !spec.is_of_serve)
}

fn settings_of_serve() -> impl Iterator<Item = &'static Spec> {
    SPECS.iter().filter(|spec| spec.is_of_serve)
}

fn flag_of_serve(spec: &Spec) -> Arg {
    flag(spec)
        .global(false)
        .help_heading("Options")
        .hide_short_help(false)
}

fn flag(spec: &Spec) -> Arg {
    let arg = Arg::new(spec.name)
        .long(spec.name)
        .visible_aliases(spec.alias)
        .global(true)
        .action(ArgAction::Set)
        .help_heading("Settings")
        .help(format!("{} [env: {}]", spec.help, spec.variable))
        .hide_short_help(!COMMON_SETTINGS.contains(&spec.name));

    match spec.kind {
        Kind::Switch => arg
            .num_args(0..=1)
            .require_equals(true)
            .default_missing_value("true")
            .value_name("BOOL"),
        Kind::Path => arg.value_name("PATH").value_hint(clap::ValueHint::AnyPath),
        _ => arg.value_name("VALUE"),
    }
}

/// Of a switch and its negation, the later one counts.
fn negated_flag(spec: &Spec) -> Option<Arg> {
    let negation = spec.negation?;
    let arg = Arg::new(negation)
        .long(negation)
        .alias(format!("no-{}", spec.name))
        .global(true)
        .hide(true)
        .action(ArgAction::SetTrue)
        .overrides_with(spec.name);
    Some(arg)
}

fn given_settings(matches: &ArgMatches) -> Given {
    let mut given = Given::default();
    for spec in settings_with_flags() {
        if let Some(value) = matches.get_one::<String>(spec.name) {
            given.set(spec.name, value);
        }
        if spec
            .negation
            .is_some_and(|negation| matches.get_flag(negation))
        {
            given.set(spec.name, "false");
        }
    }
    if let Some(serve) = matches.subcommand_matches("serve") {
        for spec in settings_of_serve() {
            if let Some(value) = serve.get_one::<String>(spec.name) {
                given.set(spec.name, value);
            }
        }
    }
    given.imply_auth_mode();
    given
}

//! Parse, run, print. Each command has a file or a folder of its name.

// What the commands share.
mod args;
mod context;
mod output;
mod sink;
mod start;
mod tool_call;
mod usage;

// The commands.
mod approvals;
mod batch;
mod bundle;
mod call;
mod completions;
mod console;
mod demo;
mod describe;
mod doctor;
mod freeze;
mod help;
mod install;
mod journal;
mod keys;
mod login;
mod logout;
mod policy;
mod query;
mod sandbox;
mod serve;
mod setup;
mod status;
mod tools;
mod uninstall;

use std::io::IsTerminal;

use tracing::level_filters::LevelFilter;

use self::{args::Command, context::Context};
use crate::{
    error::Result,
    journal::exit::exit,
    log,
    settings::{Given, commands},
};

pub fn main() -> ! {
    let (command, context) = read_command_line();
    log::start(log_level(command.as_ref(), &context));

    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .expect("the operating system provides an event queue");
    let outcome = runtime.block_on(async {
        // Boxed, because the future of all the commands is large for a stack.
        let outcome = Box::pin(run(command, &context)).await;
        context.close().await;
        outcome
    });
    log::flush();

    // Returning would wait for threads that are blocked on a pipe or a keyring.
    match outcome {
        Ok(()) => exit(0),
        Err(failure) => {
            output::report(&failure);
            exit(failure.code.exit().into())
        }
    }
}

/// The command is `None` if the proxy is to serve a host.
fn read_command_line() -> (Option<Command>, Context) {
    match args::parse() {
        Ok((cli, flags)) => {
            let settings = start::settings(flags.clone(), cli.command.as_ref());
            (cli.command, Context::new(flags, cli.format, settings))
        }
        Err(error) => {
            commands::remember_invocation(Given::default());
            let failure = usage::exit_unless_serving(error);
            (None, Context::new(Given::default(), None, Err(failure)))
        }
    }
}

fn log_level(command: Option<&Command>, context: &Context) -> LevelFilter {
    let Ok(settings) = context.settings() else {
        return LevelFilter::INFO;
    };

    // A command's own output says what the log would say at INFO.
    let is_default =
        settings.log_level == LevelFilter::INFO && settings.given.get("log-level").is_none();
    if !matches!(command, None | Some(Command::Serve)) && is_default {
        return LevelFilter::WARN;
    }
    settings.log_level
}

async fn run(command: Option<Command>, context: &Context) -> Result<()> {
    let Some(command) = command else {
        serve_stdio(context).await;
        return Ok(());
    };
    match command {
        Command::Demo => demo::run().await,
        Command::Setup(args) => setup::run(args, context).await,
        Command::Doctor(args) => doctor::run(&args, context).await,
        Command::Bundle(args) => bundle::run(&args, context),
        Command::Install(args) => install::run(&args, context),
        Command::Uninstall(place) => uninstall::run(&place, context),
        Command::Login => login::run(context).await,
        Command::Logout => logout::run(context).await,
        Command::Status => status::run(context).await,
        Command::Tools { command } => tools::run(command, context).await,
        Command::Call(args) => call::run(args, context).await,
        Command::Query(args) => query::run(*args, context).await,
        Command::Batch(command) => batch::run(command, context).await,
        Command::Policy(command) => policy::run(command, context).await,
        Command::Approvals(command) => approvals::run(command, context).await,
        Command::Console(args) => console::run(args, context).await,
        Command::Serve => serve::run(context).await,
        Command::Keys(command) => keys::run(command, context).await,
        Command::Journal(command) => journal::run(command, context).await,
        Command::Freeze { reason, only } => freeze::freeze(only, reason, context).await,
        Command::Unfreeze(only) => freeze::unfreeze(only, context).await,
        Command::Sandbox(command) => sandbox::run(command, context).await,
        Command::Describe { command } => describe::run(&command),
        Command::Help { topic } => help::run(&topic),
        Command::Completions { shell } => completions::run(shell),
    }
}

async fn serve_stdio(context: &Context) {
    if std::io::stdin().is_terminal() {
        output::tell(&commands::complete(
            "Serving MCP on stdio, for a host to talk to. To get started, stop this and run \
             `bc-mcp-proxy setup` or `bc-mcp-proxy demo`.",
        ));
    }
    match context.settings().cloned() {
        Ok(settings) if settings.server.is_some() => crate::host::bridge::serve(settings).await,
        settings => crate::host::serve(settings).await,
    }
}

//! `journal`.

mod backup;
mod export;
mod list;
mod report;
mod undo;

use std::path::PathBuf;

use serde_json::json;

use super::{Context, output::tell};
use crate::{
    error::{Code, Failure, Result},
    journal::writes::Resolution,
};

#[derive(clap::Subcommand)]
pub enum Command {
    /// List the envelopes of writes, newest first
    List(list::Args),
    /// Show one write: its envelope, arguments, reason, facts and result
    Show {
        /// Its id, the first six characters of that, or its entry number
        id: String,
    },
    /// Settle an unknown outcome: by your word, or with neither flag by reading back
    Resolve {
        id: String,
        /// You have seen that it ran
        #[arg(long, conflicts_with = "not_committed")]
        committed: bool,
        /// You have seen that it did not run, so it may be made again
        #[arg(long)]
        not_committed: bool,
        /// Kept in the journal
        #[arg(long)]
        note: Option<String>,
    },
    /// Check the hash chain, and print its head
    Verify {
        /// A head printed earlier and kept elsewhere; it must still be in the chain
        #[arg(long, value_name = "HASH")]
        head: Option<String>,
    },
    /// Write every entry as JSON Lines, or with --format csv for Excel
    Export {
        /// [default: standard output]
        #[arg(long, alias = "output", value_name = "PATH")]
        out: Option<PathBuf>,
    },
    /// One month for an auditor: each write with its reason, checks and approver
    Report(report::Args),
    /// Make a sound copy of the journal, also while proxies run
    Backup {
        #[arg(value_name = "FILE")]
        path: PathBuf,
        /// Replace a file that is there
        #[arg(long)]
        force: bool,
    },
    /// Put a backup in the journal's place, and keep the present journal beside it
    Restore {
        #[arg(value_name = "FILE")]
        path: PathBuf,
        /// Even if the journal has entries that the backup lacks
        #[arg(long)]
        force: bool,
    },
    /// Carry this journal into a server's empty PostgreSQL database, and freeze it here
    Move {
        /// The database, as for --database-url
        #[arg(long, value_name = "URL")]
        to: String,
    },
    /// Remove a draft that a write created, or put back the values that it changed
    Undo(undo::Args),
}

pub async fn run(command: Command, context: &Context) -> Result<()> {
    if !matches!(command, Command::Restore { .. } | Command::Move { .. }) {
        context.warn_of_unused_database().await;
    }
    match command {
        Command::List(args) => list::run(args, context).await,
        Command::Show { id } => show(id, context).await,
        Command::Resolve {
            id,
            committed,
            not_committed,
            note,
        } => {
            if committed {
                resolve_by_hand(id, Resolution::Committed, note, context).await
            } else if not_committed {
                resolve_by_hand(id, Resolution::NotCommitted, note, context).await
            } else {
                resolve_by_reading(&id, context).await
            }
        }
        Command::Verify { head } => verify(head, context).await,
        Command::Export { out } => export::run(out.as_deref(), context).await,
        Command::Report(args) => report::run(args, context).await,
        Command::Backup { path, force } => backup::back_up(path, force, context).await,
        Command::Restore { path, force } => backup::restore(path, force, context).await,
        Command::Move { to } => backup::move_to(&to, context).await,
        Command::Undo(args) => undo::run(args, context).await,
    }
}

async fn show(id: String, context: &Context) -> Result<()> {
    let journal = &context.proxy().await?.installation.journal;
    let story = journal.read(move |tx| tx.story(&tx.find(&id)?)).await?;
    context.format.print(&story);
    Ok(())
}

async fn resolve_by_hand(
    id: String,
    resolution: Resolution,
    note: Option<String>,
    context: &Context,
) -> Result<()> {
    let proxy = context.proxy().await?;
    let journal = &proxy.installation.journal;
    let sinks = proxy.sinks();
    let write = journal
        .write_durably(move |tx| tx.resolve(&id, resolution, "command", note, &sinks))
        .await?;

    let envelope = write.envelope;
    context
        .format
        .confirm(&envelope.receipt(), &json!(envelope));
    Ok(())
}

async fn resolve_by_reading(id: &str, context: &Context) -> Result<()> {
    let proxy = context.connected().await?;
    match proxy.try_to_settle(id).await {
        Ok(envelope) => {
            context
                .format
                .confirm(&envelope.receipt(), &json!(envelope));
            Ok(())
        }
        Err(failure) if failure.code == Code::OutcomeUnknown => Err(failure.action(
            "Look in Business Central. \
             If it ran, run `bc-mcp-proxy journal resolve ID --committed`. \
             If it did not, run `bc-mcp-proxy journal resolve ID --not-committed`.",
        )),
        Err(failure) => Err(failure),
    }
}

async fn verify(earlier_head: Option<String>, context: &Context) -> Result<()> {
    let earlier_head = earlier_head.map(|head| head.trim().to_lowercase());
    let journal = &context.proxy().await?.installation.journal;
    if let Err(missing) = journal.require_present() {
        tell(&format!("Warning: {missing}"));
    }
    let found = journal
        .read_at_length(move |tx| tx.verify(earlier_head.as_deref()))
        .await?;

    let sentence = format!("{} entries are intact. Head: {}", found.entries, found.head);
    context.format.confirm(&sentence, &json!(found));

    if let Some(problem) = found.problem {
        let advice = "Keep the file as it is, and compare it with a backup or an earlier export.";
        return Err(Failure::new(Code::Failed, problem).action(advice));
    }
    Ok(())
}

//! `approvals`: the person's side of a write that waits for one.

use serde_json::json;

use super::{
    Context,
    output::{Format, say},
};
use crate::{
    error::Result,
    journal::approvals::{Answer, Approval, State},
    settings::commands,
    values::{clock, json},
};

const MAX_LISTED: i64 = 200;

#[derive(clap::Subcommand)]
pub enum Command {
    /// List the approvals that are waiting
    List {
        /// The latest 200, answered or not
        #[arg(long)]
        all: bool,
    },
    /// Let one write go ahead, once, within 15 minutes or the policy's valid_for
    Approve {
        id: String,
        /// Kept in the journal
        #[arg(long)]
        note: Option<String>,
        /// The code from the authenticator app, if the policy asks for one
        #[arg(long, alias = "totp")]
        code: Option<String>,
    },
    /// Refuse one write
    Deny {
        id: String,
        /// Told to the agent and kept in the journal
        #[arg(long)]
        note: Option<String>,
    },
    /// Make the secret for an authenticator app, for a policy with approvals.totp
    Enroll {
        /// A code of the present secret, if there is one to replace
        #[arg(long)]
        code: Option<String>,
    },
}

pub async fn run(command: Command, context: &Context) -> Result<()> {
    match command {
        Command::List { all: false } => list_waiting(context).await,
        Command::List { all: true } => list_recent(context).await,
        Command::Approve { id, note, code } => {
            let answer = Answer {
                approve: true,
                note,
                code,
                via: "command",
                person: None,
            };
            record(id, answer, context).await
        }
        Command::Deny { id, note } => {
            let answer = Answer {
                approve: false,
                note,
                code: None,
                via: "command",
                person: None,
            };
            record(id, answer, context).await
        }
        Command::Enroll { code } => enroll(code, context).await,
    }
}

async fn list_waiting(context: &Context) -> Result<()> {
    let journal = &context.proxy().await?.installation.journal;
    let approvals = journal.read(|tx| tx.waiting_approvals()).await?;
    print_list(&approvals, context.format);
    Ok(())
}

async fn list_recent(context: &Context) -> Result<()> {
    let journal = &context.proxy().await?.installation.journal;
    let approvals = journal.read(|tx| tx.recent_approvals(MAX_LISTED)).await?;
    print_list(&approvals, context.format);
    Ok(())
}

fn print_list(approvals: &[Approval], format: Format) {
    if format != Format::Table || approvals.is_empty() {
        format.print(&json!(approvals));
        return;
    }
    for approval in approvals {
        print_for_person(approval);
    }
}

fn print_for_person(approval: &Approval) {
    let id = &approval.id;
    let state = json::display(&json!(approval.state));
    say(&format!("{id}  {state}  asked {}", approval.requested_at));
    for line in approval.summary().iter() {
        say(&format!("    {line}"));
    }

    if approval.state == State::Pending {
        for answer in ["approve", "deny"] {
            let line = format!("    To {answer}: `bc-mcp-proxy approvals {answer} {id}`");
            say(&commands::complete(&line));
        }
    }
    say("");
}

async fn record(id: String, answer: Answer, context: &Context) -> Result<()> {
    let journal = &context.proxy().await?.installation.journal;
    let approval = journal
        .write_durably(move |tx| tx.answer_approval(&id, answer))
        .await??;

    let sentence = match approval.state {
        State::Approved => {
            let life = clock::in_words(approval.shown.life());
            format!("Approved. The agent can make this one write within {life}.")
        }
        _ => "Denied.".into(),
    };
    context.format.confirm(&sentence, &json!(approval));
    Ok(())
}

async fn enroll(current_code: Option<String>, context: &Context) -> Result<()> {
    let journal = &context.proxy().await?.installation.journal;
    let secret = journal
        .write_durably(move |tx| tx.enroll(current_code.as_deref()))
        .await??;

    let sentence =
        format!("Enter this key in your authenticator app; it is shown only now: {secret}");
    let uri = format!("otpauth://totp/bc-mcp-proxy?secret={secret}&issuer=bc-mcp-proxy");
    let report = json!({"secret": secret, "uri": uri});
    context.format.confirm(&sentence, &report);
    Ok(())
}

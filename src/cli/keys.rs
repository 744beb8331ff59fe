//! `keys`.

use serde_json::Value;

use super::{Context, output::tell};
use crate::{
    error::Result,
    journal::company::keys::{self, Wanted},
    values::{
        clock::{Timestamp, parse_future},
        json,
    },
};

const TABLE_COLUMNS: [&str; 5] = ["name", "state", "allow", "expires", "createdBy"];

#[derive(clap::Subcommand)]
pub enum Command {
    /// Make a key and print it, once; --allow or --read-only limits what it may do
    Create {
        /// The agent's name in the journal, and in the policy's [agents.NAME]
        name: String,
        /// A date, or a time from now such as 90d [default: 365d]
        #[arg(long, value_parser = parse_future)]
        expires: Option<Timestamp>,
    },
    /// List the keys, without their secrets
    List,
    /// Replace a key's secret; the old one stops working at once
    Rotate {
        name: String,
        /// [default: as long as the old one was given]
        #[arg(long, value_parser = parse_future)]
        expires: Option<Timestamp>,
    },
    /// Stop a key, on every replica at once
    Revoke { name: String },
}

pub async fn run(command: Command, context: &Context) -> Result<()> {
    match command {
        Command::Create { name, expires } => {
            let allow = context.settings()?.allow.clone();
            let wanted = Wanted {
                name,
                allow,
                expires,
            };
            print_secret(
                &context
                    .administer(move |tx, by| keys::create(tx, wanted, by))
                    .await?,
                context,
            );
        }
        Command::Rotate { name, expires } => {
            let rotating = context.administer(move |tx, by| keys::rotate(tx, &name, expires, by));
            print_secret(&rotating.await?, context);
        }
        Command::Revoke { name } => {
            let key = context
                .administer(move |tx, by| keys::revoke(tx, &name, by))
                .await?;
            context.format.confirm(
                &format!("The key {} is revoked.", json::display(&key["name"])),
                &key,
            );
        }
        Command::List => {
            let keys = context
                .proxy()
                .await?
                .installation
                .journal
                .read(keys::list)
                .await?;
            context
                .format
                .print_with_columns(&keys.into(), &TABLE_COLUMNS);
        }
    }
    Ok(())
}

fn print_secret(key: &Value, context: &Context) {
    context.format.confirm(&json::display(&key["key"]), key);

    tell("Keep the key now. Only its hash is stored, so it cannot be shown again.");
}

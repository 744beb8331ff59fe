//! `policy publish`, `policy history` and `policy rollback`.

use std::path::Path;

use serde_json::json;

use crate::{
    cli::{Context, output::tell},
    error::{Failure, Result},
    journal::company::{
        callers,
        published::{self, Version},
    },
    policy::source,
    system::files,
};

const TABLE_COLUMNS: [&str; 4] = ["version", "publishedAt", "publishedBy", "rollbackOf"];

pub async fn publish(file: &Path, context: &Context) -> Result<()> {
    let text = files::read_text(file).map_err(|cause| Failure::file("read", file, cause))?;
    let (rules, warnings) = source::check(file, Ok(&text))
        .map_err(|failure| failure.action("Mend the file, and publish it again."))?;
    for warning in &warnings {
        tell(&format!("Warning: {}", source::located(file, warning)));
    }
    let agents = rules.agents.keys().map(ToString::to_string).collect();
    let journal = &context.proxy().await?.installation.journal;
    for warning in journal.read(|tx| callers::warnings(tx, agents)).await? {
        tell(&format!("Warning: {warning}"));
    }

    confirm(
        &context
            .administer(move |tx, by| published::publish(tx, text, by))
            .await?,
        context,
    )
}

pub async fn roll_back(to: u32, context: &Context) -> Result<()> {
    confirm(
        &context
            .administer(move |tx, by| published::roll_back(tx, to, by))
            .await?,
        context,
    )
}

fn confirm(version: &Version, context: &Context) -> Result<()> {
    let place = match context.settings()?.database_url {
        Some(_) => "on every replica",
        None => "for `serve` in this state folder. A stdio proxy goes by --policy alone",
    };
    let sentence = format!("Policy version {} is in force {place}.", version.version);
    context.format.confirm(&sentence, &json!(version));
    Ok(())
}

pub async fn history(context: &Context) -> Result<()> {
    let versions = context
        .proxy()
        .await?
        .installation
        .journal
        .read(published::history)
        .await?;
    context
        .format
        .print_with_columns(&json!(versions), &TABLE_COLUMNS);
    Ok(())
}

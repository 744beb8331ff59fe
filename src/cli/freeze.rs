//! `freeze` and `unfreeze`.

use serde_json::json;

use super::{Context, output::tell};
use crate::{
    error::{Failure, Result},
    journal::{Journal, freeze::Switch},
    settings::commands,
    values::text,
};

#[derive(clap::Args)]
pub struct Only {
    /// Only one agent, or one person by their sign-in or their account on this computer
    #[arg(long, value_name = "NAME")]
    only: Option<String>,
}

impl Only {
    /// A blank name is usually a script's unset variable.
    fn name(self) -> Result<Option<String>> {
        match self.only.as_deref().map(str::trim) {
            Some("") => Err(Failure::params("--only is blank.")),
            name => Ok(name.map(str::to_owned)),
        }
    }
}

pub async fn freeze(only: Only, reason: Option<String>, context: &Context) -> Result<()> {
    let only = only.name()?;
    let switch = Switch {
        frozen: true,
        only: only.clone(),
        reason,
        via: "command",
        by: None,
    };
    let proxy = context.proxy().await?;
    context.warn_of_unused_database().await;
    let journal = &proxy.installation.journal;
    journal.set_frozen(switch, proxy.sinks()).await?;

    let sentence = match &only {
        Some(name) => {
            warn_if_unknown(name, context).await;
            format!("The writes of {name} are frozen. `unfreeze --only` with that name lifts this.")
        }
        None => commands::complete("All writes are frozen. `bc-mcp-proxy unfreeze` lifts this."),
    };
    confirm(&sentence, journal, context);
    Ok(())
}

pub async fn unfreeze(only: Only, context: &Context) -> Result<()> {
    let only = only.name()?;
    let proxy = context.proxy().await?;
    context.warn_of_unused_database().await;
    let journal = &proxy.installation.journal;
    if let Some(name) = &only {
        journal.require_freeze_of(name)?;
    }

    let switch = Switch {
        frozen: false,
        only,
        reason: None,
        via: "command",
        by: None,
    };
    journal.set_frozen(switch, proxy.sinks()).await?;

    let others = journal.frozen_names();

    let sentence = if journal.is_frozen() {
        commands::complete("All writes are still frozen. `bc-mcp-proxy unfreeze` lifts that.")
    } else if others.is_empty() {
        "Writes are allowed again.".into()
    } else {
        format!(
            "Writes are allowed again, except for {}.",
            others.join(", ")
        )
    };
    confirm(&sentence, journal, context);
    Ok(())
}

fn confirm(sentence: &str, journal: &Journal, context: &Context) {
    let mut report = json!({"frozen": journal.is_frozen()});
    let names = journal.frozen_names();
    if !names.is_empty() {
        report["frozenOnly"] = names.into();
    }
    let mut sentence = sentence.to_owned();
    if !journal.is_shared() {
        sentence +=
            " This holds for the proxies that share this state folder, not for a server elsewhere.";
    }
    context.format.confirm(&sentence, &report);
}

/// A misspelt name would freeze nobody.
async fn warn_if_unknown(name: &str, context: &Context) {
    let Ok(proxy) = context.proxy().await else {
        return;
    };
    let journal = &proxy.installation.journal;
    let callers = journal.read(|tx| tx.recent_callers()).await;
    let callers = callers.unwrap_or_default();

    if !callers.iter().any(|caller| caller.is(name)) {
        let near = text::suggestion(name, callers.iter().map(|caller| caller.name.as_str()));
        tell(&format!(
            "Warning: the journal shows no recent call by {name}.{near}"
        ));
    }
}

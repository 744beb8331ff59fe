//! `journal backup`, `journal restore` and `journal move`.

use std::path::PathBuf;

use serde_json::json;

use crate::{
    cli::{Context, output::tell},
    error::{Code, Failure, Result},
    journal::{
        Journal,
        backup::{self, LaterEntries},
        company::Books,
        moving,
    },
    system::{files, sync::blocking},
};

pub async fn back_up(file: PathBuf, force: bool, context: &Context) -> Result<()> {
    context.refuse_overwriting("The backup", &file, &[])?;
    if file.exists() && !file.is_file() {
        let message = format!("{} is not a file.", file.display());
        return Err(Failure::params(message).action("Name a file, such as journal-2026-12.sqlite."));
    }
    if file.exists() && !force {
        let message = format!("{} exists already.", file.display());
        return Err(
            Failure::new(Code::Failed, message).action("Choose another name, or pass --force.")
        );
    }

    let journal = context.proxy().await?.installation.journal.clone();
    let target = file.clone();
    let found = blocking(move || backup::back_up(&journal, &target)).await?;

    if let Some(problem) = &found.problem {
        let message = format!(
            "{} is a true copy, but the journal is not intact. {problem}",
            file.display()
        );
        let advice = "Keep both files as they are, and compare them with an earlier backup.";
        return Err(Failure::new(Code::Failed, message).action(advice));
    }
    let sentence = format!(
        "{} holds {} intact entries. Head: {}",
        file.display(),
        found.entries,
        found.head
    );
    let report =
        json!({"file": file.to_string_lossy(), "entries": found.entries, "head": found.head});
    context.format.confirm(&sentence, &report);
    Ok(())
}

pub async fn restore(file: PathBuf, force: bool, context: &Context) -> Result<()> {
    let journal = context.proxy().await?.installation.journal.clone();
    if files::is_same(&file, &journal.path()) {
        return Err(Failure::params("That is the journal itself.").action("Name a backup."));
    }

    let later_entries = if force {
        LaterEntries::SetAside
    } else {
        LaterEntries::Refuse
    };
    let books = Books::of(context.settings()?);
    let restored = blocking(move || backup::restore(&journal, &file, books, later_entries)).await?;

    let mut sentence = format!("Restored {} entries.", restored.entries);
    if let Some(aside) = &restored.set_aside {
        sentence += &format!(" The journal that was there is now {aside}.");
    }
    context.format.confirm(&sentence, &json!(restored));
    if restored.entries_left_behind {
        tell(
            "Writes made after the backup count against no budget now, and a retry of one would run again.",
        );
    }
    Ok(())
}

/// The journal that moves is always the file, even where BC_DATABASE_URL is set already.
pub async fn move_to(url: &str, context: &Context) -> Result<()> {
    let settings = context.settings()?;
    let target = Journal::in_database(url, &settings.state)?;
    let found =
        moving::move_to(&Journal::new(&settings.state), target, Books::of(settings)).await?;

    if let Some(problem) = &found.problem {
        let message = format!("The journal was copied, but the copy is not intact. {problem}");
        return Err(Failure::new(Code::Failed, message)
            .action("Keep the file, and try again with an empty database."));
    }
    let sentence = format!(
        "Moved {} intact entries. Head: {}. The journal here is frozen; connect with --server from now on.",
        found.entries, found.head
    );
    context.format.confirm(&sentence, &json!(found));
    Ok(())
}

//! A copy of the journal that is sound while proxies run, and putting such a copy back. Both block the thread.

use std::{fs, path::Path, sync::Arc};

use serde::Serialize;
use serde_json::json;
use tempfile::TempDir;

use super::{
    Journal, approvals,
    chain::{self, Verification},
    company::{self, Books},
    locks, moving,
    store::Mode,
};
use crate::{
    error::{Code, Failure, Result},
    system::{files, user},
    values::clock::Timestamp,
};

/// What a restore does about entries that the backup lacks.
#[derive(Clone, Copy, PartialEq)]
pub enum LaterEntries {
    Refuse,
    SetAside,
}

#[derive(Serialize)]
pub struct Restored {
    /// Those of the backup, before the restore added its own.
    pub entries: i64,
    pub head: String,
    /// Where the journal that was replaced now is.
    pub set_aside: Option<String>,
    /// Whether that one has, or may have, entries that the backup lacks.
    pub entries_left_behind: bool,
}

/// A journal in a folder that is removed afterwards.
struct Staged {
    journal: Arc<Journal>,
    _folder: TempDir,
}

impl Staged {
    /// Beside `destination`, so that its file can be moved there in one step.
    fn beside(destination: &Path) -> Result<Self> {
        let parent = files::parent(destination);
        let folder = files::create_private_dir(parent)
            .and_then(|()| tempfile::tempdir_in(parent))
            .map_err(|cause| Failure::file("write", destination, cause))?;
        Ok(Self {
            journal: Journal::new(folder.path()),
            _folder: folder,
        })
    }

    fn verify(&self, anchor: Option<&str>) -> Result<Verification> {
        self.journal
            .transact(Mode::Read, |tx| chain::verify(tx, anchor))
    }
}

/// The copy is made even of a chain that is broken, and the verification then says so.
pub fn back_up(journal: &Journal, file: &Path) -> Result<Verification> {
    journal.require_present()?;
    let staged = Staged::beside(file)?;
    let copied = match journal.file() {
        Ok(file) => file.copy_to(staged.journal.file()?),
        Err(_) => moving::copy(journal, &staged.journal, |_| Ok(())),
    };
    let verification = copied
        .and_then(|()| staged.verify(None))
        .map_err(|failure| journal.name_in(failure))?;
    staged.journal.file()?.close();

    let copy = staged.journal.path();
    files::open_private(&copy)
        .and_then(|open| open.sync_all())
        .and_then(|()| fs::rename(&copy, file))
        .map_err(|cause| Failure::file("write", file, cause))?;
    files::sync_folder_of(file);
    Ok(verification)
}

pub fn restore(
    journal: &Journal,
    file: &Path,
    books: Books,
    later_entries: LaterEntries,
) -> Result<Restored> {
    let staged = Staged::beside(&journal.folder.join("restored"))?;
    files::copy_private(file, &staged.journal.path())
        .map_err(|cause| Failure::file("read", file, cause))?;
    let backup = require_intact(&staged, file)?;
    let claimed = staged
        .journal
        .transact(Mode::Read, |tx| company::is_claimed_for(tx, books));
    claimed.map_err(|_| other_books(file, books))?;
    if journal.is_shared() {
        return restore_into_database(journal, &staged, backup);
    }
    refuse_while_in_use(journal)?;

    // A journal that cannot be read is what a restore is for, and nobody can tell what it holds.
    let present_head = journal.transact(Mode::Read, chain::head).ok();
    let is_covered = match &present_head {
        Some(head) => staged.verify(Some(head))?.ok,
        None => false,
    };
    let is_readable = || {
        journal
            .transact(Mode::Read, |tx| chain::verify(tx, None))
            .is_ok()
    };
    if !is_covered && later_entries == LaterEntries::Refuse && is_readable() {
        return Err(would_forget(file));
    }

    let stamp = Timestamp::now().to_jiff().strftime("%Y%m%d-%H%M%S%3f");
    let aside = journal
        .folder
        .join(format!("journal-before-restore-{stamp}.sqlite"));
    let set_aside = journal.exists().then(|| aside.display().to_string());
    let content = json!({
        "user": user::name(),
        "replaced_head": present_head,
        "message": message(&backup, is_covered),
    });
    staged.journal.transact(Mode::Durable, |tx| {
        chain::append(tx, "restore", "restore", content)?;
        approvals::supersede_all_open(tx)
    })?;

    journal
        .file()?
        .replace_with(staged.journal.file()?, &aside, || {
            refuse_while_in_use(journal)
        })
        .map_err(|failure| journal.name_in(failure))?;
    Ok(Restored {
        entries: backup.entries,
        head: backup.head,
        set_aside,
        entries_left_behind: !is_covered,
    })
}

/// Nothing is ever taken out of a shared journal, so only an empty database can take a backup.
fn restore_into_database(
    journal: &Journal,
    staged: &Staged,
    backup: Verification,
) -> Result<Restored> {
    let content = json!({"user": user::name(), "message": message(&backup, false)});
    let copied = moving::copy(&staged.journal, journal, |tx| {
        chain::append(tx, "restore", "restore", content)?;
        approvals::supersede_all_open(tx)
    });
    copied.map_err(|failure| journal.name_in(failure))?;

    Ok(Restored {
        entries: backup.entries,
        head: backup.head,
        set_aside: None,
        entries_left_behind: true,
    })
}

fn require_intact(staged: &Staged, file: &Path) -> Result<Verification> {
    let cause = match staged.verify(None) {
        Ok(found) if found.ok && found.entries > 0 => return Ok(found),
        Ok(found) => found.problem.unwrap_or_else(|| "It has no entries.".into()),
        Err(failure) => format!("It {}", failure.message.trim_end_matches(super::WITHOUT_IT)),
    };
    let message = format!(
        "{} is not an intact journal. {cause} Nothing was changed.",
        file.display()
    );
    Err(Failure::params(message).action("Name a file that `bc-mcp-proxy journal backup` has made."))
}

/// A proxy that has written knows its writes by their numbers in the present journal.
pub(super) fn refuse_while_in_use(journal: &Journal) -> Result<()> {
    if !locks::has_live_owner(&journal.folder) {
        return Ok(());
    }
    let message = "A proxy that writes to this journal is running. Nothing was changed.";
    Err(Failure::new(Code::Failed, message)
        .action("Close the AI apps that use it, then try again."))
}

fn other_books(file: &Path, wanted: Books) -> Failure {
    let (whose, action) = match wanted {
        Books::Real => (
            "a sandbox's",
            "Name a backup of the real company, or add --sandbox.",
        ),
        Books::Simulated => ("a real company's", "Leave --sandbox out."),
    };
    let message = format!(
        "{} is {whose} journal. Nothing was changed.",
        file.display()
    );
    Failure::config(message).action(action)
}

fn would_forget(file: &Path) -> Failure {
    let message = format!(
        "The journal has entries that {} lacks. Restoring would forget their keys and what they \
         spent, so a retry could write twice. Nothing was changed.",
        file.display()
    );
    Failure::new(Code::Failed, message).action(
        "If that is meant, pass --force. The present journal is then kept beside the restored one.",
    )
}

fn message(backup: &Verification, is_covered: bool) -> String {
    let mut message = format!(
        "The journal was restored from a backup of {} entries.",
        backup.entries
    );
    if !is_covered {
        message += " Writes that were made after that backup are not in this journal.";
    }
    message
}

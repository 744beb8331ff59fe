//! The journal as one SQLite file, which every proxy of this account shares and opens on first need.

mod columns;
mod copies;
mod database;
mod former;
mod merge;
mod side_files;
mod statements;

use std::{
    fs,
    path::{Path, PathBuf},
    sync::Mutex,
    time::Duration,
};

use rusqlite::{Connection, ErrorCode, OpenFlags, TransactionBehavior};
use tempfile::{NamedTempFile, TempPath};

use self::database::{Backing, Database};
pub use self::{
    former::FormerJournal,
    merge::{Merge, Renumbering},
    statements::Statements,
};
use super::{IfMissing, Mode, Transaction};
use crate::{
    error::{Failure, Result},
    journal::{
        exit,
        failures::{cannot_write, damaged, is_journal_failure, locked, vanished},
    },
    system::{files::Lock, sync::Held},
};

/// A process that was stopped at the head of the queue must not hold up the others for long.
const QUEUE_PATIENCE: Duration = Duration::from_secs(1);

pub struct Store {
    folder: PathBuf,
    /// The connection that the last transaction left open, if it did.
    connection: Mutex<Option<Database>>,
}

impl Store {
    pub fn new(folder: &Path) -> Self {
        Self {
            folder: folder.into(),
            connection: Mutex::default(),
        }
    }

    pub fn path(&self) -> PathBuf {
        self.folder.join(database::FILE_NAME)
    }

    /// Runs `work` in one transaction, which is committed if it succeeds. While a transaction that may write is open,
    /// no other process reads or writes. This blocks the thread.
    pub fn transact<T>(
        &self,
        mode: Mode,
        if_missing: IfMissing,
        work: impl FnOnce(Transaction) -> Result<T>,
    ) -> Result<T> {
        let mut kept = self.connection.held();
        loop {
            let head_of_queue = self.join_queue(mode);
            let database = self.reuse_or_open(kept.take(), mode, if_missing)?;
            let transaction = begin(&database.sql, mode)?;
            drop(head_of_queue);

            // The file may have been replaced while this process waited for it.
            if database.was_replaced(&self.path()) {
                continue;
            }

            let done = run_and_commit(transaction, mode, work);
            let connection_is_suspect = done.as_ref().is_err_and(is_journal_failure);
            if !connection_is_suspect {
                *kept = database.after_transaction();
            }
            return done;
        }
    }

    /// `None` if the journal is to be read in place: it is read-only, it keeps no writer out, or the disk is full.
    pub fn snapshot(&self) -> Option<Snapshot> {
        // While this is held, no other thread has a lock on the file that closing a descriptor could drop.
        let _connection = self.connection.held();

        let path = self.path();
        if !path.exists() || database::is_read_only(&path) {
            return None;
        }
        let database = Database::open_for_reading(&self.folder).ok()?;
        if !matches!(database.backing, Backing::File(_)) {
            return None;
        }

        let copy = NamedTempFile::new_in(&self.folder).ok()?.into_temp_path();
        let _unchanging = begin(&database.sql, Mode::Read).ok()?;
        fs::copy(&path, &copy).ok()?;
        Some(Snapshot { copy })
    }

    /// Only the holder of this lock waits for the file. So a process that has just had its turn cannot take the next
    /// one from a process that was waiting. SQLite's own locks keep the data safe, with or without it.
    fn join_queue(&self, mode: Mode) -> Option<Lock> {
        let path = self.folder.join("locks").join("journal-queue");
        if mode == Mode::Read && !path.exists() {
            return None;
        }
        Lock::take_within(&path, QUEUE_PATIENCE).ok().flatten()
    }

    fn reuse_or_open(
        &self,
        kept: Option<Database>,
        mode: Mode,
        if_missing: IfMissing,
    ) -> Result<Database> {
        // A connection to a replaced file is closed here, before the new file is opened.
        let usable = kept.filter(|database| !database.was_replaced(&self.path()));
        match usable {
            Some(database) => Ok(database),
            None if mode == Mode::Read => Database::open_for_reading(&self.folder),
            None if if_missing == IfMissing::Fail && !self.path().exists() => Err(vanished()),
            None => Database::open(&self.folder),
        }
    }
}

/// A copy of the journal, which can be read for any length of time without keeping writers out.
pub struct Snapshot {
    copy: TempPath,
}

impl Snapshot {
    pub fn read<T>(self, work: impl FnOnce(Transaction) -> Result<T>) -> Result<T> {
        let sql = database::connect(&self.copy, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
        // Where an open file can be removed, it is not left behind if the process is killed.
        let _ = fs::remove_file(&self.copy);
        work(Transaction::Sqlite(Statements { sql: &sql }))
    }
}

/// All waiting for other processes is over when this returns.
fn begin(sql: &Connection, mode: Mode) -> Result<rusqlite::Transaction<'_>> {
    let behavior = match mode {
        Mode::Read => TransactionBehavior::Deferred,
        Mode::Write => {
            sql.pragma_update(None, "synchronous", "FULL")?;
            TransactionBehavior::Exclusive
        }
        Mode::Durable => {
            // Removing the rollback journal is what commits, and only EXTRA syncs that.
            sql.pragma_update(None, "synchronous", "EXTRA")?;
            TransactionBehavior::Exclusive
        }
    };

    let transaction = rusqlite::Transaction::new_unchecked(sql, behavior)?;
    database::check_version(&transaction)?;
    Ok(transaction)
}

fn run_and_commit<T>(
    transaction: rusqlite::Transaction,
    mode: Mode,
    work: impl FnOnce(Transaction) -> Result<T>,
) -> Result<T> {
    let _changing = match mode {
        Mode::Read => None,
        Mode::Write | Mode::Durable => Some(exit::postpone()),
    };

    let done = work(Transaction::Sqlite(Statements { sql: &transaction }));
    if done.is_ok() {
        transaction.commit()?;
    } else {
        // This rolls back, which must also be over before the process may end.
        drop(transaction);
    }
    done
}

impl From<rusqlite::Error> for Failure {
    fn from(error: rusqlite::Error) -> Self {
        match error.sqlite_error_code() {
            Some(ErrorCode::DatabaseBusy | ErrorCode::DatabaseLocked) => locked(),
            Some(
                ErrorCode::DiskFull
                | ErrorCode::ReadOnly
                | ErrorCode::CannotOpen
                | ErrorCode::SystemIoFailure
                | ErrorCode::PermissionDenied,
            ) => cannot_write(error),
            _ => damaged(error),
        }
    }
}

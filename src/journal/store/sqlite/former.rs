//! A journal in a former state folder, held still while it is merged into the one journal.

use std::{
    path::Path,
    thread::sleep,
    time::{Duration, Instant},
};

use rusqlite::{Connection, OpenFlags, config::DbConfig, named_params};

use super::{Statements, database};
use crate::{
    error::{Code, Failure, Result},
    journal::locks::{self, BUSY_PATIENCE, wait_for},
    system::files::Lock,
    values::clock::Timestamp,
};

/// For this long after a success, its proxy may be about to note that the answer was delivered.
const HANDOVER: Duration = Duration::from_secs(2);

const POLL_INTERVAL: Duration = Duration::from_millis(50);

pub struct FormerJournal {
    /// In a write transaction that changes nothing, so that nobody else can change anything.
    sql: Connection,
    /// Whether a running proxy has it open.
    is_in_use: bool,
    _opening: Lock,
}

impl FormerJournal {
    /// A proxy knows a write by its number, which the merge changes. So this waits until no write is on its way.
    pub fn hold(folder: &Path, patience: Duration) -> Result<Option<Self>> {
        let path = folder.join(database::FILE_NAME);
        if database::is_missing_or_empty(&path) {
            return Ok(None);
        }

        let started = Instant::now();
        loop {
            let opening = wait_for(&database::opening_lock(folder))?;
            let is_in_use = locks::has_live_owner(folder) || is_open_elsewhere(&path)?;

            let sql = connect(&path)?;
            sql.execute_batch("BEGIN IMMEDIATE")?;
            if database::is_blank(&sql)? {
                return Ok(None);
            }
            database::check_version(&sql)?;

            if !has_write_in_flight(&sql, folder)? {
                return Ok(Some(Self {
                    sql,
                    is_in_use,
                    _opening: opening,
                }));
            }
            if started.elapsed() >= patience {
                return Err(Failure::new(
                    Code::StillRunning,
                    "is in use by a proxy that is sending a write.",
                )
                .action("Wait for that write to end, or stop that proxy. Then start again."));
            }

            // The proxy needs the file to finish its write.
            drop(sql);
            drop(opening);
            sleep(POLL_INTERVAL);
        }
    }

    /// A proxy that began to wait for this file before it was moved would write to it, and nobody would look there
    /// again. So the file is held until every such wait has run out.
    pub fn release(self) {
        if self.is_in_use {
            sleep(BUSY_PATIENCE + Duration::from_millis(500));
        }
    }

    pub(super) fn statements(&self) -> Statements<'_> {
        Statements { sql: &self.sql }
    }
}

/// Closing this connection leaves the file and its log as they are.
fn connect(path: &Path) -> Result<Connection> {
    let sql = database::connect(path, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
    sql.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
    Ok(sql)
}

/// In write-ahead mode every open connection holds a shared lock, even between transactions.
fn is_open_elsewhere(path: &Path) -> Result<bool> {
    let sql = connect(path)?;
    sql.busy_timeout(Duration::ZERO)?;

    let attempt = sql.execute_batch("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; ROLLBACK");
    Ok(attempt.is_err())
}

fn has_write_in_flight(sql: &Connection, folder: &Path) -> Result<bool> {
    // The first condition looks redundant, but it is the one that selects the index of open writes.
    let owners: Vec<String> = Statements { sql }.all(
        "SELECT owner FROM writes
         WHERE state IN ('pending', 'unknown') AND state = 'pending'
         UNION
         SELECT owner FROM results JOIN writes USING (n)
         WHERE results.at > :since AND NOT told",
        named_params! {":since": Timestamp::now() - HANDOVER},
        |row| row.get("owner"),
    )?;
    Ok(owners
        .iter()
        .any(|owner| locks::owner_is_alive(folder, owner)))
}

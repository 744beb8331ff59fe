//! An open transaction, and what its first round trip has found out.

use std::{
    cell::{Cell, RefCell},
    collections::HashMap,
    time::Instant,
};

use serde_json::Value;

use super::{connection::Connection, known_ledger::KnownLedger};
use crate::{
    error::{Failure, Result},
    journal::{
        failures::is_journal_failure,
        store::{
            Mode,
            cells::{Params, Row, params},
        },
    },
    values::clock::Timestamp,
};

// Nearly every request asks for these three settings, so they come with a transaction's first round trip.
pub const FREEZES: &str = "freezes";
/// The number of the policy's version in force.
pub const PUBLISHED: &str = "published";
/// The number of the last entry that came from a desk's journal.
pub const MOVED_UP_TO: &str = "moved up to";

const OPENING: &str = "
    SELECT (extract(epoch FROM clock_timestamp()) * 1000)::bigint AS now,
           coalesce((SELECT value FROM settings WHERE name = :freezes), '{}') AS freezes,
           (SELECT value FROM settings WHERE name = :published) AS published,
           (SELECT value FROM settings WHERE name = :moved) AS moved,
           (SELECT string_agg(id, ' ') FROM replicas WHERE alive_until > clock_timestamp()) AS alive";

const HEAD: &str = "SELECT n, hash FROM entries ORDER BY n DESC LIMIT 1";

/// The last entry.
#[derive(Clone)]
pub struct Head {
    pub number: i64,
    pub hash: String,
}

pub struct Session {
    connection: Connection,
    pub(super) opened_at: Timestamp,
    opened: Instant,
    pub(super) freezes: Value,
    /// The ids of the replicas whose leases run, with spaces between them.
    alive: String,
    /// The outer `None` until it has been read. Nobody else changes it during the transaction.
    head: RefCell<Option<Option<Head>>>,
    /// As they were at the start, until any setting is changed.
    known_settings: RefCell<HashMap<&'static str, Option<String>>>,
    pub known_ledger: RefCell<KnownLedger>,
    /// Whether the present piece of work has changed anything.
    has_savepoint: Cell<bool>,
    /// The first failure of the database. After it, the transaction can only be given up.
    broken: RefCell<Option<Failure>>,
}

impl Session {
    pub(super) fn begin(connection: Connection, mode: Mode) -> Result<Self> {
        if mode == Mode::Read {
            connection.queue("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY", &[])?;
        } else {
            // At this level, the statements after the lock see all that its last holder has committed.
            connection.queue("BEGIN ISOLATION LEVEL READ COMMITTED", &[])?;
            connection.queue("LOCK TABLE writer IN EXCLUSIVE MODE", &[])?;
        }

        let names = params! {":freezes": FREEZES, ":published": PUBLISHED, ":moved": MOVED_UP_TO};
        let rows = connection.query(OPENING, names)?;
        let row = Row(&rows[0]);
        let known_settings = HashMap::from([
            (PUBLISHED, row.get("published")?),
            (MOVED_UP_TO, row.get("moved")?),
        ]);
        Ok(Self {
            opened_at: row.get("now")?,
            opened: Instant::now(),
            freezes: row.json("freezes")?,
            alive: row.get::<Option<String>>("alive")?.unwrap_or_default(),
            head: RefCell::default(),
            known_settings: RefCell::new(known_settings),
            known_ledger: RefCell::default(),
            has_savepoint: Cell::new(false),
            broken: RefCell::default(),
            connection,
        })
    }

    /// Runs one piece of work among several. If it fails, its own changes are undone and the others' stay.
    pub fn apart<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        self.has_savepoint.set(false);
        let done = work();
        if done.is_err() && self.has_savepoint.get() {
            self.head.take();
            self.known_ledger.take();
            self.noting_failure(self.connection.queue("ROLLBACK TO work", &[]))?;
        }
        done
    }

    /// Lets the work take any time between two statements.
    pub fn allow_pauses(&self) -> Result<()> {
        let sql = "SET LOCAL idle_in_transaction_session_timeout = 0";
        self.noting_failure(self.connection.queue(sql, &[]))
    }

    /// Returns the connection, for another transaction. After a failure it is closed, which rolls back.
    pub(super) fn commit(self) -> Result<Connection> {
        if let Some(failure) = self.broken.take() {
            return Err(failure);
        }
        self.connection.query("COMMIT", &[])?;
        Ok(self.connection)
    }

    pub fn now(&self) -> Timestamp {
        self.opened_at + self.opened.elapsed()
    }

    pub fn is_alive(&self, owner: &str) -> bool {
        self.alive.split(' ').any(|id| id == owner)
    }

    /// The setting's JSON, if there is such a setting. The outer `None` if it has to be read.
    pub fn known_setting(&self, name: &str) -> Option<Option<String>> {
        self.known_settings.borrow().get(name).cloned()
    }

    pub fn run(&self, sql: &str, params: &Params) -> Result<()> {
        if sql.contains("settings") {
            self.known_settings.take();
        }
        if !self.has_savepoint.replace(true) {
            self.noting_failure(self.connection.queue("SAVEPOINT work", &[]))?;
        }
        self.noting_failure(self.connection.queue(sql, params))
    }

    pub fn visit(
        &self,
        sql: &str,
        params: &Params,
        visit: &mut dyn FnMut(&Row) -> Result<()>,
    ) -> Result<()> {
        for row in self.noting_failure(self.connection.query(sql, params))? {
            visit(&Row(&row))?;
        }
        Ok(())
    }

    pub fn head(&self) -> Result<Option<Head>> {
        let known = self.head.borrow().clone();
        known.map_or_else(|| self.read_head(), Ok)
    }

    pub fn read_head(&self) -> Result<Option<Head>> {
        let mut head = None;
        self.visit(HEAD, &[], &mut |row| {
            head = Some(Head {
                number: row.get("n")?,
                hash: row.get("hash")?,
            });
            Ok(())
        })?;
        self.head.replace(Some(head.clone()));
        Ok(head)
    }

    pub fn set_head(&self, head: Head) {
        self.head.replace(Some(Some(head)));
    }

    fn noting_failure<T>(&self, outcome: Result<T>) -> Result<T> {
        if let Err(failure) = &outcome
            && is_journal_failure(failure)
        {
            self.broken.borrow_mut().get_or_insert(failure.clone());
        }
        outcome
    }
}

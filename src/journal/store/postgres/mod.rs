//! The journal in PostgreSQL, which any number of machines share. Every method blocks its thread.

mod address;
mod connection;
mod known_ledger;
mod leases;
mod ledger;
mod migrations;
mod session;

use std::{
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use serde_json::Value;

use self::{address::Address, connection::Connection};
pub use self::{
    leases::TakenLock,
    session::{FREEZES, Head, MOVED_UP_TO, PUBLISHED, Session},
};
use super::Mode;
use crate::{
    error::{Failure, Result},
    system::sync::Held,
    values::clock::Timestamp,
};

/// After a failure to connect, calls fail at once for this long, and do not each wait for their own.
const PAUSE_WHEN_DOWN: Duration = Duration::from_millis(500);

pub struct Store {
    address: Address,
    /// This process's id.
    owner: String,
    idle: Mutex<Vec<Connection>>,
    is_migrated: AtomicBool,
    outage: Mutex<Option<(Instant, Failure)>>,
    /// As the latest transaction found them, with its time.
    freezes: Mutex<(Timestamp, Value)>,
    has_lease: AtomicBool,
    renewed_at: Mutex<Option<Instant>>,
    unreleased: Mutex<Vec<TakenLock>>,
}

impl Store {
    /// Connects to nothing until it is first used.
    pub fn new(url: &str, owner: &str) -> Result<Arc<Self>> {
        Ok(Arc::new(Self {
            address: Address::parse(url)?,
            owner: owner.to_owned(),
            idle: Mutex::default(),
            is_migrated: AtomicBool::new(false),
            outage: Mutex::default(),
            freezes: Mutex::default(),
            has_lease: AtomicBool::new(false),
            renewed_at: Mutex::default(),
            unreleased: Mutex::default(),
        }))
    }

    /// Without the login.
    pub fn shown_address(&self) -> &str {
        &self.address.shown
    }

    pub fn freezes(&self) -> Value {
        self.freezes.held().1.clone()
    }

    /// Runs `work` in one transaction, and commits it. While one that may write is open, no other process writes.
    /// What `work` does not want to keep, it undoes with `Session::apart`.
    pub fn transact<T>(&self, mode: Mode, work: impl FnOnce(&Session) -> T) -> Result<T> {
        let session = self.with_live_connection(|connection| Session::begin(connection, mode))?;
        {
            let mut freezes = self.freezes.held();
            let is_news = session.opened_at >= freezes.0 || mode != Mode::Read;
            if is_news {
                *freezes = (session.opened_at, session.freezes.clone());
            }
        }

        let done = work(&session);
        let connection = session.commit()?;
        self.idle.held().push(connection);
        Ok(done)
    }

    /// Runs statements that commit by themselves, and that may be repeated.
    fn alone<T>(&self, work: impl Fn(&Connection) -> Result<T>) -> Result<T> {
        self.with_live_connection(|connection| {
            let done = work(&connection)?;
            self.idle.held().push(connection);
            Ok(done)
        })
    }

    /// An idle connection may have died since its last use, and then so have the others. So `first_use` gets a second
    /// chance, on a new one.
    fn with_live_connection<T>(&self, first_use: impl Fn(Connection) -> Result<T>) -> Result<T> {
        let idle = self.idle.held().pop();
        if let Some(connection) = idle {
            match first_use(connection) {
                Ok(done) => return Ok(done),
                Err(_) => self.idle.held().clear(),
            }
        }
        first_use(self.connect()?)
    }

    fn connect(&self) -> Result<Connection> {
        if let Some((since, failure)) = &*self.outage.held()
            && since.elapsed() < PAUSE_WHEN_DOWN
        {
            return Err(failure.clone());
        }

        let connection = Connection::open(&self.address).inspect_err(|failure| {
            *self.outage.held() = Some((Instant::now(), failure.clone()));
        })?;
        if !self.is_migrated.load(Relaxed) {
            migrations::migrate(&connection)?;
            self.is_migrated.store(true, Relaxed);
        }
        Ok(connection)
    }
}

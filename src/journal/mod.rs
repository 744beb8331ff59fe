//! The journal: the record of every write, and the state that keeps a write from running twice or passing a limit.
//!
//! It has three layers:
//!
//! - `Journal` runs a transaction, and `Tx` lists what can be done in one. Other modules call nothing else.
//! - The modules beside this file hold the logic, as functions that take a `Tx`. They contain no SQL.
//! - `store` keeps the rows, and is all that knows which database it is.

pub mod alerts;
pub mod approvals;
pub mod backup;
pub mod chain;
pub mod company;
pub mod earlier;
pub mod envelope;
pub mod exit;
mod failures;
pub mod freeze;
pub mod ledger;
mod locks;
mod merge;
pub mod moving;
mod named_locks;
pub mod outbox;
mod policies;
pub mod query;
pub mod runs;
mod shared;
mod store;
pub mod totp;
pub mod trace;
mod tx;
mod write_id;
pub mod writes;

use std::{
    any::Any,
    path::{Path, PathBuf},
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    sync::{Arc, Mutex},
};

pub use self::{
    failures::{WITHOUT_IT, cannot_write, is_journal_failure},
    merge::UNFINISHED_MERGE,
    named_locks::{LockClaim, NamedLock},
    store::FormerJournal,
    tx::Tx,
    write_id::WriteId,
};
use self::{
    locks::Owner,
    shared::Turns,
    store::{IfMissing, Mode, Store, Transaction, postgres, sqlite},
};
use crate::{
    error::{Code, Failure, Result},
    system::sync::blocking,
    values::clock::Timestamp,
};

/// What a transaction does, with its type hidden. Otherwise the threads and both stores would be compiled anew for
/// each of some 130 callers, which adds megabytes to the program and to its memory.
type Work = Box<dyn FnOnce(&Tx) -> Result<Done> + Send>;
type Done = Box<dyn Any + Send>;

pub struct Journal {
    /// Set on a server, whose failures go to its callers.
    is_discreet: AtomicBool,
    folder: PathBuf,
    store: Store,
    owner: Owner,
    /// Held by the task whose transaction is running on a file.
    turn: tokio::sync::Mutex<()>,
    turns: Turns,
    /// When this process last removed expired results.
    swept_at: Mutex<Timestamp>,
    /// Signals that the outbox may have something to send.
    pub written: tokio::sync::Notify,
}

impl Journal {
    /// Opens and creates nothing until it is first used.
    pub fn new(folder: &Path) -> Arc<Self> {
        let store = Store::Sqlite(sqlite::Store::new(folder));
        Self::with(folder, store, Owner::new(folder))
    }

    /// In PostgreSQL. It connects when it is first used.
    pub fn in_database(url: &str, folder: &Path) -> Result<Arc<Self>> {
        let owner = Owner::new(folder);
        let store = Store::Postgres(postgres::Store::new(url, &owner.id)?);
        Ok(Self::with(folder, store, owner))
    }

    fn with(folder: &Path, store: Store, owner: Owner) -> Arc<Self> {
        Arc::new(Self {
            is_discreet: AtomicBool::new(false),
            folder: folder.into(),
            store,
            owner,
            turn: tokio::sync::Mutex::default(),
            turns: Turns::default(),
            swept_at: Mutex::default(),
            written: tokio::sync::Notify::new(),
        })
    }

    /// Whether other machines may use it too.
    pub fn keep_address_out_of_failures(&self) {
        self.is_discreet.store(true, Relaxed);
    }

    pub fn is_shared(&self) -> bool {
        matches!(self.store, Store::Postgres(_))
    }

    /// Its file, or its database's address without the login.
    pub fn path(&self) -> PathBuf {
        match &self.store {
            Store::Sqlite(store) => store.path(),
            Store::Postgres(store) => store.shown_address().into(),
        }
    }

    pub fn exists(&self) -> bool {
        self.is_shared() || self.path().exists()
    }

    /// Tells other machines at once that this process sends nothing more.
    pub async fn leave(&self) {
        if let Store::Postgres(store) = &self.store {
            let store = store.clone();
            blocking(move || store.end_lease()).await;
        }
    }

    /// For a command to which no journal must not look like an empty one.
    pub fn require_present(&self) -> Result<()> {
        if self.exists() {
            return Ok(());
        }
        let message = format!("There is no journal at {}.", self.path().display());
        let action = "Give the same --profile or --state-dir as the proxy has.";
        Err(Failure::new(Code::NotFound, message).action(action))
    }

    /// The authenticator's secret is in a file of its own, so that a journal can be handed to an auditor.
    pub fn secret_path(&self) -> PathBuf {
        self.folder.join("totp.json")
    }

    /// Reading a journal that does not exist yet finds nothing, and creates nothing.
    pub async fn read<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Tx) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.run(Mode::Read, boxed(work)).await.map(unboxed)
    }

    /// The changes survive the process, but perhaps not a power failure.
    pub async fn write<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Tx) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.run(Mode::Write, boxed(work)).await.map(unboxed)
    }

    /// The changes are on the disk before this returns.
    pub async fn write_durably<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Tx) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let checked_work = |tx: &Tx| {
            merge::check_none_is_unfinished(tx)?;
            work(tx)
        };
        let done = self.run(Mode::Durable, boxed(checked_work)).await;
        done.map(unboxed)
    }

    /// For work that reads every entry, or waits for a pager. A reader keeps all writers out, so this reads a copy.
    pub async fn read_at_length<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Tx) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.run_on_a_copy(boxed(work)).await.map(unboxed)
    }

    async fn run_on_a_copy(self: &Arc<Self>, work: Work) -> Result<Done> {
        let journal = self.clone();
        let snapshot = blocking(move || journal.file().ok()?.snapshot()).await;
        let Some(snapshot) = snapshot else {
            let permit = self.turns.long_readers.clone().acquire_owned().await;
            let unhurried = |tx: &Tx| {
                let _permit = permit;
                tx.store.allow_pauses()?;
                work(tx)
            };
            return self.run(Mode::Read, Box::new(unhurried)).await;
        };

        let journal = self.clone();
        let done = blocking(move || snapshot.read(|store| work(&Tx::new(&journal, store)))).await;
        done.map_err(|failure| self.name_in(failure))
    }

    /// Appends a former journal, whose file is kept at `kept`. If that has been done already, this only calls
    /// `before_commit`.
    pub fn merge(
        &self,
        former: &FormerJournal,
        kept: &Path,
        before_commit: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        self.transact(Mode::Durable, |tx| {
            merge::append_once(tx, former, kept)?;
            before_commit()
        })
    }

    async fn run(self: &Arc<Self>, mode: Mode, work: Work) -> Result<Done> {
        let journal = self.clone();
        let done = match &self.store {
            Store::Postgres(store) if mode != Mode::Read => self.change_shared(store, work).await,
            Store::Postgres(_) => {
                self.on_a_connection(move || journal.transact(mode, work))
                    .await
            }
            Store::Sqlite(_) => {
                // Waiting here, not on the connection, keeps a burst of calls from taking a thread each.
                let _turn = self.turn.lock().await;
                blocking(move || journal.transact(mode, work)).await
            }
        };
        if mode != Mode::Read {
            self.written.notify_one();
        }
        done.map_err(|failure| self.name_in(failure))
    }

    fn transact<T>(&self, mode: Mode, work: impl FnOnce(&Tx) -> Result<T>) -> Result<T> {
        let store = match &self.store {
            Store::Sqlite(store) => store,
            Store::Postgres(store) => {
                return store.transact(mode, |session| {
                    session.apart(|| work(&Tx::new(self, Transaction::Postgres(session))))
                })?;
            }
        };

        // A new journal would know none of the keys that this process has been given.
        let if_missing = if self.owner.has_claimed() {
            IfMissing::Fail
        } else {
            IfMissing::Create
        };
        store.transact(mode, if_missing, |store| work(&Tx::new(self, store)))
    }

    /// For what can be done only with a file.
    fn file(&self) -> Result<&sqlite::Store> {
        match &self.store {
            Store::Sqlite(store) => Ok(store),
            Store::Postgres(_) => Err(Failure::params("That needs a journal in a file.")),
        }
    }

    /// Shows other processes that this one lives, from its first write on.
    fn claim(&self) -> Result<()> {
        match &self.store {
            Store::Sqlite(_) => self.owner.claim(),
            Store::Postgres(store) => store.ensure_lease(),
        }
    }

    /// Completes the message of a failure of the journal, which lacks its subject.
    fn name_in(&self, failure: Failure) -> Failure {
        if !is_journal_failure(&failure) {
            return failure;
        }
        let place = if self.is_discreet.load(Relaxed) {
            "of the server".to_owned()
        } else {
            self.path().display().to_string()
        };
        Failure {
            message: format!("The journal {place} {}", failure.message),
            ..failure
        }
    }
}

fn boxed<T: Send + 'static>(work: impl FnOnce(&Tx) -> Result<T> + Send + 'static) -> Work {
    Box::new(|tx| Ok(Box::new(work(tx)?)))
}

fn unboxed<T: 'static>(done: Done) -> T {
    *done.downcast().expect("it is what `boxed` was given")
}

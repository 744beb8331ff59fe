//! Locks on a document or a batch run. They outlast a transaction, and end with their process however that ends.

use std::{path::PathBuf, sync::Arc, time::Duration};

use tokio::sync::Semaphore;

use super::{
    Journal, Tx, cannot_write,
    store::{Store, Transaction, postgres},
};
use crate::{
    error::Result,
    system::{crypto, files::Lock, sync::blocking},
};

const LOOK_EVERY: Duration = Duration::from_millis(15);

/// A lock in the database is given back a moment after its holder has answered, so a run's is tried this many times.
const TRIES_FOR_A_RUN: usize = 30;

/// Documents share a fixed number of lock files, so that none has to be cleared away.
const STRIPES: usize = 256;

pub enum NamedLock {
    File {
        _lock: Lock,
        /// Set if the file goes with the lock.
        path: Option<PathBuf>,
    },
    Row {
        store: Arc<postgres::Store>,
        taken: postgres::TakenLock,
        connections: Arc<Semaphore>,
    },
}

/// A lock in the database ends with its holder's lease, so a process that lives can lose one, in an outage or a stall.
/// This lets a transaction ask whether that has happened.
#[derive(Clone)]
pub struct LockClaim(postgres::TakenLock);

impl NamedLock {
    /// `None` for a lock that cannot be lost.
    pub fn claim(&self) -> Option<LockClaim> {
        match self {
            Self::File { .. } => None,
            Self::Row { taken, .. } => Some(LockClaim(taken.clone())),
        }
    }
}

impl Tx<'_> {
    /// Whether nobody else has had any of these locks since they were taken, or can have one in the next moment.
    pub fn still_holds(&self, claims: &[LockClaim]) -> Result<bool> {
        let Transaction::Postgres(session) = self.store else {
            return Ok(true);
        };
        for LockClaim(lock) in claims {
            self.journal.claim()?;
            if !session.still_holds(lock)? {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

impl Drop for NamedLock {
    fn drop(&mut self) {
        match self {
            Self::File { path, .. } => {
                if let Some(path) = path {
                    let _ = std::fs::remove_file(path);
                }
            }
            Self::Row {
                store,
                taken,
                connections,
            } => {
                let Ok(runtime) = tokio::runtime::Handle::try_current() else {
                    return;
                };
                let store = store.clone();
                let taken = taken.clone();
                let connection = connections.clone().acquire_owned();
                runtime.spawn(async move {
                    let _connection = connection.await;
                    blocking(move || store.release(taken)).await;
                });
            }
        }
    }
}

impl Journal {
    /// The name of the lock that covers this document.
    pub fn document_lock_name(&self, document: &str) -> String {
        let hash = crypto::sha256(document);
        if self.is_shared() {
            return format!("document-{hash}");
        }
        let stripe = usize::from_str_radix(&hash[..4], 16).unwrap_or(0) % STRIPES;
        format!("document-{stripe}")
    }

    /// Waits for as long as it takes.
    pub async fn lock_document(&self, name: &str) -> Result<NamedLock> {
        loop {
            if let Some(lock) = self.try_lock(name).await? {
                return Ok(lock);
            }
            tokio::time::sleep(LOOK_EVERY).await;
        }
    }

    /// `None` if some process is running this batch.
    pub async fn try_lock_run(&self, id: &str) -> Result<Option<NamedLock>> {
        let name = run_lock_name(id);
        let mut lock = self.try_lock(&name).await?;

        for _ in 1..TRIES_FOR_A_RUN {
            if lock.is_some() || !self.is_shared() {
                break;
            }
            tokio::time::sleep(LOOK_EVERY).await;
            lock = self.try_lock(&name).await?;
        }
        if let Some(NamedLock::File { path, .. }) = &mut lock {
            *path = Some(self.lock_file(&name));
        }
        Ok(lock)
    }

    pub async fn is_run_locked(&self, id: &str) -> Result<bool> {
        let name = run_lock_name(id);
        let Store::Postgres(store) = &self.store else {
            return Ok(Lock::is_held(&self.lock_file(&name)));
        };
        let store = store.clone();
        let found = self.on_a_connection(move || store.is_locked(&name)).await;
        found.map_err(|failure| self.name_in(failure))
    }

    async fn try_lock(&self, name: &str) -> Result<Option<NamedLock>> {
        let Store::Postgres(store) = &self.store else {
            let lock = Lock::try_take(&self.lock_file(name)).map_err(cannot_write)?;
            return Ok(lock.map(|_lock| NamedLock::File { _lock, path: None }));
        };

        // The guard is made on the blocking thread, so that the lock is given back even if nobody waits any more.
        let store = store.clone();
        let name = name.to_owned();
        let connections = self.turns.readers.clone();
        let taking = self.on_a_connection(move || {
            let taken = store.try_lock(&name)?;
            Ok(taken.map(|taken| NamedLock::Row {
                store,
                taken,
                connections,
            }))
        });
        taking.await.map_err(|failure| self.name_in(failure))
    }

    fn lock_file(&self, name: &str) -> PathBuf {
        self.folder.join("locks").join(name)
    }
}

fn run_lock_name(id: &str) -> String {
    format!("run-{}", crypto::short_name(&[id]))
}

//! A process shows that it lives by renewing a lease. Its pending writes and its locks last as long as that does.
//! All times are the database's.

use std::{
    sync::{Arc, Weak, atomic::Ordering::Relaxed},
    time::{Duration, Instant},
};

use super::{Session, Store, connection::Connection};
use crate::{
    error::Result,
    journal::store::cells::params,
    system::{crypto, sync::Held},
};

const RENEW_EVERY: Duration = Duration::from_secs(1);

/// A renewal that hangs is tried on another connection well before the lease ends.
const RENEWAL_PATIENCE: Duration = Duration::from_secs(3);

/// A lease that is older, as after an outage, is renewed before anything relies on it.
const FRESH_FOR: Duration = Duration::from_secs(3);

const RENEW: &str = "
    INSERT INTO replicas (id, alive_until) VALUES (:id, clock_timestamp() + interval '8 seconds')
    ON CONFLICT (id) DO UPDATE SET alive_until = excluded.alive_until";

const FORGET_THE_DEAD: &str = "
    WITH dead AS (
        DELETE FROM replicas WHERE alive_until < clock_timestamp() - interval '1 hour' RETURNING id
    )
    DELETE FROM locks WHERE owner IN (SELECT id FROM dead)";

/// If its answer is lost it is repeated, and then finds its own token.
const TAKE_LOCK: &str = "
    INSERT INTO locks (name, owner, token) VALUES (:name, :owner, :token)
    ON CONFLICT (name) DO UPDATE SET owner = excluded.owner, token = excluded.token
    WHERE locks.token = excluded.token OR NOT EXISTS (
        SELECT 1 FROM replicas WHERE id = locks.owner AND alive_until > clock_timestamp()
    )
    RETURNING name";

const IS_LOCKED: &str = "
    SELECT name FROM locks JOIN replicas ON id = owner
    WHERE name = :name AND alive_until > clock_timestamp()";

/// The margin covers the time from a write's reservation to its leaving.
const IS_STILL_HELD: &str = "
    SELECT name FROM locks JOIN replicas ON id = owner
    WHERE name = :name AND token = :token
      AND alive_until > clock_timestamp() + interval '2 seconds'";

const RELEASE_LOCK: &str = "DELETE FROM locks WHERE name = :name AND token = :token";

/// A lock that this process holds, or may hold.
#[derive(Clone)]
pub struct TakenLock {
    name: String,
    /// Tells this taking from a later one, so that a late release frees nobody else's.
    token: String,
}

impl Session {
    /// False if another process has taken it since, or soon could.
    pub fn still_holds(&self, lock: &TakenLock) -> Result<bool> {
        let mut is_held = false;
        let params = params! {":name": lock.name, ":token": lock.token};
        self.visit(IS_STILL_HELD, params, &mut |_| {
            is_held = true;
            Ok(())
        })?;
        Ok(is_held)
    }
}

impl Store {
    /// Starts or renews the lease, unless it is fresh. It blocks, and is called before each write or lock.
    pub fn ensure_lease(self: &Arc<Self>) -> Result<()> {
        let renewed_at = *self.renewed_at.held();
        let is_fresh = renewed_at.is_some_and(|at| at.elapsed() < FRESH_FOR);
        if is_fresh && self.has_lease.load(Relaxed) {
            return Ok(());
        }
        self.alone(|connection| {
            connection.queue(FORGET_THE_DEAD, &[])?;
            self.renew(connection)
        })?;

        if !self.has_lease.swap(true, Relaxed) {
            let store = Arc::downgrade(self);
            std::thread::spawn(move || keep_renewing(&store));
        }
        Ok(())
    }

    /// For a process that ends in good order, so that nobody has to wait for its lease to run out.
    pub fn end_lease(&self) {
        if self.has_lease.swap(false, Relaxed) {
            let sql = "UPDATE replicas SET alive_until = clock_timestamp() WHERE id = :id";
            let _ = self.alone(|connection| connection.query(sql, params! {":id": self.owner}));
        }
    }

    /// `None` if a living process has it.
    pub fn try_lock(self: &Arc<Self>, name: &str) -> Result<Option<TakenLock>> {
        self.ensure_lease()?;
        let lock = TakenLock {
            name: name.to_owned(),
            token: crypto::random_hex::<8>(),
        };

        let params = params! {":name": name, ":owner": self.owner, ":token": lock.token};
        match self.alone(|connection| connection.query(TAKE_LOCK, params)) {
            Ok(taken) => Ok((!taken.is_empty()).then_some(lock)),
            Err(failure) => {
                // The answer may be all that was lost.
                self.unreleased.held().push(lock);
                Err(failure)
            }
        }
    }

    pub fn is_locked(&self, name: &str) -> Result<bool> {
        let holders =
            self.alone(|connection| connection.query(IS_LOCKED, params! {":name": name}))?;
        Ok(!holders.is_empty())
    }

    /// A release that fails is tried again with each renewal.
    pub fn release(&self, lock: TakenLock) {
        let params = params! {":name": lock.name, ":token": lock.token};
        if self
            .alone(|connection| connection.query(RELEASE_LOCK, params))
            .is_err()
        {
            self.unreleased.held().push(lock);
        }
    }

    fn renew(&self, connection: &Connection) -> Result<()> {
        let started = Instant::now();
        connection.query(RENEW, params! {":id": self.owner})?;
        *self.renewed_at.held() = Some(started);
        Ok(())
    }

    fn release_again(&self) {
        let unreleased = std::mem::take(&mut *self.unreleased.held());
        unreleased.into_iter().for_each(|lock| self.release(lock));
    }
}

/// On a thread and a connection of its own, so that no load keeps a living process from saying so.
fn keep_renewing(store: &Weak<Store>) {
    let mut kept = None;
    loop {
        std::thread::sleep(RENEW_EVERY);
        let Some(store) = store
            .upgrade()
            .filter(|store| store.has_lease.load(Relaxed))
        else {
            return;
        };

        let connection = kept.take().or_else(|| {
            let opened = Connection::open(&store.address).ok()?;
            Some(opened.with_patience(RENEWAL_PATIENCE))
        });
        kept = connection.filter(|connection| store.renew(connection).is_ok());
        if kept.is_some() {
            store.release_again();
        }
    }
}

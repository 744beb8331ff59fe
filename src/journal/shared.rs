//! Runs transactions on a database that several machines share.
//!
//! Changes come one after another across all machines, so the time for which one holds the lock limits them all. The
//! changes that are waiting in this process therefore share one turn and one commit.

use std::sync::{Arc, Mutex};

use tokio::sync::{Semaphore, oneshot};

use super::{
    Done, Journal, Tx, Work,
    failures::unreachable,
    store::{Mode, Transaction, postgres},
};
use crate::{
    error::Result,
    system::sync::{Held, blocking},
};

/// Connections for reads and locks. One more is for changes, and one for the lease.
const READERS: usize = 8;

/// How many of those may be reading the whole journal. Every request needs one of the others.
const LONG_READERS: usize = 2;

/// PostgreSQL slows down past 64 savepoints in a transaction.
const MOST_IN_A_TURN: usize = 32;

/// Does one change, and returns what tells its caller once it is known whether the commit worked.
type Change = Box<dyn FnOnce(Result<&postgres::Session>) -> Report + Send>;
type Report = Box<dyn FnOnce(&Result<()>)>;

pub struct Turns {
    pub readers: Arc<Semaphore>,
    pub long_readers: Arc<Semaphore>,
    state: Mutex<Waiting>,
}

#[derive(Default)]
struct Waiting {
    changes: Vec<Change>,
    /// Whether a thread is working them off.
    has_writer: bool,
}

impl Default for Turns {
    fn default() -> Self {
        Self {
            readers: Arc::new(Semaphore::new(READERS)),
            long_readers: Arc::new(Semaphore::new(LONG_READERS)),
            state: Mutex::default(),
        }
    }
}

impl Journal {
    /// Runs blocking work that uses one connection.
    pub(super) async fn on_a_connection<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> T {
        let permit = self.turns.readers.clone().acquire_owned().await;
        blocking(move || {
            let _permit = permit;
            work()
        })
        .await
    }

    pub(super) async fn change_shared(
        self: &Arc<Self>,
        store: &Arc<postgres::Store>,
        work: Work,
    ) -> Result<Done> {
        let (sender, outcome) = oneshot::channel();
        let journal = self.clone();

        let change: Change = Box::new(move |session| {
            // A caller that has gone would never send the write that this might reserve.
            if sender.is_closed() {
                return Box::new(|_| {});
            }
            let done = session.and_then(|session| {
                session.apart(|| work(&Tx::new(&journal, Transaction::Postgres(session))))
            });
            Box::new(move |committed| {
                let _ = sender.send(committed.clone().and(done));
            })
        });

        let needs_writer = {
            let mut waiting = self.turns.state.held();
            waiting.changes.push(change);
            !std::mem::replace(&mut waiting.has_writer, true)
        };
        if needs_writer {
            let journal = self.clone();
            let store = store.clone();
            tokio::task::spawn_blocking(move || journal.turns.work_off(&store));
        }
        outcome
            .await
            .unwrap_or_else(|_| Err(unreachable("its transaction was given up")))
    }
}

impl Turns {
    fn work_off(&self, store: &postgres::Store) {
        loop {
            {
                let mut waiting = self.state.held();
                waiting.has_writer = !waiting.changes.is_empty();
                if !waiting.has_writer {
                    return;
                }
            }
            // A panic loses one turn, whose callers are told so. It must not leave later changes without a writer.
            let _ =
                std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| self.take_turn(store)));
        }
    }

    fn take_turn(&self, store: &postgres::Store) {
        let mut reports = Vec::new();

        // The changes are taken once the lock is held, so that those that came meanwhile share the turn.
        let committed = store.transact(Mode::Durable, |session| {
            for change in self.next_changes(MOST_IN_A_TURN) {
                reports.push(change(Ok(session)));
            }
        });
        if let Err(failure) = &committed
            && reports.is_empty()
        {
            for change in self.next_changes(usize::MAX) {
                reports.push(change(Err(failure.clone())));
            }
        }

        for report in reports {
            report(&committed);
        }
    }

    fn next_changes(&self, most: usize) -> Vec<Change> {
        let changes = &mut self.state.held().changes;
        changes.drain(..most.min(changes.len())).collect()
    }
}

//! One write at a time to a document, across processes, from its check to its answer.

use std::{
    collections::{BTreeSet, HashMap},
    sync::{self, Arc, Weak},
};

use tokio::{
    sync::{Mutex, OwnedMutexGuard},
    time::{Instant, timeout_at},
};

use crate::{
    error::{Code, Failure, Result},
    journal::{Journal, LockClaim, NamedLock},
    system::sync::Held,
};

/// Keeps this process's calls in the order in which they came. By the lock's name.
#[derive(Default)]
pub struct Documents(sync::Mutex<HashMap<String, Weak<Mutex<()>>>>);

#[derive(Default)]
pub struct Locks(Vec<(NamedLock, OwnedMutexGuard<()>)>);

impl Locks {
    pub fn claims(&self) -> Vec<LockClaim> {
        self.0.iter().filter_map(|(lock, _)| lock.claim()).collect()
    }
}

impl Documents {
    pub async fn lock(
        &self,
        journal: &Journal,
        documents: &[String],
        deadline: Instant,
    ) -> Result<Locks> {
        // Always in the same order, so that two calls cannot wait for each other.
        let names = documents.iter().map(|id| journal.document_lock_name(id));

        match timeout_at(deadline, self.take_all(journal, names.collect())).await {
            Ok(locks) => locks,
            Err(_) => Err(Failure::new(
                Code::Timeout,
                "An earlier write to the same document is still running, so this one was not sent.",
            )),
        }
    }

    async fn take_all(&self, journal: &Journal, names: BTreeSet<String>) -> Result<Locks> {
        let mut locks = Locks::default();
        for name in names {
            let place_in_queue = self.queue(&name).lock_owned().await;
            locks
                .0
                .push((journal.lock_document(&name).await?, place_in_queue));
        }
        Ok(locks)
    }

    fn queue(&self, name: &str) -> Arc<Mutex<()>> {
        let mut queues = self.0.held();
        if let Some(queue) = queues.get(name).and_then(Weak::upgrade) {
            return queue;
        }

        queues.retain(|_, queue| queue.strong_count() > 0);
        let queue = Arc::default();
        queues.insert(name.to_owned(), Arc::downgrade(&queue));
        queue
    }
}

//! Tracks whether anyone has heard of a write's success. Until someone has, the same call again is a retry.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex},
};

use tokio_util::sync::CancellationToken;

use super::{Caller, Proxy};
use crate::{journal::Journal, sync::Held};

#[derive(Clone)]
pub struct Handover(Arc<Inner>);

struct Inner {
    n: i64,
    journal: Arc<Journal>,
    /// Set for the call that sends the write, not for one that repeats its outcome.
    in_hand: Option<Arc<Mutex<HashMap<i64, CancellationToken>>>>,
}

impl Handover {
    pub(super) fn of_sender(proxy: &Proxy, n: i64, caller: &Caller) -> Self {
        proxy.in_hand.held().insert(n, caller.gave_up.clone());
        Self(Arc::new(Inner { n, journal: proxy.journal.clone(), in_hand: Some(proxy.in_hand.clone()) }))
    }

    pub(super) fn of_repeat(proxy: &Proxy, n: i64) -> Self {
        Self(Arc::new(Inner { n, journal: proxy.journal.clone(), in_hand: None }))
    }

    /// Call once the reply has left the process.
    pub async fn confirm(handovers: Vec<Handover>) {
        let Some(first) = handovers.first() else { return };
        let numbers: Vec<i64> = handovers.iter().map(|handover| handover.0.n).collect();
        if let Err(failure) = first.0.journal.write(move |tx| numbers.iter().try_for_each(|n| tx.mark_told(*n))).await {
            tracing::warn!("{failure}");
        }
    }
}

impl Drop for Inner {
    fn drop(&mut self) {
        if let Some(in_hand) = &self.in_hand {
            in_hand.held().remove(&self.n);
        }
    }
}

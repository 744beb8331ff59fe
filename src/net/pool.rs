//! Connections kept for later requests. Each stays listed while it is in use, and says itself when it is free.

use std::{sync::Mutex, time::Duration};

use tokio::time::{Instant, sleep};

use super::connect::Sender;
use crate::sync::Held;

const MOST: usize = 64;

/// Counted from the start of its last request. Servers and gateways commonly close one after a minute.
const LIFE: Duration = Duration::from_secs(50);

static KEPT: Mutex<Vec<Kept>> = Mutex::new(Vec::new());

struct Kept {
    origin: String,
    sender: Sender,
    until: Instant,
}

/// Gives `start` a free connection to `origin`, if there is one. The oldest goes first, so that spare ones lapse.
pub fn with_free<T>(origin: &str, start: impl FnOnce(&mut Sender) -> T) -> Option<T> {
    let (mut all, now) = (KEPT.held(), Instant::now());
    let kept = all.iter_mut().find(|kept| kept.sender.is_ready() && kept.until > now && kept.origin == origin)?;
    kept.until = now + LIFE;
    Some(start(&mut kept.sender))
}

pub fn keep(origin: &str, sender: Sender) {
    let mut all = KEPT.held();
    if all.is_empty() {
        tokio::spawn(close_lapsed());
    }
    prune(&mut all);
    if all.len() < MOST {
        all.push(Kept { origin: origin.into(), sender, until: Instant::now() + LIFE });
    }
}

fn prune(all: &mut Vec<Kept>) {
    let now = Instant::now();
    all.retain(|kept| kept.until > now && !kept.sender.is_closed());
}

/// Runs for as long as any connection is kept.
async fn close_lapsed() {
    loop {
        sleep(LIFE / 5).await;
        let mut all = KEPT.held();
        prune(&mut all);
        if all.is_empty() {
            return;
        }
    }
}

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

#[cfg(test)]
mod tests {
    use hyper::client::conn::http1::handshake;
    use hyper_util::rt::TokioIo;
    use tokio::io::{AsyncReadExt, duplex};

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn spare_connections_are_bounded_and_close_by_themselves() {
        let mut servers = Vec::new();
        for _ in 0..=MOST {
            let (ours, theirs) = duplex(64);
            let (sender, connection) = handshake(TokioIo::new(ours)).await.unwrap();
            tokio::spawn(connection);
            keep("https://a", sender);
            servers.push(theirs);
        }
        let mut open = async || {
            let mut open = 0;
            for server in &mut servers {
                open += usize::from(tokio::time::timeout(Duration::from_millis(1), server.read_u8()).await.is_err());
            }
            open
        };
        assert_eq!(open().await, MOST);
        assert_eq!(with_free("https://b", |_| ()), None);
        for _ in 0..3 {
            sleep(LIFE / 2).await;
            assert_eq!(with_free("https://a", |_| ()), Some(()));
        }
        assert_eq!(open().await, 1, "the one in use stays");
        sleep(LIFE).await;
        assert_eq!(with_free("https://a", |_| ()), None);
        sleep(LIFE / 5).await;
        assert_eq!(open().await, 0);
    }
}

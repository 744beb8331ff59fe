//! How much one caller may ask of one replica.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex},
    time::Duration,
};

use axum::body::{Body, Bytes, HttpBody, to_bytes};
use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore},
    time::{Instant, timeout},
};

use crate::{
    error::{Code, Failure, Result},
    system::sync::Held,
};

const MAX_BODY_BYTES: usize = 4 << 20;
const BODY_PATIENCE: Duration = Duration::from_secs(30);

/// Requests of one caller that have not been answered.
const MAX_OPEN_REQUESTS: usize = 128;

/// A caller who has been quiet may use this many seconds' worth at once.
const BURST_SECONDS: f64 = 2.0;

pub struct Rates {
    per_second: f64,
    by_caller: Mutex<HashMap<String, Allowance>>,
}

struct Allowance {
    left: f64,
    at: Instant,
    open_requests: Arc<Semaphore>,
}

/// Held until the request has been answered.
pub type Place = OwnedSemaphorePermit;

impl Rates {
    pub fn new(per_second: u32) -> Self {
        Self {
            per_second: per_second.into(),
            by_caller: Mutex::default(),
        }
    }

    pub fn admit(&self, caller: &str) -> Result<Place> {
        self.with_allowance(caller, |allowance| {
            if allowance.left < 1.0 {
                let rate = self.per_second;
                return Err(too_much(format!(
                    "A caller may make {rate} requests a second."
                )));
            }
            allowance.left -= 1.0;

            let place = allowance.open_requests.clone().try_acquire_owned();
            place.map_err(|_| {
                too_much(format!(
                    "A caller may have {MAX_OPEN_REQUESTS} requests open."
                ))
            })
        })
    }

    pub fn has_room(&self, caller: &str) -> bool {
        self.with_allowance(caller, |allowance| allowance.left >= 1.0)
    }

    fn with_allowance<T>(&self, caller: &str, work: impl FnOnce(&mut Allowance) -> T) -> T {
        let burst = self.per_second * BURST_SECONDS;
        let now = Instant::now();

        let mut by_caller = self.by_caller.held();
        let allowance = by_caller
            .entry(caller.to_owned())
            .or_insert_with(|| Allowance {
                left: burst,
                at: now,
                open_requests: Arc::new(Semaphore::new(MAX_OPEN_REQUESTS)),
            });
        let earned = (now - allowance.at).as_secs_f64() * self.per_second;
        allowance.left = burst.min(allowance.left + earned);
        allowance.at = now;
        work(allowance)
    }

    /// Those whose allowance is whole again are as good as new.
    pub fn forget_the_quiet(&self) {
        self.by_caller.held().retain(|_, allowance| {
            let has_open_requests = allowance.open_requests.available_permits() < MAX_OPEN_REQUESTS;
            has_open_requests || allowance.at.elapsed().as_secs_f64() < BURST_SECONDS
        });
    }
}

pub fn too_much(limit: String) -> Failure {
    Failure::new(Code::RateLimited, format!("{limit} This one was not read.")).retry_after(Some(1))
}

/// A body that says that it is too long is refused before any of it is read.
pub async fn read_body(body: Body) -> Result<Bytes> {
    let too_large = || Failure::new(Code::TooLarge, "A request's body may have 4 MiB.");
    if body.size_hint().lower() > MAX_BODY_BYTES as u64 {
        return Err(too_large());
    }
    match timeout(BODY_PATIENCE, to_bytes(body, MAX_BODY_BYTES)).await {
        Ok(read) => read.map_err(|_| too_large()),
        Err(_) => Err(Failure::new(
            Code::Timeout,
            "The request's body did not arrive within 30 seconds.",
        )),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_caller_has_a_burst_and_then_a_rate_of_their_own() {
        let rates = Rates::new(5);
        let admitted = |caller| (0..100).filter(|_| rates.admit(caller).is_ok()).count();
        assert_eq!([admitted("a"), admitted("a"), admitted("b")], [10, 0, 10]);

        tokio::time::advance(Duration::from_secs(1)).await;
        rates.forget_the_quiet();
        assert_eq!(admitted("a"), 5);
    }
}

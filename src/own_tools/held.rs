//! Work that waits for an approval, so that `bc_proxy_wait` can let it go on.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Work;
use crate::{
    call::{Call, Proxy},
    error::Result,
    journal::company::expiring,
    system::expiring_map::ExpiringMap,
    values::json::Object,
};

/// As many approvals as may be pending, for a little longer than one can last.
const MAX_HELD: usize = 200;
const HELD_FOR: Duration = Duration::from_hours(25);

/// On a server an approval can wait a day for its answer, and then a day for its write.
const STORED_FOR: Duration = Duration::from_hours(49);
const KIND: &str = "held";
const TAKEN: &str = "taken";

pub(super) enum Taken {
    Work(Work),
    /// Another wait is about to send it, perhaps on another replica.
    ByAnother,
    Nothing,
}

/// One caller's, by the approval's id.
pub struct HeldWork(ExpiringMap<Work>);

impl Default for HeldWork {
    fn default() -> Self {
        Self(ExpiringMap::new(MAX_HELD, HELD_FOR))
    }
}

/// A call that any replica can take up. A batch needs none of this, since its plan is in the journal.
#[derive(Serialize, Deserialize)]
struct StoredCall {
    tool: String,
    arguments: Object,
}

impl HeldWork {
    pub(super) async fn hold(&self, proxy: &Proxy, approval: &str, work: Work) {
        let Some(call) = storable(proxy, &work) else {
            return self.0.insert(approval.to_owned(), work);
        };

        let id = approval.to_owned();
        let journal = &proxy.installation.journal;
        let storing = journal.write(move |tx| expiring::put(tx, KIND, &id, &call, STORED_FOR));
        if storing.await.is_err() {
            self.0.insert(approval.to_owned(), work);
        }
    }

    /// The approval must be known to be this caller's.
    pub(super) async fn take(&self, proxy: &Proxy, approval: &str) -> Result<Taken> {
        let in_memory = self.0.remove(approval);
        let settings = &proxy.installation.settings;
        if settings.member.is_none() {
            return Ok(in_memory.map_or(Taken::Nothing, Taken::Work));
        }

        let id = approval.to_owned();
        let time_to_send = settings.call_deadline;
        let taking = proxy.installation.journal.write(move |tx| {
            let stored: Option<StoredCall> = expiring::take(tx, KIND, &id)?;
            let work =
                stored.map(|call| Work::Call(Box::new(Call::new(&call.tool, call.arguments))));
            let Some(work) = in_memory.or(work) else {
                let is_taken = expiring::get(tx, TAKEN, &id)?.unwrap_or(false);
                return Ok(if is_taken {
                    Taken::ByAnother
                } else {
                    Taken::Nothing
                });
            };
            expiring::put(tx, TAKEN, &id, &true, time_to_send)?;
            Ok(Taken::Work(work))
        });
        taking.await
    }
}

/// A call with a redacted value is never stored. If its wait comes to another replica, its caller makes it again.
fn storable(proxy: &Proxy, work: &Work) -> Option<StoredCall> {
    let installation = &proxy.installation;
    let (Work::Call(call), Some(_)) = (work, &installation.settings.member) else {
        return None;
    };

    let mask = proxy.ready().ok()?.storage_mask();
    let mut kept = mask.object(&call.arguments);
    installation.secrets.scrubber().fields(&mut kept);
    (kept == call.arguments).then(|| StoredCall {
        tool: call.tool.clone(),
        arguments: kept,
    })
}

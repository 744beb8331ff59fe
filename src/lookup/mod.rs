//! Reading from Business Central: one read as it is, and the proxy's own reads for facts and read-backs.

mod answer;
mod currency;
mod listers;
mod listing;
mod paging;
mod probing;
mod reader;
mod rehearsal;
pub mod scrubber;
pub mod secrets;

use std::{
    collections::{BTreeSet, HashMap},
    sync::{Arc, Mutex},
};

pub use answer::Fetched;
pub use currency::LocalCurrency;
pub use listing::{Extent, Listing};
pub use reader::{Reader, SharedReads};
use serde_json::Value;

use self::secrets::Secrets;
use crate::{
    bc::Operation,
    error::Failure,
    policy,
    settings::Settings,
    upstream::{Link, Upstream, catalog::Catalog},
    values::{
        clock::{Timestamp, Uptime},
        json::Object,
    },
};

/// Everything that a read needs. It has no journal, and uses the policy only to learn which fields are redacted.
#[derive(Clone, Copy)]
pub struct Lookup<'a> {
    pub settings: &'a Settings,
    pub policy: &'a policy::source::Source,
    pub secrets: &'a Secrets,
    pub upstream: &'a Arc<Upstream>,
    pub catalog: &'a Arc<Catalog>,
    pub learned: &'a Mutex<Learned>,
}

/// Answers that outlast one call.
#[derive(Default)]
pub struct Learned {
    /// The pages whose tools are hidden, since the account may not read them.
    pub unreadable_pages: BTreeSet<u32>,
    /// By page: list actions that a search found.
    actions: HashMap<u32, Vec<String>>,
    /// By action, with the time at which it was described.
    schemas: HashMap<String, (Timestamp, Value)>,
    /// By company, with the uptime at which it was looked for.
    local_currency: HashMap<String, (Uptime, LocalCurrency)>,
}

impl Lookup<'_> {
    /// One read, as it is, with its error made safe to show.
    pub async fn fetch(&self, operation: &Operation, params: Object, link: &Link) -> Fetched {
        let mut fetched = match self.upstream.read("tools/call", params, link).await {
            Ok(answer) => Fetched::of_answer(answer, self.settings),
            Err(failure) => Fetched::from(failure),
        };

        self.secrets
            .scrub_error(self.policy, operation, &mut fetched);
        fetched
    }
}

/// Whether a page cannot be read for good: the configuration lacks it, or the account may not read it.
pub fn is_out_of_reach(failure: &Failure) -> bool {
    failure.details.contains_key("missingPage") || failure.details.contains_key("permission")
}

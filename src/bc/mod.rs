//! What is true of Business Central: names, pages, filters and error shapes. Nothing here does I/O.

pub mod baseline;
pub mod definition;
pub mod errors;
pub mod fields;
pub mod key_alias;
pub mod list_arguments;
pub mod list_fields;
pub mod lists;
pub mod lookalike;
pub mod name;
pub mod odata;
pub mod operation;
pub mod pages;
mod permission;
pub mod posting;
pub mod results;
pub mod schema;
pub mod sentence;
pub mod signature;
pub mod stand_in;

pub use operation::Operation;
use serde::{Deserialize, Serialize};

/// How many records a list returns when it is not told.
pub const DEFAULT_TOP: u64 = 10;

/// How many requests of one user Business Central runs at once. It queues the rest.
pub const CONCURRENT_REQUESTS: usize = 5;

pub const INVOKE: &str = "bc_actions_invoke";
pub const SEARCH: &str = "bc_actions_search";
pub const DESCRIBE: &str = "bc_actions_describe";
pub const DATA_QUERY: &str = "bc_data_query";
pub const LIST_COMPANIES: &str = "list_companies";

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Effect {
    Read,
    Create,
    Modify,
    Delete,
    Action,
}

impl Effect {
    pub const ALL: [Effect; 5] = [
        Effect::Read,
        Effect::Create,
        Effect::Modify,
        Effect::Delete,
        Effect::Action,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Effect::Read => "read",
            Effect::Create => "create",
            Effect::Modify => "modify",
            Effect::Delete => "delete",
            Effect::Action => "action",
        }
    }

    pub fn named(word: &str) -> Option<Self> {
        Self::ALL
            .into_iter()
            .find(|effect| effect.name().eq_ignore_ascii_case(word.trim()))
    }

    pub fn is_write(self) -> bool {
        self != Effect::Read
    }

    pub fn method(self) -> &'static str {
        match self {
            Effect::Read => "GET",
            Effect::Create | Effect::Action => "POST",
            Effect::Modify => "PATCH",
            Effect::Delete => "DELETE",
        }
    }
}

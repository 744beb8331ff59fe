//! What a server keeps for the whole company, beside the writes: agents' keys, the published policy, the accepted
//! tools, and values that expire. Each change to a key or the policy is an entry in the chain.

pub mod expiring;
pub mod keys;
pub mod published;

use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::{Value, json};

use super::Tx;
use crate::error::{Failure, Result};

const BOOKS: &str = "books";
const ACCEPTED_TOOLS: &str = "accepted tools ";

/// What a journal is about. Anyone can sign in to a sandbox as its administrator, so the two never share a database.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Books {
    Real,
    Simulated,
}

impl Books {
    pub fn of(settings: &crate::settings::Settings) -> Self {
        if settings.sandbox {
            Self::Simulated
        } else {
            Self::Real
        }
    }
}

/// Whether the journal is marked as being about these books. It fails if it is marked for the others.
pub fn is_claimed_for(tx: &Tx, books: Books) -> Result<bool> {
    let message = match tx.store.settings().get(BOOKS)? {
        None => return Ok(false),
        Some(claimed) if books == claimed => return Ok(true),
        Some(Books::Real) => "This database is a real company's, so --sandbox cannot use it.",
        Some(Books::Simulated) => "This database is a sandbox's, so it needs --sandbox.",
    };
    Err(Failure::config(message).action("Give each a database of its own."))
}

pub fn claim_for(tx: &Tx, books: Books) -> Result<()> {
    if is_claimed_for(tx, books)? {
        return Ok(());
    }
    tx.store.settings().put(BOOKS, &json!(books))
}

/// `target` names the endpoint, company and configuration whose tools they are.
pub fn accepted_tools<T: DeserializeOwned>(tx: &Tx, target: &str) -> Result<Option<T>> {
    tx.store
        .settings()
        .get(&format!("{ACCEPTED_TOOLS}{target}"))
}

pub fn accept_tools(tx: &Tx, target: &str, pins: &Value) -> Result<()> {
    tx.store
        .settings()
        .put(&format!("{ACCEPTED_TOOLS}{target}"), pins)
}

//! What a server keeps for the whole company, beside the writes: agents' keys, the published policy, the accepted
//! tools, and values that expire. Each change to one of the first three is an entry in the chain.

pub mod callers;
pub mod expiring;
pub mod keys;
pub mod published;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{Tx, chain};
use crate::{
    error::{Failure, Result},
    system::user,
    values::json,
};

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

/// Runs work that puts another journal in this one's place. Running replicas have looked at the mark only once, so it must stay.
pub(super) fn keeping_claim(tx: &Tx, replace: impl FnOnce() -> Result<()>) -> Result<()> {
    let settings = tx.store.settings();
    let claimed: Option<Books> = settings.get(BOOKS)?;
    replace()?;

    let Some(claimed) = claimed else {
        return Ok(());
    };
    if settings.get(BOOKS)?.is_some_and(|copied| claimed != copied) {
        let message = "Of this journal and that database, one is a sandbox's and the other a real \
                       company's. Nothing was changed.";
        return Err(Failure::config(message).action("Give each a database of its own."));
    }
    claim_for(tx, claimed)
}

/// `target` names the endpoint, company and configuration whose tools they are.
pub fn accepted_tools(tx: &Tx, target: &str) -> Result<Option<Value>> {
    tx.store
        .settings()
        .get(&format!("{ACCEPTED_TOOLS}{target}"))
}

pub fn accept_tools(tx: &Tx, target: &str, pins: &Value) -> Result<()> {
    let content = json!({
        "message": "The tools were accepted as they are now.",
        "user": user::name(),
        "sha256": json::digest(pins),
    });
    chain::append(tx, "tools", target, content)?;
    tx.store
        .settings()
        .put(&format!("{ACCEPTED_TOOLS}{target}"), pins)
}

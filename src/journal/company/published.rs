//! The company's policy, as numbered versions. A rollback is a new version with an old one's text.

use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::{
    error::{Code, Failure, Result},
    journal::{Tx, chain, store::postgres::PUBLISHED},
    system::crypto,
};

const VERSIONS: &str = "published version ";

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Version {
    pub version: u32,
    pub published_at: String,
    pub published_by: String,
    /// The version that a rollback went back to.
    pub rollback_of: Option<u32>,
    pub text: String,
}

/// The zeros make the names sort as the numbers do.
fn setting(version: u32) -> String {
    format!("{VERSIONS}{version:08}")
}

/// Zero if none has been published.
pub fn current_number(tx: &Tx) -> Result<u32> {
    Ok(tx.store.settings().get(PUBLISHED)?.unwrap_or(0))
}

pub fn numbered(tx: &Tx, version: u32) -> Result<Version> {
    tx.store.settings().get(&setting(version))?.ok_or_else(|| {
        Failure::new(
            Code::NotFound,
            format!("There is no policy version {version}."),
        )
        .action("`bc-mcp-proxy policy history` lists them.")
    })
}

/// Newest first.
pub fn history(tx: &Tx) -> Result<Vec<Version>> {
    let versions = tx.store.settings().with_prefix(VERSIONS)?;
    Ok(versions
        .into_iter()
        .rev()
        .map(|(_, version)| version)
        .collect())
}

/// The text must have been checked.
pub fn publish(tx: &Tx, text: String, by: &str) -> Result<Version> {
    add(tx, text, None, by)
}

pub fn roll_back(tx: &Tx, to: u32, by: &str) -> Result<Version> {
    add(tx, numbered(tx, to)?.text, Some(to), by)
}

fn add(tx: &Tx, text: String, rollback_of: Option<u32>, by: &str) -> Result<Version> {
    let number = current_number(tx)? + 1;
    let version = Version {
        version: number,
        published_at: tx.now.iso(),
        published_by: by.to_owned(),
        rollback_of,
        text,
    };
    tx.store.settings().put(&setting(number), &json!(version))?;
    tx.store.settings().put(PUBLISHED, &number.into())?;

    // The text can list redacted values, so the chain has its hash. The rules follow with the next write.
    let message = match rollback_of {
        Some(old) => format!("Policy version {number} was published, going back to version {old}."),
        None => format!("Policy version {number} was published."),
    };
    let content = json!({"message": message, "user": by, "sha256": crypto::sha256(&version.text)});
    chain::append(tx, "publish", &number.to_string(), content)?;
    Ok(version)
}

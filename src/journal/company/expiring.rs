//! Values that any replica may need for a while: a console's session, a call that waits for its approval.

use std::time::Duration;

use serde::{Deserialize, Serialize, de::DeserializeOwned, de::IgnoredAny};
use serde_json::json;

use crate::{error::Result, journal::Tx, system::crypto, values::clock::Timestamp};

const PREFIX: &str = "expiring ";

#[derive(Deserialize)]
struct Stored<T> {
    until: Timestamp,
    value: T,
}

/// A key may be a secret, such as a cookie, so only its hash is kept.
fn setting(kind: &str, key: &str) -> String {
    format!("{PREFIX}{kind} {}", crypto::sha256(key))
}

pub fn put(tx: &Tx, kind: &str, key: &str, value: &impl Serialize, life: Duration) -> Result<()> {
    let stored = json!({"until": tx.now + life, "value": value});
    tx.store.settings().put(&setting(kind, key), &stored)
}

pub fn get<T: DeserializeOwned>(tx: &Tx, kind: &str, key: &str) -> Result<Option<T>> {
    let stored: Option<Stored<T>> = tx.store.settings().get(&setting(kind, key))?;
    Ok(stored
        .filter(|stored| stored.until > tx.now)
        .map(|stored| stored.value))
}

/// Of several who ask at once, one gets it.
pub fn take<T: DeserializeOwned>(tx: &Tx, kind: &str, key: &str) -> Result<Option<T>> {
    let value = get(tx, kind, key)?;
    tx.store.settings().delete(&setting(kind, key))?;
    Ok(value)
}

pub fn remove_expired(tx: &Tx) -> Result<()> {
    for (name, stored) in tx
        .store
        .settings()
        .with_prefix::<Stored<IgnoredAny>>(PREFIX)?
    {
        if stored.until <= tx.now {
            tx.store.settings().delete(&name)?;
        }
    }
    Ok(())
}

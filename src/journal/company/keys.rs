//! The keys of unattended agents. Only a key's hash is stored.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::{
    bc::Effect,
    error::{Code, Failure, Result},
    journal::{Tx, chain},
    system::crypto,
    values::{clock::Timestamp, json},
};

/// Every key begins with this, so that a scanner for secrets can know it.
pub const MARK: &str = "bcp_";

const BY_NAME: &str = "agent key ";
const BY_HASH: &str = "agent hash ";
const USUAL_LIFE: Duration = Duration::from_hours(365 * 24);
const LONGEST_NAME: usize = 64;

#[derive(Clone, Serialize, Deserialize)]
pub struct Key {
    pub name: String,
    pub allow: Vec<Effect>,
    created: Timestamp,
    created_by: String,
    expires: Timestamp,
    revoked: Option<Timestamp>,
    hash: String,
}

/// A key that is asked for.
pub struct Wanted {
    pub name: String,
    pub allow: Vec<Effect>,
    pub expires: Option<Timestamp>,
}

impl Key {
    fn state(&self, now: Timestamp) -> &'static str {
        match self.revoked {
            Some(_) => "revoked",
            None if self.expires <= now => "expired",
            None => "active",
        }
    }

    /// Without the hash.
    fn shown(&self, now: Timestamp) -> Value {
        json!({
            "name": self.name,
            "state": self.state(now),
            "allow": self.allow,
            "created": self.created.iso(),
            "createdBy": self.created_by,
            "expires": self.expires.iso(),
        })
    }
}

/// `None` for a key that is unknown, expired or revoked.
pub fn find(tx: &Tx, secret: &str) -> Result<Option<Key>> {
    let setting = format!("{BY_HASH}{}", crypto::sha256(secret));
    let key: Option<Key> = tx.store.settings().get(&setting)?;
    Ok(key.filter(|key| key.expires > tx.now))
}

pub fn exists(tx: &Tx, name: &str) -> Result<bool> {
    Ok(named(tx, &json::fold(name))?.is_some())
}

pub fn list(tx: &Tx) -> Result<Vec<Value>> {
    let keys = tx.store.settings().with_prefix::<Key>(BY_NAME)?;
    Ok(keys.iter().map(|(_, key)| key.shown(tx.now)).collect())
}

/// Returns the key with its secret, which is never shown again.
pub fn create(tx: &Tx, wanted: Wanted, by: &str) -> Result<Value> {
    let name = json::fold(&wanted.name);
    check_name(&name)?;
    if wanted.allow.is_empty() {
        return Err(Failure::params("The key would be allowed nothing.")
            .action("Allow it at least to read."));
    }
    if let Some(earlier) = named(tx, &name)? {
        if earlier.state(tx.now) == "active" {
            return Err(
                Failure::new(Code::Conflict, format!("There is a key {name} already."))
                    .action("Choose another name, or rotate that key."),
            );
        }
        stop_working(tx, &earlier)?;
    }

    let key = Key {
        name,
        allow: wanted.allow,
        created: tx.now,
        created_by: by.to_owned(),
        expires: wanted.expires.unwrap_or(tx.now + USUAL_LIFE),
        revoked: None,
        hash: String::new(),
    };
    issue(tx, key, "created", by)
}

/// The old secret stops working at once. Without `expires`, the new one lasts as long as the old one was meant to.
pub fn rotate(tx: &Tx, name: &str, expires: Option<Timestamp>, by: &str) -> Result<Value> {
    let old = unrevoked(tx, name)?;
    stop_working(tx, &old)?;

    let key = Key {
        expires: expires.unwrap_or(tx.now + old.expires.duration_since(old.created)),
        created: tx.now,
        created_by: by.to_owned(),
        ..old
    };
    issue(tx, key, "rotated", by)
}

pub fn revoke(tx: &Tx, name: &str, by: &str) -> Result<Value> {
    let mut key = unrevoked(tx, name)?;
    stop_working(tx, &key)?;
    key.revoked = Some(tx.now);
    record(tx, &key, "revoked", by)
}

fn issue(tx: &Tx, mut key: Key, change: &str, by: &str) -> Result<Value> {
    if key.expires <= tx.now {
        return Err(Failure::params("The key would have expired already.")
            .action("Give a later date, or a time from now such as 90d."));
    }
    let secret = format!("{MARK}{}", crypto::random_hex::<32>());
    key.hash = crypto::sha256(&secret);
    tx.store
        .settings()
        .put(&format!("{BY_HASH}{}", key.hash), &json!(key))?;

    let mut shown = json::into_object(record(tx, &key, change, by)?);
    shown.shift_insert(1, "key".into(), secret.into());
    Ok(shown.into())
}

fn record(tx: &Tx, key: &Key, change: &str, by: &str) -> Result<Value> {
    tx.store
        .settings()
        .put(&format!("{BY_NAME}{}", key.name), &json!(key))?;

    let shown = key.shown(tx.now);
    let message = format!("The key {} was {change}.", key.name);
    let content = json!({"message": message, "user": by, "key": shown});
    chain::append(tx, "key", &key.name, content)?;
    Ok(shown)
}

fn stop_working(tx: &Tx, key: &Key) -> Result<()> {
    tx.store
        .settings()
        .delete(&format!("{BY_HASH}{}", key.hash))
}

fn named(tx: &Tx, name: &str) -> Result<Option<Key>> {
    tx.store
        .settings()
        .get(&format!("{BY_NAME}{}", json::fold(name)))
}

fn unrevoked(tx: &Tx, name: &str) -> Result<Key> {
    let key = named(tx, name)?.filter(|key| key.revoked.is_none());
    key.ok_or_else(|| {
        Failure::new(Code::NotFound, "There is no such key, or it is revoked.")
            .action("`bc-mcp-proxy keys list` shows them.")
    })
}

/// People and applications have names with a colon, so no key can pass for one of them.
fn check_name(name: &str) -> Result<()> {
    let is_plain = name
        .chars()
        .all(|c| c.is_ascii_alphanumeric() || "-_".contains(c));
    if name.is_empty() || name.len() > LONGEST_NAME || !is_plain {
        return Err(Failure::params(format!(
            "A key's name has 1 to {LONGEST_NAME} letters, digits, - and _."
        )));
    }
    Ok(())
}

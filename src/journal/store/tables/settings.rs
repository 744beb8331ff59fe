use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::journal::store::cells::params;
use crate::{
    error::Result,
    journal::{failures::damaged, store::Transaction},
};

/// Single JSON values, by name.
pub struct Settings<'a> {
    pub(in crate::journal::store) db: Transaction<'a>,
}

impl Settings<'_> {
    pub fn has(&self, name: &str) -> Result<bool> {
        self.db.any(
            "SELECT 1 FROM settings WHERE name = :name",
            params! {":name": name},
        )
    }

    pub fn get<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>> {
        if let Transaction::Postgres(session) = self.db
            && let Some(known) = session.known_setting(name)
        {
            let value = known.as_deref().map(serde_json::from_str).transpose();
            return value.map_err(damaged);
        }
        self.db.first(
            "SELECT value FROM settings WHERE name = :name",
            params! {":name": name},
            |row| row.json("value"),
        )
    }

    /// With their names, in the order of those. The prefix must end in a space.
    pub fn with_prefix<T: DeserializeOwned>(&self, prefix: &str) -> Result<Vec<(String, T)>> {
        // '!' is the character after the space.
        let end = format!("{}!", prefix.trim_end());
        self.db.all(
            "SELECT name, value FROM settings WHERE name >= :prefix AND name < :end ORDER BY name",
            params! {":prefix": prefix, ":end": end},
            |row| Ok((row.get("name")?, row.json("value")?)),
        )
    }

    pub fn put(&self, name: &str, value: &Value) -> Result<()> {
        self.db.execute(
            "INSERT INTO settings (name, value) VALUES (:name, :value)
             ON CONFLICT (name) DO UPDATE SET value = excluded.value",
            params! {":name": name, ":value": value.to_string()},
        )
    }

    pub fn delete(&self, name: &str) -> Result<()> {
        self.db.execute(
            "DELETE FROM settings WHERE name = :name",
            params! {":name": name},
        )
    }
}

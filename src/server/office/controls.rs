//! Agents' keys, and freezes.

use serde_json::{Value, json};

use super::Office;
use crate::{
    error::Result,
    journal::{
        company::{
            callers,
            keys::{self, Wanted},
        },
        freeze::Switch,
    },
};

impl Office {
    pub async fn keys(&self) -> Result<Vec<Value>> {
        self.read(keys::list).await
    }

    pub async fn create_key(&self, wanted: Wanted) -> Result<Value> {
        self.change(move |tx, by| keys::create(tx, wanted, by))
            .await
    }

    pub async fn rotate_key(&self, name: String) -> Result<Value> {
        self.change(move |tx, by| keys::rotate(tx, &name, None, by))
            .await
    }

    pub async fn revoke_key(&self, name: String) -> Result<Value> {
        self.change(move |tx, by| keys::revoke(tx, &name, by)).await
    }

    /// Everyone may know whether all writes are frozen.
    pub fn is_frozen(&self) -> bool {
        self.journal().is_frozen()
    }

    pub async fn freezes(&self) -> Result<Value> {
        let journal = self.journal();
        let frozen_names = journal.frozen_names();
        let unmatched = self.read(|tx| callers::unmatched(tx, frozen_names)).await?;
        Ok(json!({
            "frozen": journal.is_frozen(),
            "frozenOnly": journal.frozen_names(),
            "unmatched": unmatched,
            "freezes": journal.freezes(),
        }))
    }

    pub async fn set_frozen(
        &self,
        frozen: bool,
        only: Option<String>,
        reason: Option<String>,
    ) -> Result<Value> {
        self.require_admin()?;
        let only = only.as_deref().map(callers::tidy).transpose()?;
        if let Some(name) = only.as_deref().filter(|_| !frozen) {
            self.journal().require_freeze_of(name)?;
        }

        let switch = Switch {
            frozen,
            only,
            reason: reason.filter(|reason| !reason.trim().is_empty()),
            via: self.via,
            by: Some(self.person.name.clone()),
        };
        self.journal()
            .set_frozen(switch, self.server.proxy.sinks())
            .await?;
        self.freezes().await
    }
}

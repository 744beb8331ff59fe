//! The switch that stops writes: all of them, or one agent's or person's. Beside a journal's file each freeze is a
//! file of its own, so it works when the journal does not. A shared database holds them itself, and every transaction
//! brings them up to date in this process.

use std::{
    fs,
    io::{self, ErrorKind},
    path::{Path, PathBuf},
    sync::Arc,
};

use serde_json::{Value, json};

use super::{
    Journal, Tx, chain, outbox,
    store::{Store, postgres::FREEZES},
};
use crate::{
    error::{Code, Failure, Result},
    policy::file::Webhook,
    system::{crypto, files, user},
    values::{clock::Timestamp, json, text},
};

/// One throw of the switch.
pub struct Switch {
    pub frozen: bool,
    /// An agent, a sign-in or a computer's account. `None` for everyone.
    pub only: Option<String>,
    pub reason: Option<String>,
    /// `command`, `console` or `api`.
    pub via: &'static str,
    /// Unset, it is the computer's account.
    pub by: Option<String>,
}

impl Switch {
    fn freeze(&self) -> Value {
        let since = Timestamp::now().iso();
        let mut freeze = json!({"version": 1, "since": since, "reason": self.reason});
        if let Some(name) = &self.only {
            freeze["only"] = name.as_str().into();
        }
        freeze
    }

    fn record(&self, tx: &Tx, sinks: &[Webhook]) -> Result<()> {
        let kind = if self.frozen { "freeze" } else { "unfreeze" };
        let content = json!({
            "reason": self.reason,
            "via": self.via,
            "only": self.only,
            "user": self.by.clone().or_else(user::name),
        });
        chain::append(tx, kind, kind, content.clone())?;
        outbox::emit(tx, sinks, kind, content)
    }
}

/// Under which key a shared database keeps a freeze.
fn key_of(only: Option<&str>) -> String {
    only.map(json::fold).unwrap_or_default()
}

/// Gives a shared database these freezes, and no others.
pub(super) fn store_all(tx: &Tx, freezes: Vec<Value>) -> Result<()> {
    let keyed = |freeze: Value| (key_of(freeze["only"].as_str()), freeze);
    let by_key: json::Object = freezes.into_iter().map(keyed).collect();
    tx.store.settings().put(FREEZES, &by_key.into())
}

impl Journal {
    /// Whether all writes are frozen.
    pub fn is_frozen(&self) -> bool {
        self.freeze_of(None).is_some()
    }

    fn freeze_of(&self, only: Option<&str>) -> Option<Value> {
        match &self.store {
            Store::Sqlite(_) => read(&self.freeze_path(only)),
            Store::Postgres(store) => store.freezes().get(key_of(only)).cloned(),
        }
    }

    /// Each with its time, its reason and whom it is for.
    pub fn freezes(&self) -> Vec<Value> {
        if let Store::Postgres(store) = &self.store {
            return json::into_object(store.freezes()).into_values().collect();
        }
        let listing = fs::read_dir(self.folder.join("frozen"));
        let files = listing.into_iter().flatten().filter_map(Result::ok);
        let of_single_callers = files.filter_map(|file| read(&file.path()));
        let named = of_single_callers.filter(|freeze| freeze["only"].is_string());
        self.freeze_of(None).into_iter().chain(named).collect()
    }

    /// The names that have a freeze of their own, in order.
    pub fn frozen_names(&self) -> Vec<String> {
        let mut names: Vec<String> = self
            .freezes()
            .iter()
            .filter_map(|freeze| Some(freeze["only"].as_str()?.to_owned()))
            .collect();
        names.sort();
        names
    }

    /// Before a freeze is lifted, since lifting none would look like success.
    pub fn require_freeze_of(&self, name: &str) -> Result<()> {
        if self.freeze_of(Some(name)).is_some() {
            return Ok(());
        }
        let frozen = self.frozen_names();
        let near = text::suggestion(name, frozen.iter().map(String::as_str));
        let message = format!("{name} has no freeze of its own.{near}");
        Err(Failure::new(Code::NotFound, message).action(
            "Give the name as it was frozen. `bc-mcp-proxy status` and the console show those.",
        ))
    }

    /// `names` are all that the caller goes by.
    pub fn check_not_frozen(&self, names: &[String]) -> Result<()> {
        let each = names.iter().map(|name| Some(name.as_str()));
        for only in [None].into_iter().chain(each) {
            let Some(freeze) = self.freeze_of(only) else {
                continue;
            };
            return Err(refusal(only, freeze["reason"].as_str()));
        }
        Ok(())
    }

    /// Changes the file first. The change holds even if the journal then cannot record it.
    pub async fn set_frozen(self: &Arc<Self>, switch: Switch, sinks: Vec<Webhook>) -> Result<()> {
        if self.is_shared() {
            self.write_durably(move |tx| throw_in_database(tx, &switch, &sinks))
                .await?;
            // This process learns of it as any other does.
            return self.read(|_| Ok(())).await;
        }

        let changed = self.switch_file(&switch)?;
        if !changed {
            return Ok(());
        }

        if let Err(failure) = self.write(move |tx| switch.record(tx, &sinks)).await {
            tracing::warn!("The change is in force but not recorded. {failure}");
        }
        Ok(())
    }

    /// Without an entry in the chain. Returns whether there is anything to record.
    pub(super) fn switch_file(&self, switch: &Switch) -> Result<bool> {
        let path = self.freeze_path(switch.only.as_deref());
        let changed = if switch.frozen {
            write(&path, switch).map(|()| true)
        } else {
            files::remove_if_present(&path)
        };
        changed.map_err(|cause| Failure::file("change", &path, cause))
    }

    fn freeze_path(&self, only: Option<&str>) -> PathBuf {
        let Some(name) = only else {
            return self.folder.join("frozen.json");
        };
        let file = format!("{}.json", crypto::short_name(&[&json::fold(name)]));
        self.folder.join("frozen").join(file)
    }
}

fn throw_in_database(tx: &Tx, switch: &Switch, sinks: &[Webhook]) -> Result<()> {
    let mut freezes: json::Object = tx.store.settings().get(FREEZES)?.unwrap_or_default();
    let key = key_of(switch.only.as_deref());
    if switch.frozen {
        freezes.insert(key, switch.freeze());
    } else if freezes.shift_remove(&key).is_none() {
        return Ok(());
    }

    tx.store.settings().put(FREEZES, &freezes.into())?;
    switch.record(tx, sinks)
}

fn refusal(only: Option<&str>, reason: Option<&str>) -> Failure {
    let mut message = match only {
        Some(name) => format!("A person has frozen the writes of {name}."),
        None => "A person has frozen all writes.".into(),
    };
    if let Some(reason) = reason {
        message += &format!(" Reason: {reason}");
    }

    let failure = Failure::new(Code::Frozen, message);
    match only {
        Some(name) => failure.detail("only", name).action(
            "Tell the user. A person lifts this in the console, or with \
             `bc-mcp-proxy unfreeze --only NAME`.",
        ),
        None => failure,
    }
}

/// What a freeze's file says, if there is one. A file that is there but cannot be read still freezes.
fn read(path: &Path) -> Option<Value> {
    let bytes = match fs::read(path) {
        Ok(bytes) => bytes,
        Err(cause) if is_missing(&cause) => return None,
        Err(_) => Vec::new(),
    };
    Some(serde_json::from_slice(&bytes).unwrap_or_else(|_| json!({})))
}

fn write(path: &Path, switch: &Switch) -> io::Result<()> {
    // The file of a newer release freezes already, and may say more than this one knows of.
    if let Some(present) = read(path)
        && present["version"].as_u64() > Some(1)
    {
        return Ok(());
    }

    if files::write_atomic(path, switch.freeze().to_string().as_bytes()).is_err() {
        // On a full disk an empty file may still fit.
        files::open_private(path)?;
    }
    Ok(())
}

fn is_missing(cause: &io::Error) -> bool {
    matches!(cause.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory)
}

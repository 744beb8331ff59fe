//! The token file. With a keyring it is encrypted, and only its key is in the keyring: a refresh
//! token alone is longer than Windows allows an entry to be.

use std::{
    fs,
    path::PathBuf,
    sync::{Arc, Mutex},
    time::{Duration, Instant, SystemTime},
};

use secrecy::ExposeSecret;
use serde_json::{Value, json};

use super::{
    Tokens,
    keys::{self, Key, KeyringError},
};
use crate::{
    error::{Code, Failure, Result},
    settings::{Settings, TokenStore, state_folder},
    system::{
        crypto,
        files::{self, Lock},
        sync::{Held, blocking},
    },
    values::clock::Timestamp,
};

const VERSION: u64 = 1;

/// Asking a locked keyring can put a dialog before the user, so calls that come together share one try.
const UNLOCK_INTERVAL: Duration = Duration::from_secs(2);

/// The file's time and size, which change whenever the file does. `None` if there is no file.
pub type Stamp = Option<(SystemTime, u64)>;

/// How the tokens are in fact kept, which the setting `auto` leaves open.
#[derive(Clone, Copy)]
pub enum Storage {
    Memory,
    EncryptedFile,
    PlainFile,
}

impl Storage {
    pub fn name(self) -> &'static str {
        match self {
            Self::Memory => "memory",
            Self::EncryptedFile => "keyring",
            Self::PlainFile => "file",
        }
    }

    pub fn note(self) -> &'static str {
        match self {
            Self::Memory => "Tokens are kept in memory only.",
            Self::EncryptedFile => {
                "Tokens are in an encrypted file whose key is in the system keyring."
            }
            Self::PlainFile => {
                "No keyring is in use: tokens are in an owner-only file, not encrypted."
            }
        }
    }
}

pub struct Store {
    kind: TokenStore,
    pub path: PathBuf,
    /// The state folder, which may have had other paths.
    root: PathBuf,
    /// Why the saved sign-in could not be opened, the last time that was tried.
    keyring_problem: Mutex<Option<KeyringProblem>>,
}

struct KeyringProblem {
    cause: KeyringError,
    at: Instant,
}

/// The key that opens the token file, and what it found.
struct Unsealed {
    key: Key,
    tokens: Value,
}

impl Store {
    pub fn new(settings: &Settings, kind: TokenStore) -> Self {
        Self {
            kind,
            path: settings.token_dir.join(file_name(settings)),
            root: settings.given.root().unwrap_or_default(),
            keyring_problem: Mutex::default(),
        }
    }

    /// Whether other processes can see what is saved.
    pub fn is_shared(&self) -> bool {
        self.kind != TokenStore::Memory
    }

    pub fn stamp(&self) -> Stamp {
        if !self.is_shared() {
            return None;
        }

        let file = fs::metadata(&self.path).ok()?;
        Some((file.modified().ok()?, file.len()))
    }

    /// Keeps other processes from saving tokens. Where no lock can be had, work goes on without.
    pub async fn lock(&self) -> Option<Lock> {
        if !self.is_shared() {
            return None;
        }
        Lock::take(&self.lock_file()).await.ok()
    }

    /// A damaged file, or one whose key is gone, reads as signed out.
    pub async fn load(&self) -> Result<Option<Tokens>> {
        let file = self.read()?;
        *self.keyring_problem.held() = None;
        let Some(sealed) = file["sealed"].as_str() else {
            return Ok(from_json(&file["tokens"]));
        };

        match self.unseal(sealed).await {
            Ok(Some(unsealed)) => Ok(from_json(&unsealed.tokens)),
            Ok(None) => Ok(None),
            Err(cause) => {
                let at = Instant::now();
                *self.keyring_problem.held() = Some(KeyringProblem { cause, at });
                Ok(None)
            }
        }
    }

    /// Set if there is a sign-in, but this process cannot reach the keyring that has its key.
    pub fn locked_out(&self) -> Option<Failure> {
        let problem = self.keyring_problem.held();
        problem.as_ref().map(|problem| locked_out(&problem.cause))
    }

    /// Whether the keyring failed, long enough ago to be asked again.
    pub fn is_worth_unlocking(&self) -> bool {
        let problem = self.keyring_problem.held();
        problem
            .as_ref()
            .is_some_and(|problem| problem.at.elapsed() >= UNLOCK_INTERVAL)
    }

    pub async fn save(&self, tokens: &Tokens) -> Result<()> {
        *self.keyring_problem.held() = None;
        let key = match self.kind {
            TokenStore::Memory => return Ok(()),
            TokenStore::File => None,
            TokenStore::Auto => self.key_if_available().await,
            TokenStore::Keyring => Some(self.key().await.map_err(no_keyring)?),
        };

        let tokens = to_json(tokens);
        let file = match key.and_then(|key| key.seal(&tokens)) {
            Some(sealed) => json!({"version": VERSION, "sealed": sealed}),
            None => json!({"version": VERSION, "tokens": tokens}),
        };

        let path = self.path.clone();
        let written =
            blocking(move || files::write_atomic(&path, file.to_string().as_bytes())).await;
        written.map_err(|cause| Failure::file("write", &self.path, cause))
    }

    /// Returns whether there was anything to forget.
    pub async fn forget(&self) -> Result<bool> {
        if !self.is_shared() {
            return Ok(false);
        }

        if self.is_sealed() {
            for path in self.known_paths() {
                let _ = keys::delete(&path).await;
            }
        }
        files::remove_if_present(&self.path)
            .map_err(|cause| Failure::file("remove", &self.path, cause))
    }

    /// Fails now if saving would fail after the user has signed in.
    pub async fn check(&self) -> Result<()> {
        self.read()?;

        if self.kind == TokenStore::Keyring {
            keys::find(&self.path).await.map_err(no_keyring)?;
        }
        if self.is_shared() {
            let lock = self.lock_file();
            files::open_private(&lock).map_err(|cause| Failure::file("write", &lock, cause))?;
        }
        Ok(())
    }

    /// How the tokens are kept, or would be if there were any.
    pub async fn storage(&self) -> Storage {
        if !self.is_shared() {
            return Storage::Memory;
        }

        let file = self.read().unwrap_or_default();
        if file["sealed"].is_string() {
            return Storage::EncryptedFile;
        }

        let wants_keyring = matches!(self.kind, TokenStore::Auto | TokenStore::Keyring);
        if file.is_null() && wants_keyring && self.keyring_answers().await {
            Storage::EncryptedFile
        } else {
            Storage::PlainFile
        }
    }

    async fn keyring_answers(&self) -> bool {
        keys::find(&self.path).await.is_ok()
    }

    fn lock_file(&self) -> PathBuf {
        self.path.with_extension("lock")
    }

    /// The file's JSON, or null if it is missing or damaged.
    fn read(&self) -> Result<Value> {
        if !self.is_shared() {
            return Ok(Value::Null);
        }

        let bytes = fs::read(&self.path).unwrap_or_default();
        let file: Value = serde_json::from_slice(&bytes).unwrap_or_default();

        let version = file["version"].as_u64().unwrap_or(VERSION);
        if version > VERSION {
            let message = format!(
                "{} was written by a newer bc-mcp-proxy.",
                self.path.display()
            );
            return Err(Failure::config(message)
                .action("Update this copy, or run `bc-mcp-proxy logout` and sign in again."));
        }
        Ok(file)
    }

    fn is_sealed(&self) -> bool {
        self.read().is_ok_and(|file| file["sealed"].is_string())
    }

    /// A key is named after the token file's path, so it may be under any path that the state
    /// folder has had. The present path comes first.
    fn known_paths(&self) -> Vec<PathBuf> {
        let mut paths = vec![self.path.clone()];
        let Ok(within_root) = self.path.strip_prefix(&self.root) else {
            return paths;
        };

        for root in state_folder::known_paths(&self.root) {
            let path = root.join(within_root);
            if path.as_os_str() != self.path.as_os_str() {
                paths.push(path);
            }
        }
        paths
    }

    async fn unseal(&self, sealed: &str) -> Result<Option<Unsealed>, KeyringError> {
        for path in self.known_paths() {
            let Some(key) = keys::find(&path).await? else {
                continue;
            };
            if let Some(tokens) = key.unseal(sealed) {
                return Ok(Some(Unsealed { key, tokens }));
            }
        }
        Ok(None)
    }

    /// The file keeps the key that it has, so that whoever could open it still can.
    async fn key(&self) -> Result<Key, KeyringError> {
        let file = self.read().unwrap_or_default();
        if let Some(sealed) = file["sealed"].as_str()
            && let Some(unsealed) = self.unseal(sealed).await?
        {
            return Ok(unsealed.key);
        }

        keys::find_or_create(&self.path).await
    }

    /// Many machines have no keyring, so only the loss of one that worked earns a warning.
    async fn key_if_available(&self) -> Option<Key> {
        let cause = match self.key().await {
            Ok(key) => return Some(key),
            Err(cause) => cause,
        };

        if self.is_sealed() {
            tracing::warn!(
                "The keyring failed ({cause}), so the sign-in is in an owner-only file until it \
                 works again."
            );
        } else {
            tracing::debug!("No keyring: {cause}");
        }
        None
    }
}

/// The hash and the ending keep this file apart from the Python proxy's NAME.bin in the same
/// folder.
fn file_name(settings: &Settings) -> String {
    let tenant = settings.tenant.as_deref().unwrap_or_default();
    let client = settings.client.as_deref().unwrap_or_default();
    let owner = crypto::short_name(&[
        settings.stable(&settings.authority),
        &tenant.to_lowercase(),
        &client.to_lowercase(),
        &settings.scope,
    ]);

    format!("{}-{owner}.json", settings.token_name)
}

/// Not `SIGN_IN_REQUIRED`, which would start a sign-in that replaces the saved one.
fn locked_out(cause: &KeyringError) -> Failure {
    let message = format!(
        "A sign-in is saved, but this process cannot reach the keyring that has its key ({cause})."
    );
    Failure::new(Code::Unauthorized, message).action(
        "Unlock the keyring and call again. On Linux the host must pass DBUS_SESSION_BUS_ADDRESS on to the \
         proxy. To do without a keyring, run `bc-mcp-proxy login --token-store file`.",
    )
}

fn no_keyring(cause: KeyringError) -> Failure {
    Failure::config(format!("The system keyring is not available: {cause}."))
        .action("Unlock it, or set BC_TOKEN_STORE=file.")
}

fn to_json(tokens: &Tokens) -> Value {
    json!({
        "access": tokens.access.expose_secret(),
        "refresh": tokens.refresh.as_ref().map(|token| token.expose_secret()),
        "account": tokens.account,
        "issued_at": tokens.issued_at,
        "expires_at": tokens.expires_at,
    })
}

fn from_json(saved: &Value) -> Option<Tokens> {
    Some(Tokens {
        access: Arc::new(saved["access"].as_str()?.into()),
        refresh: saved["refresh"]
            .as_str()
            .map(|token| Arc::new(token.into())),
        account: saved["account"].as_str().map(Into::into),
        issued_at: Timestamp::from_millis(saved["issued_at"].as_i64()?),
        expires_at: Timestamp::from_millis(saved["expires_at"].as_i64()?),
    })
}

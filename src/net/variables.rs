//! The variables that shape the way out of the machine. Hosts drop them, so a settings file may hold them too.

use std::{collections::BTreeMap, sync::OnceLock};

pub const NAMES: [&str; 4] = ["HTTPS_PROXY", "ALL_PROXY", "NO_PROXY", "SSL_CERT_FILE"];

static FROM_FILES: OnceLock<BTreeMap<&'static str, String>> = OnceLock::new();

/// Called once at start-up, before any request.
pub fn supply(look_up: impl Fn(&str) -> Option<String>) {
    let found = NAMES
        .into_iter()
        .filter_map(|name| Some((name, look_up(name)?)));
    let _ = FROM_FILES.set(found.collect());
}

/// From the process's environment, in either letter case.
pub fn in_environment(name: &str) -> Option<String> {
    [name.to_owned(), name.to_lowercase()]
        .iter()
        .filter_map(std::env::var_os)
        .map(|value| value.to_string_lossy().into_owned())
        .find(|value| !value.trim().is_empty())
}

pub fn get(name: &str) -> Option<String> {
    in_environment(name).or_else(|| FROM_FILES.get()?.get(name).cloned())
}

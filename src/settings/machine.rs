//! Settings for every user of a computer: an env file beside the machine's policy. They are defaults, below every
//! other layer. What users must not get round belongs in the policy.

use std::path::PathBuf;

use super::{Given, given};
use crate::{
    error::{Failure, Result},
    policy::source,
};

/// These lead to one user's own files.
pub const PERSONAL: [&str; 2] = ["profile", "env-file"];

pub fn policy_path() -> PathBuf {
    source::machine_path(std::env::consts::OS)
}

pub fn path() -> PathBuf {
    policy_path().with_file_name("settings.env")
}

pub fn load() -> Result<Given> {
    let path = path();
    if matches!(path.try_exists(), Ok(false)) {
        return Ok(Given::default());
    }

    let given = given::read_env_file(&path)?;
    if let Some(name) = PERSONAL.iter().find(|name| given.get(name).is_some()) {
        let path = path.display();
        return Err(Failure::config(format!(
            "{path} cannot set --{name}, which names one user's file."
        )));
    }
    Ok(given)
}

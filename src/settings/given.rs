//! Settings as text, gathered from flags, variables, the env file, a profile and the machine's file, in that order
//! of precedence.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
};

use super::{Kind, SPECS, Spec, env_file, machine, profile, state_folder};
use crate::{
    error::{Failure, Result},
    system::files,
    values::text,
};

/// The settings that restrain the agent. If a misspelling hid one, the agent would be freer than
/// the user thinks.
const GUARDS: [&str; 11] = [
    "database-url",
    "policy",
    "preset",
    "allowed-companies",
    "agent",
    "allow",
    "read-only",
    "dry-run",
    "sandbox",
    "profile",
    "env-file",
];

#[derive(Clone, Default)]
pub struct Given {
    values: BTreeMap<&'static str, String>,
    /// The env file's other variables, such as a webhook's secret.
    others: BTreeMap<String, String>,
    /// An env file that was read, and held nothing at all.
    blank_file: Option<PathBuf>,
    /// Set if that file is why only reads are allowed.
    is_read_only_by_default: bool,
}

impl Given {
    /// Blank values and placeholders that a host failed to fill in count as unset.
    pub fn set(&mut self, name: &'static str, value: &str) {
        let value = value.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
        let is_placeholder = value.starts_with("${user_config.") && value.ends_with('}');

        if value.is_empty() || is_placeholder {
            self.values.remove(name);
        } else {
            self.values.insert(name, value.to_owned());
        }
    }

    /// For the settings of one command line. A secret there is meant for this program, whereas a variable may be
    /// another's, so only the flag chooses the way of signing in.
    pub fn imply_auth_mode(&mut self) {
        if self.get("client-secret").is_some() && self.get("auth-mode").is_none() {
            self.set("auth-mode", "client_credentials");
        }
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.values.get(name).map(String::as_str)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&'static Spec, &str)> {
        SPECS
            .iter()
            .filter_map(|spec| Some((spec, self.get(spec.name)?)))
    }

    /// The same settings, with paths that mean the same from any folder.
    pub(super) fn iter_with_absolute_paths(&self) -> impl Iterator<Item = (&'static Spec, String)> {
        self.iter().map(|(spec, value)| {
            if spec.kind == Kind::Path {
                (spec, absolute(value).to_string_lossy().into_owned())
            } else {
                (spec, value.to_owned())
            }
        })
    }

    /// A variable that is no setting, from the environment or else the env file.
    pub fn variable(&self, name: &str) -> Option<String> {
        let value = match std::env::var(name) {
            Ok(value) => value,
            Err(_) => self.others.get(&name.to_uppercase())?.clone(),
        };

        match value.trim() {
            "" => None,
            value => Some(value.to_owned()),
        }
    }

    /// A variable that is no setting, as the files alone have it.
    pub fn variable_in_files(&self, name: &str) -> Option<String> {
        let value = self.others.get(&name.to_uppercase())?;
        (!value.is_empty()).then(|| value.clone())
    }

    /// Takes from `lower` whatever is not set here.
    pub fn over(mut self, lower: Given) -> Self {
        for (name, value) in lower.values {
            self.values.entry(name).or_insert(value);
        }
        for (name, value) in lower.others {
            self.others.entry(name).or_insert(value);
        }
        self.blank_file = self.blank_file.or(lower.blank_file);
        self
    }

    pub fn with_variables(self) -> Result<Self> {
        let mut variables = Given::default();
        for spec in SPECS {
            let Some(value) = std::env::var_os(spec.variable) else {
                continue;
            };
            let value = value
                .to_str()
                .ok_or_else(|| Failure::config(format!("{} is not UTF-8.", spec.variable)))?;
            variables.set(spec.name, value);
        }
        Ok(self.over(variables))
    }

    /// The machine's state folder is taken too, since profiles are found there.
    pub fn with_env_file(self) -> Result<Self> {
        let mut given = match self.path("env-file").or_else(default_env_file) {
            Some(path) => self.over(read_env_file(&path)?),
            None => self,
        };

        if given.get("state-dir").is_none()
            && let Some(folder) = machine::load()?.get("state-dir")
        {
            given.set("state-dir", folder);
        }
        Ok(given)
    }

    pub fn with_profile(self) -> Result<Self> {
        let Some(name) = self.get("profile") else {
            return Ok(self);
        };
        let saved = profile::load(&self.root()?, name)?;
        Ok(self.over(saved))
    }

    /// Adds the last layers, and checks the whole.
    pub fn resolve(self) -> Result<Self> {
        let mut given = self.with_profile()?.over(machine::load()?);
        if given.lost_its_access() {
            given.set("read-only", "true");
            given.is_read_only_by_default = true;
        }

        given.check_guards()?;
        Ok(given)
    }

    /// Nobody names an empty file on purpose. A failed save or copy leaves one, and it may have said read-only.
    fn lost_its_access(&self) -> bool {
        let is_named = self.blank_file.is_some() && self.blank_file != default_env_file();
        is_named && self.get("read-only").is_none() && self.get("allow").is_none()
    }

    pub fn blank_file_warning(&self) -> Option<String> {
        let path = self.blank_file.as_ref()?.display();
        let consequence = if self.is_read_only_by_default {
            "It may have limited the agent, so only reads are allowed until it holds a setting."
        } else {
            "Any limit that it once held is gone."
        };
        Some(format!(
            "Warning: the env file {path} is empty. {consequence}"
        ))
    }

    /// Refuses a variable that looks like a misspelt guard. Other programs' variables are in the
    /// environment too, so it counts only if that guard is not set.
    fn check_guards(&self) -> Result<()> {
        for (name, value) in std::env::vars_os() {
            let name = name.to_string_lossy();
            let upper = name.to_uppercase();
            let may_be_ours = upper.starts_with("BC") && !upper.ends_with("_NAME");
            let is_blank = value.to_string_lossy().trim().is_empty();
            if !may_be_ours || is_blank {
                continue;
            }

            let Some(meant) = meant_by(&name) else {
                continue;
            };
            if GUARDS.contains(&meant.name) && self.get(meant.name).is_none() {
                let cause = not_a_setting(&name, meant);
                return Err(Failure::config(format!("The variable {cause}")));
            }
        }
        Ok(())
    }

    /// The variables that look like settings and are none. A webhook's secret may have any name.
    pub fn unknown_variables(&self) -> Vec<String> {
        let in_environment =
            std::env::vars_os().map(|(name, _)| name.to_string_lossy().into_owned());
        let mut names: Vec<String> = in_environment.chain(self.others.keys().cloned()).collect();
        names.retain(|name| {
            name.starts_with("BC_")
                && setting_of_variable(name).is_none()
                && !name.contains("SECRET")
        });
        names
    }

    /// The folder that holds everything the proxy keeps.
    pub fn root(&self) -> Result<PathBuf> {
        self.path("state-dir")
            .or_else(state_folder::usual)
            .ok_or_else(|| Failure::config("This account has no home folder; set --state-dir."))
    }

    /// A path setting, made absolute.
    pub fn path(&self, name: &str) -> Option<PathBuf> {
        self.get(name).map(absolute)
    }

    /// A relative path in a file is relative to that file, not to wherever the host started the
    /// proxy.
    pub(super) fn anchor_paths(&mut self, folder: &Path) {
        for spec in SPECS.iter().filter(|spec| spec.kind == Kind::Path) {
            if let Some(value) = self.values.get_mut(spec.name) {
                *value = folder.join(expand(value)).to_string_lossy().into_owned();
            }
        }
    }
}

/// The `.env` beside the executable, if there is one.
pub(super) fn default_env_file() -> Option<PathBuf> {
    let path = std::env::current_exe().ok()?.with_file_name(".env");
    path.is_file().then_some(path)
}

pub(super) fn read_env_file(path: &Path) -> Result<Given> {
    let invalid = |cause: String| Failure::config(format!("Env file {}: {cause}", path.display()));
    let source = files::read_text(path).map_err(|cause| invalid(format!("{cause}.")))?;
    let assignments = env_file::parse(&source).map_err(|cause| invalid(format!("{cause}.")))?;

    let folder = path.parent().unwrap_or(path);
    let mut given = Given::default();
    if assignments.is_empty() && !source.contains('#') {
        given.blank_file = Some(path.to_owned());
    }

    for (name, value) in assignments {
        if let Some(spec) = setting_of_variable(&name) {
            given.set(spec.name, &value);
        } else if let Some(meant) = meant_by(&name) {
            return Err(invalid(not_a_setting(&name, meant)));
        } else if name == "SSL_CERT_FILE" && !value.is_empty() {
            let file = folder.join(expand(&value));
            given.others.insert(name, file.to_string_lossy().into());
        } else {
            given.others.insert(name, value);
        }
    }

    given.anchor_paths(folder);
    Ok(given)
}

fn setting_of_variable(name: &str) -> Option<&'static Spec> {
    SPECS.iter().find(|spec| spec.variable == name)
}

/// The setting that a variable was probably meant to be, if it is none itself. It may be in the
/// wrong letter case, have an ending too many, or hold a typo.
fn meant_by(name: &str) -> Option<&'static Spec> {
    if setting_of_variable(name).is_some() {
        return None;
    }

    let upper = name.to_uppercase();
    let stem = ["_FILE", "_PATH", "_NAME"]
        .iter()
        .find_map(|ending| upper.strip_suffix(ending))
        .unwrap_or(&upper);

    SPECS.iter().find(|spec| {
        spec.variable == upper || spec.variable == stem || text::is_typo(&upper, spec.variable)
    })
}

fn not_a_setting(name: &str, meant: &Spec) -> String {
    format!(
        "{} is not a setting. Did you mean {}?",
        text::clip(name, 60),
        meant.variable
    )
}

fn absolute(path: &str) -> PathBuf {
    let path = expand(path);
    std::path::absolute(&path).unwrap_or(path)
}

/// No shell stands between a host and the proxy, so `~` and Explorer's "Copy as path" quotes arrive
/// as typed.
fn expand(path: &str) -> PathBuf {
    let path = path.trim_matches('"');
    let below_home = ["~/", "~\\", "${HOME}/"]
        .iter()
        .find_map(|home| path.strip_prefix(home));

    if let Some(rest) = below_home
        && let Some(folders) = directories::BaseDirs::new()
    {
        return folders.home_dir().join(rest);
    }
    path.into()
}

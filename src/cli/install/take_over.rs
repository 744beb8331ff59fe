//! Which entries of the Python proxy are replaced, under which names and with which settings.

use serde_json::Value;

use super::{Options, place::Edit};
use crate::{
    cli::output::{self, tell},
    error::{Failure, Result},
    install::{self, DEFAULT_NAME, EntrySettings, Route},
    settings::Given,
    values::json::Object,
};

/// What tells one old entry from another. With several, no flag may make them all the same.
const OWN_TO_AN_ENTRY: [&str; 5] = [
    "tenant-id",
    "client-id",
    "environment",
    "company",
    "configuration-name",
];

/// One entry to write.
pub struct Planned {
    pub name: String,
    pub given: Given,
    /// The entry whose other fields and variables stay. Null if there is none.
    pub earlier: Value,
    /// The name of the Python proxy's entry that it replaces.
    pub replaces: Option<String>,
}

pub fn plan(edit: &Edit, given: &Given, options: Options) -> Vec<Planned> {
    let entries = edit.config.entries();
    let chosen = choose(edit, &entries, options);

    match chosen.as_slice() {
        [] => without_take_over(edit, &entries, given, options),
        [only] => vec![replace_one(edit, &entries, only, given)],
        several => several
            .iter()
            .map(|name| replace_among_several(name, &entries[*name], given))
            .collect(),
    }
}

/// The names of the Python proxy's entries that the user wants replaced.
fn choose<'a>(edit: &Edit, entries: &'a Object, options: Options) -> Vec<&'a str> {
    let mut names: Vec<&str> = entries
        .iter()
        .filter(|(_, entry)| Route::of(entry) == Some(Route::PythonProxy))
        .map(|(name, _)| name.as_str())
        .collect();

    // A name of the user's own is for one entry: the one that has it, or else the first.
    if edit.name != DEFAULT_NAME {
        names.sort_by_key(|name| *name != edit.name);
        names.truncate(1);
    }
    names.retain(|name| options.take_over || *name == edit.name || ask(edit, name));
    names
}

/// Only a shell knows what such an entry's settings are, so nothing may stand in for it.
pub fn refuse_what_a_shell_fills_in(planned: &Planned) -> Result<()> {
    match &planned.replaces {
        Some(name) if install::needs_a_shell(&planned.earlier) => {
            let message = format!(
                "{name:?} takes settings from a shell, with a variable, a command or a sourced \
                 file. Nothing was changed."
            );
            Err(Failure::config(message).action(
                "Put those settings in an env file and remove them from the entry. Then take over \
                 again with --env-file.",
            ))
        }
        _ => Ok(()),
    }
}

fn ask(edit: &Edit, name: &str) -> bool {
    if !output::is_interactive() {
        return false;
    }
    let host = edit.target.title();
    let question = format!("{host} runs the Python proxy as {name:?}. Take it over?");
    dialoguer::Confirm::new()
        .with_prompt(question)
        .default(true)
        .interact()
        .unwrap_or(false)
}

/// A take-over that is run again, as a logon script would, adds its settings to what the first one made.
fn without_take_over(
    edit: &Edit,
    entries: &Object,
    given: &Given,
    options: Options,
) -> Vec<Planned> {
    let is_ours = |entry: &Value| Route::of(entry) == Some(Route::ThisProxy);
    let earlier = entries.get(&edit.name).cloned().unwrap_or_default();
    let mut given = given.clone();

    if options.take_over && is_ours(&earlier) && given.get("profile").is_none() {
        given = given.over(EntrySettings::of(&earlier).given);
    }
    let names_no_company = given.get("company").is_none() && given.get("profile").is_none();
    let is_done = options.take_over && earlier.is_null() && entries.values().any(is_ours);
    if is_done && names_no_company && edit.name == DEFAULT_NAME {
        let ours = entries.iter().filter(|(_, entry)| is_ours(entry));
        let update = |(name, entry): (&String, &Value)| Planned {
            replaces: None,
            ..replace_among_several(name, entry, &given)
        };
        return ours.map(update).collect();
    }

    vec![Planned {
        name: edit.name.clone(),
        given,
        earlier,
        replaces: None,
    }]
}

/// The entry takes our name, unless another that is in use has it.
fn replace_one(edit: &Edit, entries: &Object, old_name: &str, given: &Given) -> Planned {
    let is_free = entries.get(&edit.name).is_none_or(is_blank_entry_of_ours);
    let name = if is_free { &edit.name } else { old_name };
    let entry = &entries[old_name];

    // A profile is the whole of its settings; older ones beside it would override it.
    let given = if given.get("profile").is_some() && name == edit.name {
        given.clone()
    } else {
        given.clone().over(old_settings(old_name, entry))
    };
    Planned {
        name: name.to_owned(),
        given,
        earlier: entry.clone(),
        replaces: Some(old_name.to_owned()),
    }
}

fn is_blank_entry_of_ours(entry: &Value) -> bool {
    let has_settings = EntrySettings::of(entry).given.iter().next().is_some();
    Route::of(entry) == Some(Route::ThisProxy) && !has_settings
}

fn replace_among_several(name: &str, entry: &Value, given: &Given) -> Planned {
    let old = old_settings(name, entry);
    let mut given = given.clone();
    for setting in OWN_TO_AN_ENTRY {
        if old.get(setting).is_some() {
            given.set(setting, "");
        }
    }

    Planned {
        name: name.to_owned(),
        given: given.over(old),
        earlier: entry.clone(),
        replaces: Some(name.to_owned()),
    }
}

fn old_settings(name: &str, entry: &Value) -> Given {
    let EntrySettings {
        mut given,
        unknown_flags,
    } = EntrySettings::of(entry);
    for flag in unknown_flags {
        tell(&format!(
            "Warning: {name:?} has the flag {flag}, which is no setting here. It is left out; the \
             backup has it."
        ));
    }

    // The Python proxy reads the .env in its working directory, and this one does not.
    if let Some(folder) = install::working_folder(entry)
        && given.get("env-file").is_none()
        && Route::of(entry) == Some(Route::PythonProxy)
    {
        let file = std::path::Path::new(&folder).join(".env");
        if file.is_file() {
            given.set("env-file", &file.to_string_lossy());
        }
    }
    given
}

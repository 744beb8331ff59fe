//! An administrator names a caller as they know them: by a key's name, an ID from Entra or a sign-in name.

use super::keys;
use crate::{
    error::{Code, Failure, Result},
    journal::{Tx, query::Filter},
};

/// A blank name must not stand for everyone.
pub fn tidy(given: &str) -> Result<String> {
    let given = given.trim();
    if given.is_empty() {
        return Err(Failure::params("The caller's name is blank.")
            .action("Name a caller, or leave it out for all."));
    }
    Ok(given.to_owned())
}

fn is_from_entra(agent: &str) -> bool {
    matches!(agent.split_once(':'), Some(("user" | "app", id)) if !id.contains('@'))
}

/// The agent of the person or application whose recent calls have this sign-in name or ID.
pub fn known_by(tx: &Tx, name: &str) -> Result<Option<String>> {
    if !name.contains('@') && uuid::Uuid::try_parse(name).is_err() {
        return Ok(None);
    }
    let mut callers = tx.recent_callers()?.into_iter();
    let found = callers.find(|caller| caller.is(name) && is_from_entra(&caller.agent));
    Ok(found.map(|caller| caller.agent))
}

/// The name under which that caller's writes are journalled. A misspelt one would seem to have done nothing.
pub fn agent(tx: &Tx, given: &str) -> Result<String> {
    let name = tidy(given)?;
    if let Some(agent) = known_by(tx, &name)? {
        return Ok(agent);
    }
    if is_from_entra(&name) || keys::exists(tx, &name)? || has_called(tx, &name)? {
        return Ok(name);
    }

    let message = format!("No key is named {name}, and none of the latest calls is by that name.");
    Err(Failure::new(Code::NotFound, message).action(
        "Check its spelling. `user:` and a person's object ID also finds their older calls.",
    ))
}

/// The agents of a journal that was moved from a desk have no key.
fn has_called(tx: &Tx, agent: &str) -> Result<bool> {
    let filter = Filter {
        agent: Some(agent.to_owned()),
        limit: 1,
        ..Filter::default()
    };
    Ok(!tx.search(&filter)?.is_empty())
}

/// Those of the names that no key has, and by which no recent call was made. They may be misspelt.
pub fn unmatched(tx: &Tx, names: Vec<String>) -> Result<Vec<String>> {
    let mut unmatched = Vec::new();
    for name in names {
        if !keys::exists(tx, &name)? {
            unmatched.push(name);
        }
    }
    if !unmatched.is_empty() {
        let callers = tx.recent_callers()?;
        unmatched.retain(|name| !callers.iter().any(|caller| caller.is(name)));
    }
    Ok(unmatched)
}

/// About the names of a policy's `[agents.NAME]` sections that bind nobody.
pub fn warnings(tx: &Tx, sections: Vec<String>) -> Result<Vec<String>> {
    let mut warnings = Vec::new();
    for name in sections {
        if !is_from_entra(&name) && !keys::exists(tx, &name)? {
            warnings.push(format!(
                "No key is named {name}, so its section under [agents] binds nobody yet. \
                 A person's section is named `user:` and their object ID."
            ));
        }
    }
    Ok(warnings)
}

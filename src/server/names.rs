//! An administrator names a caller as they know them: by a key's name, a person's object ID or their sign-in name.

use crate::{
    error::{Code, Failure, Result},
    journal::{Tx, company::keys},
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

/// The name under which that caller's writes are journalled.
pub fn agent(tx: &Tx, given: &str) -> Result<String> {
    let name = tidy(given)?;
    let is_id = uuid::Uuid::try_parse(&name).is_ok();
    if !is_id && !name.contains('@') {
        return Ok(name);
    }

    let mut callers = tx.recent_callers()?.into_iter();
    match callers.find(|caller| caller.is(&name)) {
        Some(caller) => Ok(caller.agent),
        None if is_id => Ok(format!("user:{name}")),
        None => Err(Failure::new(
            Code::NotFound,
            format!("None of the latest calls is by {name}."),
        )
        .action("Give the person's object ID, which also finds their older ones.")),
    }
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

//! The fictional people of `serve --sandbox`. Their tokens are no secret: `sandbox:clerk` calls tools, and
//! `sandbox:approver:manage` uses the API.

use super::{Bearer, MANAGE_SCOPE, USE_SCOPE, unauthorized};
use crate::{error::Result, journal::approvals::Person};

pub const TOKEN_MARK: &str = "sandbox:";

/// Each with their roles.
pub const PEOPLE: [(&str, &[&str]); 6] = [
    ("clerk", &["User"]),
    ("approver", &["User", "Approver"]),
    ("controller", &["User", "Approver", "Controller"]),
    ("director", &["User", "Approver", "Controller"]),
    ("auditor", &["Auditor"]),
    ("admin", &["Admin"]),
];

pub fn person(name: &str) -> Result<Person> {
    let Some((name, roles)) = PEOPLE.iter().find(|(known, _)| *known == name) else {
        return Err(unauthorized(
            "That is not one of the sandbox's people, such as sandbox:clerk.",
        ));
    };
    Ok(Person {
        agent: format!("user:{name}"),
        name: format!("{name}@sandbox.example"),
        roles: roles.iter().map(|role| (*role).to_owned()).collect(),
    })
}

pub(super) fn bearer(token: &str) -> Result<Bearer> {
    let who = token.strip_prefix(TOKEN_MARK).unwrap_or_default();
    let (name, scope) = match who.strip_suffix(":manage") {
        Some(name) => (name, MANAGE_SCOPE),
        None => (who, USE_SCOPE),
    };
    Ok(Bearer::Person {
        person: person(name)?,
        scopes: vec![scope.to_owned()],
        token: token.into(),
    })
}

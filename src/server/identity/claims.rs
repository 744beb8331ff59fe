//! What a token says of its bearer, once its signature has been checked.

use serde::Deserialize;

use super::{Bearer, unauthorized};
use crate::{
    error::Result,
    journal::approvals::Person,
    values::{json, text},
};

#[derive(Deserialize)]
pub struct Claims {
    pub tid: Option<String>,
    pub nonce: Option<String>,
    oid: Option<String>,
    sub: Option<String>,
    /// The client that asked for the token.
    azp: Option<String>,
    idtyp: Option<String>,
    scp: Option<String>,
    #[serde(default)]
    roles: Vec<String>,
    preferred_username: Option<String>,
    name: Option<String>,
}

impl Claims {
    pub fn into_bearer(self, token: &str) -> Result<Bearer> {
        let is_marked_as_application = self.idtyp.as_deref() == Some("app");
        if let (Some(scopes), false) = (&self.scp, is_marked_as_application) {
            return Ok(Bearer::Person {
                scopes: scopes.split_whitespace().map(str::to_owned).collect(),
                token: token.into(),
                person: self.into_person()?,
            });
        }

        // A person's ID token has our audience, their roles and no scope either. It must not pass for an application.
        let is_its_own_subject = self.oid.is_some() && self.oid == self.sub;
        let is_nameless =
            self.azp.is_some() && self.preferred_username.is_none() && self.name.is_none();
        let is_application = is_marked_as_application || is_its_own_subject || is_nameless;
        if !is_application || self.nonce.is_some() {
            return Err(unauthorized("The token is not an access token."));
        }

        let id = self.azp.or(self.oid).ok_or_else(lacks_id)?;
        Ok(Bearer::Application(Person {
            agent: format!("app:{}", json::fold(&id)),
            name: format!("application {}", text::printable(&id)),
            roles: self.roles,
        }))
    }

    /// A name can be changed and given to someone else, so it is only ever shown.
    pub fn into_person(self) -> Result<Person> {
        let id = self.oid.filter(|id| !id.is_empty()).ok_or_else(lacks_id)?;
        let name = self.preferred_username.or(self.name).unwrap_or(id.clone());
        Ok(Person {
            agent: format!("user:{}", json::fold(&id)),
            name: text::printable(&name),
            roles: self.roles,
        })
    }
}

fn lacks_id() -> crate::error::Failure {
    unauthorized("The token has no oid.")
}

//! What a person can see and do besides calling tools, and which roles may. The API and the console both come here,
//! so the two cannot differ.

mod approvals;
mod controls;
mod journal;
mod policy;

use std::sync::Arc;

pub use self::approvals::Which;
use super::{Server, masking};
use crate::{
    error::{Code, Failure, Result},
    journal::{Journal, Tx, approvals::Person, writes::Write},
    policy::Policy,
};

const ADMIN: &str = "Admin";
const AUDITOR: &str = "Auditor";

/// One person's visit.
pub struct Office {
    server: Arc<Server>,
    pub person: Person,
    /// `console` or `api`.
    via: &'static str,
}

impl Office {
    pub async fn open(server: Arc<Server>, person: Person, via: &'static str) -> Result<Self> {
        server.proxy.installation.refresh_published().await?;
        Ok(Self {
            server,
            person,
            via,
        })
    }

    pub fn may_read(&self) -> bool {
        self.may_change() || self.person.has_role(AUDITOR)
    }

    pub fn may_change(&self) -> bool {
        self.person.has_role(ADMIN)
    }

    fn journal(&self) -> &Arc<Journal> {
        &self.server.proxy.installation.journal
    }

    fn require_reader(&self) -> Result<()> {
        self.may_read()
            .then_some(())
            .ok_or_else(|| lacks("Auditor or Admin"))
    }

    fn require_admin(&self) -> Result<()> {
        self.may_change().then_some(()).ok_or_else(|| lacks(ADMIN))
    }

    async fn read<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Tx) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.require_reader()?;
        self.journal().read(work).await
    }

    /// The work is given the name to record.
    async fn change<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Tx, &str) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.require_admin()?;
        let by = self.person.name.clone();
        self.journal().write_durably(move |tx| work(tx, &by)).await
    }

    /// The rules that say what is hidden from this person.
    fn policy(&self) -> Result<Arc<Policy>> {
        let source = &self.server.proxy.installation.policy;
        source.for_agent(&self.person.agent, &self.person.roles)
    }

    async fn read_masked(
        &self,
        find: impl FnOnce(&Tx) -> Result<Vec<Write>> + Send + 'static,
    ) -> Result<Vec<Write>> {
        let policy = self.policy()?;
        self.read(move |tx| {
            let writes = find(tx)?.into_iter();
            writes
                .map(|write| masking::write(tx, write, &policy))
                .collect()
        })
        .await
    }
}

fn lacks(role: &str) -> Failure {
    Failure::new(Code::Forbidden, format!("That needs the role {role}."))
        .action("Ask an administrator.")
}

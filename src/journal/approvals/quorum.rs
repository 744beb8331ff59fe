//! Who may answer an approval on a server, and when enough of them have.

use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{Answer, Approval};
use crate::{
    error::{Code, Failure, Result},
    journal::Tx,
    policy::Quorum,
    values::json,
};

/// Someone who has signed in.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Person {
    /// The name under which their own writes are journalled.
    pub agent: String,
    pub name: String,
    pub roles: Vec<String>,
}

impl Person {
    pub fn has_role(&self, role: &str) -> bool {
        self.roles
            .iter()
            .any(|own| json::fold(own) == json::fold(role))
    }

    fn counts_for(&self, quorum: &Quorum) -> bool {
        quorum.roles.iter().any(|role| self.has_role(role))
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Approver {
    #[serde(flatten)]
    pub person: Person,
    pub via: String,
    pub at: String,
}

fn setting(id: &str) -> String {
    format!("approvers of {id}")
}

pub(super) fn approvers(tx: &Tx, id: &str) -> Result<Vec<Approver>> {
    Ok(tx.store.settings().get(&setting(id))?.unwrap_or_default())
}

/// Returns the approval with this person among its approvers.
pub(super) fn add_approver(
    tx: &Tx,
    approval: &Approval,
    person: &Person,
    via: &str,
) -> Result<Approval> {
    let mut approval = approval.clone();
    approval.approvers.push(Approver {
        person: person.clone(),
        via: via.to_owned(),
        at: tx.now.iso(),
    });
    tx.store
        .settings()
        .put(&setting(&approval.id), &json!(approval.approvers))?;
    Ok(approval)
}

impl Approval {
    /// What is still needed, with the number of people who are missing.
    pub fn outstanding(&self) -> Vec<Quorum> {
        let mut outstanding = self.shown.tiers.clone();
        for quorum in &mut outstanding {
            let approvers = self.approvers.iter();
            let given = approvers
                .filter(|approver| approver.person.counts_for(quorum))
                .count();
            quorum.count = quorum.count.saturating_sub(given as u32);
        }
        outstanding.retain(|quorum| quorum.count > 0);
        outstanding
    }

    pub fn is_asked_by(&self, agent: &str) -> bool {
        json::fold(&self.shown.agent) == json::fold(agent)
    }

    pub fn names_a_role_of(&self, person: &Person) -> bool {
        self.shown
            .tiers
            .iter()
            .any(|quorum| person.counts_for(quorum))
    }

    /// Why this person cannot approve it, if they cannot.
    pub fn check_approver(&self, person: &Person) -> Result<()> {
        let has_approved = self
            .approvers
            .iter()
            .any(|earlier| earlier.person.agent == person.agent);
        let why = if self.is_asked_by(&person.agent) {
            "Nobody approves their own write.".to_owned()
        } else if has_approved {
            "You have approved this already. It needs a different person too.".to_owned()
        } else if !self
            .outstanding()
            .iter()
            .any(|quorum| person.counts_for(quorum))
        {
            format!(
                "This still needs {}.",
                Quorum::in_words(&self.outstanding())
            )
        } else {
            return Ok(());
        };
        Err(refusal(why))
    }

    /// Whoever runs the database can deny, but has no role and so cannot approve.
    pub(super) fn check_answerer(&self, answer: &Answer) -> Result<()> {
        match &answer.person {
            Some(person) if answer.approve => self.check_approver(person),
            Some(person) if !self.names_a_role_of(person) && !self.is_asked_by(&person.agent) => {
                Err(refusal("This approval names none of your roles.".into()))
            }
            None if answer.approve && !self.shown.tiers.is_empty() => Err(refusal(format!(
                "This needs {}, signed in to the server's console or API.",
                Quorum::in_words(&self.outstanding())
            ))),
            _ => Ok(()),
        }
    }
}

fn refusal(message: String) -> Failure {
    Failure::new(Code::Forbidden, message)
        .action("Pass the approval's link on to someone who may answer it.")
}

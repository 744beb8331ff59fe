//! Seeing and answering approvals.

use super::Office;
use crate::{
    error::{Code, Failure, Result},
    journal::approvals::{Answer, Approval},
    server::masking,
};

const MOST_APPROVALS: i64 = 200;

#[derive(Clone, Copy, PartialEq)]
pub enum Which {
    Waiting,
    Recent,
}

impl Office {
    fn may_see(&self, approval: &Approval) -> bool {
        self.may_read()
            || approval.is_asked_by(&self.person.agent)
            || approval.names_a_role_of(&self.person)
    }

    pub async fn approvals(&self, which: Which) -> Result<Vec<Approval>> {
        let reading = self.journal().read(move |tx| match which {
            Which::Waiting => tx.waiting_approvals(),
            Which::Recent => tx.recent_approvals(MOST_APPROVALS),
        });
        let mut approvals = reading.await?;
        approvals.retain(|approval| self.may_see(approval));

        let policy = self.policy()?;
        Ok(approvals
            .into_iter()
            .map(|approval| masking::approval(approval, &policy))
            .collect())
    }

    pub async fn approval(&self, id: String) -> Result<Approval> {
        match self.journal().read(move |tx| tx.approval(&id)).await? {
            Some(approval) if self.may_see(&approval) => {
                Ok(masking::approval(approval, &*self.policy()?))
            }
            Some(_) => Err(Failure::new(
                Code::Forbidden,
                "This approval names none of your roles.",
            )
            .action("Pass its link on to someone who may answer it.")),
            None => Err(Failure::new(Code::NotFound, "There is no such approval.")),
        }
    }

    pub async fn approve(&self, id: String, note: Option<String>) -> Result<Approval> {
        self.answer(id, self.answer_with(note)).await
    }

    pub async fn deny(&self, id: String, note: Option<String>) -> Result<Approval> {
        let denial = Answer {
            approve: false,
            ..self.answer_with(note)
        };
        self.answer(id, denial).await
    }

    fn answer_with(&self, note: Option<String>) -> Answer {
        Answer {
            approve: true,
            note,
            code: None,
            via: self.via,
            person: Some(self.person.clone()),
        }
    }

    async fn answer(&self, id: String, answer: Answer) -> Result<Approval> {
        self.approval(id.clone()).await?;
        let answering = self
            .journal()
            .write_durably(move |tx| tx.answer_approval(&id, answer));
        Ok(masking::approval(answering.await??, &*self.policy()?))
    }
}

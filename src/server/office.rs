//! What a person can see and do besides calling tools, and which roles may. The API and the console both come here,
//! so the two cannot differ.

use std::sync::Arc;

use serde_json::{Value, json};

use super::{Server, masking};
use crate::{
    error::{Code, Failure, Result},
    journal::{
        Journal, Tx,
        approvals::{Answer, Approval, Person},
        chain::Verification,
        company::{
            callers,
            keys::{self, Wanted},
            published::{self, Version},
        },
        freeze::Switch,
        ledger::Budget,
        query::Filter,
        writes::{Resolution, Write},
    },
    policy::{Policy, source},
    review::replay::{self, Replay},
    values::{clock::Timestamp, json},
};

const ADMIN: &str = "Admin";
const AUDITOR: &str = "Auditor";

const MOST_APPROVALS: i64 = 200;
pub const MOST_ROWS: i64 = 1000;

/// One person's visit.
pub struct Office {
    server: Arc<Server>,
    pub person: Person,
    /// `console` or `api`.
    via: &'static str,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Which {
    Waiting,
    Recent,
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

/// Approvals.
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

/// The journal and the budgets.
impl Office {
    pub async fn writes(&self, mut filter: Filter) -> Result<Vec<Write>> {
        filter.limit = filter.limit.clamp(1, MOST_ROWS);
        filter.agent = self.agent_named(filter.agent).await?;
        self.read_masked(move |tx| tx.search(&filter)).await
    }

    async fn agent_named(&self, name: Option<String>) -> Result<Option<String>> {
        let Some(name) = name else { return Ok(None) };
        self.read(move |tx| callers::agent(tx, &name).map(Some))
            .await
    }

    pub async fn unknown_writes(&self) -> Result<Vec<Write>> {
        self.read_masked(|tx| tx.unknown_writes()).await
    }

    pub async fn story(&self, id: String) -> Result<(Write, Value)> {
        let policy = self.policy()?;
        let reading = self.read(move |tx| {
            let write = tx.find(&id)?;
            let mut story = tx.story(&write)?;
            masking::record(&mut story, &policy);
            Ok((masking::write(tx, write, &policy)?, story))
        });
        reading.await
    }

    /// An entry that the mask changes is marked, since it no longer gives its hash.
    pub async fn entries_after(&self, after: i64) -> Result<Vec<Value>> {
        let policy = self.policy()?;
        let reading = self.read(move |tx| {
            let mut entries = tx.entries_after(after, MOST_ROWS as usize)?;
            for entry in &mut entries {
                let stored: Value =
                    serde_json::from_str(&json::display(&entry["body"])).unwrap_or_default();
                let mut shown = stored.clone();
                masking::entry(tx, &mut shown, &policy)?;
                if shown != stored {
                    entry["body"] = shown.to_string().into();
                    entry["redacted"] = true.into();
                }
            }
            Ok(entries)
        });
        reading.await
    }

    pub async fn verify(&self, head: Option<String>) -> Result<Verification> {
        self.require_reader()?;
        let head = head.as_deref().map(tidy_hash).transpose()?;
        self.journal()
            .read_at_length(move |tx| tx.verify(head.as_deref()))
            .await
    }

    /// Saying that a write did not run gives its budget back, so nobody says that of their own.
    pub async fn resolve(
        &self,
        id: String,
        resolution: Resolution,
        note: Option<String>,
    ) -> Result<Write> {
        let sinks = self.server.proxy.sinks();
        let agent = self.person.agent.clone();
        let by = format!("{} ({})", self.person.name, self.via);
        let policy = self.policy()?;

        self.change(move |tx, _| {
            if tx.original(tx.find(&id)?)?.envelope.agent == agent {
                return Err(
                    Failure::new(Code::Forbidden, "Nobody settles their own write.")
                        .action("Ask another administrator."),
                );
            }
            let write = tx.resolve(&id, resolution, &by, note, &sinks)?;
            masking::write(tx, write, &policy)
        })
        .await
    }

    /// The company's, or with an agent's name those that apply to that agent.
    pub async fn budgets(&self, agent: Option<String>, roles: &[String]) -> Result<Vec<Budget>> {
        let agent = self.agent_named(agent).await?;
        let proxy = &self.server.proxy;
        let policy = proxy
            .installation
            .policy
            .for_agent(&agent.unwrap_or_default(), roles)?;
        let currency = proxy.local_currency();
        self.read(move |tx| tx.budgets(&policy, currency.as_deref()))
            .await
    }
}

/// The policy.
impl Office {
    /// Newest first.
    pub async fn policy_history(&self) -> Result<Vec<Version>> {
        self.read(published::history).await
    }

    /// Returns the warnings about it.
    pub async fn check_draft(&self, text: &str) -> Result<Vec<String>> {
        let (file, mut warnings) = source::check_draft(text)?;
        let agents = file.agents.keys().map(ToString::to_string).collect();
        warnings.extend(self.read(|tx| callers::warnings(tx, agents)).await?);
        Ok(warnings)
    }

    /// Returns the new version, with the warnings about it.
    pub async fn publish(&self, text: String) -> Result<Value> {
        self.require_admin()?;
        let warnings = self.check_draft(&text).await?;

        let mut version = json!(
            self.change(move |tx, by| published::publish(tx, text, by))
                .await?
        );
        version["warnings"] = warnings.into();
        Ok(version)
    }

    pub async fn roll_back(&self, to: u32) -> Result<Version> {
        self.change(move |tx, by| published::roll_back(tx, to, by))
            .await
    }

    /// It changes nothing, so an auditor may.
    pub async fn replay(&self, text: &str, since: Timestamp) -> Result<Replay> {
        self.require_reader()?;
        let proxy = &self.server.proxy;
        let draft = proxy.installation.policy.with_published_draft(text);
        let replay = replay::replay(proxy, &draft, since).await?;

        let policy = self.policy()?;
        self.read(move |tx| masking::replay(tx, replay, &policy))
            .await
    }
}

/// Keys and freezes.
impl Office {
    pub async fn keys(&self) -> Result<Vec<Value>> {
        self.read(keys::list).await
    }

    pub async fn create_key(&self, wanted: Wanted) -> Result<Value> {
        self.change(move |tx, by| keys::create(tx, wanted, by))
            .await
    }

    pub async fn rotate_key(&self, name: String) -> Result<Value> {
        self.change(move |tx, by| keys::rotate(tx, &name, None, by))
            .await
    }

    pub async fn revoke_key(&self, name: String) -> Result<Value> {
        self.change(move |tx, by| keys::revoke(tx, &name, by)).await
    }

    /// Everyone may know whether all writes are frozen.
    pub fn is_frozen(&self) -> bool {
        self.journal().is_frozen()
    }

    pub async fn freezes(&self) -> Result<Value> {
        let journal = self.journal();
        let frozen_names = journal.frozen_names();
        let unmatched = self.read(|tx| callers::unmatched(tx, frozen_names)).await?;
        Ok(json!({
            "frozen": journal.is_frozen(),
            "frozenOnly": journal.frozen_names(),
            "unmatched": unmatched,
            "freezes": journal.freezes(),
        }))
    }

    pub async fn set_frozen(
        &self,
        frozen: bool,
        only: Option<String>,
        reason: Option<String>,
    ) -> Result<Value> {
        self.require_admin()?;
        let only = only.as_deref().map(callers::tidy).transpose()?;
        if let Some(name) = only.as_deref().filter(|_| !frozen) {
            self.journal().require_freeze_of(name)?;
        }

        let switch = Switch {
            frozen,
            only,
            reason: reason.filter(|reason| !reason.trim().is_empty()),
            via: self.via,
            by: Some(self.person.name.clone()),
        };
        self.journal()
            .set_frozen(switch, self.server.proxy.sinks())
            .await?;
        self.freezes().await
    }
}

/// A hash that was copied wrongly must not pass for a sign that the chain was rewritten.
fn tidy_hash(given: &str) -> Result<String> {
    let hash = given.trim().to_lowercase();
    if hash.len() == 64 && hash.bytes().all(|byte| byte.is_ascii_hexdigit()) {
        return Ok(hash);
    }
    Err(Failure::params("`head` is not a hash.")
        .action("Give all 64 characters of the head that an earlier check returned."))
}

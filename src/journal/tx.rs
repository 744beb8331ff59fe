//! What can be done in a transaction. Each method leads to the module that holds its logic.

use std::time::Duration;

use serde_json::Value;

use super::{
    Journal, WriteId, alerts,
    approvals::{self, Answer, Approval, Shown},
    chain::{self, Verification},
    earlier::{self, Delivered, Similar},
    ledger::{self, Budget, RateReached},
    outbox::{self, Parcel},
    policies,
    query::{self, CallerName, Filter},
    runs::{self, Run},
    store::{
        Transaction,
        rows::{Backlog, EntryRow, Started},
    },
    totp,
    writes::{Draft, Ending, Intent, Resolution, Write, lookup, record, settle},
};
use crate::{
    error::{Failure, Result},
    policy::{Facts, History, Party, Policy, file::Webhook, listing::Rules},
    values::{clock::Timestamp, money::Money},
};

/// One transaction, at one instant.
pub struct Tx<'a> {
    pub(super) store: Transaction<'a>,
    pub(super) journal: &'a Journal,
    pub now: Timestamp,
}

impl<'a> Tx<'a> {
    pub(super) fn new(journal: &'a Journal, store: Transaction<'a>) -> Self {
        Self {
            store,
            journal,
            now: store.clock().unwrap_or_else(Timestamp::now),
        }
    }

    /// The same transaction at another time, for replaying the past in a journal that is thrown away.
    pub fn at(&self, now: Timestamp) -> Self {
        Self { now, ..*self }
    }
}

/// Recording a write.
impl Tx<'_> {
    /// Records that a write is about to leave, and returns its number. Until it ends, its outcome is unknown.
    pub fn begin(&self, draft: &mut Draft, settle_after: Timestamp) -> Result<WriteId> {
        record::begin(self, draft, settle_after)
    }

    /// For a write that leaves later than planned, or again. It may land for this long from now.
    pub fn postpone(&self, number: WriteId, time_to_land: Duration) -> Result<()> {
        record::postpone(self, number, time_to_land)
    }

    /// Records a call that sent nothing: a refusal, a dry run, a replay, or the end of a batch.
    pub fn note(
        &self,
        draft: &mut Draft,
        follows: Option<WriteId>,
        failure: Option<&Failure>,
    ) -> Result<()> {
        record::unsent(self, draft, follows, failure)
    }

    /// Records an outcome, unless the write is settled already and this does not disprove that.
    pub fn end(&self, number: WriteId, ending: Ending, sinks: &[Webhook]) -> Result<()> {
        settle::end(self, number, ending, sinks)
    }

    /// Records a person's word on an unknown outcome.
    pub fn resolve(
        &self,
        id: &str,
        resolution: Resolution,
        by: &str,
        note: Option<String>,
        sinks: &[Webhook],
    ) -> Result<Write> {
        settle::resolve(self, id, resolution, by, note, sinks)
    }

    /// Notes that a caller has this write's success.
    pub fn mark_delivered(&self, number: WriteId) -> Result<()> {
        self.store.writes().mark_delivered(number)
    }

    /// Notes that a write's caller stopped waiting without its outcome, so that every process expects a retry.
    pub fn mark_abandoned(&self, number: WriteId) -> Result<()> {
        self.store.traces().mark_abandoned(number)
    }
}

/// Looking writes up.
impl Tx<'_> {
    /// Fails if there is no such write.
    pub fn write_numbered(&self, number: WriteId) -> Result<Write> {
        lookup::numbered(self, number)
    }

    /// The call with exactly this id.
    pub fn with_id(&self, id: &str) -> Result<Option<Write>> {
        lookup::with_id(self, id)
    }

    /// A write by its id, its number, or the first six or more characters of its id.
    pub fn find(&self, id: &str) -> Result<Write> {
        query::find(self, id)
    }

    /// Newest first.
    pub fn search(&self, filter: &Filter) -> Result<Vec<Write>> {
        query::search(self, filter)
    }

    pub fn recent_callers(&self) -> Result<Vec<CallerName>> {
        query::recent_callers(self)
    }

    /// The oldest write that ran, or may have.
    pub fn first_sent_write(&self) -> Result<Option<Write>> {
        let row = self.store.writes().first_sent()?;
        Ok(row.map(|row| lookup::from_row(self, row)))
    }

    /// The write itself, or the one whose outcome it repeats.
    pub fn original(&self, write: Write) -> Result<Write> {
        lookup::original(self, write)
    }

    /// The writes that are running or whose outcome is unknown, oldest first.
    pub fn unsettled(&self) -> Result<Vec<Write>> {
        lookup::unsettled(self)
    }

    /// Those of them that no living process is sending, oldest first.
    pub fn unknown_writes(&self) -> Result<Vec<Write>> {
        let mut writes = self.unsettled()?;
        writes.retain(|write| write.state == super::writes::State::Unknown);
        Ok(writes)
    }

    /// What the write's first entry says was asked for.
    pub fn intent(&self, number: WriteId) -> Result<Intent> {
        lookup::intent(self, number)
    }

    /// What Business Central answered, until it expires.
    pub fn stored_result(&self, number: WriteId) -> Result<Option<Value>> {
        lookup::stored_result(self, number)
    }

    /// Everything about one write: the envelope's fields, and beside them what it was and how it ended.
    pub fn story(&self, write: &Write) -> Result<Value> {
        query::story(self, write)
    }

    /// Whether a call of this agent was held back on the write's account.
    pub fn has_follower(&self, number: WriteId, agent: &str) -> Result<bool> {
        self.store.writes().has_follower(number, agent)
    }

    /// Whether a change to one of these documents may still be on its way.
    pub fn may_still_change(&self, documents: &[String]) -> Result<bool> {
        lookup::may_still_change(self, documents)
    }

    /// The other writes that ran, or may have, and that made or named this record.
    pub fn others_on(&self, record: &str, write: &Write) -> Result<Vec<Write>> {
        lookup::others_on(self, record, write)
    }

    /// Whether a journal may have been posted through the proxy since this write began.
    pub fn journal_posted_since(&self, write: &Write) -> Result<bool> {
        self.store
            .writes()
            .has_journal_posting_after(&write.scope, write.number.first_entry())
    }
}

/// The earlier writes that a call may repeat.
impl Tx<'_> {
    /// The write that holds this call's key or batch step. One that changed nothing holds neither.
    pub fn key_holder(&self, draft: &Draft) -> Result<Option<Write>> {
        earlier::key_holder(self, draft)
    }

    /// The write that holds this key. `owner` is set where keys belong to their agent.
    pub fn holder_of_key(
        &self,
        scope: &str,
        key: &str,
        owner: Option<&str>,
    ) -> Result<Option<Write>> {
        earlier::holder_of_key(self, scope, key, owner)
    }

    /// A desk's write with this call's key and arguments, in a journal that was moved to a server.
    pub fn moved_key_holder(&self, draft: &Draft) -> Result<Option<Write>> {
        earlier::moved_key_holder(self, draft)
    }

    /// The writes that resemble this call and have run or may have, oldest first.
    pub fn similar_writes(&self, draft: &Draft, delivered: Delivered) -> Result<Vec<Similar>> {
        earlier::similar_writes(self, draft, delivered)
    }

    /// The successful actions on a document or journal, newest first.
    pub fn latest_actions_on(&self, scope: &str, document: &str) -> Result<Vec<Write>> {
        earlier::latest_actions_on(self, scope, document)
    }
}

/// Budgets, rates and alerts.
impl Tx<'_> {
    /// What the policy needs to know of the past to decide on this call: one `History` for each layer.
    pub fn history(&self, policy: &Policy, draft: &Draft, facts: &Facts) -> Result<Vec<History>> {
        ledger::history(self, policy, draft, facts)
    }

    /// Counts this write against everything it uses up. Call it in the transaction that checked the write.
    pub fn reserve(&self, number: WriteId, draft: &Draft, facts: &Facts) -> Result<()> {
        ledger::reserve(self, number, draft, facts)
    }

    /// Notes the write's party, as it may be stored, for the layers that allow only the first one.
    pub fn lock_to_party(&self, number: WriteId, policy: &Policy, parties: &[Party]) -> Result<()> {
        ledger::lock_to_party(self, number, policy, parties)
    }

    /// Counts money against the budgets, on account of this write.
    pub fn spend(&self, number: WriteId, agent: &str, money: &Money) -> Result<()> {
        ledger::spend(self, number, agent, money)
    }

    /// Money out from `since` up to `until`, for each currency. Without an agent, that of all agents.
    pub fn spent(
        &self,
        agent: Option<&str>,
        since: Timestamp,
        until: Timestamp,
    ) -> Result<Vec<Money>> {
        ledger::spent(self, agent, since, until)
    }

    /// Counts a read, unless it would pass a limit.
    pub fn count_read(&self, policy: &Policy, agent: &str) -> Result<Option<RateReached>> {
        ledger::count_read(self, policy, agent)
    }

    /// What is left of each budget. `local` is the company's currency, if it is known.
    pub fn budgets(&self, policy: &Policy, local: Option<&str>) -> Result<Vec<Budget>> {
        ledger::budgets(self, policy, local)
    }

    /// What is left of each rate, how long each cooldown still lasts, and each party that the policy is locked to.
    pub fn pace(&self, policy: &Policy) -> Result<Vec<Value>> {
        ledger::pace(self, policy)
    }

    /// Sends an event for each share of a budget that this write's reservation passes.
    pub fn announce_thresholds(
        &self,
        policy: &Policy,
        history: &[History],
        facts: &Facts,
        id: &str,
    ) -> Result<()> {
        alerts::announce_thresholds(self, policy, history, facts, id)
    }

    /// Records an alert about the write with this id, and sends its event.
    pub fn alert(&self, kind: &str, id: &str, message: String, sinks: &[Webhook]) -> Result<()> {
        alerts::raise(self, kind, id, message, sinks)
    }

    /// Their entries, newest first.
    pub fn recent_alerts(&self, most: i64) -> Result<Vec<Value>> {
        self.store.alerts().recent(most)
    }
}

/// Approvals.
impl Tx<'_> {
    /// The approval with this id.
    pub fn approval(&self, id: &str) -> Result<Option<Approval>> {
        approvals::with_id(self, id)
    }

    /// Oldest first.
    pub fn waiting_approvals(&self) -> Result<Vec<Approval>> {
        approvals::waiting(self)
    }

    /// Those that are approved and not yet used, oldest first.
    pub fn given_approvals(&self) -> Result<Vec<Approval>> {
        approvals::given(self)
    }

    /// Gives each the same answer. The two errors are as for `answer_approval`.
    pub fn answer_approvals(&self, ids: &[String], answer: &Answer) -> Result<Result<()>> {
        approvals::answer_all(self, ids, answer)
    }

    /// Newest first, in any state.
    pub fn recent_approvals(&self, most: i64) -> Result<Vec<Approval>> {
        approvals::recent(self, most)
    }

    /// The approval that stands for this write with these facts, asking for one if there is none.
    pub fn approval_for(&self, draft: &Draft, facts: &Facts, shown: Shown) -> Result<Approval> {
        approvals::find_or_request(self, draft, facts, shown)
    }

    /// The outer error undoes the transaction. The inner one does not, so a wrong code stays counted.
    pub fn answer_approval(&self, id: &str, answer: Answer) -> Result<Result<Approval>> {
        approvals::answer(self, id, answer)
    }

    /// Call it in the transaction that reserves the write, so that an approval serves only once. Returns who gave it.
    pub fn use_approval(&self, approval: &Approval, invocation: &str) -> Result<Option<String>> {
        approvals::consume(self, approval, invocation)
    }

    /// Makes a new secret for an authenticator app, in base 32. Replacing one takes a code of the old one. The two
    /// errors are as for `answer_approval`.
    pub fn enroll(&self, current: Option<&str>) -> Result<Result<String>> {
        totp::enroll(self, current)
    }
}

/// Batch runs.
impl Tx<'_> {
    /// Stores the plan.
    pub fn start_run(&self, id: &str, run: &Run) -> Result<()> {
        runs::start(self, id, run)
    }

    /// Fails if there is no such run.
    pub fn load_run(&self, id: &str) -> Result<Run> {
        runs::load(self, id)
    }

    /// Newest first.
    pub fn recent_runs(&self, most: i64) -> Result<Vec<Started>> {
        self.store.runs().recent(most)
    }

    /// The run that last set out to import the document with this hash.
    pub fn run_of_document(&self, document: &str) -> Result<Option<String>> {
        self.store.settings().get(&format!("import of {document}"))
    }

    pub fn note_run_of_document(&self, document: &str, run: &str) -> Result<()> {
        self.store
            .settings()
            .put(&format!("import of {document}"), &run.into())
    }

    /// Without `data`, the step failed.
    pub fn finish_step(&self, run: &str, step: &str, data: Option<&str>) -> Result<()> {
        runs::finish_step(self, run, step, data)
    }

    /// What a finished step gave, as JSON, until it expires.
    pub fn step_data(&self, run: &str, step: &str) -> Result<Option<String>> {
        self.store.steps().data(run, step)
    }

    /// Whether the step's last attempt failed.
    pub fn step_failed(&self, run: &str, step: &str) -> Result<bool> {
        self.store.steps().has_failed(run, step)
    }

    /// The attempt that tells most about a step: one that ran or may have, else the latest.
    pub fn step_write(&self, run: &str, step: &str) -> Result<Option<Write>> {
        runs::step_write(self, run, step)
    }
}

/// Events for webhooks.
impl Tx<'_> {
    /// When the next event is due, and how many are waiting.
    pub fn outbox(&self) -> Result<Backlog> {
        self.store.outbox().backlog()
    }

    /// Takes the due events that this process has the secret to sign.
    pub fn lease_parcels(&self, can_sign: impl Fn(&str) -> bool) -> Result<Vec<Parcel>> {
        outbox::lease(self, can_sign)
    }

    /// Removes an event that was delivered.
    pub fn remove_parcel(&self, parcel: &Parcel) -> Result<()> {
        self.store.outbox().delete(parcel.n)
    }

    /// Sets the time of the next attempt for an event that was not delivered.
    pub fn retry_parcel(&self, parcel: &Parcel) -> Result<()> {
        outbox::retry_later(self, parcel)
    }
}

/// The chain.
impl Tx<'_> {
    /// Adds an entry if these are not the rules that this agent was last under.
    pub fn note_policy(&self, agent: &str, rules: &Rules) -> Result<()> {
        policies::note(self, agent, rules)
    }

    /// Visits every entry in order.
    pub fn each_entry(&self, visit: impl FnMut(&EntryRow)) -> Result<()> {
        chain::each_entry(self, visit)
    }

    /// Each with its number, its body as text, and its hash.
    pub fn entries_after(&self, after: i64, most: usize) -> Result<Vec<Value>> {
        chain::entries_after(self, after, most)
    }

    /// `anchor` is a head hash from an earlier run. It alone can show a chain that was rewritten whole.
    pub fn verify(&self, anchor: Option<&str>) -> Result<Verification> {
        chain::verify(self, anchor)
    }
}

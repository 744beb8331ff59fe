//! Judges the journal's writes by a draft policy. It goes by the facts that were stored, and reads nothing.

use std::{
    collections::{BTreeSet, HashMap, HashSet, hash_map::Entry},
    sync::Arc,
};

use serde::Serialize;

use crate::{
    bc::Operation,
    call::Proxy,
    error::{Code, Failure, Result},
    facts,
    journal::{
        Journal, Tx, WriteId,
        query::Filter,
        writes::{Draft, Intent, State, Write},
    },
    lookup::Reader,
    policy::{self, Decision, Facts, Need, Policy, Verdict, source::Source},
    values::clock::Timestamp,
};

#[derive(Default, Serialize)]
pub struct Replay {
    /// How many writes were judged.
    pub judged: usize,
    /// The writes whose verdict would differ.
    pub differences: Vec<Row>,
    /// The writes for which the draft needs a fact that nothing had read.
    pub unknown: Vec<Row>,
}

#[derive(Serialize)]
pub struct Row {
    pub entry: WriteId,
    pub time: String,
    pub id: String,
    pub summary: String,
    pub was: &'static str,
    pub would_be: &'static str,
    pub code: Option<Code>,
    pub reason: String,
}

/// A call that some policy, or the lack of one, has decided on.
struct Decided {
    write: Write,
    intent: Intent,
    operation: Operation,
    decision: Decision,
}

/// The same, with its facts as the draft would see them.
struct Case {
    call: Decided,
    policy: Arc<Policy>,
    facts: Facts,
    /// What the draft needs and cannot have.
    missing: Vec<Need>,
}

/// Writes before `since` are not listed, but they count against the draft's budgets.
pub async fn replay(proxy: &Proxy, draft: &Source, since: Timestamp) -> Result<Replay> {
    draft.current().for_writes()?;
    let calls = proxy
        .installation
        .journal
        .read_at_length(decided_calls)
        .await?;

    let local_currencies = local_currencies(&calls);
    let mut cases = Vec::new();
    let mut by_agent = HashMap::new();
    for call in calls {
        // Each write is judged by the draft's section for its own agent.
        let caller = (call.write.envelope.agent.clone(), call.intent.roles.clone());
        let policy = match by_agent.entry(caller) {
            Entry::Occupied(known) => Arc::clone(known.get()),
            Entry::Vacant(new) => {
                let (agent, roles) = new.key();
                let policy = draft.for_agent(agent, roles)?;
                Arc::clone(new.insert(policy))
            }
        };
        let local_currency = local_currencies.get(&call.write.scope);
        cases.push(case_of(proxy, policy, call, local_currency).await);
    }

    // The budgets and rates fill up again in a journal of their own.
    let folder =
        tempfile::tempdir().map_err(|cause| Failure::file("use", &std::env::temp_dir(), cause))?;
    let scratch = Journal::new(folder.path());
    let judging = scratch.write(move |tx| {
        let mut replay = Replay::default();
        for case in cases {
            let verdict = judge(&tx.at(case.call.write.at), &case)?;
            if case.call.write.at >= since {
                replay.add(case, verdict);
            }
        }
        Ok(replay)
    });
    judging.await
}

/// By company, as far as any write had to know it.
fn local_currencies(calls: &[Decided]) -> HashMap<String, String> {
    let known = calls.iter().filter_map(|call| {
        let local = call.intent.facts.as_ref()?.local_currency.clone()?;
        Some((call.write.scope.clone(), local))
    });
    known.collect()
}

/// A draft that names no currency is in the company's own, which the write's policy may not have asked for.
fn lacks_local_currency(draft: &Policy, facts: &Facts) -> bool {
    let was_looked_for = facts.local_currency.is_some() || facts.why_no_local_currency.is_some();
    !was_looked_for
        && draft.files().any(|file| file.currency.is_none())
        && facts.amount.iter().any(|total| !total.currency.is_empty())
}

/// Oldest first.
fn decided_calls(tx: &Tx) -> Result<Vec<Decided>> {
    let everything = Filter {
        limit: Filter::NO_LIMIT,
        ..Filter::default()
    };

    let mut calls = Vec::new();
    let mut approvals = HashSet::new();
    for write in tx.search(&everything)? {
        let envelope = &write.envelope;
        if envelope.dry_run || write.follows.is_some() || envelope.run().is_some() {
            continue;
        }
        let intent = tx.intent(write.number)?;
        let (Some(mut operation), Some(decision)) =
            (intent.operation.clone(), decision_on(&write, &intent))
        else {
            continue;
        };
        // A write that waits for a person is called several times, and only its last call counts.
        if let Some(approval) = intent.approval.clone()
            && !approvals.insert(approval)
        {
            continue;
        }

        operation.controls.reason = intent.reason.clone();
        // An agent confirms when it is asked to.
        operation.controls.confirm = true;
        calls.push(Decided {
            write,
            intent,
            operation,
            decision,
        });
    }
    calls.reverse();
    Ok(calls)
}

/// `None` for a call that was stopped by something other than the policy.
fn decision_on(write: &Write, intent: &Intent) -> Option<Decision> {
    match (intent.decision.as_deref(), write.envelope.code) {
        // These are mended by the next call.
        (_, Some(Code::ReasonRequired | Code::ConfirmationRequired)) => None,
        (Some("approve"), _) => Some(Decision::Approve),
        (Some("block"), _) | (None, Some(Code::AccessDenied)) => Some(Decision::Block),
        _ if write.state != State::Closed || intent.decision.is_some() => Some(Decision::Allow),
        _ => None,
    }
}

async fn case_of(
    proxy: &Proxy,
    policy: Arc<Policy>,
    call: Decided,
    local_currency: Option<&String>,
) -> Case {
    let draft = &policy;
    let operation = &call.operation;
    let reader = Reader::new(proxy.lookup(), operation, &proxy.link());
    let from_call = facts::without_reading(&reader, draft, operation).await;

    let outline = facts::outline(draft, operation);
    let needed = facts::needs(draft, operation, &outline);
    // Of a page that the draft does not know, a read would have told no more.
    let is_opaque = !outline.unknown.is_empty();
    let had = needs_that_were_met(&call.intent);
    let mut facts = call
        .intent
        .facts
        .clone()
        .unwrap_or_else(|| from_call.clone());
    facts.may_hide_lines = from_call.may_hide_lines;

    let mut missing = Vec::new();
    for need in needed.difference(&had) {
        take(*need, &from_call, &mut facts);
        if from_call.unknown.contains_key(need) && !is_opaque {
            facts.unknown.remove(need);
            missing.push(*need);
        }
    }
    if needed.contains(&Need::Amount) && lacks_local_currency(draft, &facts) {
        facts.local_currency = local_currency.cloned();
        if local_currency.is_none() {
            // Judged, the amounts would seem to lack a rate.
            facts.amount.clear();
            facts.spend.clear();
            missing.retain(|need| *need != Need::Currency);
            missing.push(Need::Currency);
        }
    }
    // A party that no list asked about is stored only as the call named it.
    let was_listed = call
        .intent
        .checks
        .iter()
        .any(|rule| rule.starts_with("parties."));
    let has_lists = draft
        .files()
        .any(|file| file.parties.allow.is_some() || !file.parties.block.is_empty());
    let is_partial = facts.parties.iter().any(|party| party.partial);
    if has_lists && is_partial && !was_listed && !missing.contains(&Need::Party) {
        missing.push(Need::Party);
    }

    Case {
        call,
        policy,
        facts,
        missing,
    }
}

/// Version 0.1.0 did not store what it had looked for, so that is told from what it found.
fn needs_that_were_met(intent: &Intent) -> BTreeSet<Need> {
    let mut needs = intent.needs.clone().unwrap_or_default();
    let Some(facts) = &intent.facts else {
        return needs;
    };

    needs.extend(facts.values.keys());
    needs.extend(facts.unknown.keys());
    if !facts.amount.is_empty() {
        needs.extend([Need::Amount, Need::Currency]);
    }
    if !facts.parties.is_empty() {
        needs.insert(Need::Party);
    }
    needs
}

/// Takes one kind of fact from what the call itself shows.
fn take(need: Need, from: &Facts, facts: &mut Facts) {
    match need {
        Need::Amount => {
            facts.amount = from.amount.clone();
            facts.spend = from.spend.clone();
        }
        Need::Currency => facts.currencies = from.currencies.clone(),
        Need::Party => facts.parties = from.parties.clone(),
        Need::Discount => facts.discount_percent = from.discount_percent.clone(),
        Need::PostingDate if facts.posting_dates.is_empty() => {
            facts.posting_dates = from.posting_dates.clone();
        }
        _ => {}
    }
    if let Some(values) = from.values.get(&need) {
        facts.values.insert(need, values.clone());
    }
    if let Some(findings) = from.findings.get(&need) {
        facts.findings.insert(need, findings.clone());
    }
    if let Some(why) = from.unknown.get(&need) {
        facts.unknown.insert(need, why.clone());
    }
}

/// A write uses up the draft's budgets if it really ran and the draft does not block it.
fn judge(tx: &Tx, case: &Case) -> Result<Verdict> {
    let policy = &case.policy;
    let Decided {
        write, operation, ..
    } = &case.call;
    let mut draft = Draft::new(write.envelope.clone(), &write.scope, operation);
    draft.fingerprint = write.fingerprint.clone();
    draft.duplicate_digest = case.facts.duplicate_digest(operation);
    draft.intent.operation = Some(operation.clone());
    draft.intent.facts = Some(case.facts.clone());

    let history = tx.history(policy, &draft, &case.facts)?;
    let mut verdict = policy::decide(policy, operation, &case.facts, &history, tx.now);
    // The journal holds [REDACTED] where the agent gave a value.
    verdict
        .violations
        .retain(|violation| violation.rule != "fields.redact");

    if write.state != State::Closed && verdict.decision() != Decision::Block {
        let number = tx.begin(&mut draft, Timestamp::EPOCH)?;
        tx.reserve(number, &draft, &case.facts)?;
        tx.lock_to_party(number, policy, &case.facts.parties)?;
    }
    Ok(verdict)
}

impl Replay {
    fn add(&mut self, case: Case, verdict: Verdict) {
        self.judged += 1;
        let Decided {
            write,
            intent,
            decision,
            ..
        } = case.call;
        let failure = verdict.failure();

        let mut row = Row {
            entry: write.number,
            time: write.at.iso(),
            summary: intent.summary(&write.envelope),
            id: write.envelope.invocation_id,
            was: decision.name(),
            would_be: verdict.decision().name(),
            code: failure.as_ref().map(|failure| failure.code),
            reason: failure.map_or("It breaks no rule.".into(), |failure| failure.message),
        };

        // No further fact could lift a block.
        if verdict.decision() != Decision::Block && !case.missing.is_empty() {
            let nouns: Vec<&str> = case.missing.iter().map(|need| need.noun()).collect();
            row.reason = format!(
                "Not read at the time: {}. On what is known, the verdict is {}.",
                nouns.join(", "),
                row.would_be
            );
            row.would_be = "unknown";
            row.code = None;
            self.unknown.push(row);
        } else if verdict.decision() != decision {
            self.differences.push(row);
        }
    }
}

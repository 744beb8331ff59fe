//! How an approval is requested, answered and used.

use std::time::Duration;

use serde_json::{Value, json};

use super::{Answer, Approval, Approver, Shown, State, from_rows, quorum, with_id};
use crate::{
    bc::Effect,
    error::{Code, Failure, Result},
    journal::{Tx, chain, outbox, store::rows::NewApproval, totp, writes::Draft},
    policy::Facts,
    system::{crypto, user},
    values::{
        clock::{self, Timestamp},
        json, text,
    },
};

/// How long a request waits for its answer, and how long a denial holds.
const UNANSWERED_LIFE: Duration = clock::DAY;
/// An agent cannot bury the person in requests.
const MAX_PENDING: i64 = 200;
/// Begins the request of a spreadsheet's row. A person starts an import, so these do not count towards the limit.
const OF_AN_IMPORT: &str = "import-";
/// Writes that are approved together are sent one by one, at the pace that the policy allows.
const TIME_FOR_EACH: Duration = Duration::from_secs(5);
const MAX_NOTE_LENGTH: usize = 2000;

/// The hashes by which an approval is matched to a write.
struct Digests {
    /// Of the scope, the agent and the arguments.
    request: String,
    /// Of the facts and rules that the person is shown.
    facts: String,
    /// The same as an earlier release made it, which knew fewer facts.
    legacy_facts: String,
}

impl Digests {
    fn of(draft: &Draft, facts: &Facts, shown: &Shown) -> Self {
        let agent = json::fold(&shown.agent);
        let rules: Vec<&str> = shown
            .rules
            .iter()
            .map(|violation| violation.rule.as_str())
            .collect();
        let digest = |facts: &Facts| match shown.valid_for_seconds {
            life if !shown.tiers.is_empty() => {
                json::digest(&json!([facts, rules, life, shown.tiers]))
            }
            Some(life) => json::digest(&json!([facts, rules, shown.needs_code, life])),
            None => json::digest(&json!([facts, rules, shown.needs_code])),
        };

        let facts = facts.without_wording();
        let legacy_facts = facts.as_first_released();

        let origin = if shown.import.is_some() {
            OF_AN_IMPORT.to_owned()
        } else {
            queue_of(draft)
        };
        let request = crypto::short_name(&[&draft.scope, &agent, &draft.fingerprint]);

        Self {
            request: format!("{origin}{request}"),
            facts: digest(&facts),
            legacy_facts: digest(&legacy_facts),
        }
    }
}

/// Begins the requests that count towards one limit. On a server each caller has their own.
fn queue_of(draft: &Draft) -> String {
    match &draft.member {
        Some(_) => format!(
            "{}-",
            crypto::short_name(&[&json::fold(&draft.envelope.agent)])
        ),
        None => String::new(),
    }
}

pub fn find_or_request(tx: &Tx, draft: &Draft, facts: &Facts, shown: Shown) -> Result<Approval> {
    let digests = Digests::of(draft, facts, &shown);
    let in_force = from_rows(tx, tx.store.approvals().in_force(&digests.request, tx.now)?)?;

    if let Some(earlier) = made_by_earlier_release(&in_force, &digests, &shown) {
        return Ok(earlier.clone());
    }

    for earlier in &in_force {
        if earlier.shown.identity != shown.identity {
            continue;
        }
        if earlier.facts_digest == digests.facts || showed_more(earlier, draft, facts, &shown) {
            return Ok(earlier.clone());
        }
        if earlier.state != State::Denied {
            supersede(tx, earlier)?;
        }
    }

    if let Some(answered) = answer_under_another_key(&in_force, &digests.facts) {
        return Ok(answered.clone());
    }
    request(tx, draft, &digests, &shown)
}

/// Whether all that has changed is that a finding has gone, as when the vendor's first invoice has been posted since.
fn showed_more(earlier: &Approval, draft: &Draft, facts: &Facts, shown: &Shown) -> bool {
    let before = &earlier.shown;
    let has_new_rule = shown.rules.iter().any(|violation| {
        let mut shown_before = before.rules.iter();
        !shown_before.any(|old| old.rule == violation.rule && old.layer == violation.layer)
    });
    let has_new_finding = facts.findings.iter().any(|(check, findings)| {
        let old = before
            .facts
            .findings
            .get(check)
            .map_or(&[][..], Vec::as_slice);
        findings.iter().any(|finding| !old.contains(finding))
    });
    if has_new_rule || has_new_finding {
        return false;
    }

    let facts = Facts {
        findings: before.facts.findings.clone(),
        ..facts.clone()
    };
    let shown = Shown {
        rules: before.rules.clone(),
        ..shown.clone()
    };
    Digests::of(draft, &facts, &shown).facts == earlier.facts_digest
}

/// An earlier release knew neither identities nor all that an approval now rests on. Its answers stand, except for an
/// approval to post, which did not cover the document's lines and dates.
fn made_by_earlier_release<'a>(
    in_force: &'a [Approval],
    digests: &Digests,
    shown: &Shown,
) -> Option<&'a Approval> {
    if digests.legacy_facts == digests.facts {
        return None;
    }
    in_force.iter().find(|earlier| {
        let still_stands = earlier.state == State::Denied || shown.effect != Effect::Action;
        earlier.facts_digest == digests.legacy_facts && still_stands
    })
}

/// A new key is no way round a denial. An approval that was given to a call without a key serves the same call with
/// one.
fn answer_under_another_key<'a>(
    in_force: &'a [Approval],
    facts_digest: &str,
) -> Option<&'a Approval> {
    let with_same_facts = || {
        in_force
            .iter()
            .filter(|earlier| earlier.facts_digest == facts_digest)
    };

    let denial = with_same_facts().rfind(|earlier| earlier.state == State::Denied);
    if denial.is_some() {
        return denial;
    }
    with_same_facts()
        .rfind(|earlier| earlier.state == State::Approved && earlier.shown.identity.is_none())
}

fn request(tx: &Tx, draft: &Draft, digests: &Digests, shown: &Shown) -> Result<Approval> {
    let is_limited = shown.import.is_none();
    let queue = queue_of(draft);
    if is_limited
        && tx
            .store
            .approvals()
            .count_pending(tx.now, &queue, OF_AN_IMPORT)?
            >= MAX_PENDING
    {
        let message = format!("{MAX_PENDING} approvals are already waiting.");
        return Err(
            Failure::new(Code::RateLimited, message).action("Ask the user to answer them first.")
        );
    }

    let id = format!("ap-{}", crypto::random_hex::<5>());
    let content = json!({"state": State::Pending, "shown": shown});
    let entry = chain::append(tx, "approval", &id, content)?;
    tx.store.approvals().insert(&NewApproval {
        id: &id,
        request: &digests.request,
        facts_digest: &digests.facts,
        entry,
        state: State::Pending,
        lapses: tx.now + UNANSWERED_LIFE,
        sinks: &draft.sinks,
    })?;

    let approval = load(tx, &id)?;
    let mut event = json!(approval);
    if let Some(member) = &draft.member {
        event["link"] = member.approval_link(&id).into();
    }
    outbox::emit(tx, &draft.sinks, "approval.requested", event)?;
    Ok(approval)
}

pub fn answer(tx: &Tx, id: &str, answer: Answer) -> Result<Result<Approval>> {
    if let Err(refusal) = answer_all(tx, &[id.to_owned()], &answer)? {
        return Ok(Err(refusal));
    }
    Ok(Ok(load(tx, id)?))
}

/// All are answered or none is, and one code serves for all.
pub fn answer_all(tx: &Tx, ids: &[String], answer: &Answer) -> Result<Result<()>> {
    let mut approvals = Vec::new();
    for id in ids {
        let approval = load(tx, id)?;
        check_answerable(&approval, id, answer)?;
        approval.check_answerer(answer)?;
        approvals.push(approval);
    }

    let needs_code = approvals.iter().any(|approval| approval.shown.needs_code);
    if answer.approve && needs_code {
        let accepted = totp::check_code(tx, answer.code.as_deref())?;
        if accepted.is_err() {
            return Ok(accepted);
        }
    }

    let time_for_others = TIME_FOR_EACH * (ids.len().saturating_sub(1) as u32);
    for approval in &approvals {
        // A time that the policy sets is not lengthened.
        let life = match approval.shown.valid_for_seconds {
            Some(_) => approval.shown.life(),
            None => approval.shown.life() + time_for_others,
        };
        record_answer(tx, approval, answer, life)?;
    }
    Ok(Ok(()))
}

fn record_answer(tx: &Tx, approval: &Approval, answer: &Answer, life: Duration) -> Result<()> {
    let note = answer.note.as_deref().and_then(tidy_note);
    let by = match &answer.person {
        Some(person) => Some(person.name.clone()),
        None => user::name(),
    };
    let mut detail = json!({"note": note, "via": answer.via, "by": by});
    if let Some(person) = &answer.person {
        detail["person"] = json!(person);
    }

    if !answer.approve {
        let change = Change {
            state: State::Denied,
            lapses: tx.now + UNANSWERED_LIFE,
            detail,
        };
        return apply(tx, approval, change);
    }

    let mut approved_by = approver_in_words(by.as_deref(), answer.via);
    if let Some(person) = &answer.person {
        let approval = quorum::add_approver(tx, approval, person, answer.via)?;
        if !approval.outstanding().is_empty() {
            let change = Change {
                state: State::Pending,
                lapses: Timestamp::parse_iso(&approval.lapses_at).unwrap_or(tx.now),
                detail,
            };
            return apply(tx, &approval, change);
        }
        let in_words = |one: &Approver| approver_in_words(Some(&one.person.name), &one.via);
        approved_by = approval
            .approvers
            .iter()
            .map(in_words)
            .collect::<Vec<_>>()
            .join(", ");
    }

    let change = Change {
        state: State::Approved,
        lapses: tx.now + life,
        detail,
    };
    apply(tx, approval, change)?;
    tx.store
        .settings()
        .put(&approver_setting(approval), &json!(approved_by))
}

/// A person can answer a request, or take back an approval that has not been used.
fn check_answerable(approval: &Approval, id: &str, answer: &Answer) -> Result<()> {
    let action = match approval.state {
        State::Pending => return Ok(()),
        State::Approved if !answer.approve => return Ok(()),
        State::Denied => format!("The same write stays denied until {}.", approval.lapses_at),
        _ => "If the write is still wanted, have the agent ask again.".into(),
    };
    let state = approval.state.name();
    let message = format!("Approval {id} is {state}, so it cannot be answered.");
    Err(Failure::params(message).action(action))
}

fn tidy_note(note: &str) -> Option<String> {
    let note = text::clip(note.trim(), MAX_NOTE_LENGTH);
    if note.is_empty() { None } else { Some(note) }
}

/// "sample.user (console)"
pub fn approver_in_words(user: Option<&str>, via: &str) -> String {
    format!("{} ({via})", user.unwrap_or("an unnamed user"))
}

/// The name of the setting that holds the approver until the approval is used.
fn approver_setting(approval: &Approval) -> String {
    format!("approver of {}", approval.id)
}

pub fn consume(tx: &Tx, approval: &Approval, invocation: &str) -> Result<Option<String>> {
    let approver = tx.store.settings().get(&approver_setting(approval))?;
    tx.store.settings().delete(&approver_setting(approval))?;

    tx.store.approvals().set_used_by(&approval.id, invocation)?;
    let change = Change {
        state: State::Used,
        lapses: tx.now,
        detail: json!({"invocation_id": invocation}),
    };
    apply(tx, approval, change)?;
    Ok(approver)
}

/// After a restore, nobody knows which of the open approvals have been used or taken back since.
pub fn supersede_all_open(tx: &Tx) -> Result<()> {
    for approval in super::recent(tx, i64::MAX)? {
        if matches!(approval.state, State::Pending | State::Approved) {
            supersede(tx, &approval)?;
        }
    }
    Ok(())
}

fn supersede(tx: &Tx, approval: &Approval) -> Result<()> {
    let change = Change {
        state: State::Superseded,
        lapses: tx.now,
        detail: json!({}),
    };
    apply(tx, approval, change)
}

struct Change {
    state: State,
    lapses: Timestamp,
    /// Fields for the entry and the event. A `note` among them is also kept with the approval.
    detail: Value,
}

/// Updates the approval, records the change in the chain, and sends its event.
fn apply(tx: &Tx, approval: &Approval, change: Change) -> Result<()> {
    let note = change.detail["note"].as_str();
    tx.store
        .approvals()
        .set_state(&approval.id, change.state, change.lapses, note)?;

    let mut content = json::into_object(change.detail);
    content.insert("state".into(), json!(change.state));
    chain::append(tx, "approval", &approval.id, content.clone().into())?;

    content.insert("id".into(), approval.id.clone().into());
    let event = format!("approval.{}", change.state.name());
    outbox::emit(tx, &approval.sinks, &event, content.into())
}

fn load(tx: &Tx, id: &str) -> Result<Approval> {
    with_id(tx, id)?.ok_or_else(|| not_found(id))
}

fn not_found(id: &str) -> Failure {
    Failure::new(Code::NotFound, format!("There is no approval {id}."))
        .action("`bc-mcp-proxy approvals list` shows those that are waiting.")
}

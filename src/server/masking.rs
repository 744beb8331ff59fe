//! What was stored under an earlier policy, or for another caller, may hold what a reader's policy hides.

use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::{Value, json};

use crate::{
    call::{redact_facts, redact_verdict},
    error::Result,
    journal::{Tx, WriteId, approvals::Approval, writes::Write},
    lookup::{scrubber::Scrubber, secrets::scrub},
    policy::{Facts, Policy, Verdict, fields},
    review::replay::Replay,
};

fn hides_sentences(policy: &Policy) -> bool {
    policy.storage_mask().conceals_sentences()
}

/// Finds the values that the policy hides among a write's arguments, wherever else they stand.
fn scrubber_of(tx: &Tx, write: WriteId, policy: &Policy) -> Result<Scrubber> {
    let mask = policy.mask();
    if mask.is_empty() {
        return Ok(Scrubber::default());
    }
    let arguments = tx.intent(write)?.operation.map(|call| call.arguments);
    let hidden = mask.hidden_values(&arguments.unwrap_or_default());
    Ok(Scrubber::default().with_own(&hidden))
}

/// A value that is redacted already may show its ending, which the approver needs.
pub fn approval(mut approval: Approval, policy: &Policy) -> Approval {
    let mask = policy.storage_mask();
    let shown = &mut approval.shown;
    let mut hidden = mask.hidden_values(&shown.arguments);
    hidden.retain(|value| !value.starts_with(fields::REDACTED));
    let scrubber = Scrubber::default().with_own(&hidden);

    for (name, mut value) in mask.object(&shown.arguments) {
        if !fields::is_redacted(&shown.arguments[&name]) {
            scrubber.value(&mut value);
            shown.arguments.insert(name, value);
        }
    }
    shown.facts = redact_facts(policy, &shown.facts);
    shown.summary.take_if(|_| hides_sentences(policy));
    let verdict = Verdict {
        violations: std::mem::take(&mut shown.rules),
        ..Verdict::default()
    };
    shown.rules = redact_verdict(policy, verdict).violations;

    let messages = shown.rules.iter_mut().map(|rule| &mut rule.message);
    let others = [
        &mut shown.summary,
        &mut shown.reason,
        &mut shown.identity,
        &mut approval.note,
    ];
    for text in messages.chain(others.into_iter().flatten()) {
        *text = scrubber.reason(text);
    }
    approval
}

pub fn write(tx: &Tx, mut write: Write, policy: &Policy) -> Result<Write> {
    let envelope = &mut write.envelope;
    envelope.summary.take_if(|_| hides_sentences(policy));
    let Some(number) = envelope.audit_log_offset else {
        return Ok(write);
    };

    let scrubber = scrubber_of(tx, number, policy)?;
    if let Some(key) = &mut envelope.idempotency_key {
        *key = scrubber.key(key);
    }
    for text in [&mut envelope.summary, &mut envelope.warning]
        .into_iter()
        .flatten()
    {
        *text = scrubber.reason(text);
    }
    Ok(write)
}

pub fn replay(tx: &Tx, mut replay: Replay, policy: &Policy) -> Result<Replay> {
    for row in replay.differences.iter_mut().chain(&mut replay.unknown) {
        let scrubber = scrubber_of(tx, row.entry, policy)?;
        for text in [&mut row.summary, &mut row.reason] {
            *text = if hides_sentences(policy) {
                fields::REDACTED.into()
            } else {
                scrubber.reason(text)
            };
        }
    }
    Ok(replay)
}

/// A write's later entries have its key and its sentences, but not the arguments that show what to look for in them.
pub fn entry(tx: &Tx, entry: &mut Value, policy: &Policy) -> Result<()> {
    record(entry, policy);
    if let Ok(number) = WriteId::deserialize(&entry["envelope"]["audit_log_offset"]) {
        scrubber_of(tx, number, policy)?.value(entry);
    }
    Ok(())
}

/// A write's story, or an entry of the chain.
pub fn record(record: &mut Value, policy: &Policy) {
    remove_derived(record, policy);

    let mask = policy.storage_mask();
    let mut hidden = Vec::new();
    mask.value(record, &mut hidden);
    mask.documents(record, &mut hidden);
    scrub(record, &hidden);
    // A reason or a key may spell the value in another way.
    Scrubber::default().with_own(&hidden).value(record);
}

fn remove_derived(value: &mut Value, policy: &Policy) {
    let Value::Object(object) = value else {
        return;
    };
    for (name, inner) in object {
        match name.as_str() {
            "summary" | "particulars" | "message" if hides_sentences(policy) => {
                *inner = fields::REDACTED.into()
            }
            "facts" => rewrite(inner, |facts: &Facts| redact_facts(policy, facts)),
            "arguments" | "result" => {}
            _ => remove_derived(inner, policy),
        }
    }
}

/// It stays exactly as it is unless the change makes a difference.
fn rewrite<T: Serialize + DeserializeOwned>(value: &mut Value, change: impl Fn(&T) -> T) {
    if let Ok(typed) = T::deserialize(&*value) {
        let changed = json!(change(&typed));
        if changed != json!(typed) {
            *value = changed;
        }
    }
}

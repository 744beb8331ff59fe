//! What was stored under an earlier policy, or for another caller, may hold what a reader's policy hides.

use serde::{Serialize, de::DeserializeOwned};
use serde_json::{Value, json};

use crate::{
    call::redact_facts,
    journal::{approvals::Approval, writes::Write},
    lookup::secrets::scrub,
    policy::{Facts, Need, Policy, fields},
};

/// The proxy's own sentences are not made of fields. They quote a party's name and an amount.
fn hides_sentences(policy: &Policy) -> bool {
    let mask = policy.storage_mask();
    mask.conceals(Need::Party) || mask.conceals(Need::Amount)
}

/// A value that is redacted already may show its ending, which the approver needs.
pub fn approval(mut approval: Approval, policy: &Policy) -> Approval {
    let shown = &mut approval.shown;
    for (name, value) in policy.storage_mask().object(&shown.arguments) {
        if !fields::is_redacted(&shown.arguments[&name]) {
            shown.arguments.insert(name, value);
        }
    }
    shown.facts = redact_facts(policy, &shown.facts);
    shown.summary.take_if(|_| hides_sentences(policy));
    approval
}

pub fn write(mut write: Write, policy: &Policy) -> Write {
    write.envelope.summary.take_if(|_| hides_sentences(policy));
    write
}

/// A write's story, or an entry of the chain.
pub fn record(record: &mut Value, policy: &Policy) {
    remove_derived(record, policy);

    let mask = policy.storage_mask();
    let mut hidden = Vec::new();
    mask.value(record, &mut hidden);
    mask.documents(record, &mut hidden);
    scrub(record, &hidden);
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

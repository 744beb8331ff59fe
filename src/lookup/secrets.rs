//! The values of redacted fields, remembered so that they can be taken out of the server's error messages.

use std::{collections::VecDeque, sync::Mutex};

use serde_json::{Value, json};

use super::{Fetched, scrubber::Scrubber};
use crate::{
    bc::Operation,
    policy::{
        fields::{LATEST_HIDDEN, REDACTED},
        source::Source,
    },
    system::sync::Held,
};

const LONGEST: usize = 2048;

/// The values of redacted fields that this process has read most recently.
#[derive(Default)]
pub struct Secrets(Mutex<VecDeque<String>>);

impl Secrets {
    pub fn remember(&self, values: Vec<String>) {
        let mut known = self.0.held();
        for value in values
            .into_iter()
            .rev()
            .take(LATEST_HIDDEN)
            .filter(|value| value.len() <= LONGEST && value != REDACTED)
        {
            known.retain(|other| *other != value);
            known.push_front(value);
        }
        known.truncate(LATEST_HIDDEN);
    }

    pub fn forget(&self) {
        self.0.held().clear();
    }

    pub fn scrubber(&self) -> Scrubber {
        Scrubber::of_recent(self.all())
    }

    pub fn all(&self) -> Vec<String> {
        self.0.held().iter().cloned().collect()
    }

    /// Takes redacted values out of the server's error. What the agent wrote in other fields stays as it is: if an
    /// echo of it came back redacted, the agent could test guesses.
    pub fn scrub_error(&self, policy: &Source, operation: &Operation, fetched: &mut Fetched) {
        let Some(failure) = &mut fetched.failure else {
            return;
        };
        let mask = policy.current().policy.unwrap_or_default().storage_mask();
        let own_secrets = mask.hidden_values(&operation.arguments);

        let written = json!([operation.action, operation.arguments, operation.beside])
            .to_string()
            .to_uppercase();
        let mut secrets = self.all();
        secrets.retain(|secret| !written.contains(&secret.to_uppercase()));
        secrets.extend_from_slice(&own_secrets);

        failure.message = mask.text(std::mem::take(&mut failure.message), &mut Vec::new());
        scrub_text(&mut failure.message, &secrets);
        if let Some((name, mut error)) = failure.details.shift_remove_entry("rpcError") {
            scrub(&mut error, &secrets);
            failure.details.insert(name, error);
        }
        scrub(&mut fetched.result, &secrets);

        // Business Central may quote a value without the spaces that it was sent with.
        let respelt = Scrubber::default().with_own(&own_secrets);
        failure.message = respelt.text(&failure.message);
        respelt.value(&mut fetched.result);
    }
}

/// Business Central upper-cases codes before it complains about them.
fn scrub_text(text: &mut String, secrets: &[String]) {
    for secret in secrets
        .iter()
        .flat_map(|secret| [secret.clone(), secret.to_uppercase()])
    {
        if text.contains(&secret) {
            *text = text.replace(&secret, REDACTED);
        }
    }
}

pub fn scrub(value: &mut Value, secrets: &[String]) {
    match value {
        Value::String(text) => scrub_text(text, secrets),
        Value::Array(items) => items.iter_mut().for_each(|item| scrub(item, secrets)),
        Value::Object(object) => object
            .iter_mut()
            .filter(|(key, _)| !matches!(key.as_str(), "type" | "code"))
            .for_each(|(_, value)| scrub(value, secrets)),
        _ => {}
    }
}

//! Values of redacted fields that this process has seen. An error message can quote one without naming its field.

use std::{collections::VecDeque, sync::Mutex};

use serde_json::Value;

use crate::{error::Failure, policy::fields::REDACTED, sync::Held};

const MOST: usize = 2000;
const LONGEST: usize = 2048;

#[derive(Default)]
pub struct Secrets(Mutex<VecDeque<String>>);

impl Secrets {
    pub fn remember(&self, values: Vec<String>) {
        let mut known = self.0.held();
        for value in values.into_iter().rev().take(MOST).filter(|value| value.len() <= LONGEST && value != REDACTED) {
            known.retain(|other| *other != value);
            known.push_front(value);
        }
        known.truncate(MOST);
    }

    /// Business Central upper-cases codes before it complains about them.
    pub fn scrub_text(&self, text: &mut String) {
        for secret in self.0.held().iter().flat_map(|secret| [secret.clone(), secret.to_uppercase()]) {
            if text.contains(&secret) {
                *text = text.replace(&secret, REDACTED);
            }
        }
    }

    pub fn scrub(&self, value: &mut Value) {
        match value {
            Value::String(text) => self.scrub_text(text),
            Value::Array(items) => items.iter_mut().for_each(|item| self.scrub(item)),
            Value::Object(object) => {
                let structural = |key: &str| matches!(key, "type" | "code" | "rule" | "id" | "approvalId" | "runId");
                object.iter_mut().filter(|(key, _)| !structural(key)).for_each(|(_, value)| self.scrub(value));
            }
            _ => {}
        }
    }

    pub fn scrub_failure(&self, failure: &mut Failure) {
        self.scrub_text(&mut failure.message);
        failure
            .details
            .iter_mut()
            .filter(|(key, _)| !key.to_lowercase().ends_with("id"))
            .for_each(|(_, value)| self.scrub(value));
    }
}

//! A policy as a flat list of rules, and the differences between two such lists.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use url::Url;

use super::{Need, fields::Mask, file::File, keys};
use crate::values::json;

/// A key that is set in a policy file.
pub struct Rule {
    /// Such as `limits.per_call`.
    pub name: String,
    pub value: Value,
}

/// The rules of each file, by the name of its layer and then by their own.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Rules {
    /// The same for the same rules, however the files are laid out. `None` if there is no file.
    pub id: Option<String>,
    layers: BTreeMap<String, BTreeMap<String, Value>>,
}

/// One rule that was added, changed or removed. Null stands for a rule that is not set.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Change {
    pub layer: String,
    pub rule: String,
    pub from: Value,
    pub to: Value,
}

impl Rules {
    pub(super) fn add(&mut self, layer: &str, file: &File) {
        let rules = rules_of(file).into_iter();
        let by_name = rules.map(|rule| (rule.name, rule.value)).collect();
        self.layers.insert(layer.to_owned(), by_name);
        self.id = Some(json::digest(&json!(self.layers))[..12].to_owned());
    }

    /// The rules go into the journal, so a list of redacted values is kept as hashes.
    pub(super) fn redact(&mut self, mask: &Mask) {
        for (name, value) in self.layers.values_mut().flatten() {
            // An agent's rule has its section before its own name.
            let own_name = name
                .strip_prefix("agents.")
                .or_else(|| name.strip_prefix("roles."))
                .and_then(|rest| rest.split_once('.'));
            let own_name = own_name.map_or(name.as_str(), |(_, rule)| rule);

            let is_redacted = Need::named_by(own_name)
                .iter()
                .any(|need| mask.conceals(*need));
            if is_redacted && let Value::Array(items) = value {
                for item in items {
                    *item = keys::hashed(&json::display(item)).into();
                }
            }
        }
    }

    pub fn changes_since(&self, earlier: &Rules) -> Vec<Change> {
        let keys: BTreeSet<(&String, &String)> = self.keys().chain(earlier.keys()).collect();

        let mut changes = Vec::new();
        for (layer, rule) in keys {
            let from = earlier.value(layer, rule);
            let to = self.value(layer, rule);
            if from != to {
                changes.push(Change {
                    layer: layer.clone(),
                    rule: rule.clone(),
                    from,
                    to,
                });
            }
        }
        changes
    }

    fn keys(&self) -> impl Iterator<Item = (&String, &String)> {
        self.layers
            .iter()
            .flat_map(|(layer, rules)| rules.keys().map(move |rule| (layer, rule)))
    }

    fn value(&self, layer: &str, rule: &str) -> Value {
        let found = self.layers.get(layer).and_then(|rules| rules.get(rule));
        found.cloned().unwrap_or_default()
    }
}

impl std::fmt::Display for Change {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Self { rule, from, to, .. } = self;
        if self.layer != "policy" {
            write!(f, "{}: ", self.layer)?;
        }

        match (from, to) {
            (Value::Null, _) => write!(f, "{rule} set to {}", in_words(to)),
            (_, Value::Null) => write!(f, "{rule} removed (was {})", in_words(from)),
            (Value::Array(from), Value::Array(to)) => {
                let added = in_words(&only_in(to, from));
                let removed = in_words(&only_in(from, to));
                write!(f, "{rule} gained {added} and lost {removed}")
            }
            _ => write!(
                f,
                "{rule} changed from {} to {}",
                in_words(from),
                in_words(to)
            ),
        }
    }
}

fn only_in(items: &[Value], others: &[Value]) -> Value {
    let others: HashSet<String> = others.iter().map(json::display).collect();
    let is_own = |item: &&Value| !others.contains(&json::display(item));
    items.iter().filter(is_own).cloned().collect()
}

fn in_words(value: &Value) -> String {
    match value {
        Value::Array(items) if items.is_empty() => "nothing".into(),
        Value::Array(items) => {
            let words: Vec<String> = items.iter().map(json::display).collect();
            words.join(", ")
        }
        other => json::display(other),
    }
}

pub fn rules_of(file: &File) -> Vec<Rule> {
    let mut rules = Vec::new();
    collect_rules("", json!(file), &mut rules);
    rules.retain(|rule| rule.name != "version");
    rules
}

/// `prefix` is the keys that lead to `value`, each followed by a dot.
fn collect_rules(prefix: &str, value: Value, found: &mut Vec<Rule>) {
    match value {
        Value::Object(table) => {
            for (key, inner) in table {
                collect_rules(&format!("{prefix}{key}."), inner, found);
            }
        }
        Value::Array(items) if items.iter().any(Value::is_object) => {
            for (number, item) in (1..).zip(items) {
                collect_rules(&format!("{prefix}{number}."), item, found);
            }
        }
        value if is_unset(prefix, &value) => {}
        value => found.push(Rule {
            name: prefix.trim_end_matches('.').into(),
            value: without_url_path(prefix, value),
        }),
    }
}

fn is_unset(prefix: &str, value: &Value) -> bool {
    let allow_lists = ["allow.", "currencies.", "days."];
    let is_allow_list = allow_lists.iter().any(|key| prefix.ends_with(key));
    match value {
        Value::Null => true,
        // Every other switch is off unless it is set.
        Value::Bool(false) => !prefix.ends_with("approve_drafts."),
        // An empty allow list allows nothing; any other empty list says nothing.
        Value::Array(items) => items.is_empty() && !is_allow_list,
        _ => false,
    }
}

/// Many receivers of webhooks put a key in their URL's path, so only the origin is shown.
fn without_url_path(prefix: &str, value: Value) -> Value {
    match value {
        Value::String(url) if prefix.ends_with(".url.") => match Url::parse(&url) {
            Ok(url) => format!("{}/…", url.origin().ascii_serialization()).into(),
            Err(_) => Value::Null,
        },
        other => other,
    }
}

//! Redacted and untrusted fields, on the way to the agent and on the way back.

use std::borrow::Cow;

use data_encoding::BASE64;
use serde::de::IgnoredAny;
use serde_json::Value;

use super::{Need, Policy, values::Word};
use crate::values::json::{self, Object};

pub const REDACTED: &str = "[REDACTED]";

/// Of the values hidden in a text, at least this many of the last are handed back.
pub const LATEST_HIDDEN: usize = 2000;

/// A shorter value would be found in messages by chance.
const SHORTEST_SOUGHT: usize = 4;

/// Fields whose values stay out of the journal whatever the policy says.
const ALWAYS_SECRET: [&str; 5] = [
    "password",
    "secret",
    "apikey",
    "accesstoken",
    "refreshtoken",
];

pub fn named(words: &[Word], field: &str) -> bool {
    if words.is_empty() {
        return false;
    }
    let field = json::fold(field);
    words.iter().any(|word| word.value == field)
}

fn is_secret(field: &str) -> bool {
    let field = field.to_lowercase().replace('_', "");
    ALWAYS_SECRET.iter().any(|word| field.ends_with(word))
}

/// Visits every field at every depth.
pub fn walk(object: &Object, visit: &mut impl FnMut(&str, &Value)) {
    fn within(value: &Value, visit: &mut impl FnMut(&str, &Value)) {
        match value {
            Value::Object(inner) => walk(inner, visit),
            other => json::items(other)
                .iter()
                .for_each(|item| within(item, visit)),
        }
    }
    for (key, value) in object {
        visit(key, value);
        within(value, visit);
    }
}

/// The fields to hide and to mark, from every layer.
#[derive(Default)]
pub struct Mask {
    redact: Vec<Word>,
    untrusted: Vec<Word>,
    secrets: bool,
}

pub fn is_redacted(value: &Value) -> bool {
    value
        .as_str()
        .is_some_and(|text| text.starts_with(REDACTED))
}

impl Policy {
    pub fn mask(&self) -> Mask {
        Mask {
            redact: self
                .files()
                .flat_map(|file| file.fields.redact.clone())
                .collect(),
            untrusted: self
                .files()
                .flat_map(|file| file.fields.untrusted.clone())
                .collect(),
            secrets: false,
        }
    }

    /// For what is stored: nothing is marked, and passwords are hidden too.
    pub fn storage_mask(&self) -> Mask {
        Mask {
            untrusted: Vec::new(),
            secrets: true,
            ..self.mask()
        }
    }
}

impl Mask {
    pub fn is_empty(&self) -> bool {
        self.redact.is_empty() && self.untrusted.is_empty() && !self.secrets
    }

    pub fn hides(&self, field: &str) -> bool {
        named(&self.redact, field) || (self.secrets && is_secret(field))
    }

    pub fn conceals(&self, need: Need) -> bool {
        need.is_redacted_by(self)
    }

    /// The proxy's own sentences are not made of fields. They quote a party's name and an amount.
    pub fn conceals_sentences(&self) -> bool {
        self.conceals(Need::Party) || self.conceals(Need::Amount)
    }

    /// Whether the field's value may stand in one of the proxy's own sentences, which are not masked.
    pub fn may_quote(&self, field: &str) -> bool {
        !self.hides(field) && !named(&self.untrusted, field)
    }

    /// The values of hidden fields that are long enough to be looked for in a message.
    pub fn hidden_values(&self, object: &Object) -> Vec<String> {
        let mut values = Vec::new();
        walk(object, &mut |key, value| {
            if let Some(text) = json::scalar_text(value)
                && text.len() >= SHORTEST_SOUGHT
                && self.hides(key)
            {
                values.push(text);
            }
        });
        values
    }

    /// What is shown in place of a field's value, if not the value itself.
    fn replacement(&self, field: &str, value: &Value, hidden: &mut Vec<String>) -> Option<Value> {
        if self.hides(field) {
            if let Some(text) = json::scalar_text(value)
                && text.len() >= SHORTEST_SOUGHT
                && text != REDACTED
            {
                hidden.push(text);
            }
            return Some(REDACTED.into());
        }

        let text = value.as_str()?;
        if text.is_empty() || !named(&self.untrusted, field) {
            return None;
        }
        Some(wrap_untrusted(field, text).into())
    }

    /// Masks a JSON value at every depth, adding what it hid to `hidden`.
    pub fn value(&self, value: &mut Value, hidden: &mut Vec<String>) {
        match value {
            Value::Array(items) => items.iter_mut().for_each(|item| self.value(item, hidden)),
            Value::Object(object) => {
                for (key, value) in object {
                    match self.replacement(key, value, hidden) {
                        Some(masked) => *value = masked,
                        None => self.value(value, hidden),
                    }
                }
            }
            _ => {}
        }
    }

    pub fn object(&self, object: &Object) -> Object {
        let mut copy = Value::from(object.clone());
        self.value(&mut copy, &mut Vec::new());
        json::into_object(copy)
    }

    /// Masks a tool result, and returns what it hid.
    pub fn result(&self, result: &mut Value) -> Vec<String> {
        let mut hidden = Vec::new();
        if let Some(content) = result.get_mut("content") {
            self.documents(content, &mut hidden);
        }
        if !self.is_empty()
            && let Some(data) = result.get_mut("structuredContent")
        {
            self.value(data, &mut hidden);
        }
        hidden
    }

    /// Masks the JSON in every `text` and `blob` of MCP content: blocks, resources and prompt messages alike.
    pub fn documents(&self, content: &mut Value, hidden: &mut Vec<String>) {
        match content {
            _ if self.is_empty() => {}
            Value::Array(items) => items
                .iter_mut()
                .for_each(|item| self.documents(item, hidden)),
            Value::Object(object) => {
                for (key, value) in object {
                    match (key.as_str(), value) {
                        ("text", Value::String(text)) => {
                            *text = self.text(std::mem::take(text), hidden)
                        }
                        ("blob", Value::String(blob)) => {
                            let text = BASE64
                                .decode(blob.as_bytes())
                                .ok()
                                .and_then(|bytes| String::from_utf8(bytes).ok());
                            if let Some(text) = text {
                                *blob = BASE64.encode(self.text(text, hidden).as_bytes());
                            }
                        }
                        (_, other) => self.documents(other, hidden),
                    }
                }
            }
            _ => {}
        }
    }

    /// Finds each `"name": value` by its colon, so JSON inside prose, or cut short, is covered and nothing else moves.
    /// Inside a JSON string every quote is escaped, so a record's text cannot pose as a field.
    pub fn text(&self, text: String, hidden: &mut Vec<String>) -> String {
        let mut masked = String::new();
        // Everything before this offset is already in `masked`.
        let mut copied = 0;

        for colon in memchr::memchr_iter(b':', text.as_bytes()) {
            // A colon inside a value that was replaced lies before `copied`, and is skipped.
            let Some(field) = text.get(copied..colon).and_then(field_name_at_end) else {
                continue;
            };
            if !self.hides(&field) && !named(&self.untrusted, &field) {
                continue;
            }

            let rest = text[colon + 1..].trim_start();
            let written = value_at_start(rest);
            let value = serde_json::from_str(written).unwrap_or_else(|_| written.into());

            if hidden.len() >= 2 * LATEST_HIDDEN {
                hidden.drain(..LATEST_HIDDEN);
            }
            let Some(replacement) = self.replacement(&field, &value, hidden) else {
                continue;
            };

            let start = text.len() - rest.len();
            masked.push_str(&text[copied..start]);
            masked.push_str(&replacement.to_string());
            copied = start + written.len();
        }

        if copied == 0 {
            return text;
        }
        masked.push_str(&text[copied..]);
        masked
    }
}

/// The quoted name with which a text ends, without its quotes and escapes.
fn field_name_at_end(text: &str) -> Option<Cow<'_, str>> {
    let text = text.trim_end();
    let unclosed = text.strip_suffix('"')?;
    let open = unclosed.rfind('"')?;

    let quoted = &text[open..];
    if quoted.contains('\\') {
        let unescaped: String = serde_json::from_str(quoted).unwrap_or_default();
        return Some(unescaped.into());
    }
    Some(unclosed[open + 1..].into())
}

/// The JSON value with which a text begins. If that is cut short, the rest of the line.
fn value_at_start(text: &str) -> &str {
    let mut values = serde_json::Deserializer::from_str(text).into_iter::<IgnoredAny>();
    let first = values.next();

    let length = match first {
        Some(Ok(_)) => values.byte_offset(),
        _ => text.find('\n').unwrap_or(text.len()),
    };
    &text[..length]
}

/// The text is escaped, so that it cannot close the wrapper itself.
fn wrap_untrusted(field: &str, text: &str) -> String {
    let source: String = field
        .chars()
        .filter(|c| c.is_alphanumeric() || *c == '_')
        .collect();
    let text = text.replace('<', "&lt;");
    format!("<untrusted source=\"{source}\">{text}</untrusted>")
}

/// Removes the wrappers that an agent copied from a result into its arguments.
pub fn unwrap_untrusted(value: &mut Value) {
    const OPEN: &str = "<untrusted source=";
    const CLOSE: &str = "</untrusted>";
    match value {
        Value::Array(items) => items.iter_mut().for_each(unwrap_untrusted),
        Value::Object(object) => object.values_mut().for_each(unwrap_untrusted),
        Value::String(text) if text.contains(OPEN) || text.contains(CLOSE) => {
            let mut parts = text.split(OPEN);
            let mut plain = parts.next().unwrap_or_default().replace(CLOSE, "");
            for part in parts {
                let inner = part.split_once('>').map_or(part, |(_, inner)| inner);
                let (inner, after) = inner.split_once(CLOSE).unwrap_or((inner, ""));
                plain += &(inner.replace("&lt;", "<") + &after.replace(CLOSE, ""));
            }
            *text = plain;
        }
        _ => {}
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;

    fn mask() -> Mask {
        let file = crate::policy::parse::parse(
            "version = 1\nfields = { redact = ['IBAN'], untrusted = ['comment'] }",
        )
        .unwrap()
        .0;
        Policy::of([(String::new(), file)], "").mask()
    }

    #[test]
    fn prose_escapes_and_cut_text_hide_nothing_from_it() {
        let masked = |text: &str| mask().text(text.into(), &mut Vec::new());
        assert_eq!(
            masked(r#"5" disk: {"\u0069ban" : 12, "a": 1.10}"#),
            r#"5" disk: {"\u0069ban" : "[REDACTED]", "a": 1.10}"#
        );
        assert_eq!(
            masked(r#"{"iban":{"x":"BE12"},"iban":"BE34"#),
            r#"{"iban":"[REDACTED]","iban":"[REDACTED]""#
        );
    }

    proptest! {
        #![proptest_config(crate::seeded())]
        #[test]
        fn text_and_tree_agree_and_a_wrapper_comes_off(
            text in r#"(</untrusted>|<untrusted source="x">|"iban":|"comment":|[\\":é<>{ ]){1,6}"#,
        ) {
            let mut record = json!({"note": text, "comment": text, "lines": [{"Iban": text}]});
            let masked_text = mask().text(record.to_string(), &mut Vec::new());
            let masked: Value = serde_json::from_str(&masked_text).unwrap();

            mask().value(&mut record, &mut Vec::new());
            prop_assert_eq!(&masked, &record);
            prop_assert_eq!(masked["comment"].as_str().unwrap().matches('<').count(), 2);
            unwrap_untrusted(&mut record["comment"]);
            prop_assert_eq!(&record["comment"], &json!(text));
        }
    }
}

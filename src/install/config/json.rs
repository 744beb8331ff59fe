//! The servers in a JSON file, edited so that its comments, order and line ends stay.

use jsonc_parser::{
    ParseOptions,
    cst::{CstInputValue, CstObject, CstObjectProp, CstRootNode, TrailingCommaMode},
};
use serde_json::Value;

use crate::values::json::Object;

pub struct Document {
    root: CstRootNode,
    /// The key that holds the servers.
    section: &'static str,
}

impl Document {
    /// Fails if an edit could destroy something, or go where the host does not look.
    pub fn parse(text: &str, section: &'static str) -> Result<Self, String> {
        let root = CstRootNode::parse(text, &parse_options())
            .map_err(|cause| format!("it is not valid JSON ({cause})"))?;
        if root.value().is_none() {
            return Ok(Self { root, section });
        }

        let top = root
            .object_value()
            .ok_or("it does not hold a JSON object")?;
        match properties_named(&top, section).as_slice() {
            [] => {}
            [servers] if servers.object_value().is_some() => {}
            _ => return Err(format!("\"{section}\" must be there once, as an object")),
        }
        Ok(Self { root, section })
    }

    fn servers(&self) -> Option<CstObject> {
        self.root.object_value()?.object_value(self.section)
    }

    pub fn value(&self) -> Value {
        self.root.to_serde_value().unwrap_or_default()
    }

    pub fn remove(&self, name: &str) {
        while let Some(entry) = self.servers().and_then(|servers| servers.get(name)) {
            entry.remove();
        }
    }

    /// Sets these fields of the entry, and removes those that are null. Its other fields, such as
    /// Cline's `autoApprove`, stay.
    pub fn set(&self, name: &str, fields: &Object) {
        let top = self.root.object_value_or_set();
        let servers = top.object_value_or_set(self.section);

        // Of several entries with one name, a host reads the last.
        for shadowed in properties_named(&servers, name).into_iter().rev().skip(1) {
            shadowed.remove();
        }

        let entry = servers.object_value_or_set(name);
        for (key, value) in fields {
            set_field(&entry, key, value);
        }
    }

    pub fn remove_trailing_commas(&self) {
        self.root.set_trailing_commas(TrailingCommaMode::Never);
    }

    pub fn text(&self) -> String {
        self.root.to_string()
    }
}

/// Comments and trailing commas are all that any host takes beyond JSON.
fn parse_options() -> ParseOptions {
    ParseOptions {
        allow_loose_object_property_names: false,
        allow_missing_commas: false,
        allow_single_quoted_strings: false,
        allow_hexadecimal_numbers: false,
        allow_unary_plus_numbers: false,
        ..ParseOptions::default()
    }
}

fn properties_named(object: &CstObject, name: &str) -> Vec<CstObjectProp> {
    let mut properties = object.properties();
    properties.retain(|property| property.decoded_name().as_deref() == Some(name));
    properties
}

fn set_field(entry: &CstObject, key: &str, value: &Value) {
    let Some(field) = entry.get(key) else {
        if !value.is_null() {
            entry.append(key, to_cst(value));
        }
        return;
    };

    // A field that is right already keeps its layout and comments.
    if field.to_serde_value().as_ref() == Some(value) {
        return;
    }
    if value.is_null() {
        field.remove();
    } else {
        field.set_value(to_cst(value));
    }
}

fn to_cst(value: &Value) -> CstInputValue {
    match value {
        Value::Null => CstInputValue::Null,
        Value::Bool(flag) => CstInputValue::Bool(*flag),
        Value::Number(number) => CstInputValue::Number(number.to_string()),
        Value::String(text) => CstInputValue::String(text.clone()),
        Value::Array(items) => CstInputValue::Array(items.iter().map(to_cst).collect()),
        Value::Object(object) => {
            let fields = object
                .iter()
                .map(|(key, value)| (key.clone(), to_cst(value)));
            CstInputValue::Object(fields.collect())
        }
    }
}

//! The servers in a TOML file, edited so that its comments and order stay.

use serde_json::Value;
use toml_edit::{DocumentMut, InlineTable, Item, Table, TableLike};

use crate::values::json::Object;

pub struct Document {
    root: DocumentMut,
    /// The key that holds the servers.
    section: &'static str,
    /// The editor ends every line with a line feed alone.
    has_crlf: bool,
}

impl Document {
    pub fn parse(text: &str, section: &'static str) -> Result<Self, String> {
        // The error's own text quotes the line, which may hold a secret.
        let root: DocumentMut = text.parse().map_err(|cause: toml_edit::TomlError| {
            let start = cause.span().map_or(0, |span| span.start);
            let line = text[..start].matches('\n').count() + 1;
            format!("it is not valid TOML (line {line}: {})", cause.message())
        })?;
        if root.get(section).is_some_and(|item| !item.is_table_like()) {
            return Err(format!("{section} must be a table"));
        }

        Ok(Self {
            root,
            section,
            has_crlf: text.contains("\r\n"),
        })
    }

    pub fn value(&self) -> Value {
        let table: ::toml::Table = self.root.to_string().parse().unwrap_or_default();
        serde_json::to_value(table).unwrap_or_default()
    }

    pub fn remove(&mut self, name: &str) {
        let servers = self.root.get_mut(self.section);
        if let Some(servers) = servers.and_then(Item::as_table_like_mut) {
            servers.remove(name);
        }
    }

    /// Sets these fields of the entry, and removes those that are null.
    pub fn set(&mut self, name: &str, fields: &Object) {
        let earlier = self.value()[self.section][name].clone();
        let servers = table_in(self.root.as_table_mut(), self.section);
        let entry = table_in(servers, name);

        for (key, value) in fields {
            if value.is_null() {
                entry.remove(key);
            } else if earlier[key] != *value {
                entry.insert(key, Item::Value(to_toml(value)));
            }
        }
    }

    pub fn text(&self) -> String {
        let text = self.root.to_string();
        if self.has_crlf {
            text.replace("\r\n", "\n").replace('\n', "\r\n")
        } else {
            text
        }
    }
}

/// The table under this key. One is made if there is none.
fn table_in<'a>(parent: &'a mut dyn TableLike, key: &str) -> &'a mut dyn TableLike {
    if !parent.get(key).is_some_and(Item::is_table_like) {
        let mut table = Table::new();
        table.set_implicit(true);
        parent.insert(key, Item::Table(table));
    }
    let item = parent.get_mut(key).and_then(Item::as_table_like_mut);
    item.expect("it is a table by now")
}

fn to_toml(value: &Value) -> toml_edit::Value {
    match value {
        Value::Null => "".into(),
        Value::Bool(flag) => (*flag).into(),
        Value::Number(number) => match number.as_i64() {
            Some(whole) => whole.into(),
            None => number.as_f64().unwrap_or_default().into(),
        },
        Value::String(text) => text.into(),
        Value::Array(items) => items.iter().map(to_toml).collect(),
        Value::Object(fields) => {
            let fields = fields.iter().map(|(key, value)| (key, to_toml(value)));
            InlineTable::from_iter(fields).into()
        }
    }
}

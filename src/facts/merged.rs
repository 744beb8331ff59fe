//! A record as it will be: the call's fields over the stored ones.

use rust_decimal::Decimal;
use serde_json::Value;

use super::Unknown;
use crate::{
    bc::odata,
    values::{
        json::{self, Object},
        money,
    },
};

#[derive(Clone, Copy)]
pub struct Merged<'a> {
    pub new: Option<&'a Object>,
    pub old: Option<&'a Object>,
}

impl<'a> Merged<'a> {
    pub fn given(fields: &'a Object) -> Self {
        Self {
            new: Some(fields),
            old: None,
        }
    }

    pub fn stored(record: &'a Object) -> Self {
        Self {
            new: None,
            old: Some(record),
        }
    }

    pub fn only_new(self) -> Self {
        Self { old: None, ..self }
    }

    pub fn only_old(self) -> Self {
        Self { new: None, ..self }
    }

    pub fn get(&self, field: &str) -> Option<&'a Value> {
        [self.new, self.old]
            .into_iter()
            .flatten()
            .find_map(|record| json::field(record, field))
    }

    /// A field's text, unless it is missing or blank.
    pub fn text(&self, field: &str) -> Option<String> {
        self.get(field)
            .and_then(json::scalar_text)
            .filter(|text| !odata::is_blank(text))
    }

    /// The text of the first of these fields that has any.
    pub fn first_text(&self, fields: &[&str]) -> Option<String> {
        fields.iter().find_map(|field| self.text(field))
    }

    /// The value of an option field, in one spelling.
    pub fn option(&self, field: &str) -> Option<String> {
        self.text(field).map(|value| odata::option(&value))
    }

    /// Whether the call gives any of these fields.
    pub fn changes(&self, fields: &[&str]) -> bool {
        let given = self.only_new();
        fields.iter().any(|field| given.get(field).is_some())
    }

    /// Whether the call gives a stored record another value in any of these fields. Models often send unchanged ones too.
    pub fn replaces(&self, fields: &[&str]) -> bool {
        let folded = |record: Self, field| record.text(field).map(|text| json::fold(&text));
        let differs = |field| folded(self.only_new(), field) != folded(self.only_old(), field);
        self.old.is_some()
            && fields
                .iter()
                .any(|field| self.changes(&[field]) && differs(field))
    }

    /// Fields that name one thing together. If the call gives any of them, the stored others are out of date.
    pub fn group(&self, fields: &[&str]) -> Self {
        if self.changes(fields) {
            self.only_new()
        } else {
            *self
        }
    }

    /// Whether these fields, taken as a group, name anything.
    pub fn names_any(&self, fields: &[&str]) -> bool {
        self.group(fields).first_text(fields).is_some()
    }

    pub fn number(&self, field: &str) -> Result<Decimal, Unknown> {
        match self.get(field) {
            None | Some(Value::Null) => Err(format!("{field} is not given").into()),
            Some(value) => {
                money::decimal(value).ok_or_else(|| format!("{field} is not a plain number").into())
            }
        }
    }

    /// Like [`Self::number`], for a field that is zero when it is left out.
    pub fn number_or_zero(&self, field: &str) -> Result<Decimal, Unknown> {
        match self.get(field) {
            None | Some(Value::Null) => Ok(Decimal::ZERO),
            Some(_) => self.number(field),
        }
    }

    /// Whether the field holds this id or number.
    pub fn has_key(&self, field: &str, key: &str) -> bool {
        self.text(field)
            .is_some_and(|own| odata::same_key(&own, key))
    }
}

/// One way to look a record up.
pub struct Key {
    /// `id` or `number`.
    pub field: &'static str,
    pub value: String,
}

impl Key {
    /// The keys by which `record` refers to another, the id first. A call can give two that disagree.
    pub fn all_in(record: Merged<'_>, id_field: &str, number_field: &str) -> Vec<Key> {
        let mut keys = Vec::new();
        if let Some(value) = record.text(id_field) {
            keys.push(Key { field: "id", value });
        }
        if let Some(value) = record.text(number_field) {
            keys.push(Key {
                field: "number",
                value,
            });
        }
        keys
    }
}

//! One company's records, and the four things that can be done to any of them.

use std::collections::BTreeMap;

use rust_decimal::Decimal;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{
    Record,
    filter::{self, Filter},
    tables::{Field, Shape, Table},
};

pub const NO_ID: &str = "00000000-0000-0000-0000-000000000000";

/// An OData error's code and message.
pub struct Refusal(pub &'static str, pub String);

pub fn refuse<T>(code: &'static str, message: impl Into<String>) -> Result<T, Refusal> {
    Err(Refusal(code, message.into()))
}

pub fn number(value: &Value) -> Option<Decimal> {
    let text = value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    text.parse().or_else(|_| Decimal::from_scientific(&text)).ok()
}

pub fn to_value(number: Decimal) -> Value {
    number.normalize().to_string().parse().unwrap_or_default()
}

pub fn text<'a>(record: &'a Record, field: &str) -> &'a str {
    record.get(field).and_then(Value::as_str).filter(|text| *text != NO_ID).unwrap_or_default()
}

pub fn field(table: &Table, name: &str) -> Result<Field, Refusal> {
    let message = || format!("Could not find a property named '{name}' on type 'Microsoft.NAV.{}'.", table.one);
    table.field(name).ok_or_else(|| Refusal("BadRequest", message()))
}

#[derive(Default, Serialize, Deserialize)]
pub struct Books {
    /// Rises with every change; each record's etag holds the value at its last.
    pub revision: u64,
    pub rows: BTreeMap<u32, Vec<Record>>,
}

fn checked(field: &Field, value: &Value) -> Option<Value> {
    match field.kind {
        "n" => number(value).filter(|number| number.abs() < Decimal::from(1_000_000_000_000_i64)).map(to_value),
        "g" => uuid::Uuid::try_parse(value.as_str()?).ok().map(|id| id.to_string().into()),
        "d" => value.as_str()?.parse::<jiff::civil::Date>().ok().map(|date| date.to_string().into()),
        "t" | "s" => value.as_str().map(Into::into),
        "c" => value.as_str().map(|code| code.trim().to_uppercase().into()),
        options => {
            let given = value.as_str()?.trim_matches('\'').replace("_x0020_", " ").replace("_x002F_", "/");
            options.split('|').find(|option| option.trim().eq_ignore_ascii_case(given.trim())).map(Into::into)
        }
    }
}

fn blank(field: &Field) -> Value {
    match field.kind {
        "n" => 0.into(),
        "g" => NO_ID.into(),
        "d" => jiff::ZonedDateTime::now().with_time_zone(jiff::tz::TimeZone::UTC).date().to_string().into(),
        "t" | "c" | "s" => "".into(),
        options => options.split('|').next().into(),
    }
}

pub fn selected(table: &Table, record: &Record, select: &str) -> Result<Record, Refusal> {
    let names: Vec<&str> = select.split(',').map(str::trim).filter(|name| !name.is_empty()).collect();
    names.iter().try_for_each(|name| field(table, name).map(drop))?;
    Ok(record
        .iter()
        .filter(|(name, _)| names.is_empty() || name.starts_with('@') || names.contains(&name.as_str()))
        .map(|(name, value)| (name.clone(), value.clone()))
        .collect())
}

impl Books {
    pub fn all(&self, page: u32) -> &[Record] {
        self.rows.get(&page).map_or(&[], Vec::as_slice)
    }

    pub fn find(&self, page: u32, field: &str, key: &str) -> Option<&Record> {
        self.all(page).iter().find(|record| text(record, field).eq_ignore_ascii_case(key))
    }

    pub fn get(&self, table: &Table, id: &str) -> Result<Record, Refusal> {
        self.find(table.page, "id", id).cloned().ok_or_else(|| {
            Refusal("BadRequest_ResourceNotFound", format!("Resource not found for the segment '{}'.", table.one))
        })
    }

    /// Stores a record under a new etag, with no check.
    pub fn put(&mut self, page: u32, mut record: Record) -> Record {
        self.revision += 1;
        record.insert("@odata.etag".into(), format!("W/\"Jz{}\"", self.revision).into());
        if let Some(time) = record.get_mut("lastModifiedDateTime") {
            *time = format!("{:.3}", jiff::Timestamp::now()).into();
        }
        let rows = self.rows.entry(page).or_default();
        match rows.iter_mut().rev().find(|row| row["id"] == record["id"]) {
            Some(row) => *row = record.clone(),
            None => rows.push(record.clone()),
        }
        record
    }

    pub fn remove_where(&mut self, page: u32, field: &str, key: &str) {
        self.revision += 1;
        self.rows.entry(page).or_default().retain(|record| text(record, field) != key);
    }

    /// The summary and the JSON of a list.
    pub fn list(&self, table: &Table, arguments: &Record, largest_page: usize) -> Result<[String; 2], Refusal> {
        let (filter, parent) = (
            Filter::parse(table, text(arguments, "filter"))?,
            table.parent().map(|(field, _)| (field, text(arguments, field))),
        );
        if matches!(table.shape, Shape::Line(..))
            && text(arguments, "documentId").is_empty()
            && !filter.fields().iter().any(|field| ["id", "documentId"].contains(field))
        {
            return refuse("Application_DialogException", "You must specify an Id or a Document Id to get the lines.");
        }
        let belongs = |record: &Record| {
            parent.is_none_or(|(field, id)| id.is_empty() || text(record, field).eq_ignore_ascii_case(id))
        };
        let mut found: Vec<&Record> =
            self.all(table.page).iter().filter(|record| belongs(record) && filter.holds(record)).collect();
        for term in text(arguments, "orderby").rsplit(',').map(str::trim).filter(|term| !term.is_empty()) {
            let (name, direction) = term.split_once(' ').unwrap_or((term, "asc"));
            let Field { name, kind, .. } = field(table, name)?;
            found.sort_by(|one, other| {
                if direction.trim() == "desc" {
                    filter::compare(kind, &other[name], &one[name])
                } else {
                    filter::compare(kind, &one[name], &other[name])
                }
            });
        }
        let count = |name: &str, default| {
            arguments.get(name).and_then(number).and_then(|count| usize::try_from(count).ok()).unwrap_or(default)
        };
        let page = found.iter().skip(count("skip", 0)).take(count("top", 10).min(largest_page));
        let page =
            page.map(|record| selected(table, record, text(arguments, "select"))).collect::<Result<Vec<_>, _>>()?;
        let summary = match (page.len(), found.len()) {
            (shown, total) if shown == total => format!("Returned all {total} records."),
            (shown, total) => format!(
                "Returned {shown} of {total} total records. Use 'top' and 'skip' in 'RequestParameters' to paginate."
            ),
        };
        Ok([summary, json!({"@odata.count": found.len(), "value": page}).to_string()])
    }

    pub fn create(&mut self, table: &Table, fields: &Record) -> Result<Record, Refusal> {
        let mut record: Record = [("@odata.etag".to_owned(), Value::Null)]
            .into_iter()
            .chain(table.fields().map(|field| (field.name.to_owned(), blank(&field))))
            .collect();
        record.insert("id".into(), uuid::Uuid::new_v4().to_string().into());
        self.write(table, record, fields, true)
    }

    pub fn modify(&mut self, table: &Table, id: &str, etag: &str, fields: &Record) -> Result<Record, Refusal> {
        let record = self.get(table, id)?;
        match etag {
            "" => refuse(
                "BadRequest_InvalidToken",
                "Could not validate the client concurrency token required by the service. Please provide a valid token in the client request.",
            ),
            "*" => refuse("BadRequest", "The If-Match property cannot have the value '*'"),
            _ if etag != text(&record, "@odata.etag") => {
                refuse("Request_EntityChanged", "Another user has already changed the record.")
            }
            _ => self.write(table, record, fields, false),
        }
    }

    fn write(&mut self, table: &Table, mut record: Record, fields: &Record, is_new: bool) -> Result<Record, Refusal> {
        self.check_draft(table, &record)?;
        for (name, value) in fields {
            let field = field(table, name)?;
            if field.read_only {
                return refuse("BadRequest_InvalidOperation", format!("Control '{name}' is read-only."));
            }
            let value = checked(&field, value).ok_or_else(|| {
                Refusal("BadRequest", format!("Cannot convert the literal {value} to the type of '{name}'."))
            })?;
            if value.as_str().is_some_and(|text| text.chars().count() > 250) {
                return refuse(
                    "Application_StringExceededLength",
                    format!("The length of '{name}' must be less than or equal to 250 characters."),
                );
            }
            record.insert(name.clone(), value);
        }
        self.validate(table, &mut record, fields, is_new)?;
        let record = self.put(table.page, record);
        self.total(table, &record);
        Ok(record)
    }

    pub fn delete(&mut self, table: &Table, id: &str) -> Result<(), Refusal> {
        let record = self.get(table, id)?;
        self.check_draft(table, &record)?;
        self.remove_where(table.page, "id", text(&record, "id"));
        if let Shape::Document(_, lines) = table.shape {
            self.remove_where(lines, "documentId", text(&record, "id"));
        }
        self.total(table, &record);
        Ok(())
    }
}

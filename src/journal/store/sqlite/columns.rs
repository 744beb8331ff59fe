//! How cells are kept in SQLite's columns.

use rusqlite::{
    ToSql,
    types::{Assign, FromSql, FromSqlResult, ValueRef},
};

use crate::{
    error::Result,
    journal::store::cells::{Cell, Columns},
    values::clock::Timestamp,
};

impl ToSql for Cell<'_> {
    fn to_sql(&self, column: Assign) -> rusqlite::Result<()> {
        match self {
            Cell::Integer(number) => number.to_sql(column),
            Cell::Flag(flag) => flag.to_sql(column),
            Cell::Text(text) => text.as_deref().to_sql(column),
        }
    }
}

impl Columns for rusqlite::Row<'_> {
    fn position(&self, name: &str) -> Option<usize> {
        self.as_ref().column_index(name).ok()
    }

    /// Damaged text is passed on as far as it can be read, so that it can be reported.
    fn cell(&self, position: usize) -> Result<Cell<'_>> {
        Ok(match self.get_ref(position)? {
            ValueRef::Null => Cell::Text(None),
            ValueRef::Integer(number) => Cell::Integer(Some(number)),
            ValueRef::Real(number) => Cell::Text(Some(number.to_string().into())),
            ValueRef::Text(bytes) | ValueRef::Blob(bytes) => {
                Cell::Text(Some(String::from_utf8_lossy(bytes)))
            }
        })
    }
}

impl ToSql for Timestamp {
    fn to_sql(&self, column: Assign) -> rusqlite::Result<()> {
        self.as_millis().to_sql(column)
    }
}

impl FromSql for Timestamp {
    fn column_result(value: ValueRef<'_>) -> FromSqlResult<Self> {
        value.as_i64().map(Self::from_millis)
    }
}

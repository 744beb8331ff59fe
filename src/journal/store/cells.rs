//! Values on their way into a statement and out of a row, in one form for both databases.

use std::borrow::Cow;

use rust_decimal::Decimal;
use serde::de::DeserializeOwned;

use crate::{
    error::Result,
    journal::{WriteId, failures::damaged},
    values::clock::Timestamp,
};

/// A null has a type too, since PostgreSQL wants to know it.
#[derive(Clone, PartialEq)]
pub enum Cell<'a> {
    Integer(Option<i64>),
    Flag(Option<bool>),
    Text(Option<Cow<'a, str>>),
}

impl Cell<'_> {
    pub fn is_null(&self) -> bool {
        matches!(
            self,
            Self::Integer(None) | Self::Flag(None) | Self::Text(None)
        )
    }
}

/// By their names in the statement, such as `:id`.
pub type Params<'a> = [(&'a str, Cell<'a>)];

macro_rules! params {
    ($($name:literal: $value:expr),* $(,)?) => {
        &[$(($name, $crate::journal::store::cells::ToCell::to_cell(&$value))),*]
    };
}
pub(super) use params;

pub trait ToCell {
    const NULL: Cell<'static>;
    fn to_cell(&self) -> Cell<'_>;
}

macro_rules! stored_as_integer {
    ($($type:ty: $to_integer:expr, $from_integer:expr;)*) => {$(
        impl ToCell for $type {
            const NULL: Cell<'static> = Cell::Integer(None);
            fn to_cell(&self) -> Cell<'_> {
                Cell::Integer(Some($to_integer(*self)))
            }
        }

        impl FromCell for $type {
            fn from_cell(cell: Cell) -> Option<Self> {
                let Cell::Integer(Some(number)) = cell else { return None };
                $from_integer(number).into()
            }
        }
    )*};
}

stored_as_integer! {
    i64: i64::from, i64::from;
    u32: i64::from, |number| u32::try_from(number).ok();
    WriteId: WriteId::first_entry, WriteId::from_first_entry;
    Timestamp: Timestamp::as_millis, Timestamp::from_millis;
}

impl ToCell for bool {
    const NULL: Cell<'static> = Cell::Flag(None);
    fn to_cell(&self) -> Cell<'_> {
        Cell::Flag(Some(*self))
    }
}

impl ToCell for &str {
    const NULL: Cell<'static> = Cell::Text(None);
    fn to_cell(&self) -> Cell<'_> {
        Cell::Text(Some(Cow::Borrowed(self)))
    }
}

impl ToCell for String {
    const NULL: Cell<'static> = Cell::Text(None);
    fn to_cell(&self) -> Cell<'_> {
        Cell::Text(Some(Cow::Borrowed(self)))
    }
}

impl<T: ToCell> ToCell for Option<T> {
    const NULL: Cell<'static> = T::NULL;
    fn to_cell(&self) -> Cell<'_> {
        self.as_ref().map_or(T::NULL, T::to_cell)
    }
}

pub trait FromCell: Sized {
    /// `None` if the cell holds something else.
    fn from_cell(cell: Cell) -> Option<Self>;
}

impl FromCell for bool {
    fn from_cell(cell: Cell) -> Option<Self> {
        match cell {
            Cell::Flag(flag) => flag,
            // SQLite has no other truth values.
            Cell::Integer(number) => Some(number? != 0),
            Cell::Text(_) => None,
        }
    }
}

impl FromCell for String {
    fn from_cell(cell: Cell) -> Option<Self> {
        let Cell::Text(text) = cell else { return None };
        text.map(Cow::into_owned)
    }
}

impl<T: FromCell> FromCell for Option<T> {
    fn from_cell(cell: Cell) -> Option<Self> {
        if cell.is_null() {
            return Some(None);
        }
        T::from_cell(cell).map(Some)
    }
}

/// What each database's own row must offer.
pub trait Columns {
    fn position(&self, name: &str) -> Option<usize>;
    fn cell(&self, position: usize) -> Result<Cell<'_>>;
}

pub struct Row<'a>(pub(super) &'a dyn Columns);

impl Row<'_> {
    pub fn get<T: FromCell>(&self, name: &str) -> Result<T> {
        T::from_cell(self.cell(name)?).ok_or_else(|| damaged(format!("{name} has the wrong type")))
    }

    pub fn first<T: FromCell>(&self) -> Result<T> {
        T::from_cell(self.0.cell(0)?).ok_or_else(|| damaged("a column has the wrong type"))
    }

    pub fn json<T: DeserializeOwned>(&self, name: &str) -> Result<T> {
        serde_json::from_str(&self.text(name)?).map_err(damaged)
    }

    /// Amounts are stored as text, which keeps every digit.
    pub fn decimal(&self, name: &str) -> Result<Decimal> {
        self.text(name)?.parse().map_err(damaged)
    }

    fn text(&self, name: &str) -> Result<Cow<'_, str>> {
        match self.cell(name)? {
            Cell::Text(Some(text)) => Ok(text),
            _ => Err(damaged(format!("{name} is not text"))),
        }
    }

    fn cell(&self, name: &str) -> Result<Cell<'_>> {
        let position = self.0.position(name);
        self.0
            .cell(position.ok_or_else(|| damaged(format!("{name} is missing")))?)
    }
}

//! What a transaction has read of the ledger. The writes that share a turn ask the same of it, and each question
//! would cost a round trip.

use std::collections::HashMap;

use crate::{journal::store::rows::Balance, values::clock::Timestamp};

#[derive(Default)]
pub struct KnownLedger {
    /// The last row of a series, if it has one.
    pub last: HashMap<String, Option<Balance>>,
    /// The last row before a time that the series has reached already. No new row can come before that.
    pub before: HashMap<(String, Timestamp), Option<Balance>>,
    /// The names of the series that begin with a prefix.
    pub names: HashMap<String, Vec<String>>,
}

impl KnownLedger {
    pub fn note_new_row(&mut self, series: &str, balance: Balance) {
        self.last.insert(series.to_owned(), Some(balance));
        self.names.retain(|prefix, names| {
            !series.starts_with(prefix) || names.iter().any(|name| name == series)
        });
    }
}

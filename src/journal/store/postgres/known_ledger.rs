//! What a transaction has read of the ledger. The writes that share a turn ask the same of it, and each question
//! would cost a round trip.

use std::collections::HashMap;

use crate::{journal::store::rows::Balance, values::clock::Timestamp};

#[derive(Default)]
pub struct KnownLedger {
    /// The last row of a series, if it has one.
    last: HashMap<String, Option<Balance>>,
    /// The last row before a time that the series has reached already. No new row can come before that.
    before: HashMap<(String, Timestamp), Option<Balance>>,
    /// The names of the series that begin with a prefix.
    pub names: HashMap<String, Vec<String>>,
}

impl KnownLedger {
    /// The outer `None` if it has to be read.
    pub fn last_before(&self, series: &str, before: Timestamp) -> Option<Option<Balance>> {
        let last = *self.last.get(series)?;
        if last.is_none_or(|last| last.at < before) {
            return Some(last);
        }
        self.before.get(&(series.to_owned(), before)).copied()
    }

    /// A series' very last row, the one before `Timestamp::MAX`, must be noted ahead of its others.
    pub fn note_read(&mut self, series: &str, before: Timestamp, found: Option<Balance>) {
        if before == Timestamp::MAX {
            self.last.insert(series.to_owned(), found);
        } else if self.last_before(series, before).is_none() {
            self.before.insert((series.to_owned(), before), found);
        }
    }

    pub fn note_new_row(&mut self, series: &str, balance: Balance) {
        self.last.insert(series.to_owned(), Some(balance));
        self.names.retain(|prefix, names| {
            !series.starts_with(prefix) || names.iter().any(|name| name == series)
        });
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        /// Each step adds a row after a wait, or asks for the last one before a time.
        #[test]
        fn what_is_known_is_what_the_table_would_say(
            steps in prop::collection::vec((any::<bool>(), 0_i64..3, 0_i64..20), 1..40),
        ) {
            let mut table: Vec<Balance> = Vec::new();
            let mut known = KnownLedger::default();

            for (adds_row, wait, before) in steps {
                let read = |before| table.iter().rfind(|row| row.at < before).copied();
                let before = Timestamp::from_millis(before);
                if known.last_before("series", before).is_none() {
                    known.note_read("series", Timestamp::MAX, read(Timestamp::MAX));
                    known.note_read("series", before, read(before));
                }
                let found = known.last_before("series", before).expect("it has been read");
                prop_assert_eq!(found.map(|row| row.count), read(before).map(|row| row.count));

                if adds_row {
                    let mut row = table.last().copied().unwrap_or_default();
                    row.count += 1;
                    row.at = Timestamp::from_millis(row.at.as_millis() + wait);
                    known.note_new_row("series", row);
                    table.push(row);
                }
            }
        }
    }
}

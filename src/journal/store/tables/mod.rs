//! The queries, with one type for each table of the schema. Both databases run them.
//!
//! SQLite uses a partial index only for a query that repeats the index's condition, so some states are spelt out in
//! the SQL. A `+` before a column keeps SQLite from choosing that column's index. `ORDER BY w.n + 0` keeps
//! PostgreSQL from walking the whole table in that order.

mod approvals;
mod entries;
mod ledger;
mod outbox;
mod parties;
mod results;
mod runs;
mod settings;
mod traces;
mod writes;

pub use self::{
    approvals::Approvals,
    entries::{Alerts, Entries},
    ledger::Ledger,
    outbox::Outbox,
    parties::Parties,
    results::Results,
    runs::{Runs, Steps},
    settings::Settings,
    traces::Traces,
    writes::Writes,
};

//! Where the journal's rows are kept. All SQL is in this folder.
//!
//! The store takes and returns the plain structs of `rows`. It decides nothing: every time, limit and state is given
//! to it by the modules above.
//!
//! The queries in `tables` are written once, for both databases. `sqlite` and `postgres` hold what differs:
//! connections, locks and the schema.

mod cells;
mod copy;
pub mod postgres;
pub mod rows;
pub mod sqlite;
mod tables;
mod transaction;

pub use self::{
    copy::copy_all,
    sqlite::{FormerJournal, Merge, Renumbering},
    transaction::Transaction,
};

pub enum Store {
    /// One account's file.
    Sqlite(sqlite::Store),
    /// A database that machines share.
    Postgres(std::sync::Arc<postgres::Store>),
}

/// What a transaction may do, and what its changes survive.
#[derive(Clone, Copy, PartialEq)]
pub enum Mode {
    Read,
    /// Survives the process. If the power fails, the journal falls back to an earlier, safe state.
    Write,
    /// On the disk before it returns.
    Durable,
}

/// What a transaction that may write does when there is no journal.
#[derive(Clone, Copy, PartialEq)]
pub enum IfMissing {
    Create,
    Fail,
}

//! An open transaction: the way to each table, and the few ways in which the tables run their SQL.

use super::{
    cells::{FromCell, Params, Row},
    postgres::Session,
    sqlite::Statements,
    tables::{
        Alerts, Approvals, Entries, Ledger, Outbox, Parties, Results, Runs, Settings, Steps,
        Traces, Writes,
    },
};
use crate::{error::Result, values::clock::Timestamp};

#[derive(Clone, Copy)]
pub enum Transaction<'a> {
    Sqlite(Statements<'a>),
    Postgres(&'a Session),
}

impl<'a> Transaction<'a> {
    pub fn alerts(self) -> Alerts<'a> {
        Alerts { db: self }
    }

    pub fn approvals(self) -> Approvals<'a> {
        Approvals { db: self }
    }

    pub fn entries(self) -> Entries<'a> {
        Entries { db: self }
    }

    pub fn ledger(self) -> Ledger<'a> {
        Ledger { db: self }
    }

    pub fn outbox(self) -> Outbox<'a> {
        Outbox { db: self }
    }

    pub fn parties(self) -> Parties<'a> {
        Parties { db: self }
    }

    pub fn results(self) -> Results<'a> {
        Results { db: self }
    }

    pub fn runs(self) -> Runs<'a> {
        Runs { db: self }
    }

    pub fn settings(self) -> Settings<'a> {
        Settings { db: self }
    }

    pub fn steps(self) -> Steps<'a> {
        Steps { db: self }
    }

    pub fn traces(self) -> Traces<'a> {
        Traces { db: self }
    }

    pub fn writes(self) -> Writes<'a> {
        Writes { db: self }
    }

    /// The time, if the database keeps it. Machines that share a database go by its clock alone.
    pub fn clock(self) -> Option<Timestamp> {
        match self {
            Self::Sqlite(_) => None,
            Self::Postgres(session) => Some(session.now()),
        }
    }

    /// Whether a process still holds its lease, if the database keeps those.
    pub fn is_alive(self, owner: &str) -> Option<bool> {
        match self {
            Self::Sqlite(_) => None,
            Self::Postgres(session) => Some(session.is_alive(owner)),
        }
    }

    /// Lets the work take any time between two statements.
    pub fn allow_pauses(self) -> Result<()> {
        match self {
            Self::Sqlite(_) => Ok(()),
            Self::Postgres(session) => session.allow_pauses(),
        }
    }

    /// For the few things that the two databases spell differently.
    pub(super) fn dialect<T>(self, sqlite: T, postgres: T) -> T {
        match self {
            Self::Sqlite(_) => sqlite,
            Self::Postgres(_) => postgres,
        }
    }

    /// PostgreSQL may report a failure only with the next query or the commit.
    pub(super) fn execute(self, sql: &str, params: &Params) -> Result<()> {
        match self {
            Self::Sqlite(statements) => statements.run(sql, params),
            Self::Postgres(session) => session.run(sql, params),
        }
    }

    pub(super) fn all<T>(
        self,
        sql: &str,
        params: &Params,
        mut read: impl FnMut(&Row) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut found = Vec::new();
        let mut visit = |row: &Row| {
            found.push(read(row)?);
            Ok(())
        };
        match self {
            Self::Sqlite(statements) => statements.visit(sql, params, &mut visit)?,
            Self::Postgres(session) => session.visit(sql, params, &mut visit)?,
        }
        Ok(found)
    }

    /// For a query that finds one row at most.
    pub(super) fn first<T>(
        self,
        sql: &str,
        params: &Params,
        read: impl FnMut(&Row) -> Result<T>,
    ) -> Result<Option<T>> {
        Ok(self.all(sql, params, read)?.into_iter().next())
    }

    /// The first column of that row.
    pub(super) fn scalar<T: FromCell>(self, sql: &str, params: &Params) -> Result<Option<T>> {
        self.first(sql, params, |row| row.first())
    }

    /// Whether the query finds a row.
    pub(super) fn any(self, sql: &str, params: &Params) -> Result<bool> {
        let found = self.first(&format!("{sql} LIMIT 1"), params, |_| Ok(()))?;
        Ok(found.is_some())
    }
}

//! Runs statements on a SQLite connection.

use rusqlite::{CachedStatement, Connection, OptionalExtension, types::FromSql};

use crate::{
    error::Result,
    journal::store::cells::{Params, Row},
};

#[derive(Clone, Copy)]
pub struct Statements<'a> {
    pub(super) sql: &'a Connection,
}

/// For the tables' queries, which PostgreSQL shares.
impl<'a> Statements<'a> {
    pub fn run(self, sql: &str, params: &Params) -> Result<()> {
        self.bound(sql, params)?.raw_execute()?;
        Ok(())
    }

    pub fn visit(
        self,
        sql: &str,
        params: &Params,
        visit: &mut dyn FnMut(&Row) -> Result<()>,
    ) -> Result<()> {
        let mut statement = self.bound(sql, params)?;
        let mut rows = statement.raw_query();
        while let Some(row) = rows.next()? {
            visit(&Row(row))?;
        }
        Ok(())
    }

    fn bound(self, sql: &str, params: &Params) -> Result<CachedStatement<'a>> {
        let mut statement = self.sql.prepare_cached(sql)?;
        for (name, cell) in params {
            statement.raw_bind_parameter(*name, cell)?;
        }
        Ok(statement)
    }
}

/// For work on SQLite's files themselves.
impl Statements<'_> {
    pub(super) fn execute(self, sql: &str, params: impl rusqlite::Params) -> Result<()> {
        self.sql.prepare_cached(sql)?.execute(params)?;
        Ok(())
    }

    pub(super) fn first<T>(
        self,
        sql: &str,
        params: impl rusqlite::Params,
        read: impl FnOnce(&rusqlite::Row) -> rusqlite::Result<T>,
    ) -> Result<Option<T>> {
        let mut statement = self.sql.prepare_cached(sql)?;
        Ok(statement.query_row(params, read).optional()?)
    }

    pub(super) fn all<T>(
        self,
        sql: &str,
        params: impl rusqlite::Params,
        read: impl FnMut(&rusqlite::Row) -> rusqlite::Result<T>,
    ) -> Result<Vec<T>> {
        let mut statement = self.sql.prepare_cached(sql)?;
        let rows = statement.query_map(params, read)?;
        Ok(rows.collect::<rusqlite::Result<_>>()?)
    }

    pub(super) fn scalar<T: FromSql>(
        self,
        sql: &str,
        params: impl rusqlite::Params,
    ) -> Result<Option<T>> {
        self.first(sql, params, |row| row.get(0))
    }
}

//! One connection, used from a blocking thread.
//!
//! A statement that returns no rows is only queued. It leaves together with the next query, so a transaction costs a
//! round trip for each thing that it must know, and none for what it changes.

use std::{cell::RefCell, collections::HashMap, time::Duration};

use futures_util::future::try_join_all;
use tokio::runtime::Runtime;
use tokio_postgres::{
    Client, Statement,
    error::SqlState,
    types::{ToSql, Type},
};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::address::Address;
use crate::{
    error::{Failure, Result},
    journal::{
        failures::{damaged, unreachable},
        store::cells::{Cell, Columns, Params},
    },
    net,
};

/// A database that is silent for this long counts as down.
const PATIENCE: Duration = Duration::from_secs(30);
const LOGIN_PATIENCE: Duration = Duration::from_secs(5);
const MOST_QUEUED: usize = 200;

/// A process that stalls while it holds the writer's lock loses its connection, and so the lock. Every query has an
/// index; plans that were made while the tables were small must use it too.
const SESSION_SETTINGS: &str = "
    SET lock_timeout = '15s';
    SET idle_in_transaction_session_timeout = '10s';
    SET synchronous_commit = on;
    SET plan_cache_mode = force_generic_plan;
    SET enable_seqscan = off;
    SET enable_bitmapscan = off;
    SET enable_hashjoin = off;
    SET enable_mergejoin = off;
    SET jit = off";

const WRONG_ADDRESS: [SqlState; 3] = [
    SqlState::INVALID_CATALOG_NAME,
    SqlState::INVALID_PASSWORD,
    SqlState::INVALID_AUTHORIZATION_SPECIFICATION,
];

type Value = Box<dyn ToSql + Send + Sync>;

struct Bound {
    statement: Statement,
    values: Vec<Value>,
}

pub struct Connection {
    client: Client,
    /// It drives this connection alone, on whichever thread is using it.
    runtime: Driver,
    patience: Duration,
    prepared: RefCell<HashMap<String, Statement>>,
    queued: RefCell<Vec<Bound>>,
}

struct Driver(Option<Runtime>);

impl Driver {
    fn wait_for<T>(
        &self,
        patience: Duration,
        work: impl Future<Output = Result<T, tokio_postgres::Error>>,
    ) -> Result<T> {
        let runtime = self.0.as_ref().expect("it is taken only when dropped");
        match runtime.block_on(async { tokio::time::timeout(patience, work).await }) {
            Ok(done) => Ok(done?),
            Err(_) => Err(unreachable("it does not answer")),
        }
    }
}

impl Drop for Driver {
    /// An ordinary drop would block, which is not allowed inside another runtime.
    fn drop(&mut self) {
        if let Some(runtime) = self.0.take() {
            runtime.shutdown_background();
        }
    }
}

impl Connection {
    pub fn open(address: &Address) -> Result<Self> {
        let mut builder = tokio::runtime::Builder::new_current_thread();
        let runtime = Driver(Some(builder.enable_all().build().map_err(unreachable)?));

        let client = runtime.wait_for(LOGIN_PATIENCE, async {
            let tls = MakeRustlsConnect::new(net::tls::config());
            let (client, connection) = address.config.connect(tls).await?;
            tokio::spawn(connection);
            client.batch_execute(SESSION_SETTINGS).await?;
            Ok(client)
        })?;
        Ok(Self {
            client,
            runtime,
            patience: PATIENCE,
            prepared: RefCell::default(),
            queued: RefCell::default(),
        })
    }

    pub fn with_patience(self, patience: Duration) -> Self {
        Self { patience, ..self }
    }

    /// Several statements without parameters, at once.
    pub fn run_script(&self, sql: &str) -> Result<()> {
        self.flush()?;
        self.runtime
            .wait_for(self.patience, self.client.batch_execute(sql))
    }

    pub fn queue(&self, sql: &str, params: &Params) -> Result<()> {
        let bound = self.bind(sql, params)?;
        self.queued.borrow_mut().push(bound);
        if self.queued.borrow().len() >= MOST_QUEUED {
            self.flush()?;
        }
        Ok(())
    }

    pub fn query(&self, sql: &str, params: &Params) -> Result<Vec<tokio_postgres::Row>> {
        let bound = self.bind(sql, params)?;
        self.queued.borrow_mut().push(bound);
        self.flush()
    }

    /// Sends what is queued, and returns the rows of the last statement.
    pub fn flush(&self) -> Result<Vec<tokio_postgres::Row>> {
        let queued = self.queued.take();

        // The futures are first polled in their order, which is when each joins the connection's queue.
        let running = queued.iter().map(|bound| async {
            let values = bound
                .values
                .iter()
                .map(|value| &**value as &(dyn ToSql + Sync));
            self.client
                .query(&bound.statement, &values.collect::<Vec<_>>())
                .await
        });
        let mut results = self
            .runtime
            .wait_for(self.patience, try_join_all(running))?;
        Ok(results.pop().unwrap_or_default())
    }

    fn bind(&self, sql: &str, params: &Params) -> Result<Bound> {
        let values = params.iter().map(|(_, cell)| value_of(cell)).collect();
        if let Some(statement) = self.prepared.borrow().get(sql) {
            let statement = statement.clone();
            return Ok(Bound { statement, values });
        }

        // The statement may name what a queued one makes.
        self.flush()?;
        let types: Vec<Type> = params.iter().map(|(_, cell)| type_of(cell)).collect();
        let numbered = with_numbered_parameters(sql, params);
        let preparing = self.client.prepare_typed(&numbered, &types);
        let statement = self.runtime.wait_for(self.patience, preparing)?;

        self.prepared
            .borrow_mut()
            .insert(sql.to_owned(), statement.clone());
        Ok(Bound { statement, values })
    }
}

/// Turns each `:name` into `$1` and so on. A `+` before a column is SQLite's hint against an index, and goes.
fn with_numbered_parameters(sql: &str, params: &Params) -> String {
    let mut longest_first: Vec<_> = params.iter().map(|(name, _)| *name).zip(1..).collect();
    longest_first.sort_by_key(|(name, _)| std::cmp::Reverse(name.len()));

    let mut sql = sql.replace("AND +", "AND ");
    for (name, number) in longest_first {
        sql = sql.replace(name, &format!("${number}"));
    }
    sql
}

fn type_of(cell: &Cell) -> Type {
    match cell {
        Cell::Integer(_) => Type::INT8,
        Cell::Flag(_) => Type::BOOL,
        Cell::Text(_) => Type::TEXT,
    }
}

/// PostgreSQL's text cannot hold the character 0. Entries never do, since JSON escapes it.
pub fn storable(text: &str) -> String {
    text.replace('\0', "\u{fffd}")
}

fn value_of(cell: &Cell) -> Value {
    match cell {
        Cell::Integer(number) => Box::new(*number),
        Cell::Flag(flag) => Box::new(*flag),
        Cell::Text(text) => Box::new(text.as_deref().map(storable)),
    }
}

impl Columns for tokio_postgres::Row {
    fn position(&self, name: &str) -> Option<usize> {
        self.columns()
            .iter()
            .position(|column| column.name() == name)
    }

    fn cell(&self, position: usize) -> Result<Cell<'_>> {
        let cell = match *self.columns()[position].type_() {
            Type::INT8 => self.try_get(position).map(Cell::Integer),
            Type::BOOL => self.try_get(position).map(Cell::Flag),
            _ => self
                .try_get::<_, Option<&str>>(position)
                .map(|text| Cell::Text(text.map(Into::into))),
        };
        cell.map_err(damaged)
    }
}

impl From<tokio_postgres::Error> for Failure {
    /// The server's details are left out, since they can quote a row.
    fn from(error: tokio_postgres::Error) -> Self {
        match (error.as_db_error(), std::error::Error::source(&error)) {
            (Some(refusal), _) if WRONG_ADDRESS.contains(refusal.code()) => {
                let fix = "Check the login and the database's name in its URL. \
                           The database must have been created.";
                unreachable(refusal.message()).action(fix)
            }
            (Some(refusal), _) if *refusal.code() == SqlState::INSUFFICIENT_PRIVILEGE => {
                let fix = "To change the journal or make its tables, use the login that owns the database.";
                unreachable(refusal.message()).action(fix).retryable(false)
            }
            (Some(refusal), _) => unreachable(refusal.message()),
            (None, Some(cause)) => unreachable(format!("{error}: {cause}")),
            (None, None) => unreachable(error),
        }
    }
}

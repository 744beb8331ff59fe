//! Brings the database's tables to this release's version.

use super::connection::Connection;
use crate::{
    error::Result,
    journal::{
        failures::unavailable,
        store::cells::{Row, params},
    },
};

/// A released migration is never edited. A later one must leave the release before it working, so that replicas can
/// be updated one by one.
const MIGRATIONS: [&str; 1] = [include_str!("migrations/1.sql")];

/// The letters "bcmcp".
const LOCK: i64 = 0x62_63_6d_63_70;

/// With nothing to do it changes nothing, so an auditor's read-only account can connect.
pub fn migrate(connection: &Connection) -> Result<()> {
    if version(connection)? == MIGRATIONS.len() {
        return Ok(());
    }

    require_utf8(connection)?;

    // Replicas that start together wait here, and then find the work done. The lock is taken outside the transaction,
    // which therefore sees what its last holder committed.
    connection.run_script(&format!("SELECT pg_advisory_lock({LOCK})"))?;
    connection
        .run_script("BEGIN; CREATE TABLE IF NOT EXISTS migrations (version BIGINT PRIMARY KEY)")?;
    for (number, migration) in (1_i64..).zip(MIGRATIONS).skip(version(connection)?) {
        connection.run_script(migration)?;
        let record = "INSERT INTO migrations (version) VALUES (:number)";
        connection.queue(record, params! {":number": number})?;
    }
    connection.run_script(&format!("COMMIT; SELECT pg_advisory_unlock({LOCK})"))
}

fn require_utf8(connection: &Connection) -> Result<()> {
    let found = connection.query("SELECT current_setting('server_encoding')", &[])?;
    let encoding: String = Row(&found[0]).first()?;
    if encoding == "UTF8" {
        return Ok(());
    }
    let state = format!("would be in {encoding}, which cannot hold every name");
    Err(unavailable(
        state,
        "Create the database with ENCODING 'UTF8'.",
    ))
}

fn version(connection: &Connection) -> Result<usize> {
    let found = connection.query("SELECT to_regclass('migrations') IS NOT NULL", &[])?;
    if !Row(&found[0]).first::<bool>()? {
        return Ok(0);
    }

    let applied = connection
        .query("SELECT version FROM migrations", &[])?
        .len();
    if applied > MIGRATIONS.len() {
        let state = "was made by a newer bc-mcp-proxy".into();
        return Err(unavailable(state, "Update this copy."));
    }
    Ok(applied)
}

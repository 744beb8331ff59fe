//! Reads writes from the store, and works out the state that each is in now.

use serde_json::Value;

use super::{Intent, RESULT_LIFE, State, Write};
use crate::{
    error::{Code, Failure, Result},
    journal::{
        Tx, WriteId, chain, locks,
        store::rows::{WriteRow, WriteState},
    },
    values::clock::{Moment, Timestamp},
};

pub fn from_rows(tx: &Tx, rows: Vec<WriteRow>) -> Vec<Write> {
    rows.into_iter().map(|row| from_row(tx, row)).collect()
}

pub fn from_row(tx: &Tx, row: WriteRow) -> Write {
    let is_ours = row.owner == tx.journal.owner.id;

    // Looking for another process takes a file lock, so it is done only while the answer matters.
    let owner_matters = !row.delivered && row.state != WriteState::Unsent;
    let owner_is_alive = owner_matters && (is_ours || is_alive(tx, &row.owner));

    let state = match row.state {
        WriteState::Pending if is_ours => State::Ours,
        WriteState::Pending if owner_is_alive => State::Running,
        // A pending write whose sender has ended will never get its answer.
        WriteState::Pending | WriteState::Unknown => State::Unknown,
        WriteState::Succeeded => State::Succeeded,
        WriteState::Failed | WriteState::Unsent => State::Closed,
    };

    Write {
        number: row.number,
        at: row.at,
        last_entry: row.last,
        last_at: Timestamp::parse_iso(&row.last_entry.at).unwrap_or_default(),
        state,
        scope: row.scope,
        fingerprint: row.fingerprint,
        key: row.key,
        step: row.step,
        follows: row.follows,
        delivered: row.delivered,
        abandoned: row.abandoned,
        is_ours,
        owner_is_alive,
        was_unknown: row.was_unknown,
        settle_after: row.settle_after,
        envelope: row.last_entry.envelope,
        trace: row.trace,
        database_time: tx.store.clock().map(Moment::showing),
    }
}

fn is_alive(tx: &Tx, owner: &str) -> bool {
    let by_lease = tx.store.is_alive(owner);
    by_lease.unwrap_or_else(|| locks::owner_is_alive(&tx.journal.folder, owner))
}

pub fn numbered(tx: &Tx, number: WriteId) -> Result<Write> {
    let Some(row) = tx.store.writes().numbered(number)? else {
        return Err(Failure::new(
            Code::NotFound,
            format!("The journal has no write {number}."),
        ));
    };
    Ok(from_row(tx, row))
}

pub fn with_id(tx: &Tx, id: &str) -> Result<Option<Write>> {
    let row = tx.store.writes().with_id(&id.trim().to_lowercase())?;
    Ok(row.map(|row| from_row(tx, row)))
}

pub fn original(tx: &Tx, write: Write) -> Result<Write> {
    match write.follows {
        Some(number) => numbered(tx, number),
        None => Ok(write),
    }
}

pub fn unsettled(tx: &Tx) -> Result<Vec<Write>> {
    let rows = tx.store.writes().unsettled()?;
    Ok(from_rows(tx, rows))
}

pub fn may_still_change(tx: &Tx, documents: &[String]) -> Result<bool> {
    for document in documents {
        let rows = tx.store.writes().unsettled_on_document(document)?;
        if from_rows(tx, rows).iter().any(Write::can_still_land) {
            return Ok(true);
        }
    }
    Ok(false)
}

pub fn others_on(tx: &Tx, record: &str, write: &Write) -> Result<Vec<Write>> {
    let rows = tx
        .store
        .writes()
        .on_record(&write.scope, record, write.number)?;
    Ok(from_rows(tx, rows))
}

pub fn intent(tx: &Tx, number: WriteId) -> Result<Intent> {
    let mut entry = chain::entry(tx, number.first_entry())?;
    Ok(serde_json::from_value(entry["intent"].take()).unwrap_or_default())
}

pub fn stored_result(tx: &Tx, number: WriteId) -> Result<Option<Value>> {
    tx.store.results().get(number, tx.now - RESULT_LIFE)
}

//! Copies the tables of a former journal's file into this one, with the entries' new numbers.

use rusqlite::{Row, named_params, params_from_iter, types::Value as Cell};
use rust_decimal::Decimal;

use super::{FormerJournal, Statements};
use crate::journal::store::{Transaction, tables::Entries};
use crate::{error::Result, journal::failures::damaged, values::clock::Timestamp};

struct Table {
    name: &'static str,
    /// The columns that hold an entry's number.
    numbers: &'static [&'static str],
    /// Which rows to take. `:shared` is the last entry that both journals have.
    rows: &'static str,
}

/// Every table but `entries`. Where both journals have a row with the same key, this journal's stays.
const TABLES: &[Table] = &[
    Table {
        name: "writes",
        numbers: &["n", "last", "follows"],
        rows: "n > :shared",
    },
    Table {
        name: "signatures",
        numbers: &["write"],
        rows: "true",
    },
    Table {
        name: "results",
        numbers: &["n"],
        rows: "true",
    },
    Table {
        name: "ledger",
        numbers: &["write"],
        rows: "write > :shared OR write = 0",
    },
    Table {
        name: "parties",
        numbers: &["write"],
        rows: "write > :shared",
    },
    Table {
        name: "approvals",
        numbers: &["entry"],
        rows: "entry > :shared",
    },
    Table {
        name: "alerts",
        numbers: &["entry"],
        rows: "true",
    },
    Table {
        name: "outbox",
        numbers: &[],
        rows: "true",
    },
    Table {
        name: "runs",
        numbers: &[],
        rows: "true",
    },
    Table {
        name: "steps",
        numbers: &[],
        rows: "true",
    },
    Table {
        name: "settings",
        numbers: &[],
        rows: "true",
    },
];

/// How the former journal's numbers become this one's.
#[derive(Clone, Copy)]
pub struct Renumbering {
    /// If one folder began as a copy of the other, the entries up to this one are in both.
    pub shared: i64,
    /// What is added to each later number.
    pub shift: i64,
}

impl Renumbering {
    pub fn apply(self, n: i64) -> i64 {
        if n > self.shared {
            n.saturating_add(self.shift)
        } else {
            n
        }
    }
}

pub struct Merge<'a> {
    ours: Statements<'a>,
    theirs: Statements<'a>,
    pub renumbering: Renumbering,
}

impl<'a> Merge<'a> {
    /// Finds where the two journals part. It changes nothing.
    pub fn prepare(ours: Transaction<'a>, former: &'a FormerJournal) -> Result<Self> {
        let Transaction::Sqlite(ours) = ours else {
            return Err(damaged("only two files can be merged"));
        };
        let theirs = former.statements();
        let shared = last_shared_entry(ours, theirs)?;
        let shift = Transaction::Sqlite(ours).entries().last_number()? - shared;
        Ok(Self {
            ours,
            theirs,
            renumbering: Renumbering { shared, shift },
        })
    }

    pub fn former_entries(&self) -> Entries<'a> {
        Transaction::Sqlite(self.theirs).entries()
    }

    /// Takes over everything but the entries, which must have been appended already.
    pub fn copy_tables(&self) -> Result<()> {
        self.skip_removed_numbers()?;
        for table in TABLES {
            self.copy_rows(table)?;
        }
        self.update_shared_writes()?;
        self.update_shared_approvals()?;
        self.remove_repeated_events()?;
        self.rebuild_ledger()
    }

    /// If entries were removed from the former journal's end, their numbers stay unused, so that it still shows.
    fn skip_removed_numbers(&self) -> Result<()> {
        let sql = "SELECT coalesce(max(seq), 0) FROM sqlite_sequence WHERE name = 'entries'";
        let their_last = self.theirs.scalar(sql, [])?.unwrap_or(0);
        let last = self.renumbering.apply(their_last);
        if last <= Transaction::Sqlite(self.ours).entries().last_number()? {
            return Ok(());
        }

        self.ours
            .execute("DELETE FROM sqlite_sequence WHERE name = 'entries'", [])?;
        self.ours.execute(
            "INSERT INTO sqlite_sequence (name, seq) VALUES ('entries', :last)",
            named_params! {":last": last},
        )
    }

    fn copy_rows(&self, table: &Table) -> Result<()> {
        let columns = self.columns_to_copy(table)?;
        if columns.is_empty() {
            return Ok(());
        }

        let name = table.name;
        let list = columns.join(", ");
        let placeholders = vec!["?"; columns.len()].join(", ");
        let condition = table
            .rows
            .replace(":shared", &self.renumbering.shared.to_string());
        let select = format!("SELECT {list} FROM {name} WHERE {condition} ORDER BY rowid");
        let insert = format!("INSERT OR IGNORE INTO {name} ({list}) VALUES ({placeholders})");

        let mut select = self.theirs.sql.prepare(&select)?;
        let mut rows = select.query([])?;
        while let Some(row) = rows.next()? {
            let cells = self.renumbered_cells(table, &columns, row)?;
            self.ours.execute(&insert, params_from_iter(cells))?;
        }
        Ok(())
    }

    fn columns_to_copy(&self, table: &Table) -> Result<Vec<String>> {
        let mut columns: Vec<String> = self.ours.all(
            "SELECT name FROM pragma_table_info(:table)",
            named_params! {":table": table.name},
            |row| row.get("name"),
        )?;

        // The outbox numbers its own rows.
        if table.name == "outbox" {
            columns.retain(|column| column != "n");
        }

        // An older journal lacks the newer tables and columns.
        let theirs = self.theirs.sql;
        columns.retain(|column| {
            let exists = theirs.column_exists(None, table.name, column.as_str());
            exists.unwrap_or(true)
        });
        Ok(columns)
    }

    fn renumbered_cells(&self, table: &Table, columns: &[String], row: &Row) -> Result<Vec<Cell>> {
        let mut cells = Vec::new();
        for (index, column) in columns.iter().enumerate() {
            let mut cell = row.get(index)?;
            if let Cell::Integer(n) = &mut cell
                && table.numbers.contains(&column.as_str())
            {
                *n = self.renumbering.apply(*n);
            }
            cells.push(cell);
        }
        Ok(cells)
    }

    /// A write that both journals have may have been settled in the former one since. A success is never taken back.
    fn update_shared_writes(&self) -> Result<()> {
        let mut select = self.theirs.sql.prepare(
            "SELECT n, last, state, record
             FROM writes
             WHERE n <= :shared AND last > :shared",
        )?;

        let mut rows = select.query(named_params! {":shared": self.renumbering.shared})?;
        while let Some(row) = rows.next()? {
            let n: i64 = row.get("n")?;
            let last = self.renumbering.apply(row.get("last")?);
            let state: String = row.get("state")?;
            let record: Option<String> = row.get("record")?;
            self.ours.execute(
                "UPDATE writes
                 SET last = :last,
                     state = iif(state = 'succeeded', state, :state),
                     record = coalesce(record, :record),
                     was_unknown = 1
                 WHERE n = :n",
                named_params! {":n": n, ":last": last, ":state": state, ":record": record},
            )?;
        }
        Ok(())
    }

    /// Likewise for an approval. It lapses at the earlier of its two times, so one that was used cannot be used again.
    fn update_shared_approvals(&self) -> Result<()> {
        let mut select = self.theirs.sql.prepare(
            "SELECT id, state, lapses, used_by
             FROM approvals
             WHERE entry <= :shared
               AND id IN (
                   SELECT body ->> '$.id' FROM entries
                   WHERE n > :shared AND :shared > 0 AND json_valid(body)
               )",
        )?;

        let mut rows = select.query(named_params! {":shared": self.renumbering.shared})?;
        while let Some(row) = rows.next()? {
            let id: String = row.get("id")?;
            let state: String = row.get("state")?;
            let lapses: Timestamp = row.get("lapses")?;
            let used_by: Option<String> = row.get("used_by")?;
            self.ours.execute(
                "UPDATE approvals
                 SET state = :state,
                     lapses = min(lapses, :lapses),
                     used_by = coalesce(used_by, :used_by)
                 WHERE id = :id",
                named_params! {":id": id, ":state": state, ":lapses": lapses, ":used_by": used_by},
            )?;
        }
        Ok(())
    }

    /// An event that was waiting in both journals is sent once.
    fn remove_repeated_events(&self) -> Result<()> {
        let sql = "DELETE FROM outbox WHERE n NOT IN (SELECT min(n) FROM outbox GROUP BY id)";
        self.ours.execute(sql, [])
    }

    /// Each row carries its series' running total, and a series' rows must be stored in order of time. So every row
    /// is added again, in that order, and the old rows are then removed.
    fn rebuild_ledger(&self) -> Result<()> {
        let sql = "SELECT coalesce(max(rowid), 0) FROM ledger";
        let last_old_row: Option<i64> = self.ours.scalar(sql, [])?;
        let in_order: Vec<i64> = self.ours.all(
            "SELECT rowid FROM ledger ORDER BY series, at, rowid",
            [],
            |row| row.get("rowid"),
        )?;

        let mut running = RunningTotal::default();
        for id in in_order {
            self.add_ledger_row_again(id, &mut running)?;
        }

        self.ours.execute(
            "DELETE FROM ledger WHERE rowid <= :last",
            named_params! {":last": last_old_row},
        )
    }

    fn add_ledger_row_again(&self, id: i64, running: &mut RunningTotal) -> Result<()> {
        let sql = "SELECT series, amount FROM ledger WHERE rowid = :id";
        let mut select = self.ours.sql.prepare_cached(sql)?;
        let (series, amount): (String, String) =
            select.query_row(named_params! {":id": id}, |row| row.try_into())?;
        running.add(series, amount.parse().map_err(damaged)?);

        self.ours.execute(
            "INSERT INTO ledger (series, at, write, amount, total, count)
             SELECT series, at, write, amount, :total, :count FROM ledger WHERE rowid = :id",
            named_params! {":id": id, ":total": running.total.to_string(), ":count": running.count},
        )
    }
}

#[derive(Default)]
struct RunningTotal {
    series: String,
    total: Decimal,
    count: i64,
}

impl RunningTotal {
    /// Starts again from nothing when the series changes.
    fn add(&mut self, series: String, amount: Decimal) {
        if series != self.series {
            *self = Self {
                series,
                ..Self::default()
            };
        }
        self.total = self.total.saturating_add(amount);
        self.count += 1;
    }
}

fn last_shared_entry(ours: Statements, theirs: Statements) -> Result<i64> {
    let mut shared = 0;
    loop {
        let their_entry = stored_entry(theirs, shared + 1)?;
        if their_entry.is_none() || their_entry != stored_entry(ours, shared + 1)? {
            return Ok(shared);
        }
        shared += 1;
    }
}

/// An entry's body and hash as they are stored, so that a damaged one can be compared too.
fn stored_entry(db: Statements, n: i64) -> Result<Option<[Option<Cell>; 2]>> {
    db.first(
        "SELECT body, hash FROM entries WHERE n = :n",
        named_params! {":n": n},
        |row| Ok([row.get("body").ok(), row.get("hash").ok()]),
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::journal::Journal;

    #[tokio::test]
    async fn no_table_is_left_out_of_a_merge() {
        let sql = "SELECT name FROM sqlite_schema
                   WHERE type = 'table' AND name NOT IN ('entries', 'sqlite_sequence')";
        let journal = Journal::new("no such folder".as_ref());
        let read = journal.read(move |tx| tx.store.all(sql, &[], |row| row.get("name")));
        let mut stored: Vec<String> = read.await.unwrap();

        stored.retain(|name| TABLES.iter().all(|table| table.name != name));
        assert_eq!(stored, Vec::<String>::new(), "add these to TABLES");
    }
}

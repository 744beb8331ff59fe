//! Copies every row from one journal into an empty one, whichever databases they are in.

use super::{
    Transaction,
    cells::{Cell, Row, params},
};
use crate::error::Result;

const ROWS_AT_A_TIME: i64 = 200;

/// Column names have spaces between them.
struct Table {
    name: &'static str,
    /// A column that rises with each row. Rows are copied in its order, which some queries rely on.
    order: &'static str,
    integers: &'static str,
    flags: &'static str,
    texts: &'static str,
}

const fn table(name: &'static str, order: &'static str, columns: [&'static str; 3]) -> Table {
    let [integers, flags, texts] = columns;
    Table {
        name,
        order,
        integers,
        flags,
        texts,
    }
}

const TABLES: [Table; 12] = [
    table("entries", "n", ["n", "", "body hash"]),
    table(
        "writes",
        "n",
        [
            "n last at follows settle_after",
            "posts_journal told was_unknown",
            "id state scope fingerprint agent key step likeness document record owner",
        ],
    ),
    table("signatures", "write", ["write", "abandoned", "kind body"]),
    table("results", "n", ["n at", "", "body"]),
    table(
        "ledger",
        "rowid",
        ["at write count", "", "series amount total"],
    ),
    table("parties", "rowid", ["at write", "", "role key body"]),
    table(
        "approvals",
        "rowid",
        [
            "entry lapses",
            "",
            "id request facts state note used_by sinks",
        ],
    ),
    table("alerts", "entry", ["entry", "", ""]),
    table(
        "outbox",
        "n",
        ["created attempts due", "", "id url secret body"],
    ),
    table("runs", "rowid", ["at", "", "id scope digest plan"]),
    table("steps", "rowid", ["at", "ok", "run name data"]),
    table("settings", "rowid", ["", "", "name value"]),
];

impl Table {
    fn columns(&self) -> Vec<&'static str> {
        let groups = [self.integers, self.flags, self.texts];
        groups.into_iter().flat_map(str::split_whitespace).collect()
    }

    /// In the order of `columns`.
    fn cells(&self, row: &Row) -> Result<Vec<Cell<'static>>> {
        let mut cells = Vec::new();
        for name in self.integers.split_whitespace() {
            cells.push(Cell::Integer(row.get(name)?));
        }
        for name in self.flags.split_whitespace() {
            cells.push(Cell::Flag(row.get(name)?));
        }
        for name in self.texts.split_whitespace() {
            cells.push(Cell::Text(row.get::<Option<String>>(name)?.map(Into::into)));
        }
        Ok(cells)
    }

    fn copy(&self, source: Transaction, target: Transaction) -> Result<()> {
        let Self { name, order, .. } = self;
        let columns = self.columns().join(", ");
        let names: Vec<String> = self
            .columns()
            .iter()
            .map(|name| format!(":{name}"))
            .collect();
        let select = format!(
            "SELECT {order} AS place, {columns} FROM {name}
             WHERE {order} > :after ORDER BY {order} LIMIT :limit"
        );
        let insert = format!(
            "INSERT INTO {name} ({columns}) VALUES ({})",
            names.join(", ")
        );

        let mut after = i64::MIN;
        loop {
            let next = params! {":after": after, ":limit": ROWS_AT_A_TIME};
            let rows = source.all(&select, next, |row| {
                Ok((row.get("place")?, self.cells(row)?))
            })?;
            if rows.is_empty() {
                return Ok(());
            }

            for (place, cells) in rows {
                let params: Vec<_> = names.iter().map(String::as_str).zip(cells).collect();
                target.execute(&insert, &params)?;
                after = place;
            }
        }
    }
}

/// The target must have no entry. Whatever working state it has is replaced.
pub fn copy_all(source: Transaction, target: Transaction) -> Result<()> {
    for table in &TABLES {
        if table.name != "entries" {
            target.execute(&format!("DELETE FROM {}", table.name), &[])?;
        }
        table.copy(source, target)?;
    }

    if let Transaction::Postgres(session) = target {
        session.read_head()?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::journal::Journal;

    #[tokio::test]
    async fn no_column_is_left_out_of_a_copy() {
        let sql = "SELECT t.name || '.' || c.name
                   FROM sqlite_schema t, pragma_table_info(t.name) c
                   WHERE t.type = 'table' AND t.name != 'sqlite_sequence'";
        let journal = Journal::new("no such folder".as_ref());
        let read = journal.read(move |tx| tx.store.all(sql, &[], |row| row.first()));
        let stored: BTreeSet<String> = read.await.unwrap().into_iter().collect();

        // The target numbers its events itself.
        let mut copied = BTreeSet::from(["outbox.n".to_owned()]);
        for table in &TABLES {
            copied.extend(
                table
                    .columns()
                    .iter()
                    .map(|name| format!("{}.{name}", table.name)),
            );
        }
        assert_eq!(stored, copied);
    }
}

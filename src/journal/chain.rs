//! The hash chain. An entry's hash is SHA-256 of the previous hash, a line feed and the entry's body.

use std::{collections::HashMap, ops::ControlFlow};

use serde::Serialize;
use serde_json::{Value, json};

use super::{
    Tx,
    store::rows::{EntryRow, Indexed},
};
use crate::{error::Result, system::crypto, values::json};

/// The hash before the first entry.
pub(super) const ORIGIN: &str = "0000000000000000000000000000000000000000000000000000000000000000";

pub(super) fn link(previous: &str, body: &str) -> String {
    crypto::sha256(format!("{previous}\n{body}"))
}

/// The hash of the last entry.
pub(super) fn head(tx: &Tx) -> Result<String> {
    let last = tx.store.entries().last_hash()?;
    Ok(last.unwrap_or_else(|| ORIGIN.to_owned()))
}

/// The number that the next entry will get. Numbers are never used again, so a cut-off end stays visible.
pub(super) fn next_number(tx: &Tx) -> Result<i64> {
    Ok(tx.store.entries().last_number()? + 1)
}

/// Adds an entry with the fields of `content` that are not null, and returns its number.
pub(super) fn append(tx: &Tx, kind: &str, id: &str, content: Value) -> Result<i64> {
    let n = next_number(tx)?;

    let header = json!({"n": n, "at": tx.now.iso(), "kind": kind, "id": id});
    let mut fields = json::into_object(header);
    for (name, value) in json::into_object(content) {
        if !value.is_null() {
            fields.insert(name, value);
        }
    }

    let body = Value::from(fields).to_string();
    let hash = link(&head(tx)?, &body);
    tx.store.entries().insert(&EntryRow {
        n,
        body: &body,
        hash: &hash,
    })?;
    Ok(n)
}

/// Null if there is no such entry.
pub(super) fn entry(tx: &Tx, n: i64) -> Result<Value> {
    Ok(tx.store.entries().body(n)?.unwrap_or_default())
}

pub(super) fn each_entry(tx: &Tx, mut visit: impl FnMut(&EntryRow)) -> Result<()> {
    tx.store.entries().each(|entry| {
        visit(&entry);
        Ok(ControlFlow::Continue(()))
    })
}

/// As they are stored, so that their hashes can be checked elsewhere.
pub(super) fn entries_after(tx: &Tx, after: i64, most: usize) -> Result<Vec<Value>> {
    let mut entries = Vec::new();
    tx.store.entries().each_after(after, |entry| {
        if entries.len() == most {
            return Ok(ControlFlow::Break(()));
        }
        entries.push(json!({"n": entry.n, "body": entry.body, "hash": entry.hash}));
        Ok(ControlFlow::Continue(()))
    })?;
    Ok(entries)
}

#[derive(Debug, Default, Serialize)]
pub struct Verification {
    pub ok: bool,
    pub entries: i64,
    pub head: String,
    /// The first entry that is not as it was written, and what is wrong.
    pub first_bad_entry: Option<i64>,
    pub problem: Option<String>,
}

const ANCHOR_NOT_FOUND: &str = "The given head is not in this journal: \
                                entries were removed from its end, or it was rewritten.";

pub(super) fn verify(tx: &Tx, anchor: Option<&str>) -> Result<Verification> {
    let mut verifier = Verifier::new(anchor);
    let flaw = verifier.first_flaw(tx)?;

    let problem = match &flaw {
        Some(flaw) => Some(format!("Entry {} {}.", flaw.entry, flaw.problem)),
        None if verifier.missing_anchor.is_some() => Some(ANCHOR_NOT_FOUND.into()),
        None => None,
    };
    Ok(Verification {
        ok: problem.is_none(),
        entries: verifier.count,
        head: verifier.head,
        first_bad_entry: flaw.map(|flaw| flaw.entry),
        problem,
    })
}

struct Flaw {
    entry: i64,
    problem: String,
}

impl Flaw {
    fn new(entry: i64, problem: impl Into<String>) -> Self {
        Self {
            entry,
            problem: problem.into(),
        }
    }
}

/// What is known of the entries that have been found intact so far.
struct Verifier<'a> {
    count: i64,
    head: String,
    /// The given head, until an entry is found that has it.
    missing_anchor: Option<&'a str>,
    /// What the indexes must say, by id.
    writes: HashMap<String, Indexed<i64>>,
    approvals: HashMap<String, Indexed<String>>,
}

impl<'a> Verifier<'a> {
    fn new(anchor: Option<&'a str>) -> Self {
        Self {
            count: 0,
            head: ORIGIN.to_owned(),
            missing_anchor: anchor.filter(|anchor| *anchor != ORIGIN),
            writes: HashMap::new(),
            approvals: HashMap::new(),
        }
    }

    fn first_flaw(&mut self, tx: &Tx) -> Result<Option<Flaw>> {
        if let Some(flaw) = self.follow_chain(tx)? {
            return Ok(Some(flaw));
        }
        if next_number(tx)? != self.count + 1 {
            return Ok(Some(Flaw::new(self.count + 1, "was removed from the end")));
        }

        let mut mismatches = mismatched_entries(tx.store.writes().index()?, &mut self.writes);
        mismatches.extend(mismatched_entries(
            tx.store.approvals().index()?,
            &mut self.approvals,
        ));
        let first = mismatches.into_iter().min();
        Ok(first.map(|entry| Flaw::new(entry, "no longer matches the index that lists it")))
    }

    fn follow_chain(&mut self, tx: &Tx) -> Result<Option<Flaw>> {
        let mut flaw = None;
        tx.store.entries().each(|row| {
            let fields: Value = serde_json::from_str(row.body).unwrap_or_default();
            flaw = self.flaw_in(&row, &fields);
            if flaw.is_some() {
                return Ok(ControlFlow::Break(()));
            }

            self.accept(&row, &fields);
            Ok(ControlFlow::Continue(()))
        })?;
        Ok(flaw)
    }

    fn flaw_in(&self, row: &EntryRow, fields: &Value) -> Option<Flaw> {
        let expected = self.count + 1;
        if row.n != expected {
            return Some(Flaw::new(expected, "was removed"));
        }
        if let Some(written) = fields["n"].as_i64()
            && written != row.n
        {
            let problem = format!("is out of order: entry {written} stands in its place");
            return Some(Flaw::new(row.n, problem));
        }
        if link(&self.head, row.body) != row.hash {
            return Some(Flaw::new(row.n, "was edited"));
        }
        None
    }

    fn accept(&mut self, row: &EntryRow, fields: &Value) {
        self.count = row.n;
        self.head = row.hash.to_owned();
        if self.missing_anchor == Some(row.hash) {
            self.missing_anchor = None;
        }

        let id = json::display(&fields["id"]);
        if fields["envelope"].is_object() {
            expect(&mut self.writes, id, row.n, row.n);
        } else if fields["kind"] == "approval" {
            expect(
                &mut self.approvals,
                id,
                row.n,
                json::display(&fields["state"]),
            );
        }
    }
}

/// Notes what an index must say of `id` after entry `n`.
fn expect<T>(expected: &mut HashMap<String, Indexed<T>>, id: String, n: i64, latest: T) {
    let first_entry = expected.get(&id).map_or(n, |earlier| earlier.first_entry);
    expected.insert(
        id,
        Indexed {
            first_entry,
            latest,
        },
    );
}

/// The entries on which an index and the chain disagree. Takes the index's ids out of `expected`.
fn mismatched_entries<T: PartialEq>(
    index: Vec<(String, Indexed<T>)>,
    expected: &mut HashMap<String, Indexed<T>>,
) -> Vec<i64> {
    let mut entries = Vec::new();
    for (id, indexed) in index {
        let in_chain = expected.remove(&id);
        if in_chain.as_ref() != Some(&indexed) {
            entries.push(indexed.first_entry);
        }
    }

    // What is left is in the chain, but missing from the index.
    entries.extend(expected.values().map(|missing| missing.first_entry));
    entries
}

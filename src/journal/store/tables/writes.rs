use serde_json::Value;

use crate::journal::store::cells::{Params, Row, params};
use crate::{
    error::Result,
    journal::{
        WriteId,
        envelope::Status,
        store::{
            Transaction,
            rows::{
                CandidateFilter, DuplicateFilter, Filter, Indexed, NewWrite, Started, WriteOutcome,
                WriteRow, WriteState,
            },
        },
    },
    values::clock::Timestamp,
};

/// In the clauses that follow this, `body` is the write's last entry.
const SELECT: &str = "
    SELECT w.n, w.at, last, state, scope, fingerprint, key, step, follows, told, owner,
           was_unknown, settle_after, body,
           coalesce((SELECT s.body FROM signatures s WHERE s.write = w.n), 'null') AS trace,
           coalesce((SELECT s.abandoned FROM signatures s WHERE s.write = w.n), FALSE) AS abandoned
    FROM writes w JOIN entries e ON e.n = w.last";

/// A row for each call that asked for a write, whether or not it was sent. The column `told` holds `delivered`, and
/// `likeness` holds `duplicate_digest`.
pub struct Writes<'a> {
    pub(in crate::journal::store) db: Transaction<'a>,
}

impl Writes<'_> {
    pub fn insert(&self, write: &NewWrite) -> Result<()> {
        self.db.execute(
            "INSERT INTO writes (
                 n, last, id, at, state, scope, fingerprint, agent, key, step,
                 likeness, document, posts_journal, owner, follows, settle_after
             ) VALUES (
                 :n, :n, :id, :at, :state, :scope, :fingerprint, :agent, :key, :step,
                 :likeness, :document, :posts_journal, :owner, :follows, :settle_after
             )",
            params! {
                ":n": write.number,
                ":id": write.id,
                ":at": write.at,
                ":state": write.state.name(),
                ":scope": write.scope,
                ":fingerprint": write.fingerprint,
                ":agent": write.agent,
                ":key": write.key,
                ":step": write.step,
                ":likeness": write.duplicate_digest,
                ":document": write.document,
                ":posts_journal": write.posts_journal,
                ":owner": write.owner,
                ":follows": write.follows,
                ":settle_after": write.settle_after,
            },
        )
    }

    pub fn set_outcome(&self, number: WriteId, outcome: &WriteOutcome) -> Result<()> {
        self.db.execute(
            "UPDATE writes
             SET last = :last, state = :state, record = lower(:record), was_unknown = :was_unknown
             WHERE n = :n",
            params! {
                ":n": number,
                ":last": outcome.entry,
                ":state": outcome.state.name(),
                ":record": outcome.record,
                ":was_unknown": outcome.was_unknown,
            },
        )
    }

    pub fn set_last_entry(&self, number: WriteId, entry: i64) -> Result<()> {
        self.db.execute(
            "UPDATE writes SET last = :last WHERE n = :n",
            params! {":n": number, ":last": entry},
        )
    }

    pub fn set_settle_after(&self, number: WriteId, settle_after: Timestamp) -> Result<()> {
        self.db.execute(
            "UPDATE writes SET settle_after = :settle_after WHERE n = :n",
            params! {":n": number, ":settle_after": settle_after},
        )
    }

    pub fn mark_delivered(&self, number: WriteId) -> Result<()> {
        self.db.execute(
            "UPDATE writes SET told = TRUE WHERE n = :n",
            params! {":n": number},
        )
    }

    pub fn numbered(&self, number: WriteId) -> Result<Option<WriteRow>> {
        self.select_one("WHERE w.n = :n", params! {":n": number})
    }

    pub fn with_id(&self, id: &str) -> Result<Option<WriteRow>> {
        self.select_one("WHERE id = :id", params! {":id": id})
    }

    pub fn with_id_prefix(&self, prefix: &str, limit: i64) -> Result<Vec<WriteRow>> {
        // '~' sorts after every character of an id.
        self.select(
            "WHERE id >= :prefix AND id < :prefix || '~' LIMIT :limit",
            params! {":prefix": prefix, ":limit": limit},
        )
    }

    /// The calls that have not failed and have the key in either of its forms, newest first. Without an agent, those
    /// of every agent.
    pub fn with_key(
        &self,
        scope: &str,
        key: &str,
        hashed_key: &str,
        agent: Option<&str>,
        limit: i64,
    ) -> Result<Vec<WriteRow>> {
        // PostgreSQL's hash index serves one value at a time.
        self.select(
            "WHERE w.n IN (
                   SELECT n FROM writes WHERE scope = :scope AND key = :key
                   UNION ALL
                   SELECT n FROM writes WHERE scope = :scope AND key = :hashed
               )
               AND state != 'failed'
               AND agent = coalesce(:agent, agent)
             ORDER BY w.n + 0 DESC
             LIMIT :limit",
            params! {":scope": scope, ":key": key, ":hashed": hashed_key, ":agent": agent, ":limit": limit},
        )
    }

    /// The calls of a step that ran, may have run or follow another write, oldest first.
    pub fn sent_or_following_in_step(&self, step: &str) -> Result<Vec<WriteRow>> {
        self.select(
            "WHERE step = :step AND (state NOT IN ('failed', 'unsent') OR follows IS NOT NULL)
             ORDER BY w.n",
            params! {":step": step},
        )
    }

    /// The latest call of a step that ran or may have, or else the latest of all.
    pub fn foremost_in_step(&self, step: &str) -> Result<Option<WriteRow>> {
        self.select_one(
            "WHERE step = :step
             ORDER BY state IN ('failed', 'unsent'), w.n DESC
             LIMIT 1",
            params! {":step": step},
        )
    }

    pub fn first_sent(&self) -> Result<Option<WriteRow>> {
        let clauses = "WHERE state IN ('pending', 'unknown', 'succeeded') ORDER BY w.n LIMIT 1";
        Ok(self.select(clauses, &[])?.pop())
    }

    /// The calls of all the steps of a run.
    pub fn in_run(&self, run: &str) -> Result<Vec<WriteRow>> {
        // A step's key begins with its run and a slash, and '0' is the character after the slash.
        self.select(
            "WHERE step > :run || '/' AND step < :run || '0'",
            params! {":run": run},
        )
    }

    pub fn following(&self, number: WriteId) -> Result<Vec<WriteRow>> {
        self.select("WHERE follows = :n", params! {":n": number})
    }

    pub fn has_follower(&self, number: WriteId, agent: &str) -> Result<bool> {
        self.db.any(
            "SELECT 1 FROM writes WHERE follows = :n AND agent = :agent",
            params! {":n": number, ":agent": agent},
        )
    }

    /// Oldest first.
    pub fn unsettled(&self) -> Result<Vec<WriteRow>> {
        self.select("WHERE state IN ('pending', 'unknown') ORDER BY w.n", &[])
    }

    pub fn unsettled_on_document(&self, document: &str) -> Result<Vec<WriteRow>> {
        self.select(
            "WHERE state IN ('pending', 'unknown') AND +document = :document",
            params! {":document": document},
        )
    }

    pub fn on_document(&self, document: &str) -> Result<Vec<WriteRow>> {
        self.select(
            "WHERE document = :document",
            params! {":document": document},
        )
    }

    /// The successful POSTs on a document that are not creates, newest first.
    pub fn actions_on_document(
        &self,
        scope: &str,
        document: &str,
        limit: i64,
    ) -> Result<Vec<WriteRow>> {
        let method = self.envelope_field("method");
        let endpoint = self.envelope_field("endpoint");
        self.select(
            &format!(
                "WHERE document = :document AND +scope = :scope AND state = 'succeeded'
                   AND {method} = 'POST' AND lower({endpoint}) NOT LIKE 'create%'
                 ORDER BY w.n + 0 DESC
                 LIMIT :limit"
            ),
            params! {":document": document, ":scope": scope, ":limit": limit},
        )
    }

    /// The writes that ran or may have, and that made or named this record.
    pub fn on_record(&self, scope: &str, record: &str, except: WriteId) -> Result<Vec<WriteRow>> {
        self.select(
            "WHERE w.n IN (
                   SELECT n FROM writes WHERE record = :record
                   UNION ALL
                   SELECT n FROM writes WHERE document = :record
               )
               AND state NOT IN ('failed', 'unsent')
               AND scope = :scope
               AND w.n != :except",
            params! {":record": record, ":scope": scope, ":except": except},
        )
    }

    /// Whether the posting of a journal is unsettled, or succeeded after this entry.
    pub fn has_journal_posting_after(&self, scope: &str, entry: i64) -> Result<bool> {
        self.db.any(
            "SELECT 1 FROM writes
             WHERE posts_journal
               AND state NOT IN ('failed', 'unsent')
               AND scope = :scope
               AND (last > :entry OR state != 'succeeded')",
            params! {":scope": scope, ":entry": entry},
        )
    }

    /// Oldest first. The inner query gathers numbers from three indexes, so that no query reads the whole table.
    pub fn candidates(&self, filter: &CandidateFilter) -> Result<Vec<WriteRow>> {
        self.select(
            "WHERE w.n IN (
                 SELECT n FROM writes WHERE state IN ('pending', 'unknown')
                 UNION ALL
                 SELECT n FROM (
                     SELECT n FROM writes
                     WHERE fingerprint = :fingerprint
                       AND state IN ('pending', 'unknown', 'succeeded')
                     ORDER BY at DESC LIMIT :latest
                 ) AS identical
                 UNION ALL
                 SELECT write FROM (
                     SELECT write FROM signatures
                     WHERE kind = :kind
                     ORDER BY write DESC LIMIT :latest
                 ) AS of_one_kind
             )
             AND +scope = :scope
             AND (
                 state IN ('pending', 'unknown')
                 OR (state = 'succeeded' AND (:include_delivered OR NOT told))
             )
             AND coalesce((SELECT kind FROM signatures WHERE write = w.n), :kind) = :kind
             ORDER BY w.n",
            params! {
                ":fingerprint": filter.fingerprint,
                ":kind": filter.kind,
                ":scope": filter.scope,
                ":latest": filter.latest,
                ":include_delivered": filter.include_delivered,
            },
        )
    }

    pub fn duplicate(&self, filter: &DuplicateFilter) -> Result<Option<Started>> {
        self.db.first(
            "SELECT id, at FROM writes
             WHERE fingerprint = :fingerprint AND at > :after
               AND state IN ('pending', 'unknown', 'succeeded')
               AND scope = :scope AND agent = coalesce(:agent, agent)
             UNION ALL
             SELECT id, at FROM writes
             WHERE likeness = :likeness AND at > :after
               AND state != 'failed'
               AND scope = :scope AND agent = coalesce(:agent, agent)
             LIMIT 1",
            params! {
                ":fingerprint": filter.fingerprint,
                ":likeness": filter.duplicate_digest,
                ":after": filter.after,
                ":scope": filter.scope,
                ":agent": filter.agent,
            },
            |row| {
                Ok(Started {
                    id: row.get("id")?,
                    at: row.get("at")?,
                })
            },
        )
    }

    /// Newest first.
    pub fn search(&self, filter: &Filter) -> Result<Vec<WriteRow>> {
        let status = self.envelope_field("status");
        let code = self.envelope_field("code");
        let tool = self.envelope_field("endpoint");
        let key = self.envelope_field("idempotency_key");
        let position_in = self.db.dialect("instr", "strpos");
        let limit = if filter.limit < 0 {
            i64::MAX
        } else {
            filter.limit
        };
        self.select(
            &format!(
                "WHERE w.n < :before AND w.at >= :since AND w.at < :until
                   AND (:status IS NULL OR {status} = :status)
                   AND (:code IS NULL OR {code} = upper(:code))
                   AND (:tool IS NULL OR lower({tool}) LIKE lower(:tool) ESCAPE '!')
                   AND (:agent IS NULL OR agent = :agent)
                   AND (:key IS NULL OR {key} = :key)
                   AND (:text IS NULL OR 0 < {position_in}(
                       lower(body || (SELECT body FROM entries WHERE n = w.n)), lower(:text)
                   ))
                 ORDER BY w.n DESC
                 LIMIT :limit OFFSET :offset"
            ),
            params! {
                ":before": filter.before.map_or(i64::MAX, WriteId::first_entry),
                ":since": filter.since.unwrap_or(Timestamp::MIN),
                ":until": filter.until.unwrap_or(Timestamp::MAX),
                ":status": filter.status.map(Status::name),
                ":code": filter.code,
                ":tool": filter.tool.as_deref().map(like_pattern),
                ":agent": filter.agent,
                ":key": filter.key,
                ":text": filter.text,
                ":limit": limit,
                ":offset": filter.offset,
            },
        )
    }

    pub fn last_entry(&self, number: WriteId) -> Result<Option<Value>> {
        self.db.first(
            "SELECT body FROM writes w JOIN entries e ON e.n = w.last WHERE w.n = :n",
            params! {":n": number},
            |row| row.json("body"),
        )
    }

    /// Every write's id, with its first and its last entry.
    pub fn index(&self) -> Result<Vec<(String, Indexed<i64>)>> {
        self.db.all("SELECT id, n, last FROM writes", &[], |row| {
            let id = row.get("id")?;
            let indexed = Indexed {
                first_entry: row.get("n")?,
                latest: row.get("last")?,
            };
            Ok((id, indexed))
        })
    }

    /// The SQL for a field of the envelope in `body`.
    fn envelope_field(&self, name: &str) -> String {
        let sqlite = format!("(body ->> '$.envelope.{name}')");
        self.db
            .dialect(sqlite, format!("envelope_field(body, '{name}')"))
    }

    fn select(&self, clauses: &str, params: &Params) -> Result<Vec<WriteRow>> {
        self.db
            .all(&format!("{SELECT} {clauses}"), params, read_row)
    }

    fn select_one(&self, clauses: &str, params: &Params) -> Result<Option<WriteRow>> {
        Ok(self.select(clauses, params)?.pop())
    }
}

/// Turns `*` and `?` into the wildcards of LIKE.
fn like_pattern(glob: &str) -> String {
    let escaped = glob
        .replace('!', "!!")
        .replace('%', "!%")
        .replace('_', "!_");
    escaped.replace('*', "%").replace('?', "_")
}

fn read_row(row: &Row) -> Result<WriteRow> {
    let state: String = row.get("state")?;
    Ok(WriteRow {
        number: row.get("n")?,
        at: row.get("at")?,
        last: row.get("last")?,
        last_entry: row.json("body")?,
        state: WriteState::from_name(&state),
        scope: row.get("scope")?,
        fingerprint: row.get("fingerprint")?,
        key: row.get("key")?,
        step: row.get("step")?,
        follows: row.get("follows")?,
        delivered: row.get("told")?,
        abandoned: row.get("abandoned")?,
        owner: row.get("owner")?,
        was_unknown: row.get("was_unknown")?,
        settle_after: row.get("settle_after")?,
        trace: row.json("trace")?,
    })
}

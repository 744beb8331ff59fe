//! Finding out, by reading, whether a write whose answer was lost has run.

use std::{sync::Arc, time::Duration};

use serde_json::{Value, json};
use tokio::time::Instant;

use super::{Proxy, facts, reader::Reader, send::keep_result};
use crate::{
    bc::{
        Effect, Operation, odata,
        pages::{self, MODIFIED, Role},
        results,
    },
    clock,
    error::{Code, Failure, Result},
    journal::writes::{Ending, Intent, State, Write},
    json::{self, Object},
    policy::fields::REDACTED,
    upstream::Link,
};

/// How long a read-back keeps retrying.
pub const PATIENCE: Duration = Duration::from_secs(4);

/// A record this much older than the write proves nothing, but with clocks that differ it could still be its work.
const CLOCK_DOUBT: i64 = 5000;

pub enum Finding {
    /// With the record, unless the proof is that it is gone.
    Ran(Option<Object>),
    /// Proof that it did not run, once Business Central's time limit has passed.
    Absent,
    Unclear(String),
}

impl Finding {
    pub fn words(&self) -> String {
        match self {
            Finding::Ran(_) => "Reading the record back shows that it ran.".into(),
            Finding::Absent => {
                "Business Central does not show it yet, but may take ten minutes to finish a request.".into()
            }
            Finding::Unclear(why) => format!("Reading back proves nothing: {}.", why.trim_end_matches('.')),
        }
    }
}

impl From<Failure> for Finding {
    fn from(failure: Failure) -> Self {
        Finding::Unclear(failure.message)
    }
}

fn unclear(why: &str) -> Finding {
    Finding::Unclear(why.into())
}

/// The result that stands in for the lost answer.
pub fn result(record: Option<Object>) -> Value {
    let note = "Business Central's answer was lost. Reading the record back shows that the write ran.";
    let blocks: Vec<Value> = record
        .map(|record| json!(record).to_string())
        .into_iter()
        .chain([note.into()])
        .map(results::text_block)
        .collect();
    json!({"content": blocks, "isError": false})
}

fn role(operation: &Operation) -> Option<Role> {
    operation.page().and_then(pages::find).map(|page| page.role)
}

/// The page and parent of the lines whose ids must be known beforehand: document lines carry no time of change,
/// and a posted journal shows only in that its lines are gone.
fn watched(operation: &Operation) -> Option<(u32, String)> {
    match (role(operation)?, operation.effect) {
        (Role::Line { .. }, Effect::Create) => Some((operation.page()?, facts::parent(operation)?)),
        (Role::Journal { lines }, Effect::Action) => Some((lines, operation.text("id")?)),
        _ => None,
    }
}

fn ids(records: &[Object]) -> Vec<String> {
    records.iter().filter_map(results::record_id).collect()
}

pub async fn snapshot(reader: &Reader<'_>, operation: &Operation) -> Option<Vec<String>> {
    let (page, parent) = watched(operation)?;
    tokio::time::timeout(PATIENCE, reader.children(page, &parent)).await.ok()?.ok().map(|lines| ids(&lines))
}

/// How many of the fields sent the record shows as sent, and how many it shows at all.
fn agreement(operation: &Operation, record: &Object) -> (usize, usize) {
    let comparable = operation.fields().filter(|(_, sent)| !sent.is_array() && !sent.is_object() && **sent != REDACTED);
    let compared: Vec<bool> =
        comparable.filter_map(|(key, sent)| Some(odata::same_value(sent, json::field(record, key)?))).collect();
    (compared.iter().filter(|same| **same).count(), compared.len())
}

/// The latest instant that a record's time of change can mean: some servers give whole seconds.
fn changed_by(record: &Object) -> Option<i64> {
    let text = json::field_text(record, MODIFIED)?;
    Some(text.parse::<jiff::Timestamp>().ok()?.as_millisecond() + if text.contains('.') { 0 } else { 999 })
}

struct Inquiry<'a> {
    reader: Reader<'a>,
    write: &'a Write,
    operation: &'a Operation,
    before: Option<&'a [String]>,
    page: u32,
    /// When the write was recorded, on the server's clock.
    sent: i64,
}

impl Inquiry<'_> {
    async fn run(&self) -> Result<Finding> {
        if self.operation.effect == Effect::Create {
            return self.created().await;
        }
        if let Some((page, journal)) = watched(self.operation).filter(|_| self.operation.verb() == "post") {
            let (now, before) = (ids(&self.reader.children(page, &journal).await?), self.before.unwrap_or_default());
            return Ok(match before.iter().filter(|id| now.contains(id)).count() {
                _ if before.is_empty() => unclear("the journal's earlier lines are not known"),
                0 => Finding::Ran(None),
                left if left == before.len() => Finding::Absent,
                _ => unclear("only some of the journal's lines are gone"),
            });
        }
        let Some(id) = self.operation.text("id") else { return Ok(unclear("the call names no id")) };
        let record = self.reader.one(self.page, "id", &id, facts::parent(self.operation).as_deref()).await?;
        if self.operation.effect != Effect::Modify && self.is_claimed(&id).await? {
            return Ok(Finding::Absent);
        }
        Ok(match (self.operation.effect, record) {
            (Effect::Delete, None) => Finding::Ran(None),
            (Effect::Delete, Some(_)) => Finding::Absent,
            (Effect::Modify, Some(record)) => self.modified(record),
            (Effect::Action, record) if matches!(role(self.operation), Some(Role::Document { .. })) => {
                self.posted(record)
            }
            (Effect::Action, _) => unclear("it is not known what this action changes"),
            _ => unclear("the record is gone"),
        })
    }

    async fn is_claimed(&self, id: &str) -> Result<bool> {
        let (id, write) = (id.to_owned(), self.write.clone());
        self.reader.proxy.journal.read(move |tx| tx.is_claimed(&id, &write)).await
    }

    fn modified(&self, record: Object) -> Finding {
        let (same, compared) = agreement(self.operation, &record);
        let untouched =
            self.operation.text("If-Match").is_some_and(|etag| Some(etag) == json::field_text(&record, "@odata.etag"));
        match () {
            () if untouched => Finding::Absent,
            () if compared > 0 && same == compared => Finding::Ran(Some(record)),
            () if changed_by(&record).is_some_and(|at| at < self.sent - CLOCK_DOUBT) => Finding::Absent,
            () => unclear("the record has changed, but does not show the values sent"),
        }
    }

    fn posted(&self, record: Option<Object>) -> Finding {
        let verb = self.operation.verb();
        let consumes = matches!(verb.as_str(), "shipandinvoice" | "receiveandinvoice" | "makeinvoice" | "makeorder");
        let Some(record) = record else {
            return if consumes { Finding::Ran(None) } else { unclear("the document is gone") };
        };
        let status = odata::option(&json::field_text(&record, "status").unwrap_or_default());
        let changed = changed_by(&record);
        let reached = match verb.as_str() {
            "post" | "postandsend" if !status.is_empty() => !matches!(status.as_str(), "draft" | "in review"),
            "cancel" | "cancelandsend" if !status.is_empty() => status == "canceled",
            _ if consumes && changed.is_some_and(|at| at < self.sent) => false,
            _ => return unclear("the document does not show whether this action ran"),
        };
        match changed {
            _ if !reached => Finding::Absent,
            Some(at) if at < self.sent => unclear("the document was in that state before this call"),
            _ => Finding::Ran(Some(record)),
        }
    }

    /// Looks among the records that are new since the write, leaving out those that other writes made.
    async fn created(&self) -> Result<Finding> {
        let parent = facts::parent(self.operation);
        let recent = match (watched(self.operation), self.before) {
            (Some((page, parent)), Some(before)) => {
                let mut lines = self.reader.children(page, &parent).await?;
                lines.retain(|line| results::record_id(line).is_none_or(|id| !before.contains(&id)));
                lines
            }
            (Some(_), None) => return Ok(unclear("the document's earlier lines are not known")),
            (None, _) => {
                let mut filter = format!("{MODIFIED} ge {:.0}", clock::timestamp(self.sent - CLOCK_DOUBT));
                if let Some((field, parent)) = role(self.operation).and_then(Role::parent_field).zip(parent.as_ref()) {
                    filter += &format!(" and {}", odata::key_equals(field, parent));
                }
                self.reader.list(self.page, Some(filter), parent.as_deref()).await?
            }
        };
        let (mut exact, mut doubtful) = (Vec::new(), false);
        for record in recent {
            let (same, compared) = agreement(self.operation, &record);
            let age = if self.before.is_some() { Some(0) } else { changed_by(&record).map(|at| self.sent - at) };
            // Business Central may cut or complete a value, so a record that half agrees forbids calling the write absent.
            if same * 2 < compared && compared > 1
                || age.is_some_and(|age| age > CLOCK_DOUBT)
                || self.is_claimed(&results::record_id(&record).unwrap_or_default()).await?
            {
                continue;
            }
            if compared > 0 && same == compared && age.is_some_and(|age| age <= 0) {
                exact.push(record);
            } else {
                doubtful |= same > 0 || compared == 0 || self.could_be_cut(&record);
            }
        }
        let write = self.write.clone();
        let rivals = self.reader.proxy.journal.read(move |tx| tx.unsettled()).await?;
        let rival = rivals
            .iter()
            .any(|other| other.n != write.n && other.scope == write.scope && other.fingerprint == write.fingerprint);
        Ok(match exact.len() {
            0 if doubtful => unclear("a similar record changed at about that time"),
            0 => Finding::Absent,
            1 if rival => unclear("an identical write was under way at the same time"),
            1 => Finding::Ran(exact.pop()),
            several => Finding::Unclear(format!("{several} new records match it")),
        })
    }

    fn could_be_cut(&self, record: &Object) -> bool {
        self.operation.fields().any(|(key, sent)| {
            json::field_text(record, key)
                .is_some_and(|stored| json::fold(&json::display(sent)).starts_with(&json::fold(&stored)))
        })
    }
}

impl Proxy {
    pub(super) async fn read_back(
        self: &Arc<Self>,
        write: &Write,
        operation: &Operation,
        intent: &Intent,
        link: &Link,
    ) -> Finding {
        let Some(page) = operation.page() else { return unclear("this tool has no record to read") };
        let reader = Reader::new(self, operation, &link.renewed().within(PATIENCE));
        let inquiry = Inquiry {
            reader,
            write,
            operation,
            before: intent.before.as_deref(),
            page,
            sent: write.at + intent.clock_offset,
        };
        let deadline = if link.deadline > Instant::now() { link.deadline } else { link.renewed().deadline };
        let found = tokio::time::timeout_at(deadline, inquiry.run()).await;
        found.map_or_else(
            |_| unclear("Business Central did not answer in time"),
            |found| found.unwrap_or_else(Finding::from),
        )
    }

    /// Reads an unknown write back and records what that proves. Also returns the finding in words.
    pub async fn settle(self: &Arc<Self>, write: Write, link: &Link) -> Result<(Write, String)> {
        let n = write.n;
        let intent = self.journal.read(move |tx| tx.intent(n)).await?;
        let Some(mut operation) = intent.operation.clone() else {
            return Ok((write, unclear("its arguments were not kept").words()));
        };
        if let Some(company) = write.envelope.company.as_ref().filter(|_| self.settings.company.is_none()) {
            operation.beside.get_or_insert_default().insert("company".into(), company.as_str().into());
        }
        if self.target(&operation).2 != write.scope {
            return Ok((
                write,
                unclear("it went to another tenant, environment or company than these settings name").words(),
            ));
        }
        // Judged before reading: an absence counts only if it was seen after the limit.
        let limit_passed = clock::now_ms() >= write.settle_after;
        let finding = self.read_back(&write, &operation, &intent, link).await;
        let (policy, mut words) = (self.policy.current().for_reads()?, finding.words());
        let mut ending = Ending::new(write.envelope.clone(), "read-back");
        match finding {
            Finding::Ran(record) => {
                ending.envelope.set_code(None);
                keep_result(&mut ending, &result(record), &policy);
            }
            Finding::Absent if limit_passed => {
                words = "Business Central's time limit has passed and it does not show the write.".into();
                ending.envelope.set_code(Some(Code::Network));
                ending.error = Some(Failure::new(Code::Network, &words).to_json());
            }
            _ => return Ok((write, words)),
        }
        Ok((self.journal.write(move |tx| tx.end(n, ending, &policy.webhooks())).await?, words))
    }

    /// Reads back the last day's unknown outcomes, those that a killed process left included.
    pub async fn settle_all(self: &Arc<Self>) -> Result<()> {
        let open = self.journal.read(|tx| tx.unsettled()).await?;
        for write in
            open.into_iter().filter(|write| write.state == State::Unknown && clock::now_ms() - write.at < clock::DAY)
        {
            self.settle(write, &self.link()).await?;
        }
        Ok(())
    }
}

//! What counts as proof. Each rule errs towards "unclear": a false success loses a write, a false absence doubles one.

use super::{Finding, unclear, watched};
use crate::{
    bc::{
        Effect, Operation,
        name::Name,
        odata,
        pages::{self, MODIFIED, Role},
        results,
    },
    call::{facts, reader::Reader},
    clock,
    error::Result,
    journal::writes::{State, Write},
    json::{self, Object},
    money,
    policy::fields::REDACTED,
};

/// A record this much older than the write proves nothing, but with clocks that differ it could still be its work.
const CLOCK_DOUBT: i64 = 5000;

/// A posted journal line is gone. This long after the limit, somebody may well have posted it.
const POSTING_DOUBT: i64 = clock::HOUR;

pub struct Inquiry<'a> {
    pub reader: Reader<'a>,
    pub write: &'a Write,
    pub operation: &'a Operation,
    pub before: Option<&'a [String]>,
    pub page: u32,
    /// How far the server's clock was ahead.
    pub clock_offset: i64,
}

/// How many of the fields sent the record shows as sent, and how many it shows at all.
fn agreement(operation: &Operation, record: &Object) -> (usize, usize) {
    let comparable = operation.fields().filter(|(_, sent)| !sent.is_array() && !sent.is_object() && **sent != REDACTED);
    let compared: Vec<bool> =
        comparable.filter_map(|(key, sent)| Some(odata::same_value(sent, json::field(record, key)?))).collect();
    (compared.iter().filter(|same| **same).count(), compared.len())
}

/// The latest instant that a record's timestamp can mean: some servers give whole seconds.
fn instant(record: &Object, field: &str) -> Option<i64> {
    let text = json::field_text(record, field)?;
    Some(text.parse::<jiff::Timestamp>().ok()?.as_millisecond() + if text.contains('.') { 0 } else { 999 })
}

fn is_draft(record: &Object) -> Option<bool> {
    json::field_text(record, "status").map(|status| matches!(odata::option(&status).as_str(), "draft" | "in review"))
}

fn effect(write: &Write) -> Effect {
    crate::bc::name::effect(&write.envelope.endpoint, None)
}

impl Inquiry<'_> {
    /// When the write was recorded, on the server's clock.
    fn sent(&self) -> i64 {
        self.write.at + self.clock_offset
    }

    /// The other writes that made, changed or acted on this record, or may have.
    async fn others_on(&self, record: &str) -> Result<Vec<Write>> {
        let (record, write) = (facts::document_key(record), self.write.clone());
        self.reader.proxy.journal.read(move |tx| tx.others_on(&record, &write)).await
    }

    pub async fn run(&self) -> Result<Finding> {
        if self.operation.effect == Effect::Create {
            return self.created().await;
        }
        let Some(id) = self.operation.text("id") else { return Ok(unclear("the call names no id")) };
        let found = self.changed(&id).await?;
        if self.operation.effect == Effect::Modify || !matches!(found, Finding::Ran(_)) {
            return Ok(found);
        }
        // The record is as this write would leave it. Another write may be why.
        let on_this_page =
            |other: &Write| Name::parse(&other.envelope.endpoint).is_some_and(|name| name.page == Some(self.page));
        let mut others = self.others_on(&id).await?;
        others.retain(|other| matches!(effect(other), Effect::Action | Effect::Delete) && on_this_page(other));
        let same_and_done =
            |other: &Write| other.state == State::Succeeded && other.envelope.endpoint == self.write.envelope.endpoint;
        let overlaps = |other: &Write| other.state != State::Succeeded || other.n > self.write.n;
        Ok(match self.operation.role() {
            // A journal can be posted again and again; anything else that shows here happens once.
            Some(Role::Document { .. }) if others.iter().any(same_and_done) => Finding::Absent,
            _ if self.operation.effect == Effect::Delete && others.iter().any(same_and_done) => Finding::Absent,
            _ if others.iter().any(overlaps) => unclear("another write acted on the same record"),
            _ => found,
        })
    }

    async fn changed(&self, id: &str) -> Result<Finding> {
        if let (Some(Role::Journal { lines }), "post") = (self.operation.role(), self.operation.verb().as_str()) {
            let (now, before) = (super::ids(&self.reader.children(lines, id).await?), self.before.unwrap_or_default());
            return Ok(match before.iter().filter(|id| now.contains(id)).count() {
                _ if before.is_empty() => unclear("the journal's earlier lines are not known"),
                0 => Finding::Ran(None),
                left if left == before.len() => Finding::Absent,
                _ => unclear("only some of the journal's lines are gone"),
            });
        }
        let record = self.reader.one(self.page, "id", id, facts::parent(self.operation).as_deref()).await?;
        Ok(match (self.operation.effect, record) {
            (Effect::Delete, None) => Finding::Ran(None),
            (Effect::Delete, Some(_)) => Finding::Absent,
            (Effect::Modify, Some(record)) => self.modified(record),
            (Effect::Action, record) if matches!(self.operation.role(), Some(Role::Document { .. })) => {
                self.posted(record)
            }
            (Effect::Action, _) => unclear("it is not known what this action changes"),
            _ => unclear("the record is gone"),
        })
    }

    fn modified(&self, record: Object) -> Finding {
        let (same, compared) = agreement(self.operation, &record);
        let same_etag =
            self.operation.text("If-Match").is_some_and(|etag| Some(etag) == json::field_text(&record, "@odata.etag"));
        if same_etag || instant(&record, MODIFIED).is_some_and(|at| at < self.sent() - CLOCK_DOUBT) {
            Finding::Absent
        } else if self.operation.fields().any(|(_, sent)| sent == REDACTED) {
            unclear("the journal does not keep the redacted value to compare; repeating the call supplies it")
        } else if compared > 0 && same == compared {
            Finding::Ran(Some(record))
        } else {
            unclear("the record has changed, but does not show the values sent")
        }
    }

    fn posted(&self, record: Option<Object>) -> Finding {
        let verb = self.operation.verb();
        let consumes = pages::CONSUMING_ACTIONS.contains(&verb.as_str());
        let Some(record) = record else {
            let was_there = self.before.is_some_and(|before| !before.is_empty());
            return if consumes && was_there { Finding::Ran(None) } else { unclear("there is no such document") };
        };
        let is_older = instant(&record, MODIFIED).is_some_and(|at| at < self.sent());
        let reached = match (verb.as_str(), json::field_text(&record, "status")) {
            ("post" | "postandsend", Some(_)) => is_draft(&record) == Some(false),
            ("cancel" | "cancelandsend", Some(status)) => odata::option(&status) == "canceled",
            _ if consumes && is_older => false,
            _ => return unclear("the document does not show whether this action ran"),
        };
        match (reached, is_older) {
            (false, _) => Finding::Absent,
            (true, true) => unclear("the document was in that state before this call"),
            (true, false) => Finding::Ran(Some(record)),
        }
    }

    /// The records that may have appeared or changed since the write.
    async fn recent(&self) -> Result<Vec<Object>> {
        if let Some((page, parent)) = watched(self.operation) {
            let before = self.before.unwrap_or_default();
            let mut lines = self.reader.children(page, &parent).await?;
            lines.retain(|line| results::record_id(line).is_none_or(|id| !before.contains(&id)));
            return Ok(lines);
        }
        let (parent, since) = (facts::parent(self.operation), self.sent() - CLOCK_DOUBT);
        let mut filter = format!("{MODIFIED} ge {:.0}", clock::timestamp(since));
        if let Some((field, parent)) = self.operation.role().and_then(Role::parent_field).zip(parent.as_ref()) {
            filter += &format!(" and {}", odata::key_equals(field, parent));
        }
        let mut records = self.reader.list(self.page, Some(filter), parent.as_deref()).await?;
        records.retain(|record| {
            instant(record, "systemCreatedAt").or(instant(record, MODIFIED)).is_none_or(|at| at >= since)
        });
        Ok(records)
    }

    /// A time of change is no time of creation, so an old record that was touched must be told apart by other signs.
    fn looks_new(&self, record: &Object) -> bool {
        let window = self.sent()..self.write.settle_after + self.clock_offset + CLOCK_DOUBT;
        let in_time = self.before.is_some() || instant(record, MODIFIED).is_some_and(|at| window.contains(&at));
        let has_lines = json::field(record, "totalAmountIncludingTax")
            .and_then(money::decimal)
            .is_some_and(|total| !total.is_zero());
        let sent_lines = self.operation.arguments.values().any(|value| value.is_array());
        let is_document = matches!(self.operation.role(), Some(Role::Document { .. }));
        in_time && !(is_document && (is_draft(record) == Some(false) || (has_lines && !sent_lines)))
    }

    /// Business Central may cut or complete a value, so a record that half agrees forbids calling the write absent.
    fn resembles(&self, record: &Object) -> bool {
        let begins = |(key, sent): (&String, _)| {
            json::field_text(record, key)
                .is_some_and(|stored| json::fold(&json::display(sent)).starts_with(&json::fold(&stored)))
        };
        let (same, compared) = agreement(self.operation, record);
        same * 2 >= compared || (compared == 1 && self.operation.fields().any(begins))
    }

    async fn created(&self) -> Result<Finding> {
        let (mut exact, mut doubtful) = (Vec::new(), false);
        for record in self.recent().await?.into_iter().filter(|record| self.resembles(record)) {
            let others = self.others_on(&results::record_id(&record).unwrap_or_default()).await?;
            let made_it = |other: &Write| {
                other.state == State::Succeeded
                    && effect(other) == Effect::Create
                    && other.envelope.record_id == results::record_id(&record)
            };
            // A write that named the record before this one began shows that it is older.
            if others.iter().any(|other| made_it(other) || (other.n < self.write.n && other.state == State::Succeeded))
            {
                continue;
            }
            let (same, compared) = agreement(self.operation, &record);
            if compared > 0 && same == compared && others.is_empty() && self.looks_new(&record) {
                exact.push(record);
            } else {
                doubtful = true;
            }
        }
        Ok(match (exact.pop(), exact.len()) {
            (None, _) if doubtful => unclear("a similar record may or may not be its work"),
            (None, _) if self.may_be_posted().await? => {
                unclear("it is not in the journal, which may have been posted since")
            }
            (None, _) => Finding::Absent,
            (Some(record), 0) if self.has_rival(&record).await? => {
                unclear("the new record also fits another write that is not settled")
            }
            (Some(record), 0) => Finding::Ran(Some(record)),
            (Some(_), others) => Finding::Unclear(format!("{} new records match it", others + 1)),
        })
    }

    async fn has_rival(&self, record: &Object) -> Result<bool> {
        let (write, record, page) = (self.write.clone(), record.clone(), self.page);
        let fits = move |rival: &Operation, record: &Object| {
            let (same, compared) = agreement(rival, record);
            rival.effect == Effect::Create && rival.page() == Some(page) && same == compared
        };
        let look = self.reader.proxy.journal.read(move |tx| {
            // A rival may have ended, and claimed the record, since the candidates were sifted.
            let mut rivals = tx.others_on(&results::record_id(&record).unwrap_or_default().to_lowercase(), &write)?;
            rivals.extend(tx.unsettled()?.into_iter().filter(|other| other.n != write.n && other.scope == write.scope));
            rivals.iter().try_fold(false, |found, rival| {
                Ok(found || tx.intent(rival.n)?.operation.is_some_and(|rival| fits(&rival, &record)))
            })
        });
        look.await
    }

    async fn may_be_posted(&self) -> Result<bool> {
        if !matches!(self.operation.role(), Some(Role::JournalLine | Role::Payment(_))) {
            return Ok(false);
        }
        let write = self.write.clone();
        let posted = self.reader.proxy.journal.read(move |tx| tx.journal_posted_since(&write)).await?;
        Ok(posted || clock::now_ms() > self.write.settle_after + POSTING_DOUBT)
    }
}

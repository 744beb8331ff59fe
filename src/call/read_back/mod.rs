//! Finding out, by reading, whether a write whose answer was lost has run.

mod inquiry;

use std::{sync::Arc, time::Duration};

use serde_json::{Value, json};
use tokio::time::Instant;

use self::inquiry::Inquiry;
use super::{Proxy, facts, reader::Reader, send::keep_result};
use crate::{
    bc::{
        Effect, Operation,
        pages::{self, Role},
        results,
    },
    clock,
    error::{Code, Failure, Result},
    journal::writes::{Ending, Intent, State, Write},
    json::Object,
    upstream::Link,
};

/// How long a read-back keeps retrying.
pub const PATIENCE: Duration = Duration::from_secs(4);

const SETTLE_EVERY: Duration = Duration::from_secs(60);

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

/// The page and parent of the lines whose ids must be known beforehand: document lines carry no time of change,
/// and a posted journal shows only in that its lines are gone.
fn watched(operation: &Operation) -> Option<(u32, String)> {
    match (operation.role()?, operation.effect) {
        (Role::Line { .. }, Effect::Create) => Some((operation.page()?, facts::parent(operation)?)),
        (Role::Journal { lines }, Effect::Action) => Some((lines, operation.text("id")?)),
        _ => None,
    }
}

fn ids(records: &[Object]) -> Vec<String> {
    records.iter().filter_map(results::record_id).collect()
}

impl Proxy {
    /// The ids that must be known before the write for its read-back to prove that it ran. They cannot be had later,
    /// so this waits out a short outage, for up to a third of the call's time.
    pub(super) async fn snapshot(self: &Arc<Self>, operation: &Operation, link: &Link) -> Option<Vec<String>> {
        let patience = link.deadline.saturating_duration_since(Instant::now()) / 3;
        let reader = Reader::new(self, operation, &link.clone().within(patience));
        let look = async {
            match watched(operation) {
                Some((page, parent)) => reader.children(page, &parent).await.ok(),
                // An invoiced order is gone, and so is one that never was.
                None if pages::CONSUMING_ACTIONS.contains(&operation.verb().as_str()) => {
                    facts::stored(&reader, operation, "id").await.ok().map(Vec::from_iter)
                }
                None => None,
            }
        };
        tokio::time::timeout(patience, look).await.ok()?.map(|records| ids(&records))
    }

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
            clock_offset: intent.clock_offset,
        };
        let deadline = if link.deadline > Instant::now() { link.deadline } else { link.renewed().deadline };
        let found = tokio::time::timeout_at(deadline, inquiry.run()).await;
        found.map_or_else(
            |_| unclear("Business Central did not answer in time"),
            |found| found.unwrap_or_else(Finding::from),
        )
    }

    /// Reads an unknown write back and records what that proves. Also returns the finding in words.
    /// `repeated` is the same call made again, which has the values that the journal had to redact.
    pub(super) async fn settle(
        self: &Arc<Self>,
        write: Write,
        repeated: Option<&Operation>,
        link: &Link,
    ) -> Result<(Write, String)> {
        let n = write.n;
        let intent = self.journal.read(move |tx| tx.intent(n)).await?;
        let Some(mut operation) = repeated.cloned().or(intent.operation.clone()) else {
            return Ok((write, unclear("its arguments were not kept").words()));
        };
        if let Some(company) = write.envelope.company.as_ref().filter(|_| self.settings.company.is_none()) {
            operation.beside.get_or_insert_default().insert("company".into(), company.as_str().into());
        }
        if self.target(&operation).scope != write.scope {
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

    /// From the first connection on: reads back after each handshake, and every minute.
    pub async fn settle_forever(self: Arc<Self>) {
        let mut connections = self.upstream.connections.subscribe();
        let _ = connections.wait_for(|count| *count > 0).await;
        loop {
            if self.journal.exists()
                && let Err(failure) = self.settle_all().await
            {
                tracing::debug!("{failure}");
            }
            // A handshake that the reading itself caused is no reason to read again.
            connections.mark_unchanged();
            let _ = tokio::time::timeout(SETTLE_EVERY, connections.changed()).await;
        }
    }

    /// Reads back the last day's unknown outcomes, those that a killed process left included.
    async fn settle_all(self: &Arc<Self>) -> Result<()> {
        let open = self.journal.read(|tx| tx.unsettled()).await?;
        for write in
            open.into_iter().filter(|write| write.state == State::Unknown && clock::now_ms() - write.at < clock::DAY)
        {
            self.settle(write, None, &self.link()).await?;
        }
        Ok(())
    }
}

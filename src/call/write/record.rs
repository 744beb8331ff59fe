//! A sent write's outcome goes into its envelope and into the journal.

use std::{sync::Arc, time::Duration};

use serde_json::Value;

use super::{
    attempt::Attempt, describe, posted_total, prove::Ended, reserve::Reservation, second_look,
    settle, workflow,
};
use crate::{
    bc::results,
    call::{Caller, Installation, Reply},
    error::Result,
    journal::{Journal, WriteId, is_journal_failure, trace::FirstLook, writes::Ending},
    lookup::scrubber::Scrubber,
    policy::{Facts, Policy, file::Webhook},
    values::text,
};

/// A larger result is not kept for replay.
const MAX_STORED: usize = 8 << 20;

const RECORD_AGAIN: Duration = Duration::from_secs(2);

pub async fn record(
    installation: &Arc<Installation>,
    caller: &Arc<Caller>,
    attempt: &mut Attempt,
    facts: &Facts,
    reservation: Reservation,
    ended: Ended,
) -> Reply {
    let Reservation { number, handover } = reservation;
    let journal = &installation.journal;
    let mut reply = ended.reply;

    let lookup = caller.lookup(installation);

    let mut posted = None;
    match &mut reply.failure {
        Some(failure) => workflow::explain_refusal(lookup, attempt, failure).await,
        None => {
            describe::by_result(attempt, &reply.result);
            let (document, invoice) = tokio::join!(
                posted_total::read_document(lookup, attempt, facts),
                posted_total::read_invoice_of_order(lookup, attempt, facts, &reply.result),
            );
            posted = document;
            if let Some(invoice) = &invoice {
                describe::by_invoice_of_order(attempt, invoice);
            }
        }
    }
    if let Some(document) = &posted {
        describe::by_posted_document(attempt, document);
    }

    attempt.stamp(&reply);
    attempt.draft.envelope.warning = ended.warning;
    let mut ending = Ending::new(attempt.draft.envelope.clone(), ended.by);
    ending.note = ended.evidence.map(str::to_owned);
    ending.first_look = ended.first_look;
    ending.particulars = attempt.draft.intent.particulars.clone();
    match &reply.failure {
        Some(failure) => ending.error = Some(attempt.storable(failure).to_json()),
        None => keep_result(
            &mut ending,
            &reply.result,
            &attempt.policy,
            &attempt.scrubber,
        ),
    }
    reply.envelope = Some(ending.envelope.clone().into());
    store(journal, number, ending, attempt.draft.sinks.clone()).await;

    if ended.first_look == Some(FirstLook::Missing) {
        settle::watch(installation, caller, number);
    }
    if reply.failure.is_some() {
        handover.settle();
        return reply;
    }

    if let Some(document) = &posted {
        posted_total::compare(journal, attempt, facts, document, &mut reply).await;
    }
    if facts.owed_by_balance {
        Box::pin(second_look::at_payment(
            lookup, journal, attempt, &mut reply,
        ))
        .await;
    }
    reply.handovers.push(handover);
    reply
}

/// The write has happened whatever the journal says, so its true answer still goes out, and the journal gets it
/// when it can. Until then other processes take the write for running.
async fn store(journal: &Arc<Journal>, number: WriteId, ending: Ending, sinks: Vec<Webhook>) {
    let entry = Arc::new(Entry {
        number,
        ending,
        sinks,
    });
    let Err(failure) = try_to_store(journal, entry.clone()).await else {
        return;
    };
    let id = &entry.ending.envelope.invocation_id;
    tracing::error!("The outcome of write {id} is not recorded yet. {failure}");

    let journal = journal.clone();
    tokio::spawn(async move {
        while let Err(failure) = try_to_store(&journal, entry.clone()).await
            && is_journal_failure(&failure)
        {
            tokio::time::sleep(RECORD_AGAIN).await;
        }
    });
}

/// An outcome on its way into the journal.
struct Entry {
    number: WriteId,
    ending: Ending,
    sinks: Vec<Webhook>,
}

async fn try_to_store(journal: &Arc<Journal>, entry: Arc<Entry>) -> Result<()> {
    journal
        .write(move |tx| tx.end(entry.number, entry.ending.clone(), &entry.sinks))
        .await
}

/// Takes the record's id from a successful result, and keeps a redacted copy of it for replays.
pub fn keep_result(ending: &mut Ending, result: &Value, policy: &Policy, scrubber: &Scrubber) {
    let mut stored = result.clone();
    policy.storage_mask().result(&mut stored);
    let returned = results::data(&stored).and_then(|data| results::record_id(data.as_object()?));
    ending.envelope.record_id = returned
        .map(|id| text::clip(&id, 200))
        .or(ending.envelope.record_id.take());

    if results::texts(&stored).map(str::len).sum::<usize>() <= MAX_STORED {
        results::edit_data(&mut stored, |data| scrubber.value(data));
        ending.result = Some(stored);
    }
}

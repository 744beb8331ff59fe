//! A call that repeats an earlier write sends nothing. It gets that write's outcome, or is refused.

use std::time::Duration;

use std::sync::Arc;

use super::{
    attempt::Attempt,
    outcome::{self, Outcome, Patience},
    read_back::PATIENCE,
    refusals,
    repeats::Earlier,
};
use crate::{
    bc::{
        Effect, Operation, name, odata,
        pages::{self, Role},
        signature::{NamedParty, Resemblance},
    },
    call::{Caller, Installation, Reply, run_state},
    error::{Failure, Result},
    journal::{
        Journal,
        runs::run_of,
        writes::{Draft, State, Write},
    },
    lookup::{Lookup, Reader},
    values::json,
};

const LOOK_FOR_DELIVERY_EVERY: Duration = Duration::from_millis(20);

const REPLAYED: &str = "An identical call ran earlier and its answer may never have arrived, so \
                        this is that call's result. The change has been made once; do not make it \
                        again unless the user wants a second.";

/// What has become of the record that an earlier create made.
enum Record {
    /// It is there, or nothing shows that it is not.
    Kept,
    Deleted,
    /// It is gone, as it would be once posted or invoiced.
    DeletedOrPosted,
}

/// The reply to a call that repeats an earlier write, or `None` if the call is a write of its own.
pub async fn answer_repeat(
    installation: &Installation,
    caller: &Caller,
    attempt: &mut Attempt,
) -> Result<Option<Reply>> {
    if attempt.operation.controls.dry_run {
        return Ok(None);
    }
    let journal = &installation.journal;
    let lookup = caller.lookup(installation);

    while let Some(earlier) = find(installation, lookup, attempt).await? {
        let only_resembles = matches!(earlier, Earlier::Resembling(_));
        let has_same_key = matches!(earlier, Earlier::SameKey(_));
        let repeated = (!only_resembles).then_some(&attempt.operation);
        let write = earlier.into_write();

        if !has_same_key && journal.is_shared() && write.may_be_marked_delivered_soon() {
            tokio::time::sleep(LOOK_FOR_DELIVERY_EVERY).await;
            continue;
        }

        let was_running = installation.in_flight.is_running(&write);
        let link = &attempt.waiter.link;
        let Outcome { write, mut reply } = outcome::of(
            installation,
            caller,
            write,
            repeated,
            link,
            Patience::OneLook,
        )
        .await?;

        // If it ended while we watched, its reply may have been delivered, so the question is asked afresh.
        if write.state == State::Closed || (was_running && write.state == State::Succeeded) {
            continue;
        }

        let discreetly = |failure| refusals::discreetly(failure, &write, &installation.settings);
        reply.failure = reply.failure.map(discreetly);

        if write.state == State::Succeeded && !has_same_key {
            match record_of(lookup, journal, &write, attempt).await? {
                Record::Deleted => {
                    attempt.repeats.undone.insert(write.number);
                    continue;
                }
                Record::DeletedOrPosted => {
                    let gone = " Its record is gone: it has been posted or deleted since.";
                    return Err(discreetly(refusals::duplicate(&write, gone)));
                }
                Record::Kept if only_resembles => {
                    return Err(discreetly(duplicate_of(installation, &write).await?));
                }
                Record::Kept => reply.say(REPLAYED),
            }
        }

        if only_resembles && let Some(failure) = &mut reply.failure {
            failure.message = format!(
                "This call resembles an earlier one, so it was not sent. {}",
                failure.message
            );
        } else {
            let envelope = &mut attempt.draft.envelope;
            envelope.replayed = true;
            envelope.repeat(&write.envelope);
        }
        return Ok(Some(
            attempt.conclude(journal, reply, Some(write.number)).await,
        ));
    }
    Ok(None)
}

/// The write that this call repeats. Fails if its key or step belongs to a different one.
pub async fn find(
    installation: &Installation,
    lookup: Lookup<'_>,
    attempt: &mut Attempt,
) -> Result<Option<Earlier>> {
    loop {
        let draft = attempt.draft.clone();
        let repeats = attempt.repeats.clone();
        let waiter = attempt.waiter.clone();
        let in_flight = installation.in_flight.clone();
        let found = installation
            .journal
            .read(move |tx| repeats.find(tx, &draft, &waiter, &in_flight))
            .await?;

        match &found {
            Some(Earlier::SameKey(holder)) => check_key_holder(holder, &attempt.draft)?,
            Some(Earlier::Resembling(similar))
                if similar.resemblance == Resemblance::Undecided
                    && !attempt.repeats.party_looked_up =>
            {
                look_up_party(lookup, attempt).await;
                continue;
            }
            _ => {}
        }
        return Ok(found);
    }
}

fn check_key_holder(holder: &Write, draft: &Draft) -> Result<()> {
    if holder.fingerprint != draft.fingerprint {
        return Err(refusals::key_conflict(holder));
    }

    // Replaying a step of another agent's batch would have both agents build on one record.
    let plan = holder.trace.as_ref().and_then(|trace| trace.plan.as_ref());
    let is_other_plan = plan.is_some() && draft.plan.is_some() && plan != draft.plan.as_ref();
    if is_other_plan && json::fold(&holder.envelope.agent) != json::fold(&draft.envelope.agent) {
        return Err(refusals::key_of_another_agents_batch(holder));
    }
    Ok(())
}

/// Gives the call's signature both the id and the number of its party. If they cannot be had, the two writes
/// are not proved to differ, and so resemble each other.
async fn look_up_party(lookup: Lookup<'_>, attempt: &mut Attempt) {
    attempt.repeats.party_looked_up = true;
    let named = NamedParty::of(&attempt.operation);
    let Some(page) = named.page else { return };
    let (field, key) = match (&named.id, &named.number) {
        (Some(id), _) => ("id", id),
        (None, Some(number)) => ("number", number),
        (None, None) => return,
    };

    let reader = Reader::new(lookup, &attempt.operation, &attempt.waiter.link);
    if let Ok(Some(party)) = reader.one(page, field, key, None).await {
        attempt.draft.signature.name_party(&NamedParty {
            page: Some(page),
            id: json::field_text(&party, "id"),
            number: json::field_text(&party, "number"),
        });
    }
}

async fn duplicate_of(installation: &Installation, write: &Write) -> Result<Failure> {
    let is_own = json::fold(&write.envelope.agent) == json::fold(&installation.settings.agent);
    if is_own && let Some(step) = &write.step {
        let run = run_of(step);
        if !run_state::read(&installation.journal, run)
            .await?
            .is_complete()
        {
            return Ok(refusals::duplicate_in_unfinished_run(write, run));
        }
    }
    Ok(refusals::duplicate(write, ""))
}

async fn record_of(
    lookup: Lookup<'_>,
    journal: &Arc<Journal>,
    write: &Write,
    attempt: &Attempt,
) -> Result<Record> {
    let Some(id) = &write.envelope.record_id else {
        return Ok(Record::Kept);
    };
    if attempt.operation.effect != Effect::Create {
        return Ok(Record::Kept);
    }
    if journal_shows_deleted(journal, write, id, &attempt.operation).await? {
        return Ok(Record::Deleted);
    }

    // Only a standard page is known to show every record that was made through it.
    let number = write.number;
    let Some(create) = journal.read(move |tx| tx.intent(number)).await?.operation else {
        return Ok(Record::Kept);
    };
    let Some(page) = create.page().and_then(pages::find) else {
        return Ok(Record::Kept);
    };
    let account_type = create.text("accountType");
    if account_type.is_some_and(|kind| pages::of_account_type(&odata::option(&kind)).is_none()) {
        return Ok(Record::Kept);
    }

    let link = attempt.waiter.link.renewed().within(PATIENCE);
    let reader = Reader::new(lookup, &attempt.operation, &link);
    let found = reader
        .one(page.id, "id", id, create.parent().as_deref())
        .await;
    if !matches!(found, Ok(None)) {
        return Ok(Record::Kept);
    }

    Ok(match page.role {
        Role::JournalLine | Role::Payment(_) | Role::Line { .. } => Record::DeletedOrPosted,
        _ if pages::CONSUMED_DOCUMENTS.contains(&page.id) => Record::DeletedOrPosted,
        _ => Record::Deleted,
    })
}

/// Whether a write in the journal has deleted the record that `create` made.
async fn journal_shows_deleted(
    journal: &Arc<Journal>,
    create: &Write,
    id: &str,
    operation: &Operation,
) -> Result<bool> {
    let record = odata::canonical_key(id);
    let write = create.clone();
    let others = journal
        .read(move |tx| tx.others_on(&record, &write))
        .await?;

    // Several pages show the one table of journal lines.
    let is_journal_line = matches!(operation.role(), Some(Role::JournalLine | Role::Payment(_)));
    let page_of = |write: &Write| name::Name::parse(&write.envelope.endpoint)?.page;
    Ok(others.iter().any(|other| {
        let on_same_table = page_of(other) == page_of(create) || is_journal_line;
        other.state == State::Succeeded && other.envelope.method == "DELETE" && on_same_table
    }))
}

//! Settling a write whose outcome is unknown: it is read back again, and what that proves is recorded.

use std::{sync::Arc, time::Duration};

use super::{
    attempt::Target,
    read_back::{self, ANSWER_WAS_LOST, Doubt, Subject},
    record::keep_result,
};
use crate::{
    bc::Operation,
    call::{Caller, Companies, Installation},
    error::{Code, Failure, Result},
    journal::{
        WriteId,
        writes::{Ending, State, Write},
    },
    lookup::scrubber::Scrubber,
    policy::Policy,
    proof::{Effected, Heard, Proof, Untouched},
    settings::AuthMode,
    system::sync::Held,
    upstream::Link,
    values::clock::{self, Uptime},
};

const SETTLE_EVERY: Duration = Duration::from_secs(60);
const ORPHANED_AFTER: Duration = Duration::from_secs(10);
const WATCH_EVERY: Duration = Duration::from_secs(2);

/// A write as it stands after a read-back.
pub(super) struct Settled {
    pub write: Write,
    /// Why it is still unknown, if it is.
    pub doubt: Option<Doubt>,
}

impl Settled {
    fn in_doubt(write: Write, doubt: Doubt) -> Self {
        Self {
            write,
            doubt: Some(doubt),
        }
    }

    fn unproved(write: Write, why: &str) -> Self {
        Self::in_doubt(write, Doubt::Unproved(why.into()))
    }
}

/// `repeated` is the same call made again, which has the values that the journal had to redact.
pub(super) async fn settle(
    installation: &Installation,
    caller: &Caller,
    write: Write,
    repeated: Option<&Operation>,
    link: &Link,
) -> Result<Settled> {
    let journal = &installation.journal;
    let number = write.number;

    let intent = journal.read(move |tx| tx.intent(number)).await?;
    let Some(mut operation) = repeated.or(intent.operation.as_ref()).cloned() else {
        return Ok(Settled::unproved(write, "its arguments were not kept"));
    };
    if let Some(company) = &write.envelope.company
        && caller.settings.company.is_none()
    {
        let beside = operation.beside.get_or_insert_default();
        beside.insert("company".into(), company.as_str().into());
    }
    if Target::of(&caller.settings, &operation).scope != write.scope {
        let why = "it went to another tenant, environment or company than these settings name";
        return Ok(Settled::unproved(write, why));
    }
    if write.is_for_a_person() {
        let why = "Business Central said that it posted another document, but not which";
        return Ok(Settled::unproved(write, why));
    }

    // Judged before reading, since "it did not run" counts only if it was seen after the limit.
    let can_still_land = write.can_still_land();
    let heard = if write.was_refused() {
        Heard::Refusal
    } else {
        Heard::Nothing
    };
    let last_look = installation.watched.held().get(&number).copied();
    let subject = Subject {
        write: &write,
        operation: &operation,
        intent: &intent,
        heard,
        last_look: last_look.filter(|_| write.was_missing_at_once()),
    };
    let proof = read_back::read_back(caller.lookup(installation), journal, subject, link).await;

    let policy = installation.policy.current().for_reads()?;
    let ending = match proof {
        Proof::Unknown(why) => return Ok(Settled::unproved(write, &why)),
        Proof::Unread(why) => return Ok(Settled::in_doubt(write, Doubt::Unread(why))),
        Proof::DidNotRun(_) if can_still_land => {
            return Ok(Settled::in_doubt(write, Doubt::NotYetShown));
        }
        // A security filter may hide the record from this person, and not from the one who made it.
        Proof::DidNotRun(_) if is_another_persons(caller, &write) => {
            return Ok(Settled::in_doubt(write, Doubt::NotYetShown));
        }
        Proof::DidNotRun(evidence) => did_not_run(&write, &evidence, heard),
        Proof::Ran(evidence) => {
            let scrubber = installation.secrets.scrubber();
            ran(&write, &evidence, heard, &policy, &scrubber)
        }
    };

    let read_with_limit = write.settle_after;
    let recording = journal.write(move |tx| {
        // A sender that was taken for dead may have woken during the reading, and sent it after all.
        let write = tx.write_numbered(number)?;
        if write.is_unsettled() && write.settle_after != read_with_limit {
            return Ok(Settled::in_doubt(write, Doubt::NotYetShown));
        }

        tx.end(number, ending, &policy.webhooks())?;
        let write = tx.write_numbered(number)?;
        Ok(Settled { write, doubt: None })
    });
    recording.await
}

fn is_another_persons(caller: &Caller, write: &Write) -> bool {
    let settings = &caller.settings;
    settings.auth_mode == AuthMode::OnBehalfOf && settings.is_stranger_to(&write.envelope.agent)
}

fn did_not_run(write: &Write, evidence: &Untouched, heard: Heard) -> Ending {
    let code = match heard {
        Heard::Refusal => Code::BcRejected,
        Heard::Nothing => Code::Network,
    };
    let message = "Business Central's time limit has passed and it does not show the write.";

    let mut ending = Ending::new(write.envelope.clone(), "read-back");
    ending.envelope.set_code(Some(code));
    ending.error = Some(Failure::new(code, message).to_json());
    ending.note = Some(evidence.words().into());
    ending
}

fn ran(
    write: &Write,
    evidence: &Effected,
    heard: Heard,
    policy: &Policy,
    scrubber: &Scrubber,
) -> Ending {
    let note = match heard {
        Heard::Nothing => ANSWER_WAS_LOST,
        Heard::Refusal => {
            "It is posted, but Business Central answered with an error. Do not repeat it."
        }
    };

    let mut ending = Ending::new(write.envelope.clone(), "read-back");
    ending.envelope.set_code(None);
    ending.envelope.warning = (heard == Heard::Refusal).then(|| note.to_owned());
    ending.note = Some(evidence.words().into());
    keep_result(
        &mut ending,
        &read_back::result(evidence, note),
        policy,
        scrubber,
    );
    ending
}

/// Where nothing else could show that a journal was not posted, it is watched until the request can no longer
/// land. A line that comes late is then seen before anyone posts it.
pub(super) fn watch(installation: &Arc<Installation>, caller: &Arc<Caller>, number: WriteId) {
    installation.watched.held().insert(number, Uptime::now());
    let installation = installation.clone();
    let caller = caller.clone();

    tokio::spawn(async move {
        let pause = WATCH_EVERY.min(installation.settings.settle_time / 100);
        loop {
            tokio::time::sleep(pause).await;
            let looked_at = Uptime::now();
            let doubt = look_again(&installation, &caller, number).await;
            if !matches!(doubt, Ok(Some(Doubt::NotYetShown))) {
                break;
            }
            installation.watched.held().insert(number, looked_at);
        }
        installation.watched.held().remove(&number);
    });
}

async fn look_again(
    installation: &Installation,
    caller: &Caller,
    number: WriteId,
) -> Result<Option<Doubt>> {
    let write = installation
        .journal
        .read(move |tx| tx.write_numbered(number))
        .await?;
    if !write.is_unsettled() {
        return Ok(None);
    }

    let settled = settle(installation, caller, write, None, &installation.link()).await?;
    Ok(settled.doubt)
}

/// From the first connection on: reads back after each handshake, and every minute.
pub async fn forever(installation: &Installation, companies: &Companies) {
    let mut connections = companies.home.upstream.connections.subscribe();
    let _ = connections.wait_for(|count| *count > 0).await;

    loop {
        if installation.journal.is_shared()
            && let Err(failure) = give_up_orphans(installation).await
        {
            tracing::debug!("{failure}");
        }
        if let Err(failure) = settle_all(installation, companies).await {
            tracing::debug!("{failure}");
        }

        // A handshake that the reading itself caused is no reason to read again.
        connections.mark_unchanged();
        let _ = tokio::time::timeout(SETTLE_EVERY, connections.changed()).await;
    }
}

/// If the answer to a commit is lost, the journal has a write of this process that no call is sending. Others would take
/// it for running for as long as the process lives, so it is made unknown.
pub async fn give_up_orphans(installation: &Installation) -> Result<()> {
    let journal = &installation.journal;
    for write in journal.read(|tx| tx.unsettled()).await? {
        let is_old = write.likely_now().duration_since(write.at) > ORPHANED_AFTER;
        if write.state != State::Ours || !is_old || installation.in_flight.is_running(&write) {
            continue;
        }
        let sinks = installation.sinks();
        let ending = Ending::new(write.envelope, "its replica");
        journal
            .write(move |tx| tx.end(write.number, ending, &sinks))
            .await?;
    }
    Ok(())
}

/// Reads back the last day's unknown outcomes, those that a killed process left included.
pub async fn settle_all(installation: &Installation, companies: &Companies) -> Result<()> {
    if !installation.journal.exists() {
        return Ok(());
    }

    for write in installation.journal.read(|tx| tx.unknown_writes()).await? {
        if write.likely_now().duration_since(write.at) < clock::DAY {
            let link = installation.link();
            let caller = companies.caller_for(&write, &link).await;
            settle(installation, &caller, write, None, &link).await?;
        }
    }
    Ok(())
}

//! A reserved write: sent, read back if its answer is lost, and recorded.

use std::sync::{
    Arc,
    atomic::{AtomicI64, Ordering::Relaxed},
};

use futures_util::FutureExt;
use serde_json::Value;

use super::{
    Handover, Proxy, Reply,
    attempt::{Attempt, outcome_unknown},
    facts,
    read_back::{self, Finding},
    reader::Reader,
    write::SENDING_SLACK,
};
use crate::{
    bc::{Effect, pages, results},
    clock,
    error::{Code, Failure},
    journal::{is_journal_failure, writes::Ending},
    json::{self, Object},
    money::{self, Money},
    policy::{Facts, Policy, file::Webhook},
    upstream::{Delivery, Kind},
};

/// A larger result is not kept for replay.
const MAX_STORED: usize = 8 << 20;

const RECORD_AGAIN: std::time::Duration = std::time::Duration::from_secs(2);

impl Proxy {
    pub(super) async fn send(
        self: &Arc<Self>,
        attempt: &mut Attempt,
        n: i64,
        params: Object,
        facts: &Facts,
        handover: Handover,
    ) -> Reply {
        let (mut reply, in_doubt) = self.deliver(attempt, n, params).await;
        self.scrub_error(&attempt.operation, &mut reply);
        if in_doubt {
            reply = self.recover(attempt, n, reply).await;
        }
        attempt.stamp(&reply);
        let mut ending = Ending::new(attempt.draft.envelope.clone(), if in_doubt { "read-back" } else { "answer" });
        match &reply.failure {
            Some(failure) => ending.error = Some(failure.to_json()),
            None => keep_result(&mut ending, &reply.result, &attempt.policy),
        }
        reply.envelope = Some(ending.envelope.clone().into());
        self.record(n, ending, attempt.draft.sinks.clone()).await;
        if reply.failure.is_none() {
            self.compare_posted(attempt, facts, &mut reply).await;
            reply.handovers.push(handover);
        }
        reply
    }

    /// The write has happened whatever the journal says, so its true answer still goes out, and the journal gets it
    /// when it can. Until then other processes take the write for running.
    async fn record(&self, n: i64, ending: Ending, sinks: Vec<Webhook>) {
        let (journal, id) = (self.journal.clone(), ending.envelope.invocation_id.clone());
        let kept = Arc::new((ending, sinks));
        let record = move || {
            let (journal, kept) = (journal.clone(), kept.clone());
            async move { journal.write(move |tx| tx.end(n, kept.0.clone(), &kept.1)).await }
        };
        let Err(failure) = record().await else { return };
        tracing::error!("The outcome of write {id} is not recorded yet. {failure}");
        tokio::spawn(async move {
            while record().await.is_err_and(|failure| is_journal_failure(&failure)) {
                tokio::time::sleep(RECORD_AGAIN).await;
            }
        });
    }

    /// The reply, and whether it leaves the outcome in doubt.
    async fn deliver(&self, attempt: &Attempt, n: i64, params: Object) -> (Reply, bool) {
        let settle_time = self.settings.settle_time.as_millis() as i64;
        // The journal's time limit for the write covers an attempt that leaves by then. A later one moves the limit.
        let leave_by = AtomicI64::new(clock::now_ms() + SENDING_SLACK);
        let last_check = || {
            let (journal, now) = (self.journal.clone(), clock::now_ms());
            let late = now > leave_by.load(Relaxed);
            if late {
                leave_by.store(now + SENDING_SLACK, Relaxed);
            }
            async move {
                if late {
                    journal.write_durably(move |tx| tx.postpone(n, now + SENDING_SLACK + settle_time)).await?;
                }
                journal.check_not_frozen()
            }
            .boxed()
        };
        match self.upstream.request("tools/call", params, Kind::Write(&last_check), &attempt.caller.link).await {
            Delivery::NotSent(failure) => (failure.into(), false),
            Delivery::Unknown(failure) => (failure.into(), true),
            Delivery::Answered(answer) => {
                let reply = Reply::of_answer(answer, || self.settings.routing());
                // A server that fails inside can do so after its commit.
                let in_doubt = reply.code().is_some_and(|code| code.category() == "upstream");
                (reply, in_doubt)
            }
        }
    }

    async fn recover(self: &Arc<Self>, attempt: &Attempt, n: i64, doubt: Reply) -> Reply {
        let cause = doubt.failure.clone().unwrap_or_else(|| Failure::new(Code::Network, "The answer was lost."));
        let finding = match self.journal.read(move |tx| Ok((tx.write_numbered(n)?, tx.intent(n)?))).await {
            Ok((write, intent)) => self.read_back(&write, &attempt.operation, &intent, &attempt.caller.link).await,
            Err(failure) => Finding::Unclear(failure.message),
        };
        match finding {
            Finding::Ran(record) => Reply { correlation: doubt.correlation, ..Reply::of(read_back::result(record)) },
            other => {
                let unknown = outcome_unknown(&attempt.draft.envelope.invocation_id, &cause.message, &other.words());
                Reply {
                    failure: Some(unknown.detail("cause", cause.code.name()).correlated(cause.correlation)),
                    ..doubt
                }
            }
        }
    }

    /// The document can change in Business Central between the check and the post. That cannot be prevented, only told.
    async fn compare_posted(self: &Arc<Self>, attempt: &Attempt, facts: &Facts, reply: &mut Reply) {
        let is_document = matches!(attempt.operation.role(), Some(pages::Role::Document { .. }));
        let ([checked], true) =
            (&facts.amount[..], is_document && attempt.operation.effect == Effect::Action && facts.moves_money)
        else {
            return;
        };
        let reader = Reader::new(self, &attempt.operation, &attempt.caller.link.renewed().within(read_back::PATIENCE));
        let posted = tokio::time::timeout(read_back::PATIENCE, facts::stored(&reader, &attempt.operation, "id")).await;
        let Ok(Ok(Some(posted))) = posted else { return };
        let Some(total) = json::field(&posted, "totalAmountIncludingTax").and_then(money::decimal) else { return };
        let posted =
            Money::new(total.abs(), &json::field_text(&posted, "currencyCode").unwrap_or(checked.currency.clone()));
        if posted.amount != checked.amount || (posted.currency != checked.currency && !checked.currency.is_empty()) {
            let message = match super::secrets::redact_facts(&attempt.policy, facts).amount.is_empty() {
                true => format!("{} changed between its check and its posting.", facts.subject),
                false => {
                    format!("{} was checked at {checked} but posted at {posted}: it changed in between.", facts.subject)
                }
            };
            reply.say(format!("Warning: {message} Tell the user."));
            let (envelope, sinks, excess) =
                (attempt.draft.envelope.clone(), attempt.draft.sinks.clone(), posted.amount - checked.amount);
            let extra = Some(Money::new(excess, &posted.currency))
                .filter(|extra| facts.spends && extra.amount.is_sign_positive());
            let recorded = self.journal.write(move |tx| {
                extra
                    .iter()
                    .try_for_each(|extra| tx.spend(envelope.audit_log_offset.unwrap_or(0), &envelope.agent, extra))?;
                tx.alert("amount_differs", &envelope.invocation_id, message, &sinks)
            });
            recorded.await.unwrap_or_else(|failure| tracing::warn!("{failure}"));
        }
    }
}

/// Takes the record's id from a successful result, and keeps a redacted copy of it for replays.
pub fn keep_result(ending: &mut Ending, result: &Value, policy: &Policy) {
    let mut stored = result.clone();
    policy.storage_mask().result(&mut stored);
    let returned = results::data(&stored).and_then(|data| results::record_id(data.as_object()?));
    ending.envelope.record_id = returned.map(|id| crate::text::clip(&id, 200)).or(ending.envelope.record_id.take());
    ending.result = (results::texts(&stored).map(str::len).sum::<usize>() <= MAX_STORED).then_some(stored);
}

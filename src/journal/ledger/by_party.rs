//! What has gone out to each party, for the rules on split amounts and repeated payments.

use std::cmp::Reverse;

use super::{
    all_and,
    series::{self, Additions, Series},
};
use crate::{
    bc::Effect,
    error::Result,
    journal::{
        Tx,
        writes::{Draft, lookup},
    },
    policy::{Facts, History, Layer, Outgoing, Party, ToParty, file::Check},
    system::crypto,
    values::{
        clock::{self, Timestamp},
        money::Money,
    },
};

/// How many earlier writes a finding on a split amount names.
const MOST_NAMED: i64 = 3;
/// A payment is compared with this many of the latest to its party.
const MOST_COMPARED: i64 = 100;

/// The kind of series for one party in one company. An invoice and its payment are the same
/// money, so postings and payments are counted apart. The party's number may be redacted.
fn kind(draft: &Draft, party: &Party) -> String {
    let operation = draft.intent.operation.as_ref();
    let is_posting = operation.is_some_and(|operation| operation.effect == Effect::Action);
    let verb = if is_posting { "posted" } else { "paid" };
    format!(
        "{verb} {}",
        crypto::short_name(&[&draft.scope, &party.key()])
    )
}

/// A journal's total says nothing of what each of its parties gets. Its lines were counted as they were made.
fn counted_parties(facts: &Facts) -> impl Iterator<Item = &Party> {
    let is_counted = facts.spends && !facts.may_hide_lines;
    let parties = facts.parties.iter();
    parties.filter(move |party| is_counted && !party.key().is_empty())
}

/// Counts what the write sends out towards each of its parties.
pub fn count(additions: &mut Additions, draft: &Draft, facts: &Facts) {
    let mut kinds: Vec<String> = counted_parties(facts)
        .map(|party| kind(draft, party))
        .collect();
    kinds.sort();
    kinds.dedup();

    for part in facts
        .new_for_party()
        .iter()
        .filter(|part| !part.amount.is_zero())
    {
        for kind in &kinds {
            for agent in all_and(&draft.envelope.agent) {
                additions.add(Series::of_money(kind, agent, &part.currency), part.amount);
            }
        }
    }
}

/// Adds to `history` what the layer has a rule for.
pub fn look_up(
    tx: &Tx,
    layer: &Layer,
    draft: &Draft,
    facts: &Facts,
    history: &mut History,
) -> Result<()> {
    for party in counted_parties(facts) {
        let account = Account {
            kind: kind(draft, party),
            agent: layer.agent.as_deref(),
        };
        if Check::is_on(layer.file.payables.split) {
            history.to_parties.push(account.last_day(tx, party)?);
        }
        if let Some(window) = layer.file.repeat_window() {
            let since = tx.now - window + clock::MILLISECOND;
            history
                .recent_payments
                .extend(account.latest(tx, since, MOST_COMPARED)?);
        }
    }
    Ok(())
}

/// One party's series, in all their currencies.
struct Account<'a> {
    kind: String,
    agent: Option<&'a str>,
}

impl Account<'_> {
    fn last_day(&self, tx: &Tx, party: &Party) -> Result<ToParty> {
        let since = tx.now - clock::DAY + clock::MILLISECOND;
        let mut last_day = ToParty {
            party: party.clone(),
            total: Vec::new(),
            count: 0,
            latest: self.latest(tx, since, MOST_NAMED)?,
        };

        for currency in series::currencies(tx, &self.kind, self.agent)? {
            let series = Series::of_money(&self.kind, self.agent, &currency);
            let end = series.balance(tx)?;
            let start = series.balance_before(tx, since)?;
            if end.count > start.count {
                last_day.count += end.count - start.count;
                last_day
                    .total
                    .push(Money::new(end.total - start.total, &currency));
            }
        }
        Ok(last_day)
    }

    /// Up to `most` in each currency, newest first.
    fn latest(&self, tx: &Tx, since: Timestamp, most: i64) -> Result<Vec<Outgoing>> {
        let mut latest = Vec::new();
        for currency in series::currencies(tx, &self.kind, self.agent)? {
            let series = Series::of_money(&self.kind, self.agent, &currency);
            for row in series.latest(tx, since, most)? {
                let envelope = lookup::numbered(tx, row.write)?.envelope;
                let facts = lookup::intent(tx, row.write)?.facts.unwrap_or_default();
                latest.push(Outgoing {
                    id: envelope.invocation_id,
                    at: row.at,
                    amount: Money::new(row.amount, &currency),
                    summary: envelope.summary,
                    paid_invoices: facts.paid_invoices,
                });
            }
        }
        latest.sort_by_key(|outgoing| Reverse(outgoing.at));
        Ok(latest)
    }
}

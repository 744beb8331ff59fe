//! How much of each limit has been used: for the policy to decide on, and for a person to see.

use std::{ops::Range, time::Duration};

use rust_decimal::Decimal;
use serde::Serialize;
use serde_json::{Value, json};

use super::{
    by_party, lock_role,
    series::{self, Series},
};
use crate::{
    error::Result,
    journal::{Tx, store::rows::DuplicateFilter, writes::Draft},
    policy::{Duplicate, Facts, History, Layer, Party, Period, Policy},
    values::{
        clock::{self, Timestamp},
        money::Money,
    },
};

/// The payments in one currency within some time.
pub struct Spending {
    pub currency: String,
    pub total: Decimal,
    pub count: i64,
}

#[derive(Debug, Serialize)]
pub struct Budget {
    pub rule: String,
    pub layer: String,
    pub period: &'static str,
    pub currency: String,
    pub limit: String,
    pub spent: String,
    pub left: String,
}

/// For each period, what was paid in each currency that was ever paid in.
pub fn spending<const PERIODS: usize>(
    tx: &Tx,
    agent: Option<&str>,
    periods: [Range<Timestamp>; PERIODS],
) -> Result<[Vec<Spending>; PERIODS]> {
    let bounds = periods.map(|period| [period.start, period.end]);
    let mut spending = [const { Vec::new() }; PERIODS];

    for currency in series::currencies(tx, series::SPENDING, agent)? {
        let series = Series::spending(agent, &currency);
        let balances = series.balances_before(tx, bounds.as_flattened())?;
        for (in_period, [start, end]) in spending.iter_mut().zip(balances.as_chunks().0) {
            in_period.push(Spending {
                currency: currency.clone(),
                total: end.total - start.total,
                count: end.count - start.count,
            });
        }
    }
    Ok(spending)
}

pub fn spent(
    tx: &Tx,
    agent: Option<&str>,
    since: Timestamp,
    until: Timestamp,
) -> Result<Vec<Money>> {
    let mut parts = Vec::new();
    let period = since..until;
    let [in_period] = spending(tx, agent, [period])?;
    for spending in in_period {
        if spending.count > 0 {
            parts.push(Money::new(spending.total, &spending.currency));
        }
    }
    Ok(parts)
}

/// Each period for which the layer has a budget, with that budget.
pub fn limited_periods(layer: &Layer) -> Vec<(Period, Decimal)> {
    let mut periods = Vec::new();
    for period in Period::ALL {
        if let Some(limit) = period.limit(&layer.file.limits) {
            periods.push((period, limit));
        }
    }
    periods
}

pub fn history(tx: &Tx, policy: &Policy, draft: &Draft, facts: &Facts) -> Result<Vec<History>> {
    let mut histories = Vec::new();
    for layer in &policy.layers {
        let mut history = layer_history(tx, layer, draft)?;
        by_party::look_up(tx, layer, draft, facts, &mut history)?;
        histories.push(history);
    }
    Ok(histories)
}

/// Only what the layer has a rule for is looked up.
fn layer_history(tx: &Tx, layer: &Layer, draft: &Draft) -> Result<History> {
    let limits = &layer.file.limits;
    let agent = layer.agent.as_deref();
    let mut history = spending_history(tx, layer)?;

    if let Some(limit) = limits.writes_per_minute {
        history.oldest_in_minute = Series::writes(agent).full_since(tx, limit, clock::MINUTE)?;
    }
    if let Some(limit) = limits.writes_per_hour {
        history.oldest_in_hour = Series::writes(agent).full_since(tx, limit, clock::HOUR)?;
    }
    if limits.cooldown.is_some() {
        history.last_money_move = Some(last_money_move(tx, layer)?);
    }
    if let Some(window) = &limits.duplicate_window {
        let duplicate = tx.store.writes().duplicate(&DuplicateFilter {
            scope: &draft.scope,
            fingerprint: &draft.fingerprint,
            duplicate_digest: draft.duplicate_digest.as_deref(),
            after: tx.now - window.value,
            agent,
        })?;
        history.duplicate = duplicate.map(|write| Duplicate {
            id: write.id,
            at: write.at,
        });
    }

    history.first_party = first_party(tx, layer)?;
    Ok(history)
}

/// A history that holds only what was spent in each period.
fn spending_history(tx: &Tx, layer: &Layer) -> Result<History> {
    let mut history = History::default();
    for (period, _limit) in limited_periods(layer) {
        let since = period.start(tx.now, layer.zone());
        let parts = spent(tx, layer.agent.as_deref(), since, Timestamp::MAX)?;
        history.spent.insert(period, parts);
    }
    Ok(history)
}

/// The epoch if no money has moved yet.
fn last_money_move(tx: &Tx, layer: &Layer) -> Result<Timestamp> {
    let moves = Series::money_moves(layer.agent.as_deref());
    Ok(moves.balance(tx)?.at)
}

fn first_party(tx: &Tx, layer: &Layer) -> Result<Option<Party>> {
    if !layer.file.parties.lock_to_first {
        return Ok(None);
    }
    tx.store.parties().earliest(&lock_role(layer))
}

pub fn budgets(tx: &Tx, policy: &Policy, local: Option<&str>) -> Result<Vec<Budget>> {
    let mut budgets = Vec::new();
    for layer in &policy.layers {
        let history = spending_history(tx, layer)?;
        for (period, limit) in limited_periods(layer) {
            let spent = layer.spent(&history, period, local);
            let left = (limit - spent).max(Decimal::ZERO);
            budgets.push(Budget {
                rule: format!("limits.{}", period.key()),
                layer: layer.name.clone(),
                period: period.words(),
                currency: layer.money(Decimal::ZERO, local).currency,
                limit: limit.normalize().to_string(),
                spent: spent.normalize().to_string(),
                left: left.normalize().to_string(),
            });
        }
    }
    Ok(budgets)
}

pub fn pace(tx: &Tx, policy: &Policy) -> Result<Vec<Value>> {
    let mut rules = Vec::new();
    for layer in &policy.layers {
        for rate in rates(layer) {
            let Some(limit) = rate.limit else {
                continue;
            };
            let used = rate.series.count_within(tx, rate.window)?;
            rules.push(json!({
                "rule": rate.rule,
                "layer": layer.name,
                "limit": limit,
                "left": (i64::from(limit) - used).max(0),
            }));
        }

        if let Some(cooldown) = &layer.file.limits.cooldown {
            let ends = last_money_move(tx, layer)? + cooldown.value;
            let wait = ends.duration_since(tx.now);
            rules.push(json!({
                "rule": "limits.cooldown",
                "layer": layer.name,
                "secondsToWait": clock::seconds_rounded_up(wait),
            }));
        }

        if let Some(party) = first_party(tx, layer)? {
            rules.push(json!({
                "rule": "parties.lock_to_first",
                "layer": layer.name,
                "party": party.to_string(),
            }));
        }
    }
    Ok(rules)
}

struct Rate {
    rule: &'static str,
    series: Series,
    limit: Option<u32>,
    window: Duration,
}

fn rates(layer: &Layer) -> [Rate; 3] {
    let limits = &layer.file.limits;
    let agent = layer.agent.as_deref();
    [
        Rate {
            rule: "limits.writes_per_minute",
            series: Series::writes(agent),
            limit: limits.writes_per_minute,
            window: clock::MINUTE,
        },
        Rate {
            rule: "limits.writes_per_hour",
            series: Series::writes(agent),
            limit: limits.writes_per_hour,
            window: clock::HOUR,
        },
        Rate {
            rule: "limits.reads_per_minute",
            series: Series::reads(agent),
            limit: limits.reads_per_minute,
            window: clock::MINUTE,
        },
    ]
}

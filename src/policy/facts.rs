//! What is known about a write, and about the writes before it.

use std::collections::BTreeMap;

use rust_decimal::Decimal;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{Need, Period, values::Word};
use crate::{
    bc::{Effect, Operation, odata, pages},
    values::{clock::Timestamp, json, money::Money},
};

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Party {
    pub id: Option<String>,
    pub number: Option<String>,
    pub name: Option<String>,
    /// Known only as the call names it: it may have other names.
    #[serde(default)]
    pub partial: bool,
    /// Its number or name comes from the agent, so they can block it but cannot allow it.
    #[serde(default)]
    pub self_named: bool,
}

impl Party {
    pub fn is(&self, word: &Word) -> bool {
        let names = [self.id.as_ref(), self.number.as_ref(), self.name.as_ref()];
        names
            .into_iter()
            .flatten()
            .any(|name| odata::same_key(name, &word.value))
    }

    /// Ids decide where both parties have one, and numbers otherwise.
    pub fn same_as(&self, other: &Party) -> bool {
        if let (Some(own), Some(theirs)) = (&self.id, &other.id) {
            return odata::same_key(own, theirs);
        }
        if let (Some(own), Some(theirs)) = (&self.number, &other.number) {
            return odata::same_key(own, theirs);
        }
        false
    }

    /// One name for it in the journal.
    pub fn key(&self) -> String {
        json::fold(self.number_or_id().unwrap_or_default())
    }

    fn number_or_id(&self) -> Option<&str> {
        self.number.as_deref().or(self.id.as_deref())
    }
}

impl std::fmt::Display for Party {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match (self.name.as_deref(), self.number_or_id()) {
            (Some(name), Some(number)) => write!(f, "{name} ({number})"),
            (Some(only), None) | (None, Some(only)) => f.write_str(only),
            (None, None) => f.write_str("a new party"),
        }
    }
}

/// One line of a document, for the person who approves it.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Line {
    pub account: String,
    pub description: String,
    pub quantity: String,
    pub amount: String,
}

/// An empty list means that the write has no such thing; `unknown` says where that cannot be told.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Facts {
    /// What is written, in words: "Invoice PI-1042".
    pub subject: String,
    /// One total for each currency.
    pub amount: Vec<Money>,
    /// The part of it that is newly going out.
    pub spend: Vec<Money>,
    /// Whether it may send money out, and whether it moves money at all. Neither depends on a read.
    pub spends: bool,
    pub moves_money: bool,
    pub local_currency: Option<String>,
    pub currencies: Vec<String>,
    pub parties: Vec<Party>,
    /// Countries, payment methods, categories and domains. Each value has all its names; none if it is blank.
    pub values: BTreeMap<Need, Vec<Vec<String>>>,
    pub discount_percent: Option<String>,
    pub credited_on: Option<jiff::civil::Date>,
    pub unknown: BTreeMap<Need, String>,
    /// The index of the layer whose `[[pages]]` explained the page. Layers above it do not take its word.
    pub taught_by: Option<usize>,
    pub lines: Vec<Line>,
    pub lines_left_out: usize,
    /// The present values of the fields that a modify changes, or of the record that a delete removes.
    pub old: json::Object,
    /// It gives an existing payment to another party.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub changes_party: bool,
    /// It posts a journal, which may hold lines that no page shows.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub may_hide_lines: bool,
    /// For an approval, a hash of every record and line that decides where the money goes, and when.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub basis: Option<String>,
    /// What each check against the ledger has found, as sentences. A check that passed has none.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub findings: BTreeMap<Need, Vec<String>>,
    /// The dates on which it is or will be posted, in order.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub posting_dates: Vec<jiff::civil::Date>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub vendor_invoice_number: Option<String>,
    /// The numbers of the posted invoices that it pays.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub paid_invoices: Vec<String>,
    /// It posts the receipt of goods that nobody had received.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub declares_receipt: bool,
    /// For an approval, the code or name of each record that the call or `old` refers to, by id.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub names: BTreeMap<String, String>,
    /// The overpayment check passed on the vendor's balance, for want of the open entries.
    #[serde(skip)]
    pub owed_by_balance: bool,
    /// Why the company's currency or a party could not be looked up, such as for want of a page.
    #[serde(skip)]
    pub why_no_local_currency: Option<String>,
    #[serde(skip)]
    pub why_partial_party: Option<String>,
}

impl Facts {
    /// What its party newly gets. A payment that is moved to it counts whole, though no more money goes out.
    pub fn new_for_party(&self) -> &[Money] {
        if self.changes_party {
            &self.amount
        } else {
            &self.spend
        }
    }

    /// The facts of a write of which nothing can be known. It is taken to send money out.
    pub fn opaque(subject: String, why: &str) -> Self {
        let unknown = Need::ALL
            .iter()
            .map(|need| (*need, why.to_owned()))
            .collect();
        Self {
            subject,
            spends: true,
            moves_money: true,
            unknown,
            ..Self::default()
        }
    }

    pub fn discount(&self) -> Option<Decimal> {
        self.discount_percent.as_ref()?.parse().ok()
    }

    /// Whether any rule made the proxy read what the write is about.
    pub fn were_read(&self) -> bool {
        let were_checked = !self.findings.is_empty() || !self.posting_dates.is_empty();
        !self.amount.is_empty() || !self.parties.is_empty() || were_checked
    }

    /// Why a fact is unknown can be worded differently from one try to the next; that it is unknown cannot.
    pub fn without_wording(&self) -> Self {
        Self {
            unknown: self
                .unknown
                .keys()
                .map(|need| (*need, String::new()))
                .collect(),
            names: BTreeMap::new(),
            ..self.clone()
        }
    }

    /// Without what version 0.1.0 did not know.
    pub fn as_first_released(&self) -> Self {
        Self {
            basis: None,
            may_hide_lines: false,
            posting_dates: Vec::new(),
            vendor_invoice_number: None,
            ..self.clone()
        }
    }

    /// The same for writes with the same page, parties and amount. Undoing a write does not repeat it, so a
    /// cancellation has a digest of its own.
    pub fn duplicate_digest(&self, operation: &Operation) -> Option<String> {
        let mut parties: Vec<String> = self.parties.iter().map(Party::key).collect();
        parties.sort();
        if parties.is_empty() || self.amount.is_empty() || operation.effect == Effect::Modify {
            return None;
        }

        let mut parts = vec![json!(operation.page()), json!(parties), json!(self.amount)];
        if pages::CREDITING_ACTIONS.contains(&operation.verb().as_str()) {
            parts.push("cancel".into());
        }
        Some(json::digest(&parts.into()))
    }
}

/// An earlier write like this one, within the duplicate window.
#[derive(Debug, Clone)]
pub struct Duplicate {
    pub id: String,
    pub at: Timestamp,
}

/// What the journal says about earlier writes, as far as one layer's rules ask.
#[derive(Debug, Clone, Default)]
pub struct History {
    pub spent: BTreeMap<Period, Vec<Money>>,
    /// For each full rate window, the time of the write that must leave it first.
    pub oldest_in_minute: Option<Timestamp>,
    pub oldest_in_hour: Option<Timestamp>,
    pub last_money_move: Option<Timestamp>,
    pub duplicate: Option<Duplicate>,
    pub first_party: Option<Party>,
    /// What went out to each party of this write in the last 24 hours.
    pub to_parties: Vec<ToParty>,
    /// The payments to those parties within `repeated_within`, newest first.
    pub recent_payments: Vec<Outgoing>,
}

#[derive(Debug, Clone)]
pub struct ToParty {
    pub party: Party,
    pub total: Vec<Money>,
    pub count: i64,
    /// The last few of them, newest first.
    pub latest: Vec<Outgoing>,
}

/// An earlier write that sent money out, or may have.
#[derive(Debug, Clone)]
pub struct Outgoing {
    pub id: String,
    pub at: Timestamp,
    pub amount: Money,
    /// The write in a sentence.
    pub summary: Option<String>,
    pub paid_invoices: Vec<String>,
}

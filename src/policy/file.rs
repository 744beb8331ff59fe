//! The policy file's shape. Its comments become the descriptions in `policy schema`.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::values::{Amount, Date, Day, Pattern, Span, Time, Word, Zone};

/// Declares a table that refuses unknown keys and whose every key is optional.
macro_rules! tables {
    ($($(#[$doc:meta])* struct $name:ident { $($(#[$field_doc:meta])* $field:ident: $type:ty,)* })*) => {$(
        #[derive(Debug, Clone, Default, Deserialize, Serialize, JsonSchema)]
        $(#[$doc])*
        #[serde(default, deny_unknown_fields)]
        pub struct $name { $($(#[$field_doc])* pub $field: $type,)* }
    )*};
}

tables! {
    /// A bc-mcp-proxy policy.
    #[schemars(title = "bc-mcp-proxy policy", extend("required" = ["version"]))]
    struct File {
        /// The format's version: 1.
        version: Option<u32>,
        /// The currency of every amount in this file. Default: the company's local currency.
        currency: Option<Word>,
        /// The IANA time zone for hours, calendar months and expiry. Default: UTC.
        timezone: Option<Zone>,
        /// The last day on which writes are allowed.
        expires: Option<Date>,
        /// What happens when a rule needs a fact that cannot be had. Default: approve.
        on_unknown: Option<Fallback>,
        access: Access,
        limits: Limits,
        parties: Parties,
        /// Country codes of parties and addresses.
        countries: Lists,
        /// Codes or ids of parties' payment methods.
        payment_methods: Lists,
        /// G/L account and item numbers, with * and ?.
        categories: Lists,
        /// Domains of e-mail addresses. A domain covers its subdomains.
        domains: Lists,
        hours: Hours,
        fields: Fields,
        reads: Reads,
        journals: Journals,
        payables: Payables,
        dates: Dates,
        /// Custom API pages.
        pages: Vec<CustomPage>,
        approvals: Approvals,
        events: Events,
        /// Further rules for one --agent. They can only tighten the rest.
        agents: BTreeMap<String, File>,
        /// On a server, further rules for each caller who has this role.
        roles: BTreeMap<String, File>,
    }

    /// Each list holds effects (read, create, modify, delete, action) or tool names with * and ?.
    struct Access {
        /// If given, nothing else is allowed.
        allow: Option<Vec<Pattern>>,
        deny: Vec<Pattern>,
        /// The agent must pass _confirm: true.
        confirm: Vec<Pattern>,
        /// A person must approve.
        approve: Vec<Pattern>,
        /// Every write needs _reason.
        require_reason: bool,
        /// A new or changed tool is refused until `tools accept`.
        pin_tools: bool,
    }

    struct Limits {
        /// The largest amount of one write.
        per_call: Option<Amount>,
        /// A larger amount needs approval.
        approve_above: Option<Amount>,
        /// Whether a draft document's lines need approval for their amounts too. Default: true. If false, the
        /// document is approved when it is posted.
        approve_drafts: Option<bool>,
        /// Money going out in the last 60 minutes.
        per_hour: Option<Amount>,
        /// Money going out in the last 24 hours.
        per_day: Option<Amount>,
        /// Money going out in the last 7 days.
        per_week: Option<Amount>,
        /// Money going out in the calendar month.
        per_month: Option<Amount>,
        /// Money going out, ever.
        total: Option<Amount>,
        writes_per_minute: Option<u32>,
        writes_per_hour: Option<u32>,
        reads_per_minute: Option<u32>,
        /// The least time between writes that move money.
        cooldown: Option<Span>,
        /// Refuse the same write, or the same page, party and amount, within this time.
        duplicate_window: Option<Span>,
        max_discount_percent: Option<Amount>,
        /// The age of the oldest invoice that may be credited.
        max_refund_age: Option<Span>,
        /// If given, no other currency is allowed.
        currencies: Option<Vec<Word>>,
        /// The worth of one unit of each currency, in the policy's currency.
        rates: BTreeMap<String, Amount>,
    }

    /// Customers and vendors by number, id or exact name, in any letter case.
    struct Parties {
        allow: Option<Vec<Word>>,
        block: Vec<Word>,
        /// What happens to a party that allow does not name. Default: block.
        others: Option<Fallback>,
        /// After the first write with a party, allow no other party.
        lock_to_first: bool,
    }

    struct Lists {
        allow: Option<Vec<Word>>,
        block: Vec<Word>,
        /// What happens to a value that allow does not name. Default: block.
        others: Option<Fallback>,
    }

    /// When writes are allowed. The span may cross midnight; it then belongs to the day on which it starts.
    struct Hours {
        days: Option<Vec<Day>>,
        from: Option<Time>,
        to: Option<Time>,
    }

    /// Field names, in any letter case.
    struct Fields {
        /// Writing one needs approval.
        protect: Vec<Word>,
        /// Hidden in results and in the journal; cannot be filtered or sorted on.
        redact: Vec<Word>,
        /// Marked in results as text that someone else wrote.
        untrusted: Vec<Word>,
    }

    struct Reads {
        /// The most records that one list may ask for.
        max_top: Option<u64>,
    }

    struct Journals {
        /// Judge the posting of a journal by the lines that the pages show. Default: false, since a journal may hold
        /// others, such as an employee's; on_unknown then applies to posting it.
        trust_visible_lines: Option<bool>,
    }

    /// Checks on what is owed and paid to vendors. Each is off unless it is set.
    struct Payables {
        /// The vendor has another invoice with the same number, however spelt, or the same date and total.
        duplicate_invoice: Option<Check>,
        /// With earlier payments, a payment exceeds its invoice; or there is no such invoice.
        overpayment: Option<Check>,
        /// An order is invoiced for more than was received before the call.
        unreceived: Option<Check>,
        /// The vendor has no posted invoice yet, or has nearly the name of another.
        new_vendor: Option<Check>,
        /// A party's amounts in 24 hours add up past approve_above or per_call.
        split: Option<Check>,
        /// A party is paid again within repeated_within, other than for a different invoice.
        repeated_payment: Option<Check>,
        /// Default: 1h.
        repeated_within: Option<Span>,
        /// A vendor payment is zero or negative.
        zero_or_negative: Option<Check>,
    }

    /// The posting date of what is posted, and of payments and journal lines.
    struct Dates {
        /// The earliest date.
        not_before: Option<Date>,
        /// How many days before today it may be.
        max_days_back: Option<u32>,
        /// How many days after today it may be.
        max_days_ahead: Option<u32>,
        /// The date lies in a closed accounting period.
        closed_periods: Option<Check>,
    }

    struct Approvals {
        /// How long an approval that is given waits for its write. Default: 15m, and on a server 24h.
        valid_for: Option<Span>,
        /// An approval needs a code from an authenticator app; see `approvals enroll`.
        totp: bool,
        /// On a server, who must approve a write, by its amount. The highest tier that it passes counts.
        tiers: Vec<Tier>,
    }

    struct Events {
        /// Read each write's amount and party for alerts even when no rule needs them. Webhooks imply it.
        alerts: bool,
        /// The shares of a budget, in percent, at which an event is sent. Default: 70 and 90.
        budget_thresholds: Option<Vec<u8>>,
        webhooks: Vec<Webhook>,
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Fallback {
    #[serde(alias = "Approve", alias = "APPROVE")]
    Approve,
    #[serde(alias = "Block", alias = "BLOCK")]
    Block,
}

/// What follows when a check finds something.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Check {
    #[serde(alias = "Approve", alias = "APPROVE")]
    Approve,
    #[serde(alias = "Block", alias = "BLOCK")]
    Block,
    #[serde(alias = "Off", alias = "OFF")]
    Off,
}

impl Check {
    pub fn is_on(setting: Option<Check>) -> bool {
        matches!(setting, Some(Check::Approve | Check::Block))
    }
}

#[derive(Debug, Clone, Deserialize, Serialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Tier {
    pub above: Amount,
    /// An approver has one of these.
    pub roles: Vec<Word>,
    /// How many different people must approve. Default: 1.
    #[serde(default = "one")]
    pub count: u32,
}

fn one() -> u32 {
    1
}

impl File {
    /// The sections for agents and for roles, each with its dotted key.
    pub fn sections(&self) -> Vec<(String, &File)> {
        let mut sections = Vec::new();
        for (kind, by_name) in [("agents", &self.agents), ("roles", &self.roles)] {
            for (name, section) in by_name {
                sections.push((format!("{kind}.{name}"), section));
            }
        }
        sections
    }
}

/// What the fields of a custom API page mean.
#[derive(Debug, Clone, Deserialize, Serialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct CustomPage {
    pub id: u32,
    /// The field that holds the amount.
    pub amount: Option<Word>,
    /// The field that holds a vendor's or customer's number or id.
    pub party: Option<Word>,
    /// The field that holds the currency code. Default: currencyCode, else the local currency.
    pub currency: Option<Word>,
    /// The field that identifies a record. Default: id.
    pub key: Option<Word>,
    /// Whether the amount is money going out.
    #[serde(default)]
    pub spends: bool,
}

#[derive(Debug, Clone, Deserialize, Serialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Webhook {
    /// https, or http on loopback.
    pub url: Word,
    /// The environment variable that holds the signing secret.
    pub secret_env: Word,
    /// The event types to send, with * and ?. Default: all.
    pub events: Option<Vec<Word>>,
}

//! A policy's rules as sentences, for a person and for the agent.

use serde_json::Value;

use super::{Layer, Need, Policy, Quorum, file::Fallback, listing};
use crate::values::{json, money, text};

const MOST_ENTRIES: usize = 20;

/// In these, `{}` stands for an amount.
const AMOUNTS: [(&str, &str); 7] = [
    ("limits.per_call", "Nothing above {} in one write."),
    (
        "limits.approve_above",
        "A person approves any amount above {}.",
    ),
    ("limits.per_hour", "At most {} goes out in an hour."),
    ("limits.per_day", "At most {} goes out in 24 hours."),
    ("limits.per_week", "At most {} goes out in 7 days."),
    (
        "limits.per_month",
        "At most {} goes out in a calendar month.",
    ),
    ("limits.total", "At most {} goes out in all."),
];

/// What each check looks for.
pub const CHECKS: [(&str, &str); 8] = [
    (
        "payables.duplicate_invoice",
        "An invoice that seems to be entered twice",
    ),
    ("payables.overpayment", "A payment of more than is owed"),
    (
        "payables.unreceived",
        "An order that is invoiced before it was received",
    ),
    (
        "payables.new_vendor",
        "A vendor that is new or has nearly another's name",
    ),
    (
        "payables.split",
        "An amount that takes one party past a limit within 24 hours",
    ),
    (
        "payables.repeated_payment",
        "A second payment to one party within a short time",
    ),
    ("payables.zero_or_negative", "A payment of zero or less"),
    ("dates.closed_periods", "A posting date in a closed period"),
];

/// In these, `{}` stands for the value as it is written.
const OTHERS: [(&str, &str); 38] = [
    ("expires", "Writes end after {}."),
    ("timezone", "Hours and months are those of {}."),
    ("access.allow", "Only these are allowed: {}."),
    ("access.deny", "These are refused: {}."),
    ("access.confirm", "The agent must confirm these: {}."),
    ("access.approve", "A person approves these: {}."),
    ("access.require_reason", "Every write needs a reason."),
    (
        "access.pin_tools",
        "A new or changed tool is refused until a person accepts it.",
    ),
    ("limits.writes_per_minute", "At most {} writes in a minute."),
    ("limits.writes_per_hour", "At most {} writes in an hour."),
    ("limits.reads_per_minute", "At most {} reads in a minute."),
    (
        "limits.cooldown",
        "At least {} between writes that move money.",
    ),
    (
        "limits.duplicate_window",
        "The same party and amount is refused again within {}.",
    ),
    ("limits.max_discount_percent", "No discount above {}%."),
    (
        "limits.max_refund_age",
        "No invoice older than {} is credited.",
    ),
    ("limits.currencies", "Only these currencies: {}."),
    ("parties.allow", "Allowed vendors and customers: {}."),
    ("parties.block", "Blocked vendors and customers: {}."),
    (
        "parties.lock_to_first",
        "After the first write, no other party is allowed.",
    ),
    ("countries.allow", "Allowed countries: {}."),
    ("countries.block", "Blocked countries: {}."),
    ("payment_methods.allow", "Allowed payment methods: {}."),
    ("payment_methods.block", "Blocked payment methods: {}."),
    ("categories.allow", "Allowed accounts and items: {}."),
    ("categories.block", "Blocked accounts and items: {}."),
    ("domains.allow", "Allowed e-mail domains: {}."),
    ("domains.block", "Blocked e-mail domains: {}."),
    ("hours.days", "Writes only on: {}."),
    ("hours.from", "Writes only from {}."),
    ("hours.to", "Writes only until {}."),
    (
        "fields.protect",
        "A person approves a change to these fields: {}.",
    ),
    ("fields.redact", "The agent does not see these fields: {}."),
    ("reads.max_top", "At most {} records in one answer."),
    (
        "payables.repeated_within",
        "A second payment counts as repeated within {}.",
    ),
    ("dates.not_before", "No posting date before {}."),
    (
        "dates.max_days_back",
        "No posting date more than {} days back.",
    ),
    (
        "dates.max_days_ahead",
        "No posting date more than {} days ahead.",
    ),
    ("approvals.valid_for", "An approval lasts {}."),
];

/// These limit nothing by themselves, and some hold addresses that are not the agent's to know.
const UNSAID: [&str; 4] = ["currency", "events.", "pages.", "fields.untrusted"];

/// `local` is the company's currency, if it is known. A list of values that the policy redacts is not spelt out.
pub fn sentences(policy: &Policy, layer: &Layer, local: Option<&str>) -> Vec<String> {
    let mask = policy.mask();
    let mut sentences = Vec::new();
    for rule in listing::rules_of(&layer.file) {
        if rule.name.starts_with("approvals.tiers")
            || UNSAID.iter().any(|start| rule.name.starts_with(start))
        {
            continue;
        }

        let needs = Need::named_by(&rule.name);
        let is_hidden = rule.value.is_array() && needs.iter().any(|need| mask.conceals(*need));
        let value = if is_hidden {
            "a list that is not shown".into()
        } else {
            in_words(&rule.name, &rule.value)
        };
        sentences.push(text::printable(&sentence(layer, local, &rule.name, &value)));
    }

    for tier in &layer.file.approvals.tiers {
        let amount = layer.money(tier.above.value, local);
        let people = Quorum::in_words(&[Quorum::from(tier)]);
        sentences.push(text::printable(&format!(
            "An amount above {amount} is approved by {people}."
        )));
    }

    if layer.file.limits.has_single_limit() {
        let fallback = match layer.file.on_unknown {
            Some(Fallback::Block) => "block",
            _ => "approve",
        };
        sentences.push(format!(
            "An amount in another currency, for which the rules have no rate, cannot be held to \
             these limits and {}.",
            consequence(fallback)
        ));
    }
    sentences
}

fn sentence(layer: &Layer, local: Option<&str>, rule: &str, value: &str) -> String {
    if let Some(wording) = find(&AMOUNTS, rule) {
        let amount = layer.money(money::parse(value).unwrap_or_default(), local);
        let unit = if amount.currency.is_empty() {
            " (in the company's currency)"
        } else {
            ""
        };
        return wording.replace("{}", &format!("{amount}{unit}"));
    }
    if let Some(finding) = find(&CHECKS, rule) {
        return format!("{finding} {}.", consequence(value));
    }
    if let Some(wording) = find(&OTHERS, rule) {
        return wording.replace("{}", value);
    }

    match (rule, rule.split_once('.').unwrap_or_default()) {
        ("on_unknown", _) => format!("A write that cannot be checked {}.", consequence(value)),
        ("limits.approve_drafts", _) if value == "false" => {
            "A draft's lines need no approval; the document is judged when it is posted.".into()
        }
        ("limits.approve_drafts", _) => "A draft's lines are approved by their amounts too.".into(),
        ("approvals.totp", _) => "An approval needs a code from an authenticator app.".into(),
        ("journals.trust_visible_lines", _) => {
            "A journal is judged by the lines that the pages show.".into()
        }
        (_, (list, "others")) => {
            let list = list.replace('_', " ");
            format!("Of {list}, one that is not listed {}.", consequence(value))
        }
        (_, ("limits", rate)) if rate.starts_with("rates.") => {
            let currency = rate.trim_start_matches("rates.").to_uppercase();
            format!("One {currency} counts as {value}.")
        }
        _ => format!("{rule} is {value}."),
    }
}

fn find(table: &[(&str, &'static str)], rule: &str) -> Option<&'static str> {
    let (_, wording) = table.iter().find(|(name, _)| *name == rule)?;
    Some(wording)
}

fn consequence(setting: &str) -> &'static str {
    match setting {
        "approve" => "needs a person's approval",
        "block" => "is refused",
        _ => "is not looked for",
    }
}

fn in_words(rule: &str, value: &Value) -> String {
    let Value::Array(entries) = value else {
        return json::display(value);
    };
    if entries.is_empty() {
        return "none".into();
    }

    let mut words = Vec::new();
    for entry in entries.iter().take(MOST_ENTRIES) {
        let entry = json::display(entry);
        words.push(if rule.starts_with("access.") {
            tools_in_words(entry)
        } else {
            entry
        });
    }
    if entries.len() > MOST_ENTRIES {
        words.push(format!("and {} more", entries.len() - MOST_ENTRIES));
    }
    words.join(", ")
}

fn tools_in_words(pattern: String) -> String {
    let effect = match json::fold(&pattern).as_str() {
        "read" => "reading",
        "create" => "creating",
        "modify" => "changing",
        "delete" => "deleting",
        "action" => "posting and other actions",
        _ => return whole_page(&pattern).unwrap_or(pattern),
    };
    effect.into()
}

/// `*_PAG30042` as "purchase invoices".
fn whole_page(pattern: &str) -> Option<String> {
    let page = pattern.strip_prefix("*_PAG")?.parse().ok()?;
    crate::bc::pages::in_words(page)
}

//! Warnings for rules that can never match.

use super::{
    Period,
    file::{Access, Check, Fallback, File, Hours, Limits, Lists},
    parse::{Lines, Problem},
    values::{Pattern, Target, Word},
};
use crate::{bc::Effect, values::text};

/// Takes a warning's dotted key and its message.
type Warn<'a> = &'a mut dyn FnMut(&str, String);

pub fn warnings(file: &File, lines: &Lines) -> Vec<Problem> {
    let mut sections = vec![(String::new(), file)];
    for (name, section) in file.sections() {
        sections.push((format!("{name}."), section));
    }

    let mut found = Vec::new();
    for (prefix, section) in sections {
        let warn: Warn = &mut |key, message| {
            found.push(lines.problem(&format!("{prefix}{key}"), message));
        };
        access(&section.access, warn);
        single_limits(&section.limits, &file.limits, warn);
        budgets(&section.limits, warn);
        thousands_points(&section.limits, warn);
        rates(&section.limits, warn);
        hours(&section.hours, warn);
        payables(section, warn);
        lists(section, warn);
        list_entries(section, warn);
        captions(section, warn);
    }

    found.sort_by_key(|problem| problem.line);
    found
}

fn access(access: &Access, warn: Warn) {
    let lists = [
        ("access.allow", access.allow.as_deref().unwrap_or_default()),
        ("access.deny", &access.deny),
        ("access.confirm", &access.confirm),
        ("access.approve", &access.approve),
    ];
    for (key, patterns) in lists {
        for pattern in patterns {
            if let Some(message) = pattern_warning(access, key, pattern) {
                warn(key, message);
            }
        }
    }
}

fn pattern_warning(access: &Access, key: &str, pattern: &Pattern) -> Option<String> {
    let word = &pattern.text;
    let is_in = |list: &[Pattern]| {
        list.iter()
            .any(|other| other.text.eq_ignore_ascii_case(word))
    };
    let is_effect = |pattern: &Pattern| matches!(pattern.value, Target::Effect(_));

    if !is_effect(pattern) && !word.contains(['*', '?', '_', '-']) {
        let near = text::suggestion(word, Effect::ALL.map(Effect::name));
        return Some(format!(
            "{word:?} is neither an effect nor shaped like a Business Central tool's name.{near}"
        ));
    }
    if key != "access.deny" && is_in(&access.deny) {
        return Some(format!("{word:?} is also denied, and deny wins."));
    }

    let asks_someone = matches!(key, "access.confirm" | "access.approve");
    if !asks_someone || !is_effect(pattern) {
        return None;
    }
    if matches!(pattern.value, Target::Effect(Effect::Read)) {
        return Some("only writes are confirmed or approved, so \"read\" never matches.".into());
    }

    // A tool that is allowed by name may have this effect, so only a list of effects rules it out.
    let allowed = access.allow.as_deref()?;
    if allowed.iter().all(is_effect) && !is_in(allowed) {
        return Some(format!(
            "{word:?} is not in access.allow, so it is refused before anyone is asked. \
             Add it there."
        ));
    }
    None
}

/// `general` are the limits of the whole file, which apply to an agent's section too.
fn single_limits(limits: &Limits, general: &Limits, warn: Warn) {
    let per_call = limits.per_call.as_ref().or(general.per_call.as_ref());
    if let (Some(approve_above), Some(per_call)) = (&limits.approve_above, per_call)
        && approve_above.value >= per_call.value
    {
        let message = "approve_above is not below per_call, so nothing is ever approved by it.";
        warn("limits.approve_above", message.into());
    }

    if let (Some(own), Some(general)) = (&limits.per_call, &general.per_call)
        && own.value > general.value
    {
        let message = "this is above the file's own per_call, which still applies.";
        warn("limits.per_call", message.into());
    }
}

fn budgets(limits: &Limits, warn: Warn) {
    let budgets: Vec<_> = Period::ALL
        .iter()
        .filter_map(|period| Some((period.key(), period.limit(limits)?)))
        .collect();

    for (index, (key, limit)) in budgets.iter().enumerate() {
        let longer_periods = &budgets[index + 1..];
        if let Some((longer, _)) = longer_periods.iter().find(|(_, other)| other < limit) {
            let message = format!("{key} is above {longer}, which is reached first.");
            warn(&format!("limits.{key}"), message);
        }
    }
}

/// In many countries `5.000` means five thousand.
fn thousands_points(limits: &Limits, warn: Warn) {
    let mut amounts = vec![
        ("per_call", &limits.per_call),
        ("approve_above", &limits.approve_above),
    ];
    amounts.extend(Period::ALL.map(|period| (period.key(), period.as_written(limits))));

    for (key, amount) in amounts {
        if let Some(amount) = amount
            && let Some((_, fraction)) = amount.text.split_once('.')
            && fraction.len() == 3
        {
            let message = format!(
                "the point in {} is a decimal point. Write thousands without one.",
                amount.text
            );
            warn(&format!("limits.{key}"), message);
        }
    }
}

fn rates(limits: &Limits, warn: Warn) {
    let Some(allowed) = &limits.currencies else {
        return;
    };
    for code in limits.rates.keys() {
        if !allowed.iter().any(|word| word.value == *code) {
            let message = format!(
                "{} has a rate but is not in currencies.",
                code.to_uppercase()
            );
            warn("limits.rates", message);
        }
    }
}

fn hours(hours: &Hours, warn: Warn) {
    let has_no_time = match (&hours.from, &hours.to) {
        (Some(from), Some(to)) => from.value == to.value,
        _ => false,
    };
    let has_no_day = hours.days.as_ref().is_some_and(Vec::is_empty);

    if has_no_time || has_no_day {
        let message = "these hours hold no time at all, so every write is refused.";
        warn("hours", message.into());
    }
}

fn payables(file: &File, warn: Warn) {
    let payables = &file.payables;
    let mut sections = std::iter::once(file)
        .chain(file.agents.values())
        .chain(file.roles.values());
    if Check::is_on(payables.split) && !sections.any(File::has_amount_to_split) {
        let message =
            "split needs approve_above, per_call or a tier beside it, or nothing is ever found.";
        warn("payables.split", message.into());
    }
    if payables.repeated_within.is_some() && !Check::is_on(payables.repeated_payment) {
        let message = "repeated_payment is off, so this does nothing.";
        warn("payables.repeated_within", message.into());
    }
}

fn lists(file: &File, warn: Warn) {
    let parties = &file.parties;
    allow_and_block(
        "parties",
        parties.allow.as_deref(),
        &parties.block,
        parties.others,
        warn,
    );

    for rule in file.list_rules() {
        let lists = rule.lists;
        allow_and_block(
            rule.key,
            lists.allow.as_deref(),
            &lists.block,
            lists.others,
            warn,
        );
    }
}

fn allow_and_block(
    key: &str,
    allow: Option<&[Word]>,
    block: &[Word],
    others: Option<Fallback>,
    warn: Warn,
) {
    for word in allow.unwrap_or_default() {
        if block.iter().any(|blocked| blocked.value == word.value) {
            let message = format!("{:?} is also blocked, and block wins.", word.text);
            warn(&format!("{key}.allow"), message);
        }
    }

    if others.is_some() && allow.is_none() {
        let message = "without an allow list there are no others.";
        warn(&format!("{key}.others"), message.into());
    }
}

/// Entries that do not have the shape of what their list is matched against.
fn list_entries(file: &File, warn: Warn) {
    for Word { value, text } in entries(&file.countries) {
        if value.len() > 3 && !text.contains(['*', '?']) {
            let message = format!(
                "countries are matched by their code, such as \"DE\", so {text:?} may never match."
            );
            warn("countries", message);
        }
    }

    for Word { text, .. } in entries(&file.domains) {
        if text.contains(['@', '/']) || text.starts_with('.') {
            let message = format!(
                "{text:?} never matches. Write only the domain, such as \"sample.example\"."
            );
            warn("domains", message);
        }
    }

    let parties = &file.parties;
    for Word { text, .. } in parties.block.iter().chain(parties.allow.iter().flatten()) {
        if text.contains('*') {
            let message = format!(
                "parties are matched exactly, so the * in {text:?} is an ordinary character."
            );
            warn("parties", message);
        }
    }
}

fn entries(lists: &Lists) -> impl Iterator<Item = &Word> {
    lists.allow.iter().flatten().chain(&lists.block)
}

/// A page's caption, such as "Bank Account No.", is not the name that its field has in the API.
fn captions(file: &File, warn: Warn) {
    for (key, words) in file.field_lists() {
        for Word { text, .. } in words.iter().filter(|word| word.is_caption()) {
            let message = format!(
                "{text:?} is a caption and not a field's name, so it never matches. \
                 Write the name that the tools use, such as \"bankAccountNumber\"."
            );
            warn(key, message);
        }
    }
}

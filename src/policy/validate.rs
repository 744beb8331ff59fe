//! The mistakes in a policy file that its shape alone does not rule out.

use super::{
    file::File,
    parse::{Lines, Problem},
};
use crate::{bc::pages, values::address};

/// A mistake at a dotted key, counted from the section that holds it.
struct Mistake {
    key: String,
    message: String,
}

fn mistake(key: &str, message: impl Into<String>) -> Result<(), Mistake> {
    Err(Mistake {
        key: key.into(),
        message: message.into(),
    })
}

pub fn validate(file: &File, lines: &Lines) -> Result<(), Problem> {
    check_section(file).map_err(|mistake| lines.problem(&mistake.key, mistake.message))?;

    for (name, section) in file.sections() {
        check_agent(section).map_err(|mistake| {
            lines.problem(&format!("{name}.{}", mistake.key), mistake.message)
        })?;
    }
    Ok(())
}

fn check_agent(section: &File) -> Result<(), Mistake> {
    check_section(section)?;
    if !section.agents.is_empty() {
        return mistake("agents", "an agent's section cannot hold agents.");
    }
    if !section.roles.is_empty() {
        return mistake("roles", "a section cannot hold roles.");
    }
    Ok(())
}

fn check_section(file: &File) -> Result<(), Mistake> {
    check_currencies(file)?;
    check_pages(file)?;
    check_approvals(file)?;
    check_events(file)
}

fn check_currencies(file: &File) -> Result<(), Mistake> {
    if let Some(code) = &file.currency
        && !code.text.chars().all(|c| c.is_ascii_alphanumeric())
    {
        let message = format!("{:?} is not a currency code such as \"USD\".", code.text);
        return mistake("currency", message);
    }

    for (code, rate) in &file.limits.rates {
        if rate.value.is_zero() {
            let message = format!(
                "the rate of {} is zero, which would make every amount in it free.",
                code.to_uppercase()
            );
            return mistake("limits.rates", message);
        }
    }
    Ok(())
}

fn check_pages(file: &File) -> Result<(), Mistake> {
    for (index, page) in file.pages.iter().enumerate() {
        let key = format!("pages.{index}.id");
        let id = page.id;

        let is_repeated = file.pages[..index].iter().any(|earlier| earlier.id == id);
        if pages::find(id).is_some() || is_repeated {
            let message = format!("page {id} is already known and cannot be described again.");
            return mistake(&key, message);
        }
        if page.spends && page.amount.is_none() {
            let message = format!("page {id} spends, so it must name its amount field.");
            return mistake(&key, message);
        }
    }
    Ok(())
}

fn check_approvals(file: &File) -> Result<(), Mistake> {
    let tiers = &file.approvals.tiers;
    for (index, tier) in tiers.iter().enumerate() {
        let key = format!("approvals.tiers.{index}");
        if tier.roles.is_empty() || tier.count == 0 {
            return mistake(
                &key,
                "a tier needs at least one role, and a count of at least 1.",
            );
        }
        if tiers[..index]
            .iter()
            .any(|other| other.above.value == tier.above.value)
        {
            return mistake(&key, "two tiers begin at the same amount.");
        }
    }

    match &file.approvals.valid_for {
        Some(life) if life.value.is_zero() => mistake(
            "approvals.valid_for",
            "an approval would lapse as it is given. Write a time such as \"8h\".",
        ),
        _ => Ok(()),
    }
}

fn check_events(file: &File) -> Result<(), Mistake> {
    for (index, webhook) in file.events.webhooks.iter().enumerate() {
        if let Err(cause) = address::safe_url(&webhook.url.text) {
            let key = format!("events.webhooks.{index}.url");
            return mistake(&key, format!("the webhook's url {cause}."));
        }
    }

    for share in file.events.budget_thresholds.iter().flatten() {
        if !(1..=100).contains(share) {
            let message = "a threshold is a percentage from 1 to 100.";
            return mistake("events.budget_thresholds", message);
        }
    }
    Ok(())
}

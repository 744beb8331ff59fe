//! The keys of unattended agents.

use maud::{Markup, html};
use serde_json::Value;

use super::visit::{Page, Visit, go_to, no_such_button};
use crate::{
    bc::Effect,
    console::parts::{badge, plain},
    error::{Failure, Result},
    journal::company::keys::Wanted,
    values::{clock, json},
};

pub async fn page(visit: Visit) -> Page {
    let keys = visit.office.keys().await?;
    let content = html! {
        div.narrow {
            h2 { "Agents' keys" }
            @if keys.is_empty() { p.card.empty { "There are no keys." } }
            @for key in &keys { (card(&visit, key)) }
            @if visit.office.may_change() { (creation(&visit)) }
        }
    };
    visit.page("/keys", "Keys", content)
}

fn card(visit: &Visit, key: &Value) -> Markup {
    let text = |name: &str| json::display(&key[name]);
    let allowed: Vec<String> = json::items(&key["allow"])
        .iter()
        .map(json::display)
        .collect();
    let colour = if key["state"] == "active" {
        "good"
    } else {
        "bad"
    };
    let buttons = html! {
        input type="hidden" name="name" value=(text("name"));
        div.actions {
            button name="choice" value="rotate" { "Rotate" }
            button.danger name="choice" value="revoke" { "Revoke" }
        }
    };

    html! {
        div.card.top {
            div {
                h3 { (text("name")) " " (badge(colour, &text("state"))) }
                p.muted { "May " (allowed.join(", ")) ", until " (text("expires").get(..10).unwrap_or_default()) "." }
                p.muted { "Made by " (plain(&text("createdBy"))) "." }
            }
            @if visit.office.may_change() && key["state"] != "revoked" { (visit.form("/keys", buttons)) }
        }
    }
}

fn creation(visit: &Visit) -> Markup {
    let fields = html! {
        label.row { "The agent's name" input name="name" required maxlength="64"; }
        label.row { "Expires on, or after" input name="expires" value="365d"; }
        ul.items {
            @for effect in Effect::ALL {
                li { label { input type="checkbox" name=(effect.name()) checked[effect == Effect::Read]; "May " (effect.name()) } }
            }
        }
        button.primary name="choice" value="create" { "Create the key" }
    };
    html! {
        h2 { "A new key" }
        div.card { (visit.form("/keys", fields)) }
    }
}

pub async fn submit(visit: Visit) -> Page {
    let name = visit.field("name").trim().to_owned();
    let issued = match visit.field("choice") {
        "create" => visit.office.create_key(wanted(&visit, name)?).await?,
        "rotate" => visit.office.rotate_key(name).await?,
        "revoke" => {
            visit.office.revoke_key(name).await?;
            return go_to("/keys");
        }
        _ => return Err(no_such_button()),
    };

    let content = html! {
        div.narrow {
            h2 { "The key of " (json::display(&issued["name"])) }
            div.card {
                p.new id="key" { (json::display(&issued["key"])) }
                p.muted { "Copy it now. Only its hash is stored, so it cannot be shown again." }
            }
            a.button href="/keys" { "Done" }
        }
    };
    visit.page("/keys", "New key", content)
}

fn wanted(visit: &Visit, name: String) -> Result<Wanted> {
    let expires = visit
        .filled("expires")
        .map(|text| clock::parse_future(&text));
    let is_ticked = |effect: &Effect| !visit.field(effect.name()).is_empty();
    Ok(Wanted {
        name,
        allow: Effect::ALL.into_iter().filter(is_ticked).collect(),
        expires: expires
            .transpose()
            .map_err(|advice| Failure::params(format!("For the expiry, {advice}.")))?,
    })
}

//! A change of the rules before it is saved: what it says, and what it would have done to the past writes.

use std::sync::Arc;

use axum::response::Html;
use maud::html;

use crate::{
    console::{
        Console,
        layout::{Refresh, Tab, plain},
        past_writes::past_writes,
    },
    error::Result,
    policy::{
        Policy,
        source::{self, PRESET_LAYER},
        words,
    },
    review::{preset_form::Fields, replay},
    values::clock::Timestamp,
};

pub async fn page(console: &Console, draft: &str, fields: &Fields) -> Result<Html<String>> {
    let in_force = &console.proxy.installation.policy;
    let source = in_force.with_preset_draft(draft);
    let before = sentences(console, in_force.current().policy.unwrap_or_default());
    let policy = source.current().for_writes()?;
    let after = sentences(console, policy.clone());
    let (_, warnings) = source::check("preset".as_ref(), Ok(draft))?;
    let replay = replay::replay(&console.proxy, &source, Timestamp::MIN).await?;
    let idle_rules = console.warnings.banners(&console.proxy, &policy).await;
    let has_higher_layers = policy.layers.len() > 1;

    let buttons = html! {
        @for (name, value) in fields { input type="hidden" name=(name) value=(value); }
        div.actions {
            button name="choice" value="edit" { "Back" }
            button.primary name="choice" value="save" { "Save these rules" }
        }
    };
    let content = html! {
        div.narrow {
            h2 { "Before you save" }
            (idle_rules)
            div.card {
                @if before == after { p { "No rule reads differently." } }
                ul.sentences {
                    @for gone in before.iter().filter(|sentence| !after.contains(sentence)) {
                        li.old { "No longer: " (plain(gone)) }
                    }
                    @for new in after.iter().filter(|sentence| !before.contains(sentence)) {
                        li.new { "New: " (plain(new)) }
                    }
                }
                @for warning in &warnings { p.finding { "Take care: " (plain(&warning.message)) } }
                @if has_higher_layers {
                    p.muted { "Your administrator's rules still apply. Where both set a limit, the stricter decides." }
                }
            }
            h2 { "What these rules would have done" }
            (past_writes(&console.base, &replay))
            (console.form("rules", buttons))
        }
    };
    Ok(console.page(Tab::Rules, "Before you save", Refresh::Never, content))
}

fn sentences(console: &Console, policy: Arc<Policy>) -> Vec<String> {
    let currency = console.proxy.local_currency();
    let presets = policy
        .layers
        .iter()
        .filter(|layer| layer.name == PRESET_LAYER);
    presets
        .flat_map(|layer| words::sentences(&policy, layer, currency.as_deref()))
        .collect()
}

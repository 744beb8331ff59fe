//! What a draft of the rules would have done to the past writes.

use maud::{Markup, html};

use super::layout::{plain, when};
use crate::review::replay::Replay;

const MOST_WRITES_SHOWN: usize = 100;

pub fn past_writes(base: &str, replay: &Replay) -> Markup {
    let latest = replay.differences.iter().rev().take(MOST_WRITES_SHOWN);
    html! {
        div.card {
            p {
                "Of " (replay.judged) " past writes, " (replay.differences.len()) " would have been treated differently."
                @if !replay.unknown.is_empty() {
                    " For " (replay.unknown.len()) " it cannot be told, since the facts were not read at the time."
                }
                @if replay.differences.len() > MOST_WRITES_SHOWN { " These are the latest." }
            }
            ul.items {
                @for write in latest {
                    li {
                        a href={ (base) "/journal/" (write.id) } { (plain(&write.summary)) }
                        p { "Then: " (verdict(write.was)) ". With these rules: " strong { (verdict(write.would_be)) } "." }
                        p.muted { (when(&write.time)) " · " (plain(&write.reason)) }
                    }
                }
            }
        }
    }
}

fn verdict(decision: &str) -> &'static str {
    match decision {
        "allow" => "allowed",
        "approve" => "needs approval",
        _ => "refused",
    }
}

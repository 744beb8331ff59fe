//! `serve`. The tests that need a real database are ignored, except under scripts/postgres with `--include-ignored`.

mod approvals;
mod bad_moments;
mod bridge;
mod company;
mod console;
mod figures;
mod identity;
mod isolation;
mod operating;
mod protocol;
mod replicas;

use crate::support::*;

const TIERS: &str = "
[[approvals.tiers]]
above = 1000
roles = ['Approver']
[[approvals.tiers]]
above = 25000
roles = ['Controller']
count = 2
";

fn keyed(arguments: Value, key: &str) -> Value {
    plus(arguments, json!({"_idempotencyKey": key}))
}

//! Wall-clock time as the crate stores it: milliseconds since 1970.

/// Unlike a monotonic clock, this one goes on while a laptop sleeps.
pub fn now_ms() -> i64 {
    jiff::Timestamp::now().as_millisecond()
}

pub fn timestamp(ms: i64) -> jiff::Timestamp {
    jiff::Timestamp::from_millisecond(ms).unwrap_or_default()
}

/// `2026-12-20T10:00:51.355Z`
pub fn iso(ms: i64) -> String {
    format!("{:.3}", timestamp(ms))
}

pub const MINUTE: i64 = 60_000;
pub const HOUR: i64 = 60 * MINUTE;
pub const DAY: i64 = 24 * HOUR;

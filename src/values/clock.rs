//! The two clocks: the wall clock, and the machine's uptime, which nobody can set. Both are read
//! and stored in whole milliseconds.

use std::{
    ops::{Add, Sub},
    sync::LazyLock,
    time::Duration,
};

use jiff::{Span, ZonedDateTime, civil::DateTime, tz::TimeZone};
use serde::{Deserialize, Serialize};

use crate::system::crypto;

/// The step from one `Timestamp` to the next.
pub const MILLISECOND: Duration = Duration::from_millis(1);
pub const SECOND: Duration = Duration::from_secs(1);
pub const MINUTE: Duration = Duration::from_mins(1);
pub const HOUR: Duration = Duration::from_hours(1);
pub const DAY: Duration = Duration::from_hours(24);

/// A time on a wall clock, ours or the server's, stored as milliseconds since 1970. A wall clock
/// can jump, so no proof may rest on the difference between two readings.
#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(transparent)]
pub struct Timestamp(i64);

impl Timestamp {
    /// The start of 1970, which is also the default.
    pub const EPOCH: Self = Self(0);
    pub const MIN: Self = Self(i64::MIN);
    pub const MAX: Self = Self(i64::MAX);

    pub fn now() -> Self {
        jiff::Timestamp::now().into()
    }

    pub fn from_millis(since_epoch: i64) -> Self {
        Self(since_epoch)
    }

    pub fn as_millis(self) -> i64 {
        self.0
    }

    pub fn parse_iso(text: &str) -> Option<Self> {
        let time: jiff::Timestamp = text.parse().ok()?;
        Some(time.into())
    }

    /// `2026-12-20T10:00:51.355Z`
    pub fn iso(self) -> String {
        format!("{:.3}", self.to_jiff())
    }

    /// For calendars and time zones. A time outside jiff's range becomes the epoch.
    pub fn to_jiff(self) -> jiff::Timestamp {
        jiff::Timestamp::from_millisecond(self.0).unwrap_or_default()
    }

    /// Zero if `earlier` is in fact later.
    pub fn duration_since(self, earlier: Self) -> Duration {
        non_negative(self.millis_since(earlier))
    }

    /// Zero if the clock has been set back to before this time.
    pub fn elapsed(self) -> Duration {
        Self::now().duration_since(self)
    }

    pub fn abs_diff(self, other: Self) -> Duration {
        Duration::from_millis(self.0.abs_diff(other.0))
    }

    /// Negative if `other` is later, as the offset between two clocks can be.
    pub fn millis_since(self, other: Self) -> i64 {
        self.0.saturating_sub(other.0)
    }

    /// A negative number gives an earlier time.
    pub fn plus_millis(self, millis: i64) -> Self {
        Self(self.0.saturating_add(millis))
    }
}

impl From<jiff::Timestamp> for Timestamp {
    fn from(time: jiff::Timestamp) -> Self {
        Self(time.as_millisecond())
    }
}

impl Add<Duration> for Timestamp {
    type Output = Self;

    fn add(self, span: Duration) -> Self {
        self.plus_millis(whole_millis(span))
    }
}

impl Sub<Duration> for Timestamp {
    type Output = Self;

    fn sub(self, span: Duration) -> Self {
        self.plus_millis(-whole_millis(span))
    }
}

/// A date, an instant, or a time ago.
pub fn parse_past(text: &str) -> Result<Timestamp, &'static str> {
    let ago = |span: Span| ZonedDateTime::now().checked_sub(span.abs()).ok();
    parse_time(text, ago).ok_or("use a date such as 2026-12-01, or a time ago such as 2h")
}

/// A date, an instant, or a time from now.
pub fn parse_future(text: &str) -> Result<Timestamp, &'static str> {
    let from_now = |span: Span| ZonedDateTime::now().checked_add(span).ok();
    parse_time(text.trim(), from_now)
        .ok_or("use a date such as 2027-06-30, or a time from now such as 90d")
}

fn parse_time(text: &str, by_span: impl Fn(Span) -> Option<ZonedDateTime>) -> Option<Timestamp> {
    if let Some(exact) = Timestamp::parse_iso(text) {
        return Some(exact);
    }
    let zoned = match text.parse::<DateTime>() {
        Ok(local) => local.to_zoned_datetime(TimeZone::system()).ok()?,
        Err(_) => by_span(text.parse().ok()?)?,
    };
    Some(zoned.timestamp().into())
}

/// Rounded up, so that whoever waits this many seconds is not too early.
pub fn seconds_rounded_up(span: Duration) -> u64 {
    whole_millis(span).unsigned_abs().div_ceil(1000)
}

/// "15 minutes", in the largest unit that measures it exactly.
pub fn in_words(span: Duration) -> String {
    let seconds = seconds_rounded_up(span);
    let (count, unit) = match seconds {
        _ if seconds.is_multiple_of(3600) => (seconds / 3600, "hour"),
        _ if seconds.is_multiple_of(60) => (seconds / 60, "minute"),
        _ => (seconds, "second"),
    };
    format!("{count} {unit}{}", if count == 1 { "" } else { "s" })
}

fn whole_millis(span: Duration) -> i64 {
    i64::try_from(span.as_millis()).unwrap_or(i64::MAX)
}

fn non_negative(millis: i64) -> Duration {
    Duration::from_millis(u64::try_from(millis).unwrap_or(0))
}

/// The time since the machine started, sleep included. Every process reads the same value.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Uptime(i64);

impl Uptime {
    pub const BOOT: Self = Self(0);

    pub fn now() -> Self {
        Self(uptime_ms())
    }

    /// Zero if `earlier` is in fact later.
    pub fn duration_since(self, earlier: Self) -> Duration {
        non_negative(self.millis_since(earlier))
    }

    pub fn elapsed(self) -> Duration {
        Self::now().duration_since(self)
    }

    /// Negative if `other` is later.
    pub fn millis_since(self, other: Self) -> i64 {
        self.0.saturating_sub(other.0)
    }
}

impl Add<Duration> for Uptime {
    type Output = Self;

    fn add(self, span: Duration) -> Self {
        Self(self.0.saturating_add(whole_millis(span)))
    }
}

#[cfg(unix)]
fn uptime_ms() -> i64 {
    use rustix::time::{ClockId, clock_gettime};

    // Only Linux stops its monotonic clock while the machine sleeps.
    #[cfg(target_os = "linux")]
    let time = clock_gettime(ClockId::Boottime);
    #[cfg(not(target_os = "linux"))]
    let time = clock_gettime(ClockId::Monotonic);

    time.tv_sec * 1000 + time.tv_nsec / 1_000_000
}

#[cfg(windows)]
fn uptime_ms() -> i64 {
    uptime_lib::get().map_or(0, |uptime| uptime.as_millis() as i64)
}

/// Linux gives each boot of the machine an id. Other systems do not.
static BOOT: LazyLock<Option<String>> = LazyLock::new(|| {
    let id = std::fs::read_to_string("/proc/sys/kernel/random/boot_id").ok()?;
    Some(crypto::short_name(&[id.trim()]))
});

/// One instant on both clocks, so that the time since can be measured whatever happens to the wall
/// clock.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Moment {
    pub wall: Timestamp,
    pub uptime: Uptime,
    boot: Option<String>,
}

impl Moment {
    pub fn now() -> Self {
        Self {
            wall: Timestamp::now(),
            uptime: Uptime::now(),
            boot: BOOT.clone(),
        }
    }

    /// Now, on another machine's clock, which shows this time.
    pub fn showing(wall: Timestamp) -> Self {
        Self {
            wall,
            ..Self::now()
        }
    }

    /// The uptime that has passed, unless the machine is known to have restarted.
    fn uptime_until(&self, later: &Moment) -> Option<Duration> {
        let restarted = later.boot != self.boot || later.uptime < self.uptime;
        if restarted {
            None
        } else {
            Some(later.uptime.duration_since(self.uptime))
        }
    }

    /// Whether `later` counts its uptime from the same boot. Where boots have no ids, a restart
    /// could go unnoticed, so the answer is yes for an hour only.
    pub fn shares_uptime_with(&self, later: &Moment) -> bool {
        self.uptime_until(later)
            .is_some_and(|passed| self.boot.is_some() || passed < HOUR)
    }

    /// What this moment's wall clock has surely reached by `later`. After a restart, all that is
    /// sure to have passed is the time since the restart.
    pub fn surely_reached(&self, later: &Moment) -> Timestamp {
        let since_restart = later.uptime.duration_since(Uptime::BOOT);
        self.wall + self.uptime_until(later).unwrap_or(since_restart)
    }

    /// What this moment's wall clock would show at `later` had nobody set it. Across a restart, the
    /// wall clock is all there is to go by.
    pub fn likely_reached(&self, later: &Moment) -> Timestamp {
        if self.shares_uptime_with(later) {
            self.surely_reached(later)
        } else {
            later.wall
        }
    }
}

/// A time that is known only to lie between two others.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Between {
    pub earliest: Timestamp,
    pub latest: Timestamp,
}

impl Between {
    pub fn contains(self, time: Timestamp) -> bool {
        (self.earliest..=self.latest).contains(&time)
    }

    /// What both allow, unless they contradict each other.
    pub fn overlap(self, other: Between) -> Option<Between> {
        let both = Between {
            earliest: self.earliest.max(other.earliest),
            latest: self.latest.min(other.latest),
        };
        (both.earliest <= both.latest).then_some(both)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn moment(wall: Duration, uptime: Duration, boot: Option<&str>) -> Moment {
        Moment {
            wall: Timestamp::EPOCH + wall,
            uptime: Uptime::BOOT + uptime,
            boot: boot.map(str::to_owned),
        }
    }

    #[test]
    fn a_moment_is_stored_as_plain_milliseconds() {
        let stored = serde_json::to_string(&moment(MINUTE, SECOND, None)).unwrap();

        assert_eq!(stored, r#"{"wall":60000,"uptime":1000,"boot":null}"#);
    }

    #[test]
    fn only_an_offset_can_be_negative() {
        let later = Timestamp::EPOCH + SECOND;

        assert_eq!(later.duration_since(Timestamp::EPOCH), SECOND);
        assert_eq!(Timestamp::EPOCH.duration_since(later), Duration::ZERO);
        assert_eq!(Timestamp::EPOCH.millis_since(later), -1000);
    }

    #[test]
    fn a_wall_clock_that_jumps_adds_no_time() {
        for boot in [Some("a"), None] {
            let sent = moment(DAY, HOUR, boot);
            let later = moment(9 * DAY, HOUR + MINUTE, boot);

            assert_eq!(sent.surely_reached(&later), Timestamp::EPOCH + DAY + MINUTE);
            assert_eq!(sent.likely_reached(&later), Timestamp::EPOCH + DAY + MINUTE);
        }
    }

    #[test]
    fn after_a_restart_only_the_new_uptime_is_sure() {
        for (before, after) in [(Some("a"), Some("b")), (None, None)] {
            let sent = moment(DAY, HOUR, before);
            let later = moment(2 * DAY, MINUTE, after);

            assert_eq!(sent.surely_reached(&later), Timestamp::EPOCH + DAY + MINUTE);
            assert_eq!(sent.likely_reached(&later), Timestamp::EPOCH + 2 * DAY);
        }
    }
}

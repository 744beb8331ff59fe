//! How far the server's clock is from ours, by its `Date` headers.

use crate::net;

#[derive(Default)]
pub struct ServerClock {
    /// The last header that could be read, and its time. Answers within one second repeat it.
    last: Option<(String, i64)>,
    ahead: i64,
}

impl ServerClock {
    pub fn hear(&mut self, date: &str, now: i64) {
        let time = match &self.last {
            Some((last, time)) if last == date => *time,
            _ => {
                let Some(time) = net::http_date(date) else { return };
                self.last = Some((date.into(), time));
                time
            }
        };
        self.ahead = time - now;
    }

    /// In milliseconds. `Date` has whole seconds, so a small difference counts as none.
    pub fn ahead(&self) -> i64 {
        if (-2500..=0).contains(&self.ahead) { 0 } else { self.ahead }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_last_readable_date_counts() {
        let mut clock = super::ServerClock::default();
        for (date, now, ahead) in [
            ("soon", 5000, 0),
            ("Thu, 01 Jan 1970 00:01:00 GMT", 5000, 55_000),
            ("Thu, 01 Jan 1970 00:01:00 GMT", 5400, 54_600),
            ("soon", 6000, 54_600),
            ("Thu, 01 Jan 1970 00:00:07 GMT", 7900, 0),
            ("Thu, 01 Jan 1970 00:00:07 GMT", 17_000, -10_000),
        ] {
            clock.hear(date, now);
            assert_eq!(clock.ahead(), ahead, "{date} at {now}");
        }
    }
}

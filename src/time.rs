//! The router's clock: whoever drives a router tells it the time.

use std::ops::{Add, Sub};
use std::time::Duration;

/// Microseconds since a start that the driver chooses. Arithmetic saturates, because
/// lifetimes come from the network.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time(u64);

impl Time {
    /// The start.
    pub const ZERO: Self = Self(0);
    /// Later than any other time.
    pub const NEVER: Self = Self(u64::MAX);

    /// The time this many microseconds after the start.
    pub const fn from_micros(micros: u64) -> Self {
        Self(micros)
    }

    /// Microseconds since the start.
    pub const fn as_micros(self) -> u64 {
        self.0
    }

    pub(crate) const fn after_millis(self, millis: u64) -> Self {
        Self(self.0.saturating_add(millis.saturating_mul(1000)))
    }

    /// Rounded down. It is signed, so that it can be compared with times before the start.
    pub(crate) const fn as_millis(self) -> i64 {
        (self.0 / 1000) as i64
    }

    /// A time before the start becomes the start.
    pub(crate) const fn from_millis(millis: i64) -> Self {
        Self::ZERO.after_millis(if millis < 0 { 0 } else { millis as u64 })
    }

    pub(crate) const fn millis_since(self, earlier: Self) -> u64 {
        self.0.saturating_sub(earlier.0) / 1000
    }
}

impl Add<Duration> for Time {
    type Output = Self;

    fn add(self, span: Duration) -> Self {
        let seconds = span.as_secs().saturating_mul(1_000_000);
        Self(self.0.saturating_add(seconds).saturating_add(span.subsec_micros().into()))
    }
}

impl Sub for Time {
    type Output = Duration;

    fn sub(self, earlier: Self) -> Duration {
        Duration::from_micros(self.0.saturating_sub(earlier.0))
    }
}

/// Lets something happen at most once in a period, such as a log line that packets can cause.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Throttle(Time);

impl Throttle {
    pub fn allows(&mut self, now: Time, period: Duration) -> bool {
        let allowed = now >= self.0;
        if allowed {
            self.0 = now + period;
        }
        allowed
    }
}

//! When an Interest counts as lost.
//!
//! A mean and a variance, as TCP keeps them, describe one source. Here caches at any distance
//! answer in any pattern, so the timer follows the slowest answer instead. A long timer costs
//! nothing until a packet is lost, so only losses make it forget: no run of hits can shorten it.

use std::time::Duration;

use crate::Time;

/// Assumed of a source that has not been heard yet.
const FIRST_ROUND_TRIP: Duration = Duration::from_millis(200);
/// Above the 10 ms and 20 ms in which routers ignore a first and a second retransmission.
const MARGIN: Duration = Duration::from_millis(25);
const JITTER: Duration = Duration::from_millis(5);
/// With its margins, this stays below an Interest's lifetime.
const LONGEST_ROUND_TRIP: Duration = Duration::from_secs(3);
const LONGEST_BACKOFF: Duration = Duration::from_secs(1);
/// Rounds without any answer that a lossy link explains as well as an outage does.
const UNLUCKY_ROUNDS: u32 = 2;

#[derive(Clone, Debug)]
pub struct Timer {
    /// The slowest answer of this period and of the one before. A loss ends a period.
    slowest: [Duration; 2],
    period_start: Time,
    heard: Option<Time>,
    /// Rounds without any answer, and when the latest was counted.
    silence: (u32, Time),
}

impl Default for Timer {
    fn default() -> Self {
        Self {
            slowest: [Duration::ZERO, FIRST_ROUND_TRIP],
            period_start: Time::ZERO,
            heard: None,
            silence: (0, Time::ZERO),
        }
    }
}

impl Timer {
    pub fn timeout(&self) -> Duration {
        let plain = self.expected() + MARGIN;
        match self.silence.0.saturating_sub(UNLUCKY_ROUNDS - 1) {
            0 => plain,
            doublings => (plain * (1 << doublings.min(6))).min(LONGEST_BACKOFF.max(plain)),
        }
    }

    pub fn is_out(&self) -> bool {
        self.silence.0 > UNLUCKY_ROUNDS
    }

    /// Takes the answer to an Interest that was sent at `first`, and for the last time at `last`.
    pub fn on_answer(&mut self, now: Time, first: Time, last: Time) {
        // An answer to the repeat would have come by now, so this is a slow one to the original.
        let is_late = now - last > self.expected() + JITTER;
        let sample = now - if is_late { first } else { last };
        self.slowest[0] = self.slowest[0].max(sample.min(LONGEST_ROUND_TRIP));
        (self.heard, self.silence.0) = (Some(now), 0);
    }

    /// Returns whether anything else was answered meanwhile; if not, the path may be out.
    pub fn on_timeout(&mut self, now: Time, sent: Time) -> bool {
        let is_alive = self.heard.is_some_and(|heard| heard >= sent);
        if !is_alive && sent >= self.silence.1 {
            self.silence = (self.silence.0.saturating_add(1), now);
        }
        if is_alive && sent >= self.period_start {
            (self.slowest, self.period_start) = ([Duration::ZERO, self.slowest[0]], now);
        }
        is_alive
    }

    fn expected(&self) -> Duration {
        let slowest = self.slowest[0].max(self.slowest[1]);
        slowest + slowest / 4
    }
}

//! How many Interests may be in flight, and when one counts as lost: CUBIC (RFC 9438) and the
//! retransmission timer of RFC 6298.

use std::time::{Duration, Instant};

const FIRST_WINDOW: f64 = 8.0;
const SMALLEST_WINDOW: f64 = 2.0;
const BETA: f64 = 0.7;
const CUBIC: f64 = 0.4;
const FIRST_TIMEOUT: Duration = Duration::from_millis(250);
/// Above the 10 ms and 20 ms in which routers ignore a first and a second retransmission.
const SMALLEST_MARGIN: Duration = Duration::from_millis(25);
const LONGEST_BACKOFF: Duration = Duration::from_secs(1);

pub struct Pace {
    window: f64,
    limit: f64,
    /// Slow start ends here.
    threshold: f64,
    /// The window before the latest reduction.
    peak: f64,
    reduced: Instant,
    /// The smoothed round trip and its variation.
    round_trip: Option<(Duration, Duration)>,
    timeout: Duration,
    backed_off: Instant,
    heard_since_backoff: bool,
}

impl Pace {
    pub fn new(limit: usize, now: Instant) -> Self {
        let limit = limit as f64;
        Self {
            window: FIRST_WINDOW.min(limit),
            limit,
            threshold: limit,
            peak: limit,
            reduced: now,
            round_trip: None,
            timeout: FIRST_TIMEOUT,
            backed_off: now,
            heard_since_backoff: true,
        }
    }

    pub fn window(&self) -> usize {
        self.window as usize
    }

    pub fn timeout(&self) -> Duration {
        self.timeout
    }

    /// Only for an Interest that was sent once; which of several was answered is unknown.
    pub fn on_round_trip(&mut self, sample: Duration) {
        let (mean, variation) =
            self.round_trip.map_or((sample, sample / 2), |(mean, variation)| {
                ((mean * 7 + sample) / 8, (variation * 3 + mean.abs_diff(sample)) / 4)
            });
        self.round_trip = Some((mean, variation));
        self.timeout = mean + (variation * 4).max(mean / 4).max(SMALLEST_MARGIN);
    }

    pub fn on_data(&mut self, now: Instant) {
        self.heard_since_backoff = true;
        let growth = if self.window < self.threshold {
            1.0
        } else {
            let plateau = (self.peak * (1.0 - BETA) / CUBIC).cbrt();
            let time = (now - self.reduced).as_secs_f64();
            let target = CUBIC * (time - plateau).powi(3) + self.peak;
            // On short paths the curve is slower than plain AIMD.
            let additive = 3.0 * (1.0 - BETA) / (1.0 + BETA);
            (target - self.window).clamp(additive, self.window / 2.0 + additive) / self.window
        };
        self.window = (self.window + growth).min(self.limit);
    }

    /// An Interest that was sent at `sent` met congestion. A window is reduced only once.
    pub fn on_congestion(&mut self, now: Instant, sent: Instant) {
        if sent >= self.reduced {
            (self.peak, self.reduced) = (self.window, now);
            self.window = (self.window * BETA).max(SMALLEST_WINDOW).min(self.limit);
            self.threshold = self.window;
        }
    }

    pub fn on_timeout(&mut self, now: Instant, sent: Instant) {
        let is_new_round = sent >= self.backed_off;
        if self.heard_since_backoff {
            self.on_congestion(now, sent);
        } else if is_new_round {
            // The path is out. The threshold stays, so that slow start regains the rate.
            self.window = SMALLEST_WINDOW.min(self.limit);
        }
        if is_new_round {
            let mean = self.round_trip.map_or(Duration::ZERO, |(mean, _)| mean);
            self.timeout = (self.timeout * 2).min(LONGEST_BACKOFF.max(mean * 4));
            (self.backed_off, self.heard_since_backoff) = (now, false);
        }
    }
}

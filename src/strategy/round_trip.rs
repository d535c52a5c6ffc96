//! How long a next hop takes to answer.

use std::time::Duration;

/// NFD's: the timeout before any answer, and its bounds after one.
const FIRST_TIMEOUT: Duration = Duration::from_secs(1);
const SHORTEST_TIMEOUT: Duration = Duration::from_millis(200);
const LONGEST_TIMEOUT: Duration = Duration::from_secs(60);

/// The smoothed time and its variation, as in RFC 6298.
#[derive(Clone, Copy, Debug, Default)]
pub struct RoundTrip(Option<(Duration, Duration)>);

impl RoundTrip {
    pub fn add(&mut self, sample: Duration) {
        self.0 = Some(self.0.map_or((sample, sample / 2), |(mean, variation)| {
            ((mean * 7 + sample) / 8, (variation * 3 + mean.abs_diff(sample)) / 4)
        }));
    }

    pub fn mean(self) -> Option<Duration> {
        self.0.map(|(mean, _)| mean)
    }

    pub fn timeout(self) -> Duration {
        let timeout = self.0.map_or(FIRST_TIMEOUT, |(mean, variation)| mean + 4 * variation);
        timeout.clamp(SHORTEST_TIMEOUT, LONGEST_TIMEOUT)
    }
}

//! Percentiles of any number of times, to within 1%, in constant memory.

use std::time::Duration;

use hdrhistogram::Histogram;
use serde::Serialize;

/// Longer ones count as this. A fixed range keeps allocation out of the timed loop.
const LONGEST_NANOS: u64 = 3600 * 1_000_000_000;

pub struct RoundTrips {
    nanos: Histogram<u64>,
    longest: Duration,
}

/// In microseconds.
#[derive(Debug, Serialize)]
pub struct Percentiles {
    pub p50: f64,
    pub p90: f64,
    pub p99: f64,
    pub p999: f64,
    pub max: f64,
}

impl Default for RoundTrips {
    fn default() -> Self {
        let nanos = Histogram::new_with_max(LONGEST_NANOS, 2).expect("the bounds are constant");
        Self { nanos, longest: Duration::ZERO }
    }
}

impl RoundTrips {
    #[inline]
    pub fn record(&mut self, time: Duration) {
        self.nanos.saturating_record(time.as_nanos() as u64);
        self.longest = self.longest.max(time);
    }

    pub fn merge(mut self, other: &Self) -> Self {
        self.nanos += &other.nanos;
        Self { longest: self.longest.max(other.longest), ..self }
    }

    pub fn percentiles(&self) -> Percentiles {
        // A bucket's lower edge, so that no percentile exceeds the maximum.
        let micros =
            |share| self.nanos.lowest_equivalent(self.nanos.value_at_quantile(share)) as f64 / 1e3;
        let [p50, p90, p99, p999] = [0.5, 0.9, 0.99, 0.999].map(micros);
        Percentiles { p50, p90, p99, p999, max: self.longest.as_nanos() as f64 / 1e3 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_are_within_one_percent() {
        let mut histogram = RoundTrips::default();
        (1..=10_000).for_each(|micros| histogram.record(Duration::from_micros(micros)));
        let Percentiles { p50, p90, p99, p999, max } = histogram.percentiles();
        for (found, exact) in [(p50, 5000.0), (p90, 9000.0), (p99, 9900.0), (p999, 9990.0)] {
            assert!((0.99..=1.0).contains(&(found / exact)), "{found} for {exact}");
        }
        assert_eq!(max, 10_000.0);
    }
}

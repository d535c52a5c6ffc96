//! Percentiles of any number of times, to within 1%, in constant memory.

use std::time::Duration;

use serde::Serialize;

/// Buckets for each doubling, as a power of two.
const PRECISION: u32 = 7;

pub struct Histogram {
    buckets: Vec<u64>,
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

impl Default for Histogram {
    fn default() -> Self {
        Self { buckets: vec![0; 64 << PRECISION], longest: Duration::ZERO }
    }
}

impl Histogram {
    #[inline]
    pub fn record(&mut self, time: Duration) {
        let nanos = time.as_nanos() as u64;
        let shift = nanos.max(1).ilog2().saturating_sub(PRECISION);
        self.buckets[((shift as usize) << PRECISION) + (nanos >> shift) as usize] += 1;
        self.longest = self.longest.max(time);
    }

    pub fn percentiles(&self) -> Percentiles {
        let [p50, p90, p99, p999] = [0.5, 0.9, 0.99, 0.999].map(|share| self.quantile(share));
        Percentiles { p50, p90, p99, p999, max: self.longest.as_nanos() as f64 / 1e3 }
    }

    fn quantile(&self, share: f64) -> f64 {
        let rank = (self.buckets.iter().sum::<u64>() as f64 * share).ceil() as u64;
        let mut seen = 0;
        let bucket = self.buckets.iter().position(|count| {
            seen += count;
            seen >= rank
        });
        let bucket = bucket.unwrap_or(0);
        let shift = (bucket >> PRECISION).saturating_sub(1);
        (((bucket - (shift << PRECISION)) as u64) << shift) as f64 / 1e3
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_are_within_one_percent() {
        let mut histogram = Histogram::default();
        (1..=10_000).for_each(|micros| histogram.record(Duration::from_micros(micros)));
        let Percentiles { p50, p90, p99, p999, max } = histogram.percentiles();
        for (found, exact) in [(p50, 5000.0), (p90, 9000.0), (p99, 9900.0), (p999, 9990.0)] {
            assert!((0.99..=1.0).contains(&(found / exact)), "{found} for {exact}");
        }
        assert_eq!(max, 10_000.0);
    }
}

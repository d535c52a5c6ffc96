//! Means and percentiles in bounded memory.

/// Counts whole numbers. The mean is exact; percentiles keep three digits.
#[derive(Clone, Debug)]
pub struct Histogram {
    /// Its buckets are narrower than the third digit, so no two rounded values share one.
    rounded: hdrhistogram::Histogram<u64>,
    sum: u128,
}

impl Default for Histogram {
    fn default() -> Self {
        Self { rounded: hdrhistogram::Histogram::new(3).expect("3 digits are allowed"), sum: 0 }
    }
}

impl Histogram {
    #[inline]
    pub fn add(&mut self, value: u64) {
        // It grows to hold any value up to this bound.
        self.rounded += three_digits(value.min(u64::MAX / 4));
        self.sum += u128::from(value);
    }

    pub fn count(&self) -> u64 {
        self.rounded.len()
    }

    pub fn mean(&self) -> f64 {
        self.sum as f64 / self.count() as f64
    }

    /// The least value that is no smaller than this many in a hundred.
    pub fn percentile(&self, percent: u64) -> f64 {
        if self.rounded.is_empty() {
            return f64::NAN;
        }
        // Aiming between two ranks keeps a rounding error from picking the next.
        let rank = (self.count() * percent).div_ceil(100) as f64 - 0.5;
        three_digits(self.rounded.value_at_quantile(rank / self.count() as f64)) as f64
    }
}

/// Rounds down in decimal, so that a round trip of 36 ms reads 36 and not a bucket's edge.
#[inline]
fn three_digits(value: u64) -> u64 {
    value - value % 10u64.pow(value.checked_ilog10().unwrap_or(0).saturating_sub(2))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_keep_three_digits() {
        for (value, kept) in
            [(0, 0.0), (999, 999.0), (1000, 1e3), (36_049, 36e3), (9_999_999, 999e4)]
        {
            let mut one = Histogram::default();
            one.add(value);
            assert_eq!((one.percentile(50), one.mean()), (kept, value as f64));
        }
        let mut many = Histogram::default();
        assert!(many.percentile(50).is_nan());
        (1..=200).for_each(|value| many.add(value));
        assert_eq!([50, 90, 99].map(|percent| many.percentile(percent)), [100.0, 180.0, 198.0]);
    }
}

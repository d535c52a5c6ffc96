//! Means and percentiles in bounded memory.

/// Counts whole numbers. The mean is exact; percentiles keep three digits.
#[derive(Clone, Debug, Default)]
pub struct Histogram {
    counts: Vec<u64>,
    total: u64,
    sum: u128,
}

impl Histogram {
    #[inline]
    pub fn add(&mut self, value: u64) {
        let (mut digits, mut dropped) = (value, 0);
        while digits >= 1000 {
            (digits, dropped) = (digits / 10, dropped + 1);
        }
        let index = dropped * 900 + digits as usize;
        if index >= self.counts.len() {
            self.counts.resize(index + 1, 0);
        }
        self.counts[index] += 1;
        self.total += 1;
        self.sum += u128::from(value);
    }

    pub const fn count(&self) -> u64 {
        self.total
    }

    pub fn mean(&self) -> f64 {
        self.sum as f64 / self.total as f64
    }

    /// The least value that is no smaller than this many in a hundred.
    pub fn percentile(&self, percent: u64) -> f64 {
        let mut seen = 0;
        let index = self.counts.iter().position(|count| {
            seen += count;
            seen * 100 >= self.total * percent
        });
        index.map_or(f64::NAN, |index| {
            let dropped = index.saturating_sub(100) / 900;
            (index - dropped * 900) as f64 * 10f64.powi(dropped as i32)
        })
    }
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

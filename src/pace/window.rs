//! How many Interests may be in flight: CUBIC (RFC 9438).

use crate::Time;

const FIRST: f64 = 8.0;
const SMALLEST: f64 = 2.0;
const BETA: f64 = 0.7;
const CUBIC: f64 = 0.4;
/// Growth in a round trip where the curve is slower than plain AIMD, as on short paths.
const ADDITIVE: f64 = 3.0 * (1.0 - BETA) / (1.0 + BETA);

#[derive(Clone, Debug)]
pub struct Window {
    size: f64,
    limit: f64,
    /// Slow start ends here.
    threshold: f64,
    /// The size before the latest reduction, and the seconds in which the curve regains it.
    peak: (f64, f64),
    reduced: Option<Time>,
}

impl Window {
    pub fn new(limit: usize) -> Self {
        let limit = limit as f64;
        Self { size: FIRST.min(limit), limit, threshold: limit, peak: (limit, 0.0), reduced: None }
    }

    pub fn size(&self) -> usize {
        self.size as usize
    }

    pub fn peak(&self) -> f64 {
        self.peak.0
    }

    /// Whether an Interest of that time says anything about the present size.
    pub fn is_current(&self, sent: Time) -> bool {
        self.reduced.is_none_or(|reduced| sent >= reduced)
    }

    pub fn grow(&mut self, now: Time) {
        let growth = match self.reduced {
            Some(reduced) if self.size >= self.threshold => {
                let (peak, plateau) = self.peak;
                let time = (now - reduced).as_secs_f64() - plateau;
                let target = CUBIC * time * time * time + peak;
                (target - self.size).clamp(ADDITIVE, self.size / 2.0 + ADDITIVE) / self.size
            }
            _ => 1.0,
        };
        self.size = (self.size + growth).min(self.limit);
    }

    pub fn reduce(&mut self, now: Time) {
        self.peak = (self.size, (self.size * (1.0 - BETA) / CUBIC).cbrt());
        self.size = (self.size * BETA).max(SMALLEST).min(self.limit);
        (self.threshold, self.reduced) = (self.size, Some(now));
    }

    /// The path is out. The threshold stays, so that slow start regains the rate.
    pub fn collapse(&mut self) {
        self.threshold = self.threshold.max(self.size);
        self.size = SMALLEST.min(self.limit);
    }

    /// The reductions so far were for nothing.
    pub fn start_again(&mut self) {
        self.threshold = self.limit;
    }
}

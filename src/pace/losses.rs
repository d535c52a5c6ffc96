//! Telling a link that loses packets from one that is full.
//!
//! A link that loses 5% of its frames loses a quarter of its six-fragment segments at any rate,
//! and a window that shrank at each loss would stay at two. So the loss that remains when the
//! window is well below what the path has carried is learnt as its *background*, and only a rise
//! above that counts as congestion. The rise is found by Page's cumulative sum.

/// A window that no path is too narrow for.
const HARMLESS_WINDOW: f64 = 8.0;
/// How far below what the path has carried a window is harmless too.
const HARMLESS_SHARE: f64 = 0.8;
/// Congestion is taken to lose this share of what the background leaves.
const CONGESTION_LOSS: f64 = 0.15;
/// The log-likelihood ratio at which that is believed. On a clean path it takes two losses.
const PROOF: f64 = 7.0;
const BACKGROUNDS: (f64, f64) = (0.001, 0.7);
const SLIGHT: f64 = 0.04;
/// The background is a mean over this many Interests, and counts as known after the first few.
const MEMORY: u32 = 512;
const ENOUGH: u32 = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Usual,
    Congested,
    /// It has just become clear that the path loses packets at any rate.
    Lossy,
}

#[derive(Clone, Debug, Default)]
pub struct Losses {
    background: f64,
    lessons: u32,
    evidence: f64,
    /// Of the Interests that were in flight at the latest reduction: answered, and all.
    at_peak: Option<(u32, u32)>,
}

impl Losses {
    pub fn on_reduction(&mut self) {
        (self.evidence, self.at_peak) = (0.0, Some((0, 0)));
    }

    /// Takes the fate of an Interest from before the latest reduction.
    pub fn on_earlier(&mut self, is_lost: bool) {
        if let Some((answered, all)) = &mut self.at_peak {
            (*answered, *all) = (*answered + u32::from(!is_lost), *all + 1);
        }
    }

    /// Takes the fate of an Interest that went out in a window of this size.
    pub fn judge(&mut self, is_lost: bool, window: f64, peak: f64, is_queued: bool) -> Verdict {
        let usual = self.background.clamp(BACKGROUNDS.0, BACKGROUNDS.1);
        if is_lost {
            self.evidence += (1.0 + (1.0 - usual) * CONGESTION_LOSS / usual).ln();
        } else if self.evidence > 0.0 {
            self.evidence = (self.evidence + (1.0 - CONGESTION_LOSS).ln()).max(0.0);
        }
        // Before any reduction there is nothing to explain, and hits would teach a clean path.
        let carried = self.at_peak.map(|(answered, all)| {
            (peak * f64::from(answered) / f64::from(all.max(1)) * HARMLESS_SHARE)
                .max(HARMLESS_WINDOW)
        });
        // Downloads that share a bottleneck would take each other's losses for the link's, and
        // outbid each other. So a queue teaches nothing, and only the smallest windows teach much.
        let is_credible = window <= HARMLESS_WINDOW || self.background < SLIGHT;
        if !is_queued && is_credible && carried.is_some_and(|carried| window <= carried) {
            self.lessons = (self.lessons + 1).min(MEMORY);
            self.background += (f64::from(is_lost) - self.background) / f64::from(self.lessons);
            if self.lessons == ENOUGH && self.background > CONGESTION_LOSS / 4.0 {
                return Verdict::Lossy;
            }
        }
        if self.evidence > PROOF { Verdict::Congested } else { Verdict::Usual }
    }
}

//! Telling a retransmission that deserves to go on from one that comes too soon.

use crate::Time;
use crate::forward::Parameters;

/// An interval that grows with each repeat that is let through, set by NFD's parameters
/// `retx-suppression-initial`, `-max` and `-multiplier`.
#[derive(Clone, Copy, Debug)]
pub struct Suppression {
    initial_ms: u32,
    max_ms: u32,
    multiplier: f32,
}

impl Suppression {
    /// Reads those parameters.
    ///
    /// # Errors
    /// A value that is no number, or with which the interval would shrink.
    pub fn new(parameters: &Parameters) -> Result<Self, String> {
        let initial_ms = parameters.get("retx-suppression-initial", 10)?;
        let max_ms = parameters.get("retx-suppression-max", 250)?;
        let multiplier = parameters.get("retx-suppression-multiplier", 2.0)?;
        if (1..=max_ms).contains(&initial_ms) && (1.0..1e6).contains(&multiplier) {
            Ok(Self { initial_ms, max_ms, multiplier })
        } else {
            Err("the suppression interval must start above 0 and may not shrink".into())
        }
    }

    /// Whether a repeat comes too soon. `interval_ms` is the caller's to keep, and starts as 0.
    pub fn suppresses(&self, now: Time, last_sent: Time, interval_ms: &mut u32) -> bool {
        let interval = self.initial_ms.max(*interval_ms);
        let is_too_soon = now < last_sent.after_millis(interval.into());
        if !is_too_soon {
            *interval_ms = ((interval as f32 * self.multiplier) as u32).min(self.max_ms);
        }
        is_too_soon
    }
}

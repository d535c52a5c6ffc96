//! When a face's packets get a congestion mark.

use std::time::Duration;

use crate::Time;

/// On a slow link, a queue is long once it takes this long to send.
const LONG_WAIT: Duration = Duration::from_millis(10);
/// The span over which a link's rate is measured.
const RATE_SPAN: Duration = Duration::from_millis(100);

/// NFD's marking, after CoDel: a queue that stays long is marked more and more often.
///
/// The queue is the router's own together with the kernel's, of which the driver tells.
#[derive(Debug)]
pub struct Marking {
    pub enabled: bool,
    pub interval: Duration,
    pub threshold: usize,
    /// Set while the queue is long.
    next_mark: Option<Time>,
    marks: u32,
    /// What waited below the router when the driver last looked.
    below: usize,
    /// What the link sends in [`LONG_WAIT`].
    short_queue: usize,
    /// The bytes that have been written since a time.
    written: (usize, Time),
}

impl Default for Marking {
    fn default() -> Self {
        Self {
            enabled: true,
            interval: Duration::from_millis(100),
            threshold: 65_536,
            next_mark: None,
            marks: 0,
            below: 0,
            short_queue: usize::MAX,
            written: (0, Time::ZERO),
        }
    }
}

impl Marking {
    /// The most bytes that may stand in the queue without marks. NFD's threshold alone is a
    /// tenth of a second at 5 Mbit/s. A quarter of it still keeps any link busy.
    #[inline]
    pub fn tolerated(&self) -> usize {
        self.short_queue.max(self.threshold / 4).min(self.threshold)
    }

    /// Takes note of the bytes that wait below the router.
    pub fn observe(&mut self, below: usize) {
        self.below = below;
    }

    /// Takes note of bytes that have gone to the link. While a queue stands, which is the only
    /// time that it matters, their rate is the link's.
    pub fn measure(&mut self, now: Time, bytes: usize) {
        let (written, elapsed) = (self.written.0 + bytes, now - self.written.1);
        self.written.0 = written;
        if elapsed >= RATE_SPAN {
            self.short_queue = (written as f64 * LONG_WAIT.div_duration_f64(elapsed)) as usize;
            self.written = (0, now);
        }
    }

    /// Whether [`Self::is_due`] would say no, and change nothing.
    #[inline]
    pub(super) fn is_calm(&self, queued: usize) -> bool {
        self.next_mark.is_none() && queued + self.below <= self.tolerated()
    }

    /// Whether to mark a packet that finds `queued` bytes before it in the router.
    #[inline]
    pub(super) fn is_due(&mut self, now: Time, queued: usize) -> bool {
        if queued + self.below <= self.tolerated() {
            (self.next_mark, self.marks) = (None, 0);
            return false;
        }
        let due = *self.next_mark.get_or_insert(now + self.interval);
        if now >= due {
            self.marks = self.marks.saturating_add(1);
            // Marks that fell due while nothing was sent are not made up for in a burst.
            let from = if now - due > self.interval { now } else { due };
            self.next_mark =
                Some(from + self.interval.div_f64((f64::from(self.marks) + 1.0).sqrt()));
        }
        now >= due
    }

    /// Whether the queue has stayed long, rather than filled within one batch.
    pub(super) fn is_standing(&self) -> bool {
        self.marks > 0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Sends `size` bytes each millisecond for 300 ms, and returns the times of the marks.
    fn marks(size: usize, queued: usize, below: usize) -> Vec<u64> {
        let mut marking = Marking::default();
        marking.observe(below);
        let is_marked = |&millis: &u64| {
            let now = Time::from_micros(millis * 1000);
            marking.measure(now, size);
            marking.is_due(now, queued)
        };
        (0..300).filter(is_marked).collect()
    }

    #[test]
    fn a_queue_counts_wherever_it_stands() {
        for (queued, below) in [(70_000, 0), (0, 70_000), (35_000, 35_000)] {
            assert_eq!(marks(8000, queued, below), [100, 171, 229, 279]);
        }
        assert_eq!(marks(8000, 30_000, 30_000), [0; 0]);
    }

    #[test]
    fn a_slow_link_is_marked_by_the_wait_but_may_always_hold_a_large_packet() {
        assert_eq!(marks(1000, 0, 30_000), [200, 271]);
        assert_eq!(marks(4000, 0, 30_000), [0; 0]);
        assert_eq!(marks(10, 0, 9000), [0; 0]);
    }
}

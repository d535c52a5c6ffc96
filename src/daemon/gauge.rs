//! Watches a face's queue in the kernel, so that congestion marks can count it.

use std::time::Duration;

use crate::Time;

/// Asking costs a system call, so a busy face asks no more often than this.
const PAUSE: Duration = Duration::from_millis(1);
/// A face that has stopped writing looks again after this, and then ever more seldom.
const FIRST_RETURN: Duration = Duration::from_millis(10);
const LAST_RETURN: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Gauge {
    /// The queue at the last look.
    pub backlog: usize,
    /// What may wait there without marks.
    pub tolerated: usize,
    /// When the transport last took something.
    pub moved: Time,
    written_since: usize,
    looked: Time,
}

impl Gauge {
    pub fn may_be_long(&self) -> bool {
        self.backlog + self.written_since > self.tolerated
    }

    /// Belongs before a write. After it, even the quickest reader would seem to be behind.
    pub fn look(&mut self, now: Time, backlog: impl FnOnce() -> usize) {
        if self.may_be_long() && now >= self.looked + PAUSE {
            (self.backlog, self.written_since, self.looked) = (backlog(), 0, now);
        }
    }

    /// Bytes that `have_waited` only move from one queue to the other, and go on counting.
    pub fn on_write(&mut self, now: Time, bytes: usize, have_waited: bool) {
        if bytes > 0 {
            *if have_waited { &mut self.backlog } else { &mut self.written_since } += bytes;
            self.moved = now;
        }
    }

    /// When to look although nothing is written, lest an old figure mark a later packet.
    pub fn next_look(&self, now: Time) -> Time {
        now + ((now - self.moved) / 2).clamp(FIRST_RETURN, LAST_RETURN)
    }
}

//! Walking a large table a slice at a time, between packets.

use std::ops::Range;
use std::time::Duration;

use crate::Time;
use crate::table::Slot;

const SLICE: Slot = 512;
const PAUSE: Duration = Duration::from_millis(1);

#[derive(Debug)]
pub struct Sweep {
    due: Time,
    next: Slot,
    /// When to start once more, because something changed behind the cursor.
    again: Time,
}

impl Default for Sweep {
    fn default() -> Self {
        Self { due: Time::NEVER, next: 0, again: Time::NEVER }
    }
}

impl Sweep {
    pub fn request(&mut self, at: Time) {
        let start = if self.next == 0 { &mut self.due } else { &mut self.again };
        *start = at.min(*start);
    }

    pub fn deadline(&self) -> Time {
        self.due
    }

    pub fn is_idle(&self) -> bool {
        self.due == Time::NEVER
    }

    pub fn postpone(&mut self, until: Time) {
        self.due = self.due.max(until);
    }

    /// The slots to visit now, of tables that use none from `limit` on.
    pub fn slice(&mut self, now: Time, limit: Slot) -> Range<Slot> {
        if now < self.due {
            return 0..0;
        }
        let slice = self.next..limit.min(self.next + SLICE);
        if slice.end < limit {
            (self.next, self.due) = (slice.end, now + PAUSE);
        } else {
            *self = Self { due: self.again, ..Self::default() };
        }
        slice
    }
}

//! Whether a queue stands on the path, going by round trips from sources at any distance.

use std::time::Duration;

use crate::Time;

const JITTER: Duration = Duration::from_millis(5);
const STANDING: Duration = Duration::from_millis(50);

#[derive(Clone, Debug, Default)]
pub struct Queue {
    /// The shortest round trip to the farthest source, and the longest to any.
    empty: Duration,
    longest: Duration,
    /// The first and the latest of the answers in a row that were held up.
    held_up: Option<(Time, Time)>,
}

impl Queue {
    pub fn on_round_trip(&mut self, now: Time, sample: Duration) {
        // A queue grows by degrees. A leap is a farther source, and a drop a nearer one.
        if self.longest.is_zero() || sample > 2 * self.longest + JITTER {
            self.empty = sample;
        }
        self.longest = self.longest.max(sample);
        if sample > self.empty + self.empty / 8 + JITTER {
            self.held_up = Some((self.held_up.map_or(now, |(first, _)| first), now));
        } else if sample >= self.empty / 2 {
            (self.empty, self.held_up) = (self.empty.min(sample), None);
        }
    }

    pub fn is_standing(&self) -> bool {
        self.held_up.is_some_and(|(first, latest)| latest - first >= STANDING)
    }
}

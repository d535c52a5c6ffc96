//! Tells the packets of one download from those of the next, so that it counts once and is
//! placed once. Nothing on the wire says so: it is inferred from the segments that pass.

use std::time::Duration;

use foldhash::fast::FixedState;
use hashbrown::HashMap;

use crate::Time;
use crate::table::store::Progress;

/// An object is forgotten after one to two of these, or after this many others.
const GENERATION: Duration = Duration::from_secs(10);
const GENERATION_SIZE: usize = 16_384;
/// The first packets of a download may overtake each other.
const DISORDER: u32 = 32;
/// A stream or a run of ranges has no end, so it begins anew after this many packets.
const STRETCH: u32 = 4096;

#[derive(Clone, Copy, Debug, Default)]
struct Passage {
    /// The lowest segment since the latest beginning, and the packets since then.
    lowest: u64,
    count: u32,
    /// Downloads that have begun and have not reached the last segment.
    readers: u16,
    has_hit: bool,
}

/// By the keyed hash of an object's name, which nobody outside can choose.
#[derive(Default)]
pub struct Passages {
    recent: HashMap<u64, Passage, FixedState>,
    earlier: HashMap<u64, Passage, FixedState>,
    since: Time,
}

impl Passages {
    /// Notes a segment that the store or a face has supplied.
    #[inline]
    pub fn see(
        &mut self,
        now: Time,
        object: u64,
        segment: u64,
        last: Option<u64>,
        is_hit: bool,
    ) -> Progress {
        if now >= self.since + GENERATION || self.recent.len() >= GENERATION_SIZE {
            self.age(now);
        }
        let passage = self
            .recent
            .entry(object)
            .or_insert_with(|| self.earlier.get(&object).copied().unwrap_or_default());
        let is_open_ended = last.is_none() || passage.lowest > 0;
        let is_new = passage.count == 0
            || segment == passage.lowest
            || (segment < passage.lowest && passage.count > DISORDER);
        let begins = is_new || (is_open_ended && passage.count >= STRETCH);
        if begins {
            *passage = Passage {
                lowest: segment,
                count: 0,
                readers: passage.readers.saturating_add(1),
                has_hit: false,
            };
        }
        let is_last = Some(segment) == last;
        passage.lowest = passage.lowest.min(segment);
        passage.count = passage.count.saturating_add(1);
        passage.readers = passage.readers.saturating_sub(is_last.into());
        passage.has_hit |= is_hit;
        Progress {
            begins,
            ends: is_last
                && u64::from(passage.count)
                    > segment.saturating_sub(if is_hit { 0 } else { DISORDER.into() }),
            is_range: passage.lowest > 0,
            is_shared: passage.readers > u16::from(!is_last),
        }
    }

    /// Whether a download of an object is under way, and the store has answered some of it.
    #[inline]
    pub fn has_hit(&self, object: u64) -> Option<bool> {
        self.recent
            .get(&object)
            .or_else(|| self.earlier.get(&object))
            .map(|passage| passage.has_hit)
    }

    #[cold]
    fn age(&mut self, now: Time) {
        std::mem::swap(&mut self.recent, &mut self.earlier);
        self.recent.clear();
        if now >= self.since + 2 * GENERATION {
            self.earlier.clear();
        }
        self.since = now;
    }
}

//! What the replacement `priority-fifo` has to be told: when objects go stale, and which of them
//! nobody asked for.

use super::books::Store;
use super::entry::Handle;
use super::object::State;
use crate::table::slot::Slot;

impl Store {
    /// Notes that nobody has asked for an object.
    pub fn mark_unsolicited(&mut self, handle: Handle) {
        if self.get(handle).is_some() && self.is_ranked_by_priority(handle.slot) {
            self.replacer.mark_unsolicited(handle.slot);
        }
    }

    /// Makes an object the newest, and fresh for as long as its first packet that could go.
    #[cold]
    pub(super) fn rank_as_fresh(&mut self, slot: Slot) {
        let stored = &self.table[slot];
        let first = stored.loose_ends().and_then(|(first, _)| stored.holds(first));
        if let Some(held) = first.filter(|_| self.is_ranked_by_priority(slot)) {
            self.replacer.mark_fresh(slot, held.fresh_until);
        }
    }

    fn is_ranked_by_priority(&self, slot: Slot) -> bool {
        let stored = &self.table[slot];
        self.replacer.has_priorities() && stored.state == State::Kept && stored.loose().packets > 0
    }
}

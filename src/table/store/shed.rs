//! Keeping memory within its capacity beside a disk. A copy that leaves it stays in the store.

use super::books::Store;
use super::entry::Event;
use super::orders::{Mask, indexes, place};
use super::tier::Stay;
use crate::table::usage::Usage;

const STAYS_PER_TURN: usize = 64;
/// What passes through has a tenth of memory, and this much more.
const PASSING: Usage = Usage { packets: 2048, bytes: 16 << 20 };
/// The bounds of the packets that are read ahead.
pub(super) const REACH: (u64, u64) = (16, 384);

impl Store {
    /// Frees memory for one step, until it fits.
    pub fn shed(&mut self) {
        for _ in 0..STAYS_PER_TURN {
            if !self.must_shed() {
                return;
            }
            let tier = &mut self.tier;
            let beside = tier
                .hot_size
                .part(tier.hot_size.packets / 9)
                .plus(PASSING.part(PASSING.packets / tier.shards));
            let has_room = tier.fits_memory(tier.hot_size.plus(beside), self.settings.capacity);
            let is_hot = tier.passing.is_empty() || !(has_room || tier.hot.is_empty());
            if let Some(stay) = self.next_stay(is_hot) {
                self.review(stay);
            }
        }
    }

    pub(super) fn must_shed(&self) -> bool {
        let tier = &self.tier;
        !((tier.passing.is_empty() && tier.hot.is_empty())
            || tier.fits_memory(tier.resident, self.settings.capacity))
    }

    /// Lets packets leave memory when their turn comes.
    pub(super) fn admit(&mut self, stay: Stay) {
        self.tier.passing.push_back(stay);
        // Where memory never fills, nothing else would drop those whose packets have left the store.
        let listed = (self.tier.passing.len() + self.tier.hot.len()) as u64;
        if listed > 2 * self.tier.resident.packets + 1024 {
            for is_hot in [false, false, false, true, true] {
                if let Some(stay) = self.next_stay(is_hot).filter(|&it| self.staying(it) != 0) {
                    self.requeue(stay, is_hot);
                }
            }
        }
    }

    /// Those of its packets that are still here.
    pub(super) fn staying(&self, stay: Stay) -> Mask {
        let Some(stored) = self.get(stay.handle) else { return 0 };
        if stay.stamp == 0 {
            return if stored.is_for_disk { 0 } else { stored.unsaved_in(stay.run) };
        }
        let is_own = |&index: &u64| stored.packet(index).is_some_and(|it| it.stamp == stay.stamp);
        let own = indexes(stay.run, stored.copied_in(stay.run)).filter(is_own);
        own.fold(0, |mask, index| mask | place(index).1)
    }

    /// Gives packets that were used again another round, and frees the others.
    fn review(&mut self, stay: Stay) {
        let (present, slot) = (self.staying(stay), stay.handle.slot);
        if present == 0 {
            return;
        }
        let (mut most, mut least, mut size) = (0, u8::MAX, Usage::default());
        for index in indexes(stay.run, present) {
            if let Some(packet) = self.table[slot].packet_mut(index) {
                (most, least) = (most.max(packet.uses), least.min(packet.uses));
                (packet.uses, size) = (packet.uses.min(1), size.plus(packet.size()));
            }
        }
        if most > 1 {
            self.requeue(Stay::new(stay.handle, stay.run, stay.stamp, size), true);
        } else if stay.stamp == 0 {
            self.evictions += self.table[slot].loose().packets;
            self.take_loose(stay.handle, Event::Evicted);
        } else {
            let reach = &mut self.tier.reads.reach;
            *reach = if least == 0 { *reach / 2 } else { *reach + size.packets / 8 };
            *reach = (*reach).clamp(REACH.0, REACH.1);
            let mut spares = std::mem::take(&mut self.spares);
            self.edit(slot, |stored| {
                let copies = indexes(stay.run, present).filter_map(|index| stored.take_copy(index));
                copies.for_each(|packet| spares.put(packet.buffer));
                stored.fold();
            });
            self.spares = spares;
        }
    }

    fn next_stay(&mut self, is_hot: bool) -> Option<Stay> {
        let tier = &mut self.tier;
        match is_hot {
            true => {
                tier.hot.pop_front().inspect(|it| tier.hot_size = tier.hot_size.minus(it.size()))
            }
            false => tier.passing.pop_front(),
        }
    }

    fn requeue(&mut self, stay: Stay, is_hot: bool) {
        if is_hot {
            self.tier.hot_size = self.tier.hot_size.plus(stay.size());
            self.tier.hot.push_back(stay);
        } else {
            self.tier.passing.push_back(stay);
        }
    }
}

//! Reading from the disk, and reading ahead for a download.

use std::time::Duration;

use super::address::is_packet_name;
use super::books::Store;
use super::entry::{Event, Handle};
use super::orders::{Mask, Parcel, RUN, Wanted, indexes, place, within};
use super::packet::Packet;
use super::shed::REACH;
use super::tier::{Stay, Trouble};
use crate::Time;
use crate::table::names::Named;
use crate::table::usage::Usage;
use crate::wire::Data;

const MOST_READS: usize = 16_384;
/// With this many reads open, nothing is read that nobody has asked for.
const BUSY_READS: usize = 32;
/// A download looks ahead once in this many packets.
const STRIDE: u64 = 8;
/// A disk that leaves a read open this long has stalled. One that fails rests as long.
const STALL: Duration = Duration::from_secs(1);

impl Store {
    /// Whether it is worth waiting for the disk when there is another way.
    pub fn disk_answers(&mut self, now: Time) -> bool {
        let oldest = self.tier.reads.open.first_key_value();
        let has_stalled = oldest.is_some_and(|(_, &(since, ..))| now > since + STALL);
        if has_stalled {
            self.tier.trouble = Some(Trouble::SlowReads);
        }
        !has_stalled
    }

    /// Has a packet on the disk brought into memory, and returns whether it is coming.
    pub fn summon(&mut self, now: Time, handle: Handle, index: u64) -> bool {
        if !self.is_coming(handle, index) {
            let is_near = |index| {
                self.is_coming(handle, index)
                    || self.get(handle).is_some_and(|stored| stored.packet(index).is_some())
            };
            let goes_on = index.checked_sub(1).is_some_and(is_near);
            let end = if goes_on { self.horizon(index) } else { index.saturating_add(REACH.0) };
            let (run, bit) = place(index);
            self.order(now, handle, run, bit | within(run, &(index..end)));
        }
        self.is_coming(handle, index)
    }

    pub fn is_coming(&self, handle: Handle, index: u64) -> bool {
        let (run, bit) = place(index);
        self.tier.reads.coming.get(&(handle.serial, run)).is_some_and(|coming| coming & bit != 0)
    }

    /// Takes what the driver has read, or its failure. Returns the object that it was for.
    pub fn on_read(&mut self, now: Time, ticket: u64, parcel: Option<Parcel>) -> Option<Handle> {
        let (_, handle, Wanted { object, run, mask, .. }) = self.tier.reads.open.remove(&ticket)?;
        let mut expected = self.tier.stop_expecting(object, run, mask);
        match (self.get(handle), parcel) {
            (Some(stored), Some(parcel)) => {
                expected &= stored.saved_in(run) & !stored.copied_in(run);
                let missing = self.unpack(now, handle, (run, expected), &parcel);
                if missing != 0 {
                    self.tier.lost += u64::from(missing.count_ones());
                    self.tier.trouble = Some(Trouble::Damage);
                    self.lose(handle, run, missing);
                }
            }
            (_, None) => self.tier.reads.rest_until = now + STALL,
            (None, _) => {}
        }
        Some(handle)
    }

    /// Notes that a packet in memory has answered. Returns whether it was read for that.
    pub(super) fn note_use(&mut self, now: Time, handle: Handle, index: u64) -> bool {
        let Some(packet) = self.table[handle.slot].packet_mut(index) else { return false };
        packet.uses = packet.uses.saturating_add(1);
        let (was_read, stored) = (packet.uses == 1, &self.table[handle.slot]);
        let is_in_stride = index.is_multiple_of(STRIDE)
            && index
                .checked_sub(STRIDE)
                .and_then(|it| stored.packet(it))
                .is_some_and(|it| it.uses > 0);
        if is_in_stride && self.tier.reads.open.len() < BUSY_READS {
            let ahead = index..self.horizon(index);
            for run in index / RUN..ahead.end.div_ceil(RUN) {
                self.order(now, handle, run, within(run, &ahead));
            }
        }
        was_read
    }

    /// Takes out packets that the disk does not have after all.
    pub(super) fn lose(&mut self, handle: Handle, run: u64, mask: Mask) {
        let Some(stored) = self.get(handle) else { return };
        if indexes(run, mask).any(|index| stored.holds(index).is_some_and(|it| it.is_pinned())) {
            self.tier.broken_pins.push(stored.name().to_name());
        }
        indexes(run, mask).for_each(|index| self.drop_packet(handle.slot, index, Event::Removed));
    }

    /// Where reading ahead ends. It moves in steps, so that each read is large.
    fn horizon(&self, index: u64) -> u64 {
        let reach = self.tier.reads.reach;
        let step = (1 << reach.ilog2()).min(RUN);
        (index.saturating_add(reach) | (step - 1)).saturating_add(1)
    }

    fn order(&mut self, now: Time, handle: Handle, run: u64, mask: Mask) {
        let Some(stored) = self.get(handle) else { return };
        let (object, cold) = (handle.serial, stored.saved_in(run) & !stored.copied_in(run));
        let reads = &mut self.tier.reads;
        let coming = reads.coming.get(&(object, run)).copied().unwrap_or(0);
        let mask = mask & cold & !coming;
        if mask == 0 || reads.open.len() >= MOST_READS || now < reads.rest_until {
            return;
        }
        reads.tickets += 1;
        let wanted = Wanted { ticket: reads.tickets, object, run, mask };
        reads.coming.insert((object, run), coming | mask);
        reads.open.insert(wanted.ticket, (now, handle, wanted));
        reads.unsent.push_back(wanted);
    }

    /// Makes copies of the expected packets, and returns those that were missing.
    fn unpack(
        &mut self,
        now: Time,
        handle: Handle,
        expected: (u64, Mask),
        parcel: &Parcel,
    ) -> Mask {
        let ((run, mut missing), stamp) = (expected, self.tier.stamp());
        let (mut spares, mut size) = (std::mem::take(&mut self.spares), Usage::default());
        let rules = self.rules.clone();
        self.edit(handle.slot, |stored| {
            for (index, at, papers) in &parcel.packets {
                let (number, bit) = place(*index);
                if let Some(Ok(data)) = parcel.bytes.get(at.clone()).map(Data::parse)
                    && number == run
                    && missing & bit != 0
                    && is_packet_name(stored.name(), *index, data.name)
                {
                    let memory = spares.take();
                    stored.put_copy(
                        *index,
                        Packet::recalled(memory, now, &data, *papers, rules.seal(data.name), stamp),
                    );
                    (missing, size) = (missing & !bit, size.plus(Usage::of(at.len())));
                }
            }
        });
        self.spares = spares;
        self.admit(Stay::new(handle, run, stamp, size));
        missing
    }
}

//! Writing to the disk. A packet waits in memory until its run is complete, or for half a second.
//!
//! A download that is somewhat faster than the disk is slowed to its pace. When the disk falls
//! further behind, new objects stay in memory alone. At last those that are under way are given
//! up, so that it holds no files with holes.

use std::time::Duration;

use super::books::Store;
use super::entry::Handle;
use super::orders::{Edit, HEARTBEAT, Label, Mask, Order, Parcel, RUN, indexes, within};
use super::tier::{GATHERING, Stay, Trouble};
use crate::Time;
use crate::table::names::Named;
use crate::table::slot::Slot;
use crate::table::usage::Usage;

/// A batch goes once it has this much, which bounds a step. A small disk gets smaller ones.
const BATCH: Usage = Usage { packets: 1024, bytes: 1 << 20 };
/// A piece frees its space only as a whole, so none may be a larger part of the capacity.
const FEWEST_PIECES: u64 = 64;
const SMALLEST_LIMIT: u64 = 48 << 10;
/// What the driver may have at once.
const MOST_SENT_BYTES: u64 = 8 << 20;
const MOST_SENT: usize = 64;
/// A disk that is this far behind does not keep up.
const LAG: Duration = Duration::from_millis(1500);
/// With more than this unwritten, downloads are slowed, unless the disk is this far behind.
const LEAD: (u64, Duration) = (32 << 20, Duration::from_millis(800));
const RETRY: Duration = Duration::from_secs(5);

impl Store {
    /// The next thing for the disk's driver to do.
    #[inline]
    pub fn poll_order(&mut self, now: Time) -> Option<Order> {
        let read = self.tier.reads.unsent.pop_front().map(Order::Read);
        read.or_else(|| self.poll_write(now).map(Order::Write))
    }

    /// Whether an object that is stored now would be written.
    pub fn disk_keeps_up(&self, now: Time) -> bool {
        let tier = &self.tier;
        let on_disk = tier.saved.plus(tier.waiting).times(tier.shards).weight();
        self.is_lag_within(now, LAG)
            && self.is_backlog_within(3)
            && (tier.room.capacity <= tier.room.limit || on_disk < tier.room.limit)
    }

    /// Whether an object's download should pause for a moment. Otherwise a file that comes a
    /// little faster than the disk writes could never be stored.
    pub fn outruns_disk(&self, now: Time, handle: Handle) -> bool {
        self.get(handle).is_some_and(|stored| stored.is_for_disk && !stored.is_whole())
            && (self.unwritten().bytes > LEAD.0 || !self.is_backlog_within(6))
            && self.is_lag_within(now, LEAD.1)
    }

    pub fn disk_has_failed(&self) -> bool {
        self.tier.writes.has_failed
    }

    /// What a kill would lose now.
    pub fn unwritten(&self) -> Usage {
        self.tier.waiting.plus(self.tier.writes.sent_size)
    }

    /// Keeps something on the disk for a scheme, or deletes that.
    pub fn remember(&mut self, key: Vec<u8>, value: Option<Vec<u8>>) {
        if self.tier.is_on {
            self.tier.writes.edits.push(Edit::Memo { key, value });
        }
    }

    /// Has all removals and memos so far written at once. Returns a mark for [`Self::has_written`].
    pub fn hurry(&mut self) -> u64 {
        let writes = &mut self.tier.writes;
        if !writes.edits.is_empty() {
            writes.due = Time::ZERO;
        }
        writes.answered + writes.sent.len() as u64 + u64::from(!writes.edits.is_empty())
    }

    /// Whether that is done, or has failed.
    pub fn has_written(&self, mark: u64) -> bool {
        self.tier.writes.answered >= mark || self.tier.writes.has_failed
    }

    /// Has everything written at once from now on. Returns whether anything is left to wait for.
    pub fn drain(&mut self) -> bool {
        let writes = &mut self.tier.writes;
        writes.is_closing = true;
        let is_done = writes.edits.is_empty() && writes.sent.is_empty();
        !(writes.has_failed || is_done && self.tier.waiting.packets == 0)
    }

    /// The driver has answered the oldest batch.
    pub fn on_written(&mut self, now: Time, is_done: bool) {
        let writes = &mut self.tier.writes;
        let Some((_, stays)) = writes.sent.pop_front() else { return };
        (writes.answered, writes.has_failed) = (writes.answered + 1, !is_done);
        if !is_done {
            writes.due = now + RETRY;
        }
        for stay in stays {
            self.tier.writes.sent_size = self.tier.writes.sent_size.minus(stay.size());
            if is_done {
                self.admit(stay);
            } else {
                self.lose(stay.handle, stay.run, self.staying(stay));
                self.skip(stay.handle);
            }
        }
        self.shed();
    }

    /// When [`Self::poll_order`] next has a batch.
    pub(super) fn write_deadline(&self) -> Time {
        let writes = &self.tier.writes;
        let has_enough = writes.complete.len().max(writes.edits.len()) as u64 >= BATCH.packets
            || (self.tier.waiting.bytes >= self.batch_bytes() && !writes.complete.is_empty());
        let has_begun = !(writes.complete.is_empty() && writes.begun.is_empty());
        if writes.sent.len() >= MOST_SENT || writes.sent_size.bytes >= MOST_SENT_BYTES {
            Time::NEVER
        } else if writes.has_failed {
            writes.due
        } else if has_enough
            || (has_begun && self.is_pressed())
            || (writes.is_closing && !writes.edits.is_empty())
        {
            Time::ZERO
        } else {
            let firsts = [writes.complete.front(), writes.begun.front()].into_iter().flatten();
            firsts.fold(writes.due, |due, &(since, ..)| due.min(since + GATHERING))
        }
    }

    /// Whether a packet may be added to an object that is here, or to a new one.
    pub(super) fn has_room_to_wait(&mut self, own: Option<Slot>, is_pin: bool) -> bool {
        let own = own.map(|slot| self.entry(slot));
        if is_pin || own.is_some_and(|(_, stored)| stored.is_pinned()) {
            return self.is_backlog_within(1);
        }
        let given_up = own.filter(|(_, it)| it.is_for_disk && !self.is_backlog_within(2));
        given_up.map(|(handle, _)| handle).map(|handle| self.skip(handle)).is_none()
    }

    /// Decides whether a new object is written.
    pub(super) fn takes_to_disk(&mut self, now: Time, is_pin: bool) -> bool {
        let is_taken = is_pin || self.disk_keeps_up(now);
        if !is_taken {
            self.count_skipped();
        }
        is_taken
    }

    /// Takes note of a packet that is in memory alone.
    pub(super) fn track(&mut self, now: Time, slot: Slot, index: u64) {
        let ((handle, stored), run) = (self.entry(slot), index / RUN);
        let unsaved = stored.unsaved_in(run);
        let is_complete = unsaved == Mask::MAX || (stored.is_whole() && stored.saved_in(run) == 0);
        match (stored.is_for_disk, is_complete, unsaved.count_ones() == 1) {
            (true, true, _) => self.tier.writes.complete.push_back((now, handle, run)),
            (true, false, true) => self.tier.writes.begun.push_back((now, handle, run)),
            (false, _, true) => self.admit(Stay::new(handle, run, 0, Usage::default())),
            (_, _, false) => {}
        }
    }

    /// Has an object written after all, because it has been pinned.
    pub(super) fn promote(&mut self, now: Time, slot: Slot) {
        let (handle, stored) = self.entry(slot);
        if stored.is_for_disk || stored.is_private() {
            return;
        }
        let next = |first: u64| Some(stored.indexes_from(first).next()? / RUN);
        let runs = std::iter::successors(next(0), |run| next((run + 1).checked_mul(RUN)?));
        let runs: Vec<_> = runs.map(|run| (now, handle, run)).collect();
        self.tier.writes.begun.extend(runs);
        self.edit(slot, |stored| stored.is_for_disk = true);
    }

    fn poll_write(&mut self, now: Time) -> Option<Vec<Edit>> {
        let writes = &mut self.tier.writes;
        if !writes.edits.is_empty() && !writes.has_failed {
            writes.due = writes.due.min(now + GATHERING);
        }
        if self.write_deadline() > now {
            return None;
        }
        let (mut stays, mut size) = (Vec::new(), Usage::default());
        for _ in 0..if self.tier.writes.has_failed { 0 } else { BATCH.packets } {
            let is_pressed = self.is_pressed();
            let writes = &mut self.tier.writes;
            let overdue = writes.begun.pop_front_if(|(since, ..)| *since + GATHERING <= now);
            let next = overdue.or_else(|| writes.complete.pop_front());
            let Some((since, handle, run)) =
                next.or_else(|| writes.begun.pop_front_if(|_| is_pressed))
            else {
                break;
            };
            stays.extend(
                self.pack(since, handle, run).inspect(|stay| size = size.plus(stay.size())),
            );
            if size.bytes >= self.batch_bytes() {
                break;
            }
        }
        let writes = &mut self.tier.writes;
        // Runs that were written when they became complete leave nothing to do later.
        if writes.edits.is_empty() && now < writes.due {
            return None;
        }
        writes.due = now + if writes.has_failed { RETRY } else { HEARTBEAT };
        writes.sent_size = writes.sent_size.plus(size);
        writes.sent.push_back((now, stays));
        Some(std::mem::take(&mut writes.edits))
    }

    /// Makes a piece of what is unwritten in a run.
    fn pack(&mut self, since: Time, handle: Handle, run: u64) -> Option<Stay> {
        let stored = self.get(handle)?;
        let unsaved = Some(stored.unsaved_in(run)).filter(|&unsaved| unsaved != 0)?;
        let limit = (self.tier.room.capacity / FEWEST_PIECES).max(SMALLEST_LIMIT);
        let most = limit / stored.held().part(1).bytes.max(1);
        let end = indexes(run, unsaved).nth(most.min(RUN) as usize).unwrap_or(u64::MAX);
        let present = unsaved & within(run, &(0..end));
        let packets =
            || indexes(run, present).filter_map(|index| Some((index, stored.packet(index)?)));
        let size = packets().fold(Usage::default(), |size, (_, packet)| size.plus(packet.size()));
        let mut parcel =
            Parcel { bytes: Vec::with_capacity(size.bytes as usize), packets: Vec::new() };
        for (index, packet) in packets() {
            let start = parcel.bytes.len();
            parcel.bytes.extend_from_slice(packet.wire());
            parcel.packets.push((index, start..parcel.bytes.len(), packet.papers(&self.rules)));
        }
        let label = Label {
            object: handle.serial,
            run,
            present,
            bytes: size.bytes,
            name: stored.name().to_name(),
            last: stored.last(),
            is_final: stored.is_final(),
            fresh_until: parcel.packets.iter().map(|(.., papers)| papers.fresh_until).max()?,
            notes: self.notes(handle),
        };
        self.tier.writes.edits.push(Edit::Save(label, parcel));
        if present != unsaved {
            self.tier.writes.complete.push_front((since, handle, run));
        }
        let stamp = self.tier.stamp();
        self.edit(handle.slot, |it| {
            indexes(run, present).for_each(|index| it.shelve(index, stamp))
        });
        Some(Stay::new(handle, run, stamp, size))
    }

    fn skip(&mut self, handle: Handle) {
        self.remove(handle);
        self.count_skipped();
    }

    fn count_skipped(&mut self) {
        self.tier.skipped += 1;
        // A disk that is full or has failed has said so itself.
        if !self.tier.writes.has_failed && self.tier.room.capacity <= self.tier.room.limit {
            self.tier.trouble = Some(Trouble::SlowWrites);
        }
    }

    /// Whether runs have to go before they are complete.
    fn is_pressed(&self) -> bool {
        let tier = &self.tier;
        tier.writes.is_closing || !tier.fits_memory(tier.waiting.times(8), self.settings.capacity)
    }

    fn is_lag_within(&self, now: Time, lag: Duration) -> bool {
        let writes = &self.tier.writes;
        let oldest = [writes.sent.front().map(|it| it.0), writes.complete.front().map(|it| it.0)];
        !writes.has_failed && oldest.into_iter().flatten().all(|since| now < since + lag)
    }

    fn batch_bytes(&self) -> u64 {
        BATCH.bytes.min(self.tier.room.capacity / 100)
    }

    /// Whether what is not yet written takes at most one in so many parts of memory.
    fn is_backlog_within(&self, parts: u64) -> bool {
        let (tier, writes) = (&self.tier, &self.tier.writes);
        let mut backlog = self.unwritten();
        // The runs of objects that have left again are still listed.
        backlog.packets = backlog.packets.max((writes.complete.len() + writes.begun.len()) as u64);
        tier.fits_memory(backlog.times(parts), self.settings.capacity)
    }
}

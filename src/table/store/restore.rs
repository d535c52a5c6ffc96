//! Beginning with a disk, and taking over what it holds.

use super::books::Store;
use super::entry::{Event, Handle};
use super::object::{Body, Stored};
use super::orders::{Label, RUN, place, within};
use super::shed::REACH;
use super::shelf::Run;
use super::stub::Stub;
use super::tier::Room;
use crate::Time;
use crate::table::usage::Usage;

impl Store {
    /// The store must be empty. Its objects get the numbers from `first` on, in steps of `shards`.
    pub fn attach_disk(&mut self, first: u64, shards: u64, room: Room) {
        let tier = &mut self.tier;
        (tier.is_on, tier.is_loading, tier.room, tier.shards) = (true, true, room, shards);
        tier.reads.reach = REACH.1;
        self.serials = (first, shards);
    }

    /// Enters a piece that the disk held at the start. No change is reported for it.
    pub fn restore(&mut self, now: Time, label: &Label) {
        let key = self.locator.hasher.key(label.name.view());
        let segment = self.locate(key).address().segment;
        let mut own = self.table.find(key);
        let other = own.filter(|&slot| self.table[slot].serial != label.object);
        // `cache.unit` may have been another.
        let is_unfit = segment.map_or(label.last != Some(0), |segment| segment > 0);
        if is_unfit || other.is_some_and(|slot| self.table[slot].is_pinned()) {
            return self.tier.forget(label.object, None);
        }
        // What has been stored since the start is little, and may be the head of a large file.
        if let Some(slot) = other {
            self.take_out(slot, Event::Removed);
            own = None;
        }
        let (changes, fresh_until) = (self.changes.take(), Time::from_millis(label.fresh_until));
        let size = Usage { packets: label.present.count_ones().into(), bytes: label.bytes };
        let is_all = own.is_none() && label.run == 0 && label.last == Some(size.packets - 1);
        let is_all = is_all && label.present == within(0, &(0..size.packets));
        let stub = is_all.then(|| Stub::new(key.name, size, fresh_until)).flatten();
        let is_entered = stub.is_some();
        let slot = own.unwrap_or_else(|| {
            let body = stub.map_or_else(
                || Body::empty(key.name),
                |mut stub| {
                    stub.is_final = label.is_final;
                    Body::Shelved(stub)
                },
            );
            let stored = Stored { serial: label.object, ..Stored::new(body, now, true) };
            self.open(key, stored, label.notes)
        });
        if !is_entered {
            let piece = Run { present: label.present, bytes: label.bytes, fresh_until };
            self.edit(slot, |stored| add(stored, label, piece));
        }
        self.changes = changes;
    }

    /// Pins the packets on the disk from `first` to at most `last`, as far as they follow each
    /// other in one run. Returns what they take.
    pub fn pin_saved(&mut self, handle: Handle, first: u64, last: u64) -> Usage {
        let Some(stored) = self.get(handle) else { return Usage::default() };
        let (run, _) = place(first);
        let count = (stored.saved_in(run) >> (first % RUN)).trailing_ones().into();
        let mask = within(run, &(first..first.saturating_add(count).min(last.saturating_add(1))));
        let packets = mask.count_ones().into();
        let size = stored.held().part(packets);
        self.edit(handle.slot, |stored| match stored.holds(first).filter(|_| stored.is_single()) {
            Some(held) if packets == 1 => stored.set_pins(first, held.pins.saturating_add(1)),
            _ if packets == 0 => {}
            _ => {
                stored.spread().shelf_mut().pin(run, mask);
                stored.fold();
            }
        });
        size
    }
}

fn add(stored: &mut Stored, label: &Label, piece: Run) {
    let known = stored.saved_in(label.run) | stored.unsaved_in(label.run);
    if let Some(piece) = piece.only(!known) {
        let many = stored.spread();
        many.shelf_mut().loose.add(label.run, piece);
        many.learn_last(label.run * RUN + u64::from(piece.present.ilog2()), label.last);
        stored.fold();
    }
}

//! Which of a file's packets are on the disk. It costs a few bits for each, so their sizes are
//! known only as the mean of their run.

use std::collections::BTreeMap;

use super::orders::{Mask, RUN, place};
use super::packet::{Held, Packet};
use super::packets::Packets;
use crate::Time;
use crate::table::usage::Usage;

/// It is never empty.
#[derive(Clone, Copy, Debug)]
pub(super) struct Run {
    pub present: Mask,
    pub bytes: u64,
    /// Of the freshest packet.
    pub fresh_until: Time,
}

impl Run {
    fn usage(self) -> Usage {
        Usage { packets: self.present.count_ones().into(), bytes: self.bytes }
    }

    /// Its packets that are in a mask.
    pub fn only(self, mask: Mask) -> Option<Self> {
        let present = Some(self.present & mask).filter(|&present| present != 0)?;
        Some(Self { present, bytes: self.usage().part(present.count_ones().into()).bytes, ..self })
    }
}

#[derive(Debug, Default)]
pub(super) struct Runs {
    by_number: BTreeMap<u64, Run>,
    pub usage: Usage,
}

impl Runs {
    pub fn mask(&self, run: u64) -> Mask {
        self.by_number.get(&run).map_or(0, |run| run.present)
    }

    /// None of the packets may be here yet.
    pub fn add(&mut self, number: u64, more: Run) {
        self.usage = self.usage.plus(more.usage());
        let join = |run: &mut Run| {
            run.present |= more.present;
            run.bytes += more.bytes;
            run.fresh_until = run.fresh_until.max(more.fresh_until);
        };
        self.by_number.entry(number).and_modify(join).or_insert(more);
    }

    pub fn take(&mut self, number: u64, mask: Mask) -> Option<Run> {
        let run = self.by_number.get_mut(&number)?;
        let taken = run.only(mask)?;
        (run.present, run.bytes) = (run.present & !mask, run.bytes - taken.bytes);
        if run.present == 0 {
            self.by_number.remove(&number);
        }
        self.usage = self.usage.minus(taken.usage());
        Some(taken)
    }

    /// The packet of this number, or else the next.
    pub fn next_from(&self, first: u64) -> Option<u64> {
        self.by_number.range(first / RUN..).find_map(|(&number, run)| {
            let skipped = first.saturating_sub(number * RUN);
            let later = Some(run.present >> skipped << skipped).filter(|&later| later != 0)?;
            Some(number * RUN + u64::from(later.trailing_zeros()))
        })
    }

    pub fn last(&self) -> Option<u64> {
        let (number, run) = self.by_number.last_key_value()?;
        Some(number * RUN + u64::from(run.present.ilog2()))
    }

    pub fn iter(&self) -> impl Iterator<Item = (u64, Run)> {
        self.by_number.iter().map(|(&number, &run)| (number, run))
    }

    fn get(&self, run: u64, bit: Mask) -> Option<&Run> {
        self.by_number.get(&run).filter(|run| run.present & bit != 0)
    }
}

#[derive(Debug, Default)]
pub(super) struct Shelf {
    /// Apart, so that eviction never has to search among pinned ones.
    pub loose: Runs,
    pub pinned: Runs,
    /// For each run: its packets with a second pin, those with a third, and so on.
    more_pins: BTreeMap<u64, Vec<Mask>>,
    /// Those that are in memory too.
    copies: Packets,
    copied: Usage,
}

impl Shelf {
    pub fn usage(&self) -> Usage {
        self.loose.usage.plus(self.pinned.usage)
    }

    pub fn copied(&self) -> Usage {
        self.copied
    }

    pub fn mask(&self, run: u64) -> Mask {
        self.loose.mask(run) | self.pinned.mask(run)
    }

    pub fn copies(&self) -> &Packets {
        &self.copies
    }

    pub fn copy_mut(&mut self, index: u64) -> Option<&mut Packet> {
        self.copies.get_mut(index)
    }

    pub fn held(&self, index: u64) -> Option<Held<'_>> {
        let (number, bit) = place(index);
        let (run, pins) = match self.loose.get(number, bit) {
            Some(run) => (run, 0),
            None => {
                let layers = self.more_pins.get(&number).into_iter().flatten();
                (self.pinned.get(number, bit)?, 1 + layers.filter(|&it| it & bit != 0).count())
            }
        };
        let packet = self.copies.get(index);
        let fresh_until = packet.map_or(run.fresh_until, |packet| packet.fresh_until);
        Some(Held { packet, pins: pins as u16, fresh_until })
    }

    /// Whether its packets all have no pin, or all have one.
    pub fn is_pinned_alike(&self) -> bool {
        self.more_pins.is_empty() && self.loose.usage.packets.min(self.pinned.usage.packets) == 0
    }

    /// Gives one more pin to packets that are all here.
    pub fn pin(&mut self, number: u64, mask: Mask) {
        let mut carry = mask & self.pinned.mask(number);
        if let Some(run) = self.loose.take(number, mask) {
            self.pinned.add(number, run);
        }
        if carry != 0 {
            let layers = self.more_pins.entry(number).or_default();
            layers.iter_mut().for_each(|layer| (*layer, carry) = (*layer | carry, *layer & carry));
            layers.extend(Some(carry).filter(|&carry| carry != 0));
        }
    }

    /// Returns whether the packet had a pin.
    pub fn unpin(&mut self, index: u64) -> bool {
        let (number, bit) = place(index);
        if let Some(layers) = self.more_pins.get_mut(&number)
            && let Some(highest) = layers.iter_mut().rfind(|layer| **layer & bit != 0)
        {
            *highest &= !bit;
            layers.pop_if(|layer| *layer == 0);
            if layers.is_empty() {
                self.more_pins.remove(&number);
            }
            return true;
        }
        self.pinned.take(number, bit).map(|run| self.loose.add(number, run)).is_some()
    }

    /// Enters a packet that is being written. It stays as a copy.
    pub fn add(&mut self, index: u64, mut packet: Packet) {
        let ((number, present), bytes) = (place(index), packet.size().bytes);
        self.loose.add(number, Run { present, bytes, fresh_until: packet.fresh_until });
        (0..std::mem::take(&mut packet.pins)).for_each(|_| self.pin(number, present));
        self.put_copy(index, packet);
    }

    /// Takes out a packet with its pins, and returns its copy.
    pub fn take(&mut self, index: u64) -> Option<Packet> {
        let (number, bit) = place(index);
        while self.unpin(index) {}
        self.loose.take(number, bit);
        self.take_copy(index)
    }

    /// Takes out the loose packets, and returns all copies.
    pub fn take_loose(&mut self) -> Packets {
        (self.loose, self.copied) = Default::default();
        std::mem::take(&mut self.copies)
    }

    /// The packet must be here, and have no copy.
    pub fn put_copy(&mut self, index: u64, packet: Packet) {
        self.copied = self.copied.plus(packet.size());
        self.copies.insert(index, packet);
    }

    pub fn take_copy(&mut self, index: u64) -> Option<Packet> {
        self.copies.remove(index).inspect(|packet| self.copied = self.copied.minus(packet.size()))
    }

    pub fn into_copies(self) -> Packets {
        self.copies
    }
}

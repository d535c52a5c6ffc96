//! The packets of a file. Each is either in memory alone, or on the shelf.

use super::orders::{Mask, place};
use super::packet::{Held, Packet};
use super::packets::Packets;
use super::shelf::{Runs, Shelf};
use super::stub::Stub;
use crate::table::usage::Usage;
use crate::wire::{Name, NameRef};

#[derive(Debug, Default)]
pub(super) struct Segments {
    pub first_name: Name,
    /// Apart, so that eviction never has to search among pinned ones.
    loose: Packets,
    pinned: Packets,
    /// Of those two.
    pub unsaved: Usage,
    unsaved_pinned: Usage,
    shelf: Option<Box<Shelf>>,
    pub last: Option<u64>,
    /// Whether the first segment is known to say that it is the last.
    pub is_final: bool,
}

impl Segments {
    pub fn new(first_name: NameRef<'_>) -> Self {
        Self { first_name: first_name.to_name(), ..Self::default() }
    }

    pub fn of(stub: &Stub) -> Self {
        let (shelf, last) = (Some(Box::new(stub.to_shelf())), Some(stub.size().packets - 1));
        Self { shelf, last, is_final: stub.is_final, ..Self::new(stub.name()) }
    }

    /// The same in brief, if all of it is on the disk alone and is pinned alike.
    pub fn to_stub(&self) -> Option<Stub> {
        let shelf = self.shelf().filter(|it| it.copied().packets == 0 && it.is_pinned_alike())?;
        let last = self.last.filter(|&last| last < u16::MAX.into())?;
        let size = Some(shelf.usage()).filter(|size| size.packets > last)?;
        let runs = shelf.loose.iter().chain(shelf.pinned.iter());
        let fresh_until = runs.map(|(_, run)| run.fresh_until).max()?;
        let mut stub = Stub::new(self.first_name.view(), size, fresh_until)?;
        (stub.is_pinned, stub.is_final) = (shelf.pinned.usage.packets > 0, self.is_final);
        Some(stub)
    }

    #[inline]
    pub fn shelf(&self) -> Option<&Shelf> {
        self.shelf.as_deref()
    }

    pub fn shelf_mut(&mut self) -> &mut Shelf {
        self.shelf.get_or_insert_default()
    }

    #[inline]
    pub fn usage(&self) -> Usage {
        self.shelf().map_or(self.unsaved, |shelf| self.unsaved.plus(shelf.usage()))
    }

    #[inline]
    pub fn pinned(&self) -> Usage {
        self.shelf().map_or(self.unsaved_pinned, |it| self.unsaved_pinned.plus(it.pinned.usage))
    }

    #[inline]
    pub fn packet(&self, index: u64) -> Option<&Packet> {
        self.unsaved(index).or_else(|| self.shelf()?.copies().get(index))
    }

    #[inline]
    pub fn held(&self, index: u64) -> Option<Held<'_>> {
        self.unsaved(index).map(Held::of).or_else(|| self.shelf()?.held(index))
    }

    pub fn packet_mut(&mut self, index: u64) -> Option<&mut Packet> {
        let unsaved = self.loose.get_mut(index).or_else(|| self.pinned.get_mut(index));
        unsaved.or_else(|| self.shelf.as_mut()?.copy_mut(index))
    }

    pub fn unsaved_in(&self, run: u64) -> Mask {
        self.loose.mask(run) | self.pinned.mask(run)
    }

    /// The loose packet of this number, or else the next.
    pub fn next_loose(&self, first: u64) -> Option<u64> {
        next_from(&self.loose, self.shelf().map(|shelf| &shelf.loose), first)
    }

    pub fn next_pinned(&self, first: u64) -> Option<u64> {
        next_from(&self.pinned, self.shelf().map(|shelf| &shelf.pinned), first)
    }

    #[inline]
    pub fn first_loose(&self) -> Option<u64> {
        if self.shelf.is_none() { self.loose.first() } else { self.next_loose(0) }
    }

    #[inline]
    pub fn last_loose(&self) -> Option<u64> {
        self.loose.last().max(self.shelf().and_then(|shelf| shelf.loose.last()))
    }

    /// Takes note of packets up to `index`, which may name the last segment.
    #[inline]
    pub fn learn_last(&mut self, index: u64, named_last: Option<u64>) {
        // Wholeness is a count, so no segment may lie beyond the last.
        let shelved = || self.shelf().and_then(|shelf| shelf.pinned.last());
        let highest = || self.last_loose().max(self.pinned.last()).max(shelved());
        let is_news = |&last: &u64| Some(last) != self.last && Some(last) >= highest();
        self.last = named_last.filter(is_news).or(self.last).filter(|&last| last >= index);
    }

    /// The number must be free.
    #[inline]
    pub fn add(&mut self, index: u64, packet: Packet) {
        if packet.is_saved() {
            return self.shelf_mut().add(index, packet);
        }
        self.unsaved = self.unsaved.plus(packet.size());
        if packet.is_pinned() {
            self.unsaved_pinned = self.unsaved_pinned.plus(packet.size());
            self.pinned.insert(index, packet);
        } else {
            self.loose.insert(index, packet);
        }
    }

    /// Takes out a packet, and returns it if it was in memory.
    #[inline]
    pub fn take(&mut self, index: u64) -> Option<Packet> {
        self.take_unsaved(index).or_else(|| self.shelf.as_mut()?.take(index))
    }

    /// Returns what was in memory of the loose packets.
    pub fn take_loose(&mut self) -> [Packets; 2] {
        self.unsaved = self.unsaved_pinned;
        let copies = self.shelf.as_mut().map(|shelf| shelf.take_loose()).unwrap_or_default();
        [std::mem::take(&mut self.loose), copies]
    }

    pub fn into_memory(self) -> [Packets; 2] {
        [self.loose, self.shelf.map(|shelf| shelf.into_copies()).unwrap_or_default()]
    }

    pub fn set_pins(&mut self, index: u64, pins: u16) {
        if let Some(mut packet) = self.take_unsaved(index) {
            packet.pins = pins;
            self.add(index, packet);
        } else if let Some(shelf) = self.shelf.as_mut().filter(|it| it.held(index).is_some()) {
            let (run, bit) = place(index);
            while shelf.unpin(index) {}
            (0..pins).for_each(|_| shelf.pin(run, bit));
        }
    }

    #[inline]
    fn unsaved(&self, index: u64) -> Option<&Packet> {
        self.loose.get(index).or_else(|| self.pinned.get(index))
    }

    #[inline]
    fn take_unsaved(&mut self, index: u64) -> Option<Packet> {
        let packet = self.loose.remove(index).or_else(|| self.pinned.remove(index))?;
        self.unsaved = self.unsaved.minus(packet.size());
        if packet.is_pinned() {
            self.unsaved_pinned = self.unsaved_pinned.minus(packet.size());
        }
        Some(packet)
    }
}

fn next_from(unsaved: &Packets, saved: Option<&Runs>, first: u64) -> Option<u64> {
    let unsaved = unsaved.next_from(first).map(|(index, _)| index);
    unsaved.into_iter().chain(saved.and_then(|runs| runs.next_from(first))).min()
}

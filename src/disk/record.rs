//! What the index says about a piece.

use super::clock::Clock;
use super::folder::Key;
use crate::table::Usage;
use crate::table::store::Notes;
use crate::table::store::orders::{Label, Mask, RUN};
use crate::wire::Name;
use crate::wire::tlv::{Put, Reader};

/// What a file takes is rounded up to this.
const BLOCK: u64 = 4096;

const HAS_LAST: u8 = 1;
const IS_FINAL: u8 = 2;
const IS_HANDED_OVER: u8 = 4;

#[derive(Clone, Debug)]
pub struct Record {
    /// The row of `bodies` that holds it, or 0 if it is a file.
    pub body: u64,
    /// Its length and its packets, as it was written.
    pub length: u64,
    pub packets: u8,
    /// Those that still count, and about their bytes.
    pub present: Mask,
    pub bytes: u64,
    pub era: u64,
    fresh_until: u64,
    flags: u8,
    last: u64,
    notes: [u32; 3],
    name: Name,
}

impl Record {
    pub fn new(label: Label, length: u64, clock: Clock) -> Self {
        let Label { present, bytes, name, last, notes, .. } = label;
        let flags = [
            (HAS_LAST, last.is_some()),
            (IS_FINAL, label.is_final),
            (IS_HANDED_OVER, notes.is_handed_over),
        ];
        Self {
            body: 0,
            length,
            packets: present.count_ones() as u8,
            present,
            bytes,
            era: clock.era,
            fresh_until: clock.to_disk(label.fresh_until),
            flags: flags.into_iter().map(|(flag, is_set)| flag * u8::from(is_set)).sum(),
            last: last.unwrap_or(0),
            notes: [notes.routing[0], notes.routing[1], notes.placement[0]],
            name,
        }
    }

    pub fn into_label(self, key: Key, clock: Clock) -> Label {
        let [hops, delay, saving] = self.notes;
        Label {
            object: key.object,
            run: key.run,
            present: self.present,
            bytes: self.bytes,
            name: self.name,
            last: (self.flags & HAS_LAST != 0).then_some(self.last),
            is_final: self.flags & IS_FINAL != 0,
            fresh_until: clock.to_router(self.era, self.fresh_until),
            notes: Notes {
                routing: [hops, delay, 0, 0],
                placement: [saving, 0],
                is_handed_over: self.flags & IS_HANDED_OVER != 0,
            },
        }
    }

    pub fn usage(&self) -> Usage {
        Usage { packets: self.present.count_ones().into(), bytes: self.bytes }
    }

    /// What it takes outside the index.
    pub fn file_size(&self) -> u64 {
        if self.body == 0 { self.length.next_multiple_of(BLOCK) } else { 0 }
    }

    /// The same without some packets, if any are left.
    pub fn without(&self, mask: Mask) -> Option<Self> {
        let present = Some(self.present & !mask).filter(|&present| present != 0)?;
        let bytes = self.usage().part(present.count_ones().into()).bytes;
        Some(Self { present, bytes, ..self.clone() })
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut out = Vec::with_capacity(128);
        let [hops, delay, saving] = self.notes.map(u64::from);
        let (low, high) = (self.present as u64, (self.present >> 64) as u64);
        let piece = [self.body, self.length, self.packets.into(), low, high, self.bytes];
        let object =
            [self.era, self.fresh_until, self.flags.into(), self.last, hops, delay, saving];
        piece.into_iter().chain(object).for_each(|number| out.put_varnum(number));
        out.put_sized(self.name.view().as_bytes());
        out
    }

    pub fn parse(key: Key, record: &[u8]) -> Option<Self> {
        let mut record = Reader(record);
        let record = Self {
            body: record.number()?,
            length: record.number::<u32>()?.into(),
            packets: record.number()?,
            present: record.number::<Mask>()? | record.number::<Mask>()? << 64,
            bytes: record.number::<u32>()?.into(),
            era: record.number()?,
            fresh_until: record.number()?,
            flags: record.number()?,
            last: record.number()?,
            notes: [record.number()?, record.number()?, record.number()?],
            name: record.name()?.to_name(),
        };
        (record.present != 0 && key.object > 0 && key.run <= u64::MAX / RUN).then_some(record)
    }
}

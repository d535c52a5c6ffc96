//! All that memory keeps of a whole object on the disk. There may be many millions of these.

use super::orders::{RUN, within};
use super::packet::Held;
use super::shelf::{Run, Shelf};
use crate::Time;
use crate::table::usage::Usage;
use crate::wire::NameRef;

/// As much as fits where an object in memory has its packet.
const INLINE: usize = 38;

#[derive(Debug)]
enum Spelling {
    Inline(u8, [u8; INLINE]),
    Apart(Box<[u8]>),
}

#[derive(Debug)]
pub(super) struct Stub {
    name: Spelling,
    /// Of the freshest packet.
    fresh_until: Time,
    bytes: u32,
    packets: u16,
    /// Whether each packet has one pin. Otherwise none has any.
    pub is_pinned: bool,
    pub is_final: bool,
}

impl Stub {
    /// Fails for an object that is too large.
    pub fn new(name: NameRef<'_>, size: Usage, fresh_until: Time) -> Option<Self> {
        let (bytes, packets) = (size.bytes.try_into().ok()?, size.packets.try_into().ok()?);
        let (name, mut inline) = (name.as_bytes(), [0; INLINE]);
        let name = match inline.get_mut(..name.len()) {
            Some(start) => {
                start.copy_from_slice(name);
                Spelling::Inline(name.len() as u8, inline)
            }
            None => Spelling::Apart(name.into()),
        };
        Some(Self { name, fresh_until, bytes, packets, is_pinned: false, is_final: false })
    }

    #[inline]
    pub fn name(&self) -> NameRef<'_> {
        NameRef::trusted(match &self.name {
            Spelling::Inline(length, bytes) => &bytes[..usize::from(*length)],
            Spelling::Apart(bytes) => bytes,
        })
    }

    #[inline]
    pub fn size(&self) -> Usage {
        Usage { packets: self.packets.into(), bytes: self.bytes.into() }
    }

    pub fn held(&self, index: u64) -> Option<Held<'_>> {
        let held =
            Held { packet: None, pins: self.is_pinned.into(), fresh_until: self.fresh_until };
        (index < self.packets.into()).then_some(held)
    }

    /// The same in detail.
    pub fn to_shelf(&self) -> Shelf {
        let (mut shelf, mut left, all) = (Shelf::default(), self.size(), 0..self.packets.into());
        let runs = if self.is_pinned { &mut shelf.pinned } else { &mut shelf.loose };
        for number in 0..left.packets.div_ceil(RUN) {
            let present = within(number, &all);
            let part = left.part(present.count_ones().into());
            runs.add(number, Run { present, bytes: part.bytes, fresh_until: self.fresh_until });
            left = left.minus(part);
        }
        shelf
    }
}

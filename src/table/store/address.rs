//! From a packet's name to its object and its segment.

use std::cell::RefCell;

use crate::table::key::{Key, KeyCopy, NameHasher};
use crate::wire::{Component, Name, NameRef, tlv};

const FIRST_SEGMENT: [u8; 3] = [Component::SEGMENT as u8, 1, 0];

/// Where a packet belongs in the store.
#[derive(Clone, Copy, Debug)]
pub struct Address<'a> {
    pub object: Key<'a>,
    /// Unset for a packet that is an object by itself.
    pub segment: Option<u64>,
}

impl Address<'_> {
    /// The packet's place in its object.
    #[inline]
    pub fn index(self) -> u64 {
        self.segment.unwrap_or(0)
    }
}

/// Owns what an [`Address`] borrows.
pub struct Located<'a> {
    packet: Key<'a>,
    object: Option<KeyCopy>,
    segment: Option<u64>,
}

impl Located<'_> {
    #[inline]
    pub fn address(&self) -> Address<'_> {
        Address {
            object: self.object.as_ref().map_or(self.packet, KeyCopy::key),
            segment: self.segment,
        }
    }
}

#[derive(Debug)]
pub(super) struct Locator {
    pub hasher: NameHasher,
    /// Without it every packet is an object by itself, and no version of another.
    groups_segments: bool,
    /// Segments come in runs, and the rest of a run needs no hash.
    latest: RefCell<KeyCopy>,
}

impl Locator {
    pub fn new(hasher: NameHasher, groups_segments: bool) -> Self {
        Self { hasher, groups_segments, latest: RefCell::default() }
    }

    #[inline(always)]
    pub fn locate<'a>(&self, packet: Key<'a>) -> Located<'a> {
        let split = if self.groups_segments { split_segment(packet.name) } else { None };
        let object = split.filter(|&(_, segment)| segment > 0).map(|(rest, _)| {
            let mut latest = self.latest.borrow_mut();
            if latest.key().name.as_bytes().strip_suffix(&FIRST_SEGMENT) != Some(rest.as_bytes()) {
                let first = [rest.as_bytes(), &FIRST_SEGMENT].concat();
                *latest = self.hasher.key(NameRef::trusted(&first)).to_copy();
            }
            latest.key().to_copy()
        });
        Located { packet, object, segment: split.map(|(_, segment)| segment) }
    }

    #[inline]
    pub fn version_of<'a>(&self, object: NameRef<'a>) -> Option<(NameRef<'a>, u64)> {
        let unsegmented = object.split_number(Component::SEGMENT).map_or(object, |(rest, _)| rest);
        unsegmented.split_number(Component::VERSION).filter(|_| self.groups_segments)
    }
}

/// The name of a packet of an object.
pub fn packet_name(object: NameRef<'_>, index: u64) -> Name {
    match split_segment(object).filter(|_| index > 0) {
        Some((rest, _)) => rest.numbered(Component::SEGMENT, index),
        None => object.to_name(),
    }
}

/// Whether `name` is that.
pub(super) fn is_packet_name(object: NameRef<'_>, index: u64, name: NameRef<'_>) -> bool {
    match split_segment(object).filter(|_| index > 0) {
        Some((rest, _)) => split_segment(name) == Some((rest, index)),
        None => name == object,
    }
}

/// A number that is padded makes another name than the segment's, and so is no segment.
#[inline]
fn split_segment(name: NameRef<'_>) -> Option<(NameRef<'_>, u64)> {
    let (rest, last) = name.split_last()?;
    let is_shortest = |&number: &u64| tlv::number_size(number) == last.value.len();
    Some((rest, last.number(Component::SEGMENT).filter(is_shortest)?))
}

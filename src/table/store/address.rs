//! From a packet's name to its object and its segment.

use std::cell::RefCell;

use smallvec::SmallVec;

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
        let latest = self.latest.borrow();
        let run = latest.key().name.as_bytes().split_last_chunk::<{ FIRST_SEGMENT.len() }>();
        if let Some(last) = run.and_then(|(rest, _)| packet.name.as_bytes().strip_prefix(rest))
            && let Some(segment @ 1..) = segment_of(last)
        {
            return Located { packet, object: Some(latest.clone()), segment: Some(segment) };
        }
        drop(latest);
        self.locate_anew(packet)
    }

    fn locate_anew<'a>(&self, packet: Key<'a>) -> Located<'a> {
        let split = if self.groups_segments { split_segment(packet.name) } else { None };
        let object = split.filter(|&(_, segment)| segment > 0).map(|(rest, _)| {
            let mut first = SmallVec::<[u8; 128]>::from_slice(rest.as_bytes());
            first.extend_from_slice(&FIRST_SEGMENT);
            let object = self.hasher.key(NameRef::trusted(&first)).to_copy();
            self.latest.borrow_mut().clone_from(&object);
            object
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

#[inline]
fn split_segment(name: NameRef<'_>) -> Option<(NameRef<'_>, u64)> {
    let (rest, _) = name.split_last()?;
    Some((rest, segment_of(&name.as_bytes()[rest.as_bytes().len()..])?))
}

/// The number, if these bytes are one segment component. A number that is padded makes another
/// name than the segment's, and so is no segment.
#[inline(always)]
fn segment_of(component: &[u8]) -> Option<u64> {
    const SEGMENT: u8 = Component::SEGMENT as u8;
    let [SEGMENT, length, value @ ..] = component else { return None };
    let number = tlv::number(value).filter(|_| usize::from(*length) == value.len())?;
    (tlv::number_size(number) == value.len()).then_some(number)
}

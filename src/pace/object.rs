//! An object, and the names of its segments under each of NDN's naming conventions.

use crate::wire::tlv::{self, Put};
use crate::wire::{Component, Data, Name, NameRef};

const SEGMENT_MARKER: u8 = 0x00;
const VERSION_MARKER: u8 = 0xFD;
const SEGMENT_2019: u16 = 33;
const VERSION_2019: u16 = 35;

/// How an object's segments are named.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Naming {
    /// `v=1/seg=0`, the third revision of the conventions.
    Typed,
    /// `35=%01/33=%00`, the second.
    Typed2019,
    /// `%FD%01/%00%00`, the first.
    Markers,
    /// It is one packet, with the object's own name.
    Whole,
}

impl Naming {
    const SEGMENTED: [Self; 3] = [Self::Typed, Self::Typed2019, Self::Markers];

    /// The convention of the version that ends `name`, and the name without it.
    pub fn of_version(name: NameRef<'_>) -> Option<(Self, NameRef<'_>)> {
        let (rest, last) = name.split_last()?;
        let naming = match (last.kind, last.value) {
            (Component::VERSION, number) => tlv::number(number).and(Some(Self::Typed)),
            (VERSION_2019, number) => tlv::number(number).and(Some(Self::Typed2019)),
            (Component::GENERIC, [VERSION_MARKER, number @ ..]) => {
                tlv::number(number).and(Some(Self::Markers))
            }
            _ => None,
        };
        Some((naming?, rest))
    }

    /// The convention of the segment number that ends `name`, and the name without it.
    pub fn of_segment(name: NameRef<'_>) -> Option<(Self, NameRef<'_>)> {
        let (rest, last) = name.split_last()?;
        Some((Self::SEGMENTED.into_iter().find(|naming| naming.number(last).is_some())?, rest))
    }

    fn number(self, component: Component<'_>) -> Option<u64> {
        match (self, component.kind, component.value) {
            (Self::Typed, Component::SEGMENT, number)
            | (Self::Typed2019, SEGMENT_2019, number)
            | (Self::Markers, Component::GENERIC, [SEGMENT_MARKER, number @ ..]) => {
                tlv::number(number)
            }
            _ => None,
        }
    }

    /// Appends the component for a segment to an encoded name.
    pub(super) fn put(self, segment: u64, name: &mut Vec<u8>) {
        match self {
            Self::Typed => name.put_number(Component::SEGMENT.into(), segment),
            Self::Typed2019 => name.put_number(SEGMENT_2019.into(), segment),
            Self::Markers => {
                let size = tlv::number_size(segment);
                name.put_header(Component::GENERIC.into(), 1 + size);
                name.push(SEGMENT_MARKER);
                name.extend_from_slice(&segment.to_be_bytes()[8 - size..]);
            }
            Self::Whole => {}
        }
    }
}

/// All that is needed to ask for an object's segments.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Object {
    /// With its version, if it has one.
    pub name: Name,
    pub naming: Naming,
    /// Without a version, freshness is all that keeps old segments out of a new file.
    pub must_be_fresh: bool,
    /// Its last segment. While that is unknown, the first Interest goes alone.
    pub last: Option<u64>,
}

impl Object {
    /// An object whose segments are `name/seg=N`, from any cache.
    pub fn new(name: Name) -> Self {
        Self { name, naming: Naming::Typed, must_be_fresh: false, last: None }
    }

    /// One packet of exactly this name.
    pub fn whole(name: Name) -> Self {
        Self { name, naming: Naming::Whole, must_be_fresh: false, last: Some(0) }
    }

    pub fn is_versioned(&self) -> bool {
        Naming::of_version(self.name.view()).is_some()
    }

    pub fn segment_name(&self, segment: u64) -> Name {
        let mut name = self.name.view().as_bytes().to_vec();
        self.naming.put(segment, &mut name);
        NameRef::trusted(&name).to_name()
    }

    /// Which of its segments has this name.
    #[inline]
    pub fn segment_of(&self, name: NameRef<'_>) -> Option<u64> {
        let mut rest = name.strip_prefix(self.name.view())?.components();
        match (rest.next(), rest.next()) {
            (None, _) if self.naming == Naming::Whole => Some(0),
            (Some(component), None) => self.naming.number(component),
            _ => None,
        }
    }

    /// The last segment, if this one tells it.
    pub(super) fn last_told_by(&self, data: &Data<'_>) -> Option<u64> {
        self.naming.number(data.final_block?)
    }
}

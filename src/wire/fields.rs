//! The link header fields in which schemes keep their state. Other NDN stacks ignore them.

use sha2::{Digest, Sha256};

use super::tlv::{self, Put};

const FIRST: u32 = 860;
/// This many fields have a header type of their own, and the ignorable types above them are taken.
const PLAIN: usize = 24;
const COUNT: usize = 31;
/// The header in which the other fields travel, as elements of the types 1 to 7. A router that
/// does not know it ignores it.
pub(super) const MORE_FIELDS: u32 = 856;

/// A 32-bit number in the link headers, such as one of the NDNLPv2 types 860, 864, ... 952.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Field(u8);

impl Field {
    /// On Data: how many routers below its source it has passed. Some schemes count the same
    /// on Interests, from the consumer.
    pub const HOPS: Self = Self::of(860);
    /// On Data that a cache answered: that router's [`router_tag`].
    pub const SOURCE: Self = Self::of(864);
    /// On Data: milliseconds since it entered the domain.
    pub const AGE: Self = Self::of(868);
    /// The four fields that no built-in scheme will ever use.
    pub const USER: [Self; 4] = [Self::of(940), Self::of(944), Self::of(948), Self::of(952)];

    /// On an Interest: a [`lane`]. On Data: the lane in which its source was asked.
    pub(crate) const LANE: Self = Self::of(872);
    /// On an Interest: what its consumer [`ask`]s to be told.
    pub(crate) const ASK: Self = Self::of(876);
    /// On an Interest that a router made: its [`background`] purpose.
    pub(crate) const BACKGROUND: Self = Self::of(880);
    /// On a detour: how many more routers it may pass.
    pub(crate) const BUDGET: Self = Self::of(884);

    /// On an Interest: a router below has the head of this object, and is completing its copy.
    pub(crate) const REMAINDER: Self = Self::of(916);

    pub(crate) const fn of(kind: u32) -> Self {
        Self::from_kind(kind).expect("a type that is set aside for schemes")
    }

    /// The field that is element `kind` of [`MORE_FIELDS`].
    pub(crate) const fn more(kind: u32) -> Option<Self> {
        let index = kind as usize + PLAIN - 1;
        if kind > 0 && index < COUNT { Some(Self(index as u8)) } else { None }
    }

    #[inline]
    pub(super) const fn from_kind(kind: u32) -> Option<Self> {
        let index = kind.wrapping_sub(FIRST) / 4;
        if kind.is_multiple_of(4) && index < PLAIN as u32 { Some(Self(index as u8)) } else { None }
    }
}

/// The number by which [`Field::SOURCE`] names a router.
pub fn router_tag(name: &str) -> u32 {
    let digest = Sha256::digest(name);
    u32::from_be_bytes(std::array::from_fn(|index| digest[index]))
}

/// Interests of different lanes never wait for one another in the PIT.
pub(crate) mod lane {
    pub const ORDINARY: u32 = 0;
    pub const TRAIL: u32 = 1;
    pub const MIRROR: u32 = 2;
    pub const RELOCATION: u32 = 3;
    pub const RESCUE: u32 = 4;
    pub const HOME: u32 = 5;
    pub const FROM_HOME: u32 = 6;

    /// Whether a lane's Interests for a name all lead to one router, which gets the Data in any
    /// case. They can then wait for one another, and take the Data from nowhere else.
    #[inline]
    pub fn converges(lane: u32) -> bool {
        lane == HOME
    }
}

pub(crate) mod ask {
    /// Return `HOPS`, `SOURCE`, `AGE` and `LANE` with the Data.
    pub const SOURCE: u32 = 1;
    /// Also return the names of the routers that the Data passed.
    pub const PATH: u32 = 2;
}

pub(crate) mod background {
    /// A fetch whose reply may be cached on the way.
    pub const FETCH: u32 = 1;
    /// A freshness check, whose reply nobody stores.
    pub const CHECK: u32 = 2;
}

/// The scheme fields of one packet.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Fields {
    present: u32,
    values: [u32; COUNT],
}

impl Fields {
    /// No fields.
    pub const NONE: Self = Self { present: 0, values: [0; COUNT] };

    /// A field's value, if it is there.
    #[inline]
    pub fn get(&self, field: Field) -> Option<u32> {
        self.has(field).then(|| self.value(field))
    }

    /// A field's value, or 0.
    #[inline]
    pub fn value(&self, field: Field) -> u32 {
        self.values[usize::from(field.0)]
    }

    /// Whether a field is there.
    #[inline]
    pub fn has(&self, field: Field) -> bool {
        self.present >> field.0 & 1 == 1
    }

    /// Adds or replaces a field.
    #[inline]
    pub fn set(&mut self, field: Field, value: u32) {
        self.present |= 1 << field.0;
        self.values[usize::from(field.0)] = value;
    }

    /// These fields and one more.
    #[must_use]
    #[inline]
    pub fn with(mut self, field: Field, value: u32) -> Self {
        self.set(field, value);
        self
    }

    /// Removes a field and returns its value.
    #[inline]
    pub fn take(&mut self, field: Field) -> Option<u32> {
        let value = self.get(field);
        self.present &= !(1 << field.0);
        self.values[usize::from(field.0)] = 0;
        value
    }

    /// Whether there are none.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.present == 0
    }

    /// Whether an application wants the Data of this Interest, rather than a router.
    #[inline]
    pub(crate) fn is_from_consumer(&self) -> bool {
        !self.has(Field::BACKGROUND)
    }

    /// Whether routers may store the Data of this Interest.
    #[inline]
    pub(crate) fn may_store_reply(&self) -> bool {
        self.value(Field::BACKGROUND) != background::CHECK
    }

    pub(crate) fn only(&self, kept: &[Field]) -> Self {
        let present = kept.iter().filter_map(|&field| Some((field, self.get(field)?)));
        present.fold(Self::NONE, |fields, (field, value)| fields.with(field, value))
    }

    #[inline(always)]
    pub(crate) fn size(&self) -> usize {
        let plain: usize = self.iter().map(|(_, value)| 4 + tlv::number_size(value)).sum();
        if self.present >> PLAIN == 0 { plain } else { plain + self.encode_more().len() }
    }

    /// Takes what it knows of the value of [`MORE_FIELDS`].
    #[cold]
    pub(super) fn read_more(&mut self, value: &[u8]) {
        for element in tlv::Elements(value).map_while(Result::ok) {
            if let (Some(field), Some(Ok(value))) =
                (Field::more(element.kind), tlv::number(element.value).map(u32::try_from))
            {
                self.set(field, value);
            }
        }
    }

    #[cold]
    fn encode_more(&self) -> Vec<u8> {
        let fields = (1..).map_while(|kind| Some((kind, Field::more(kind)?)));
        let present = fields.filter_map(|(kind, field)| Some((kind, self.get(field)?)));
        let mut out = Vec::new();
        out.put_nested(MORE_FIELDS, |out| {
            present.for_each(|(kind, value)| out.put_number(kind, value.into()))
        });
        out
    }

    #[inline]
    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        if self.present >> PLAIN != 0 {
            out.extend(self.encode_more());
        }
        for (kind, value) in self.iter() {
            match u8::try_from(value) {
                Ok(small) => out.extend_from_slice(&[253, (kind >> 8) as u8, kind as u8, 1, small]),
                Err(_) => out.put_number(kind, value),
            }
        }
    }

    #[inline(always)]
    fn iter(&self) -> impl Iterator<Item = (u32, u64)> {
        let mut left = self.present & ((1 << PLAIN) - 1);
        std::iter::from_fn(move || {
            let index = left.trailing_zeros();
            let value = *self.values.get(index as usize)?;
            left &= left - 1;
            Some((FIRST + 4 * index, value.into()))
        })
    }
}

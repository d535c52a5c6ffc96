//! Names, kept as their encoded components.
//!
//! Components are always in their shortest encoding. Byte order is then the canonical order
//! and a byte prefix is a name prefix, so tables compare names with `memcmp`.

use std::borrow::Borrow;

use bytes::Bytes;

use super::Malformed;
use super::tlv::{self, Put};

/// One component of a name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Component<'a> {
    /// Its TLV type.
    pub kind: u16,
    /// Its bytes.
    pub value: &'a [u8],
}

impl<'a> Component<'a> {
    /// The SHA-256 of a whole Data packet.
    pub const IMPLICIT_DIGEST: u16 = 1;
    /// The SHA-256 of an Interest's parameters.
    pub const PARAMETERS_DIGEST: u16 = 2;
    /// Any bytes.
    pub const GENERIC: u16 = 8;
    /// A well-known word, such as `metadata`.
    pub const KEYWORD: u16 = 32;
    /// A segment number.
    pub const SEGMENT: u16 = 50;
    /// A version number.
    pub const VERSION: u16 = 54;
    /// A sequence number.
    pub const SEQUENCE: u16 = 58;

    /// A generic component.
    pub const fn generic(value: &'a [u8]) -> Self {
        Self { kind: Self::GENERIC, value }
    }

    /// The number it holds, if it is of this kind.
    #[inline]
    pub fn number(self, kind: u16) -> Option<u64> {
        tlv::number(self.value).filter(|_| self.kind == kind)
    }

    /// The first component of `input`, and what follows it.
    #[cold]
    fn parse(input: &'a [u8]) -> Result<(Self, &'a [u8]), Malformed> {
        let (element, rest) = tlv::element(input).ok_or(Malformed("a name is cut short"))?;
        let component = Self::from_element(element)?;
        if component.size() + rest.len() != input.len() {
            return Err(Malformed("a name component is not in its shortest encoding"));
        }
        Ok((component, rest))
    }

    #[inline(always)]
    pub(super) fn from_element(element: tlv::Element<'a>) -> Result<Self, Malformed> {
        let kind =
            element.kind.try_into().map_err(|_| Malformed("a component type above 65535"))?;
        let is_digest = matches!(kind, Self::IMPLICIT_DIGEST | Self::PARAMETERS_DIGEST);
        if is_digest && element.value.len() != 32 {
            return Err(Malformed("a digest that is not 32 bytes"));
        }
        Ok(Self { kind, value: element.value })
    }

    #[inline]
    pub(crate) const fn size(self) -> usize {
        tlv::element_size(self.kind as u32, self.value.len())
    }
}

/// A name that is borrowed from a packet or from a [`Name`].
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NameRef<'a>(&'a [u8]);

impl<'a> NameRef<'a> {
    pub(crate) const LOCALHOST: NameRef<'static> = NameRef(b"\x08\x09localhost");
    pub(crate) const LOCALHOP: NameRef<'static> = NameRef(b"\x08\x08localhop");

    /// Checks the value of a Name element.
    #[inline(always)]
    pub fn parse(value: &'a [u8]) -> Result<Self, Malformed> {
        Self::inspect(value, |_| ())
    }

    #[inline(always)]
    pub(super) fn inspect(
        value: &'a [u8],
        mut see: impl FnMut(Component<'a>),
    ) -> Result<Self, Malformed> {
        let mut rest = value;
        while !rest.is_empty() {
            rest = match *rest {
                // The usual component: no digest, and one byte each for its type and length.
                [kind @ 3..=252, length @ 0..=252, ref tail @ ..]
                    if tail.len() >= length.into() =>
                {
                    let (value, after) = tail.split_at(length.into());
                    see(Component { kind: kind.into(), value });
                    after
                }
                _ => {
                    let (component, after) = Component::parse(rest)?;
                    see(component);
                    after
                }
            };
        }
        Ok(Self(value))
    }

    /// For bytes that came from [`Self::as_bytes`], or are constants.
    pub(crate) const fn trusted(value: &'a [u8]) -> Self {
        Self(value)
    }

    /// The encoded components, without the Name element's own header.
    pub const fn as_bytes(self) -> &'a [u8] {
        self.0
    }

    /// Copies the name.
    pub fn to_name(self) -> Name {
        Name(Bytes::copy_from_slice(self.0))
    }

    /// The components, in order.
    #[inline]
    pub fn components(self) -> impl Iterator<Item = Component<'a>> + Clone {
        tlv::Elements(self.0)
            .flatten()
            .map(|element| Component { kind: element.kind as u16, value: element.value })
    }

    /// The number of components.
    pub fn len(self) -> usize {
        self.components().count()
    }

    /// Whether this is `/`.
    pub const fn is_empty(self) -> bool {
        self.0.is_empty()
    }

    /// Whether this name is `prefix` or extends it.
    #[inline(always)]
    pub fn starts_with(self, prefix: NameRef<'_>) -> bool {
        self.0.starts_with(prefix.0)
    }

    /// The components that follow `prefix`.
    pub fn strip_prefix(self, prefix: NameRef<'_>) -> Option<Self> {
        self.0.strip_prefix(prefix.0).map(Self)
    }

    /// The name without its last component, and that component.
    #[inline]
    pub fn split_last(self) -> Option<(Self, Component<'a>)> {
        // Every packet's name comes here, so the usual components are skipped without being read.
        let mut start = 0;
        while let Some(&[..=252, length @ ..=252]) = self.0.get(start..start + 2)
            && let end = start + 2 + usize::from(length)
            && end < self.0.len()
        {
            start = end;
        }
        let last = match self.0[start..] {
            [kind @ ..=252, ..=252, ref value @ ..] => Component { kind: kind.into(), value },
            ref unusual => Self(unusual).components().last()?,
        };
        Some((Self(&self.0[..self.0.len().saturating_sub(last.size())]), last))
    }

    /// The name without its last component and that component's number, if it is of this kind.
    #[inline]
    pub fn split_number(self, kind: u16) -> Option<(Self, u64)> {
        let (parent, last) = self.split_last()?;
        Some((parent, last.number(kind)?))
    }

    /// Every prefix, from `/` to the name itself.
    #[inline]
    pub fn prefixes(self) -> impl Iterator<Item = Self> {
        let mut next = Some(self.0);
        std::iter::from_fn(move || {
            let rest = next?;
            next = tlv::element(rest).map(|(_, after)| after);
            Some(Self(&self.0[..self.0.len() - rest.len()]))
        })
    }

    /// This name with one more component.
    pub fn child(self, component: Component<'_>) -> Name {
        self.extended(component.size(), |bytes| {
            bytes.put_element(component.kind.into(), component.value)
        })
    }

    /// This name with one more component, which holds a number.
    pub fn numbered(self, kind: u16, number: u64) -> Name {
        self.extended(12, |bytes| bytes.put_number(kind.into(), number))
    }

    /// This name followed by the components of another.
    pub fn join(self, suffix: NameRef<'_>) -> Name {
        self.extended(suffix.0.len(), |bytes| bytes.extend_from_slice(suffix.0))
    }

    /// Whether the name is confined to this host or to one hop.
    #[inline(always)]
    pub(crate) fn is_scoped(self) -> bool {
        self.starts_with(Self::LOCALHOST) || self.starts_with(Self::LOCALHOP)
    }

    fn extended(self, room: usize, append: impl FnOnce(&mut Vec<u8>)) -> Name {
        let mut bytes = Vec::with_capacity(self.0.len() + room);
        bytes.extend_from_slice(self.0);
        append(&mut bytes);
        Name(bytes.into())
    }
}

/// A name that owns its bytes and is cheap to clone. It parses from and prints as an NDN URI.
///
/// ```
/// use hansel::wire::{Component, Name};
///
/// let video: Name = "/video/intro".parse()?;
/// let segment = video.view().numbered(Component::SEGMENT, 3);
/// assert_eq!(segment.to_string(), "/video/intro/seg=3");
/// assert!(segment.view().starts_with(video.view()));
/// # Ok::<(), hansel::wire::BadName>(())
/// ```
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Name(Bytes);

impl Name {
    /// Borrows the name; [`NameRef`] has the methods that read it.
    #[inline]
    pub fn view(&self) -> NameRef<'_> {
        NameRef(&self.0)
    }
}

/// Lets a map that is keyed by names be searched with [`NameRef::as_bytes`].
impl Borrow<[u8]> for Name {
    fn borrow(&self) -> &[u8] {
        &self.0
    }
}

impl<'a> tlv::Reader<'a> {
    pub fn name(&mut self) -> Option<NameRef<'a>> {
        NameRef::parse(self.sized()?).ok()
    }
}

//! Type-length-value elements, from which everything else is built.

use std::num::NonZeroUsize;

use bytes::BufMut;
use nom::branch::alt;
use nom::bytes::complete::tag;
use nom::number::complete::{be_u32, be_u64};
use nom::sequence::preceded;
use nom::{IResult, Parser};

use super::Malformed;

pub const INTEREST: u32 = 5;
pub const DATA: u32 = 6;
pub const NAME: u32 = 7;

const CUT_SHORT: Malformed = Malformed("an element is cut short");

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Element<'a> {
    pub kind: u32,
    pub value: &'a [u8],
}

impl<'a> Element<'a> {
    /// Reads `wire` as exactly one element.
    #[inline(always)]
    pub fn whole(wire: &'a [u8]) -> Result<Self, Malformed> {
        match element(wire) {
            Some((element, [])) => Ok(element),
            _ => Err(Malformed("not exactly one element")),
        }
    }

    #[inline(always)]
    pub fn number(self) -> Result<u64, Malformed> {
        checked_number(self.value)
    }

    /// Whether a reader that does not expect this element must refuse the packet.
    #[inline]
    pub fn is_critical(self) -> bool {
        self.kind <= 31 || self.kind % 2 == 1
    }
}

/// The value of `wire`, which must be exactly one element of this kind.
#[inline(always)]
pub fn unwrap(kind: u32, wire: &[u8]) -> Result<&[u8], Malformed> {
    let element = Element::whole(wire)?;
    (element.kind == kind).then_some(element.value).ok_or(Malformed("an element of another type"))
}

/// The first number of `input`, and what follows it. Nearly every number takes one byte, or
/// three for the length of a packet. Matching those directly spares each packet dozens of calls
/// into nom.
#[inline(always)]
pub fn varnum(input: &[u8]) -> Option<(u64, &[u8])> {
    match *input {
        [first @ 0..=252, ref rest @ ..] => Some((first.into(), rest)),
        [253, high, low, ref rest @ ..] => Some((u16::from_be_bytes([high, low]).into(), rest)),
        // Only numbers come back from the call, so the usual cases keep theirs in registers.
        _ => long_varnum(input).and_then(|(number, size)| Some((number, input.get(size.get()..)?))),
    }
}

#[cold]
fn long_varnum(input: &[u8]) -> Option<(u64, NonZeroUsize)> {
    let four = preceded(tag(&[254][..]), be_u32.map(u64::from));
    let parsed: IResult<_, _, ()> = alt((four, preceded(tag(&[255][..]), be_u64))).parse(input);
    let (rest, number) = parsed.ok()?;
    Some((number, NonZeroUsize::new(input.len() - rest.len())?))
}

/// A length and that many bytes, and what follows them.
#[inline(always)]
pub fn sized(input: &[u8]) -> Option<(&[u8], &[u8])> {
    if let [length @ ..=252, ref rest @ ..] = *input {
        return rest.split_at_checked(length.into());
    }
    let (length, rest) = varnum(input)?;
    rest.split_at_checked(length.try_into().ok()?)
}

/// The first element of `input`, and what follows it.
#[inline(always)]
pub fn element(input: &[u8]) -> Option<(Element<'_>, &[u8])> {
    let (kind, input) = match *input {
        [kind @ 1..=252, ref rest @ ..] => (kind.into(), rest),
        _ => varnum(input)
            .and_then(|(kind, rest)| Some((kind.try_into().ok()?, rest)))
            .filter(|&(kind, _)| kind > 0)?,
    };
    let (value, rest) = sized(input)?;
    Some((Element { kind, value }, rest))
}

/// A NonNegativeInteger.
#[inline(always)]
pub fn number(value: &[u8]) -> Option<u64> {
    match *value {
        [a] => Some(a.into()),
        [a, b] => Some(u16::from_be_bytes([a, b]).into()),
        [a, b, c, d] => Some(u32::from_be_bytes([a, b, c, d]).into()),
        _ => value.try_into().ok().map(u64::from_be_bytes),
    }
}

#[inline(always)]
pub fn checked_number(value: &[u8]) -> Result<u64, Malformed> {
    number(value).ok_or(Malformed("a number of the wrong width"))
}

/// The number in an element that may be missing.
#[inline(always)]
pub fn number_or(default: u64, value: Option<&[u8]>) -> Result<u64, Malformed> {
    let Some(value) = value else { return Ok(default) };
    checked_number(value)
}

/// The elements that follow one another in a value. It ends after the first error.
#[derive(Clone, Debug)]
pub struct Elements<'a>(pub &'a [u8]);

impl<'a> Elements<'a> {
    /// The value of the next element, if that is whole and of this kind.
    #[inline(always)]
    pub fn next_if(&mut self, kind: u32) -> Option<&'a [u8]> {
        let (value, rest) = match *self.0 {
            [first @ ..=252, ref tail @ ..] if u32::from(first) == kind => sized(tail)?,
            [] | [..=252, ..] => return None,
            _ => element(self.0)
                .filter(|(next, _)| next.kind == kind)
                .map(|(next, rest)| (next.value, rest))?,
        };
        self.0 = rest;
        Some(value)
    }
}

impl<'a> Iterator for Elements<'a> {
    type Item = Result<Element<'a>, Malformed>;

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        if self.0.is_empty() {
            return None;
        }
        let Some((element, rest)) = element(std::mem::take(&mut self.0)) else {
            return Some(Err(CUT_SHORT));
        };
        self.0 = rest;
        Some(Ok(element))
    }
}

/// Reads the elements of a packet, which have a fixed order, by the evolvability rule: one that
/// is unknown or out of place is skipped, unless it is critical.
pub struct Sequence<'a> {
    pub rest: &'a [u8],
    /// A bit for each type that is still to be taken.
    awaited: u64,
}

impl<'a> Sequence<'a> {
    /// `kinds` are below 64, and must be taken in their order.
    #[inline(always)]
    pub fn new<const N: usize>(value: &'a [u8], kinds: [u32; N]) -> Self {
        Self { rest: value, awaited: kinds.iter().fold(0, |bits, kind| bits | 1 << kind) }
    }

    /// The value of the element of this kind, if the packet has one.
    #[inline(always)]
    pub fn take(&mut self, kind: u32) -> Result<Option<&'a [u8]>, Malformed> {
        self.awaited &= !(1 << kind);
        let (value, rest) = match *self.rest {
            [] => return Ok(None),
            [first, ref tail @ ..] if u32::from(first) == kind => {
                sized(tail).map(|(value, rest)| (Some(value), rest)).ok_or(CUT_SHORT)?
            }
            [first @ ..64, ..] if self.awaited >> first & 1 == 1 => return Ok(None),
            _ => seek(self.rest, kind, self.awaited)?,
        };
        self.rest = rest;
        Ok(value)
    }

    /// Checks whatever follows the last known element.
    #[inline(always)]
    pub fn finish(self) -> Result<(), Malformed> {
        if self.rest.is_empty() { Ok(()) } else { seek(self.rest, 0, 0).map(drop) }
    }
}

/// Skips to the element of this kind, or to one that is `awaited` after it.
#[cold]
fn seek(mut input: &[u8], kind: u32, awaited: u64) -> Result<(Option<&[u8]>, &[u8]), Malformed> {
    while !input.is_empty() {
        let (element, rest) = element(input).ok_or(CUT_SHORT)?;
        if element.kind == kind {
            return Ok((Some(element.value), rest));
        } else if element.kind < 64 && awaited >> element.kind & 1 == 1 {
            break;
        } else if element.is_critical() {
            return Err(Malformed("a critical element is unknown or out of place"));
        }
        input = rest;
    }
    Ok((None, input))
}

#[inline]
pub const fn varnum_size(number: u64) -> usize {
    match number {
        0..=252 => 1,
        253..=0xffff => 3,
        0x1_0000..=0xffff_ffff => 5,
        _ => 9,
    }
}

#[inline]
pub const fn number_size(number: u64) -> usize {
    match number {
        0..=0xff => 1,
        0x100..=0xffff => 2,
        0x1_0000..=0xffff_ffff => 4,
        _ => 8,
    }
}

#[inline]
pub const fn element_size(kind: u32, length: usize) -> usize {
    varnum_size(kind as u64) + varnum_size(length as u64) + length
}

/// Appends elements to a buffer, always in their shortest form.
pub trait Put {
    fn put_varnum(&mut self, number: u64);
    /// Appends a length and that many bytes.
    fn put_sized(&mut self, value: &[u8]);
    fn put_header(&mut self, kind: u32, length: usize);
    fn put_element(&mut self, kind: u32, value: &[u8]);
    fn put_number(&mut self, kind: u32, number: u64);
    /// Appends an element whose value `fill` writes.
    fn put_nested(&mut self, kind: u32, fill: impl FnOnce(&mut Self));
}

impl Put for Vec<u8> {
    #[inline(always)]
    fn put_varnum(&mut self, number: u64) {
        match number {
            0..=252 => self.push(number as u8),
            253..=0xffff => self.extend_from_slice(&[253, (number >> 8) as u8, number as u8]),
            0x1_0000..=0xffff_ffff => {
                self.push(254);
                self.put_u32(number as u32);
            }
            _ => {
                self.push(255);
                self.put_u64(number);
            }
        }
    }

    #[inline]
    fn put_sized(&mut self, value: &[u8]) {
        self.put_varnum(value.len() as u64);
        self.extend_from_slice(value);
    }

    #[inline(always)]
    fn put_header(&mut self, kind: u32, length: usize) {
        match (kind, length) {
            (..=252, ..=252) => self.extend_from_slice(&[kind as u8, length as u8]),
            (..=252, ..=0xffff) => {
                self.extend_from_slice(&[kind as u8, 253, (length >> 8) as u8, length as u8])
            }
            _ => {
                self.put_varnum(kind.into());
                self.put_varnum(length as u64);
            }
        }
    }

    #[inline]
    fn put_element(&mut self, kind: u32, value: &[u8]) {
        self.put_header(kind, value.len());
        self.extend_from_slice(value);
    }

    #[inline]
    fn put_number(&mut self, kind: u32, number: u64) {
        self.put_varnum(kind.into());
        let [.., a, b, c, d] = number.to_be_bytes();
        match number_size(number) {
            1 => self.extend_from_slice(&[1, d]),
            2 => self.extend_from_slice(&[2, c, d]),
            4 => self.extend_from_slice(&[4, a, b, c, d]),
            _ => self.put_sized(&number.to_be_bytes()),
        }
    }

    fn put_nested(&mut self, kind: u32, fill: impl FnOnce(&mut Self)) {
        self.put_header(kind, 0);
        let start = self.len();
        fill(self);
        let length = (self.len() - start) as u64;
        self[start - 1] = length as u8;
        if varnum_size(length) > 1 {
            self.remove(start - 1);
            self.put_varnum(length);
            self[start - 1..].rotate_right(varnum_size(length));
        }
    }
}

/// Reads the untyped numbers and strings of Hansel's own control messages.
#[derive(Clone, Debug)]
pub struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    pub fn number<T: TryFrom<u64>>(&mut self) -> Option<T> {
        self.step(varnum)?.try_into().ok()
    }

    pub fn sized(&mut self) -> Option<&'a [u8]> {
        self.step(sized)
    }

    pub fn text(&mut self) -> Option<&'a str> {
        str::from_utf8(self.sized()?).ok()
    }

    pub fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.step(<[u8]>::split_first_chunk).copied()
    }

    fn step<T>(&mut self, read: impl FnOnce(&'a [u8]) -> Option<(T, &'a [u8])>) -> Option<T> {
        let (value, rest) = read(self.0)?;
        self.0 = rest;
        Some(value)
    }
}

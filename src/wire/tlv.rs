//! Type-length-value elements, from which everything else is built.

use bytes::BufMut;
use nom::branch::alt;
use nom::bytes::complete::{tag, take};
use nom::number::complete::{be_u32, be_u64};
use nom::sequence::preceded;
use nom::{IResult, Parser};

use super::Malformed;

pub const INTEREST: u32 = 5;
pub const DATA: u32 = 6;
pub const NAME: u32 = 7;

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
            Ok(([], element)) => Ok(element),
            _ => Err(Malformed("not exactly one element")),
        }
    }

    #[inline]
    pub fn number(self) -> Result<u64, Malformed> {
        number(self.value).ok_or(Malformed("a number of the wrong width"))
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

/// Nearly every number takes one byte, or three for the length of a packet. Matching those
/// directly spares each packet dozens of calls into nom.
#[inline(always)]
pub fn varnum(input: &[u8]) -> IResult<&[u8], u64, ()> {
    match input {
        [first @ 0..=252, rest @ ..] => Ok((rest, (*first).into())),
        [253, high, low, rest @ ..] => Ok((rest, u16::from_be_bytes([*high, *low]).into())),
        _ => long_varnum(input),
    }
}

#[cold]
fn long_varnum(input: &[u8]) -> IResult<&[u8], u64, ()> {
    alt((preceded(tag(&[254][..]), be_u32.map(u64::from)), preceded(tag(&[255][..]), be_u64)))
        .parse(input)
}

/// A length and that many bytes.
#[inline(always)]
pub fn sized(input: &[u8]) -> IResult<&[u8], &[u8], ()> {
    let (input, length) = varnum(input)?;
    let parts = input.split_at_checked(usize::try_from(length).unwrap_or(usize::MAX));
    parts.map(|(value, rest)| (rest, value)).ok_or(nom::Err::Error(()))
}

#[inline(always)]
pub fn element(input: &[u8]) -> IResult<&[u8], Element<'_>, ()> {
    let (input, kind) = varnum(input)?;
    let Ok(kind @ 1..) = u32::try_from(kind) else {
        return Err(nom::Err::Error(()));
    };
    let (input, value) = sized(input)?;
    Ok((input, Element { kind, value }))
}

/// A NonNegativeInteger.
#[inline]
pub fn number(value: &[u8]) -> Option<u64> {
    match *value {
        [a] => Some(a.into()),
        [a, b] => Some(u16::from_be_bytes([a, b]).into()),
        [a, b, c, d] => Some(u32::from_be_bytes([a, b, c, d]).into()),
        _ => value.try_into().ok().map(u64::from_be_bytes),
    }
}

/// The elements that follow one another in a value. It ends after the first error.
#[derive(Clone, Debug)]
pub struct Elements<'a>(pub &'a [u8]);

impl<'a> Iterator for Elements<'a> {
    type Item = Result<Element<'a>, Malformed>;

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        if self.0.is_empty() {
            return None;
        }
        let parsed = element(std::mem::take(&mut self.0));
        Some(match parsed {
            Ok((rest, element)) => {
                self.0 = rest;
                Ok(element)
            }
            Err(_) => Err(Malformed("an element is cut short")),
        })
    }
}

/// Applies the evolvability rule to the elements of a packet, which have a fixed order.
#[derive(Default)]
pub struct Order(u8);

impl Order {
    /// Whether to read an element whose place is `rank`, from 1; 0 stands for an unknown one.
    #[inline(always)]
    pub fn admits(&mut self, element: Element<'_>, rank: u8) -> Result<bool, Malformed> {
        if rank > self.0 {
            self.0 = rank;
            Ok(true)
        } else if element.is_critical() {
            Err(Malformed("a critical element is unknown or out of place"))
        } else {
            Ok(false)
        }
    }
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
        self.put_varnum(kind.into());
        self.put_varnum(length as u64);
    }

    #[inline]
    fn put_element(&mut self, kind: u32, value: &[u8]) {
        self.put_varnum(kind.into());
        self.put_sized(value);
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
        self.put_varnum(kind.into());
        let start = self.len();
        fill(self);
        let length = (self.len() - start) as u64;
        self.put_varnum(length);
        self[start..].rotate_right(varnum_size(length));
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

    pub fn name(&mut self) -> Option<super::NameRef<'a>> {
        super::NameRef::parse(self.sized()?).ok()
    }

    pub fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.step(take(N))?.try_into().ok()
    }

    fn step<T>(&mut self, mut parser: impl Parser<&'a [u8], Output = T, Error = ()>) -> Option<T> {
        let (rest, value) = parser.parse(self.0).ok()?;
        self.0 = rest;
        Some(value)
    }
}

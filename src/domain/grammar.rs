//! The parts that the domain's messages are made of. They have no types, only an order.

use nom::Parser;
use nom::combinator::{map_opt, verify};

use crate::config::is_router_name;
use crate::wire::grammar::{Grammar, Parsed, Reason};
use crate::wire::{NameRef, tlv};

const CUT_SHORT: nom::Err<Reason> = nom::Err::Error(Reason(Some("a message is cut short")));

/// Reads the start of `input`. What follows is left for later versions to use.
pub fn front<'a, T>(mut grammar: impl Grammar<'a, T>, input: &'a [u8]) -> Option<T> {
    grammar.parse_complete(input).ok().map(|(_, value)| value)
}

/// A variable-size number that fits a `T`.
pub fn number<T: TryFrom<u64>>(input: &[u8]) -> Parsed<'_, T> {
    let any = |input| tlv::varnum(input).map(|(number, rest)| (rest, number)).ok_or(CUT_SHORT);
    map_opt(any, |number| T::try_from(number).ok()).parse(input)
}

/// A length and that many bytes.
pub fn sized(input: &[u8]) -> Parsed<'_, &[u8]> {
    tlv::sized(input).map(|(value, rest)| (rest, value)).ok_or(CUT_SHORT)
}

pub fn array<const N: usize>(input: &[u8]) -> Parsed<'_, [u8; N]> {
    input.split_first_chunk().map(|(array, rest)| (rest, *array)).ok_or(CUT_SHORT)
}

pub fn router_name(input: &[u8]) -> Parsed<'_, &str> {
    verify(map_opt(sized, |text| str::from_utf8(text).ok()), is_router_name).parse(input)
}

pub fn name(input: &[u8]) -> Parsed<'_, NameRef<'_>> {
    map_opt(sized, |components| NameRef::parse(components).ok()).parse(input)
}

//! Parsers for the structured parts of the protocols, to be combined with nom. Interests, Data
//! and link headers do without them: those are read for every packet, in straight lines.

use nom::branch::alt;
use nom::combinator::{all_consuming, cut, map_opt, rest, verify};
use nom::error::{ContextError, ErrorKind, ParseError, context};
use nom::multi::fold_many0;
use nom::{Finish, IResult, Parser};

use super::tlv::{self, Element};
use super::{Malformed, Name, NameRef};

/// Why a parser gave up: the innermost [`context`], which knows most. It holds no position,
/// since nobody reads these inputs by offset.
#[derive(Clone, Copy, Debug)]
pub struct Reason(pub Option<&'static str>);

impl<I> ParseError<I> for Reason {
    fn from_error_kind(_: I, _: ErrorKind) -> Self {
        Self(None)
    }

    fn append(_: I, _: ErrorKind, inner: Self) -> Self {
        inner
    }
}

impl<I> ContextError<I> for Reason {
    fn add_context(_: I, reason: &'static str, inner: Self) -> Self {
        Self(inner.0.or(Some(reason)))
    }
}

pub type Parsed<'a, T> = IResult<&'a [u8], T, Reason>;

/// A parser of bytes that gives a `T`.
pub trait Grammar<'a, T>: Parser<&'a [u8], Output = T, Error = Reason> {}

impl<'a, T, P: Parser<&'a [u8], Output = T, Error = Reason>> Grammar<'a, T> for P {}

/// Reads all of `wire`.
pub fn whole<'a, T>(grammar: impl Grammar<'a, T>, wire: &'a [u8]) -> Result<T, Malformed> {
    let parsed = all_consuming(grammar).parse_complete(wire).finish();
    let (_, value) = parsed.map_err(|why| Malformed(why.0.unwrap_or("bytes are left over")))?;
    Ok(value)
}

fn element(input: &[u8]) -> Parsed<'_, Element<'_>> {
    let cut_short = nom::Err::Error(Reason(Some("an element is cut short")));
    tlv::element(input).map(|(element, rest)| (rest, element)).ok_or(cut_short)
}

/// An element of this kind, whose whole value `value` reads. Once the kind matches there is no
/// going back, so that a bad value is refused and not skipped as unknown.
pub fn field<'a, T>(kind: u32, value: impl Grammar<'a, T>) -> impl Grammar<'a, T> {
    let of_kind = verify(element, move |found| found.kind == kind);
    context("an element of another type", of_kind.map(|found| found.value))
        .and_then(cut(all_consuming(value)))
}

/// A [`field`] that is put in `slot`. Of several, the last one stays.
pub fn keep<'a, T>(
    kind: u32,
    value: impl Grammar<'a, T>,
    slot: &mut impl From<T>,
) -> impl Grammar<'a, ()> {
    field(kind, value).map(move |value| *slot = value.into())
}

/// The rest of the input, as fields in any order. Those that `known` does not take are
/// skipped, because later versions of a protocol add some.
pub fn record<'a>(known: impl Grammar<'a, ()>) -> impl Grammar<'a, ()> {
    let fields = fold_many0(alt((known, element.map(drop))), || (), |(), ()| ());
    let mut fields = context("an element is cut short", all_consuming(fields));
    // Where an output goes unused nom skips each `map`, and so `keep`. `parse` asks for it.
    move |input| fields.parse(input)
}

/// The values of all fields of one kind in the rest of the input.
pub fn each<'a, T>(kind: u32, value: impl Grammar<'a, T> + Copy) -> impl Grammar<'a, Vec<T>> {
    move |input| {
        let mut all = Vec::new();
        let (rest, ()) = record(field(kind, value).map(|one| all.push(one))).parse(input)?;
        Ok((rest, all))
    }
}

/// A value that is a NonNegativeInteger.
pub fn number(value: &[u8]) -> Parsed<'_, u64> {
    context("a number of the wrong width", map_opt(rest, tlv::number)).parse(value)
}

/// A value that is text. Bad UTF-8 is replaced: a status text is worth showing even so.
pub fn text(value: &[u8]) -> Parsed<'_, String> {
    rest.map(|bytes| String::from_utf8_lossy(bytes).into_owned()).parse(value)
}

/// A value that is a name's components.
pub fn name(value: &[u8]) -> Parsed<'_, Name> {
    let name = NameRef::parse(value).map_err(|why| nom::Err::Failure(Reason(Some(why.0))))?;
    Ok((&[], name.to_name()))
}

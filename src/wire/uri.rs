//! Names as text. The printed form is plain ASCII, whatever bytes a name holds.

use std::fmt::{self, Write};
use std::str::FromStr;

use nom::branch::alt;
use nom::bytes::complete::{tag, take_till, take_while_m_n};
use nom::character::complete::{char, digit1};
use nom::combinator::{all_consuming, cut, eof, map_opt, opt};
use nom::error::context;
use nom::multi::{many_till, many0};
use nom::number::complete::u8 as byte;
use nom::sequence::{preceded, terminated};
use nom::{AsChar, Finish, Parser};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::grammar::{Grammar, Parsed, Reason};
use super::tlv::{self, Element, Put};
use super::{Component, Name, NameRef};

const NUMBER_LABELS: [(&str, u16); 5] =
    [("seg", 50), ("off", 52), ("v", 54), ("t", 56), ("seq", 58)];
const DIGEST_LABELS: [(&str, u16); 2] = [("sha256digest", 1), ("params-sha256", 2)];

/// Text that is not an NDN name.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{part:?} is not a name component: {reason}")]
pub struct BadName {
    part: String,
    reason: &'static str,
}

impl FromStr for Name {
    type Err = BadName;

    fn from_str(text: &str) -> Result<Self, BadName> {
        // Cutting into parts cannot fail, and comes first so that an error can quote its part.
        let (_, parts) = parts(text).unwrap_or_default();
        let mut bytes = Vec::new();
        for part in parts {
            let bad = |reason| BadName { part: part.into(), reason };
            let parsed = component(part.as_bytes()).finish();
            let (_, (kind, value)) =
                parsed.map_err(|why| bad(why.0.unwrap_or("it is malformed")))?;
            let element = Element { kind: kind.into(), value: &value };
            Component::from_element(element).map_err(|error| bad(error.0))?;
            bytes.put_element(element.kind, element.value);
        }
        Ok(NameRef::trusted(&bytes).to_name())
    }
}

/// The text of each component. An authority, as in `ndn://host/a`, means nothing in NDN.
fn parts(uri: &str) -> nom::IResult<&str, Vec<&str>, Reason> {
    let part = || terminated(take_till(|c| c == '/'), opt(char('/')));
    let start = (opt(tag("ndn:")), opt(alt((preceded(tag("//"), part()), tag("/")))));
    preceded(start, many_till(part(), eof)).map(|(parts, _)| parts).parse(uri)
}

/// A component's type and value. A label that is known decides how the rest must read.
fn component(part: &[u8]) -> Parsed<'_, (u16, Vec<u8>)> {
    let number = context("expected a number without leading zeros", all_consuming(decimal));
    let number = number.map(|n| n.to_be_bytes()[8 - tlv::number_size(n)..].to_vec());
    let digest = context("expected 64 hexadecimal digits", all_consuming(many0(hex_byte)));
    let kind =
        map_opt(all_consuming(decimal), |kind| kind.try_into().ok().filter(|&kind| kind > 0));
    let kind = context("the label before `=` is unknown; write a plain `=` as %3D", kind);
    alt((
        (known_label(&NUMBER_LABELS), cut(number)),
        (known_label(&DIGEST_LABELS), cut(digest)),
        (label.and_then(cut(kind)), cut(escaped)),
        escaped.map(|value| (Component::GENERIC, value)),
    ))
    .parse(part)
}

fn label(part: &[u8]) -> Parsed<'_, &[u8]> {
    terminated(take_till(|c| c == b'='), char('=')).parse(part)
}

fn known_label<'a>(known: &'static [(&str, u16)]) -> impl Grammar<'a, u16> {
    map_opt(label, move |label| Some(known.iter().find(|known| known.0.as_bytes() == label)?.1))
}

/// Only the shortest form, so that each name has one spelling.
fn decimal(text: &[u8]) -> Parsed<'_, u64> {
    alt((char('0').map(|_| 0), digit1.and_then(nom::character::complete::u64))).parse(text)
}

fn hex_byte(text: &[u8]) -> Parsed<'_, u8> {
    let digits = take_while_m_n(2, 2, AsChar::is_hex_digit);
    map_opt(digits, |digits| u8::from_str_radix(str::from_utf8(digits).ok()?, 16).ok()).parse(text)
}

/// As in ndn-cxx, a `%` without two digits stands for itself, and a value of nothing but
/// periods is written with three more.
fn escaped(text: &[u8]) -> Parsed<'_, Vec<u8>> {
    let bytes = many0(alt((preceded(char('%'), hex_byte), byte)));
    let unpadded = map_opt(bytes, |mut value: Vec<u8>| {
        if value.iter().all(|&byte| byte == b'.') {
            value.truncate(value.len().checked_sub(3)?);
        }
        Some(value)
    });
    context("an empty component is written `...`", unpadded).parse(text)
}

impl fmt::Display for Component<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let label = |labels: &[(&'static str, u16)]| {
            labels.iter().find(|known| known.1 == self.kind).map(|known| known.0)
        };
        if let Some(label) = label(&DIGEST_LABELS) {
            return write!(f, "{label}={}", hex::encode(self.value));
        }
        // A padded number keeps its bytes, or it would read back as another name.
        let number = tlv::number(self.value).filter(|&n| tlv::number_size(n) == self.value.len());
        if let (Some(label), Some(number)) = (label(&NUMBER_LABELS), number) {
            return write!(f, "{label}={number}");
        }
        if self.kind != Self::GENERIC {
            write!(f, "{}=", self.kind)?;
        }
        if self.value.iter().all(|&byte| byte == b'.') {
            f.write_str("...")?;
        }
        self.value.iter().try_for_each(|&byte| match byte {
            b'-' | b'.' | b'_' | b'~' => f.write_char(byte.into()),
            _ if byte.is_ascii_alphanumeric() => f.write_char(byte.into()),
            _ => write!(f, "%{byte:02X}"),
        })
    }
}

impl fmt::Display for NameRef<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_empty() {
            return f.write_char('/');
        }
        self.components().try_for_each(|component| write!(f, "/{component}"))
    }
}

impl fmt::Debug for NameRef<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.view(), f)
    }
}

impl fmt::Debug for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl Serialize for Name {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Name {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        if text.trim().is_empty() {
            return Err(serde::de::Error::custom("a name cannot be blank; the root is \"/\""));
        }
        text.trim().parse().map_err(serde::de::Error::custom)
    }
}

//! Names as text. The printed form is plain ASCII, whatever bytes a name holds.

use std::fmt::{self, Write};
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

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
        let mut path = text.strip_prefix("ndn:").unwrap_or(text);
        if let Some(authority) = path.strip_prefix("//") {
            path = authority.split_once('/').map_or("", |(_, rest)| rest);
        } else {
            path = path.strip_prefix('/').unwrap_or(path);
        }
        let mut bytes = Vec::new();
        for part in path.split_terminator('/') {
            put_component(&mut bytes, part)
                .map_err(|reason| BadName { part: part.into(), reason })?;
        }
        Ok(NameRef::trusted(&bytes).to_name())
    }
}

fn put_component(bytes: &mut Vec<u8>, part: &str) -> Result<(), &'static str> {
    let (label, text) = part.split_once('=').unwrap_or(("8", part));
    let labelled = |labels: &[(&str, u16)]| {
        labels.iter().find(|known| known.0 == label).map(|known| u32::from(known.1))
    };
    if let Some(kind) = labelled(&NUMBER_LABELS) {
        bytes.put_number(kind, decimal(text).ok_or("expected a number without leading zeros")?);
        return Ok(());
    }
    let (kind, value) = match labelled(&DIGEST_LABELS) {
        Some(kind) => (kind, hex::decode(text).map_err(|_| "expected 64 hexadecimal digits")?),
        None => {
            let kind = decimal(label).filter(|kind| (1..=0xffff).contains(kind));
            (
                kind.ok_or("the label before `=` is unknown; write a plain `=` as %3D")? as u32,
                unescape(text)?,
            )
        }
    };
    Component::from_element(Element { kind, value: &value }).map_err(|error| error.0)?;
    bytes.put_element(kind, &value);
    Ok(())
}

fn decimal(text: &str) -> Option<u64> {
    text.parse().ok().filter(|number: &u64| number.to_string() == text)
}

fn unescape(text: &str) -> Result<Vec<u8>, &'static str> {
    let mut value = Vec::with_capacity(text.len());
    let mut rest = text.as_bytes();
    while let [first, tail @ ..] = rest {
        let mut byte = [*first];
        let escaped = *first == b'%'
            && tail.get(..2).is_some_and(|digits| {
                digits.iter().all(u8::is_ascii_hexdigit)
                    && hex::decode_to_slice(digits, &mut byte).is_ok()
            });
        value.push(byte[0]);
        rest = if escaped { &tail[2..] } else { tail };
    }
    if value.iter().all(|&byte| byte == b'.') {
        let length = value.len().checked_sub(3).ok_or("an empty component is written `...`")?;
        value.truncate(length);
    }
    Ok(value)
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

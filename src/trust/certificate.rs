//! Certificates: Data named `IDENTITY/KEY/KEY-ID/ISSUER/VERSION`, with a public key as content.

use std::fmt;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use super::public::PublicKey;
use super::{Algorithm, KeyError, Refusal};
use crate::wire::{Component, Data, MAX_PACKET, Name, NameRef};

pub const CONTENT_TYPE: u64 = 2;
pub const KEY: Component<'static> = Component::generic(b"KEY");
/// The last second that a date of four digits can name.
pub const YEAR_9999: Duration = Duration::from_secs(253_402_300_799);

/// A certificate that has been read, and not verified. It is cheap to clone.
#[derive(Clone, PartialEq, Eq)]
pub struct Certificate(Arc<Parts>);

#[derive(PartialEq, Eq)]
struct Parts {
    wire: Vec<u8>,
    name: Name,
    key_name: Name,
    issuer: Option<Name>,
    validity: RangeInclusive<SystemTime>,
    key: PublicKey,
}

impl Certificate {
    /// Reads an encoded certificate.
    pub fn parse(wire: &[u8]) -> Result<Self, KeyError> {
        let wrong = KeyError::Malformed;
        if wire.len() > MAX_PACKET {
            return Err(KeyError::TooLong);
        }
        let data = Data::parse(wire)?;
        let key_name = key_of_certificate(data.name)
            .ok_or(wrong("its name is not IDENTITY/KEY/KEY-ID/ISSUER/VERSION"))?;
        if data.content_type != CONTENT_TYPE {
            return Err(wrong("its ContentType is not that of a key"));
        }
        let [from, until] = data.validity().ok_or(wrong("it has no ValidityPeriod"))?.map(time);
        let (from, until) = from.zip(until).ok_or(wrong("its ValidityPeriod has no real dates"))?;
        Ok(Self(Arc::new(Parts {
            wire: wire.into(),
            name: data.name.to_name(),
            key_name: key_name.to_name(),
            issuer: data.key_locator().map(NameRef::to_name),
            validity: from..=until,
            key: PublicKey::parse(data.content)?,
        })))
    }

    /// The encoded packet.
    pub fn wire(&self) -> &[u8] {
        &self.0.wire
    }

    /// The same as a Data.
    pub fn data(&self) -> Data<'_> {
        Data::parse(self.wire()).expect("checked when it was read")
    }

    /// Its whole name.
    pub fn name(&self) -> NameRef<'_> {
        self.0.name.view()
    }

    /// `IDENTITY/KEY/KEY-ID`.
    pub fn key_name(&self) -> NameRef<'_> {
        self.0.key_name.view()
    }

    /// The prefix under which its key may sign.
    pub fn identity(&self) -> NameRef<'_> {
        identity(self.key_name())
    }

    /// The key or certificate that it names as its signer.
    pub fn issuer(&self) -> Option<NameRef<'_>> {
        self.0.issuer.as_ref().map(Name::view)
    }

    /// Whether it names its own key as its signer.
    pub fn is_self_signed(&self) -> bool {
        self.issuer().and_then(key_name) == Some(self.key_name())
    }

    /// How its key signs.
    pub fn algorithm(&self) -> Algorithm {
        self.0.key.algorithm
    }

    /// Its first and last moment.
    pub fn validity(&self) -> RangeInclusive<SystemTime> {
        self.0.validity.clone()
    }

    /// Fails unless `now` lies in its validity.
    pub fn check_dates(&self, now: SystemTime) -> Result<(), Refusal> {
        match self.validity().into_inner() {
            (from, _) if now < from => Err(self.refused(Refusal::NotYetValid(date(from)))),
            (_, until) if now > until => Err(self.refused(Refusal::Expired(date(until)))),
            _ => Ok(()),
        }
    }

    /// Whether both are for the same key, under the same name.
    pub fn has_key_of(&self, other: &Self) -> bool {
        self.key_name() == other.key_name() && self.key() == other.key()
    }

    pub(super) fn key(&self) -> &PublicKey {
        &self.0.key
    }

    pub(super) fn refused(&self, reason: Refusal) -> Refusal {
        Refusal::Certificate(self.0.name.clone(), Box::new(reason))
    }
}

impl fmt::Debug for Certificate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Certificate({})", self.name())
    }
}

/// The key that a KeyLocator stands for, which may name it or one of its certificates.
pub fn key_name(locator: NameRef<'_>) -> Option<NameRef<'_>> {
    key_of_certificate(locator).or(Some(locator).filter(|&name| is_key_name(name)))
}

pub fn key_of_certificate(name: NameRef<'_>) -> Option<NameRef<'_>> {
    Some(parent(parent(name))).filter(|&key| is_key_name(key))
}

pub fn identity(key_name: NameRef<'_>) -> NameRef<'_> {
    parent(parent(key_name))
}

fn is_key_name(name: NameRef<'_>) -> bool {
    parent(name).split_last().is_some_and(|(_, component)| component == KEY)
}

fn parent(name: NameRef<'_>) -> NameRef<'_> {
    name.split_last().map_or(name, |(parent, _)| parent)
}

/// A time of a certificate, such as `2026-12-24T09:30:00Z`.
pub fn date(time: SystemTime) -> String {
    let time = time.clamp(SystemTime::UNIX_EPOCH, SystemTime::UNIX_EPOCH + YEAR_9999);
    humantime::format_rfc3339_seconds(time).to_string()
}

/// The same as a ValidityPeriod holds it: `20261224T093000`.
pub fn stamp(time: SystemTime) -> String {
    date(time).replace(['-', ':', 'Z'], "")
}

fn time(stamp: &[u8]) -> Option<SystemTime> {
    let text = str::from_utf8(stamp).ok().filter(|text| text.is_ascii() && text.len() == 15)?;
    if text[..4].parse::<u16>().ok()? < 1970 {
        return Some(SystemTime::UNIX_EPOCH);
    }
    let [year, month, day_and_hour, minute, second] =
        [0..4, 4..6, 6..11, 11..13, 13..15].map(|part| &text[part]);
    humantime::parse_rfc3339(&format!("{year}-{month}-{day_and_hour}:{minute}:{second}Z")).ok()
}

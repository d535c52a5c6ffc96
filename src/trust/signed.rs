//! What a Data or a signed Interest says of its signature, in one form.

use std::borrow::Cow;

use serde::Deserialize;
use sha2::{Digest, Sha256};

use super::KeyError;
use crate::wire::tlv::{self, Elements, Put};
use crate::wire::{Component, Data, Interest, NameRef};

const SIGNATURE_TYPE: u32 = 27;
const KEY_LOCATOR: u32 = 28;
const PARAMETERS: u32 = 36;
const SIGNATURE_TIME: u32 = 40;
const SIGNATURE_INFO: u32 = 44;
const SIGNATURE_VALUE: u32 = 46;
/// Format 0.2 has these two in the last components of the name.
const OLD_INFO: u32 = 22;
const OLD_VALUE: u32 = 23;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    Interest,
    Data,
}

#[derive(Clone, Debug)]
pub struct Signed<'a> {
    pub kind: Kind,
    /// An Interest's is without the components that signing has added.
    pub name: NameRef<'a>,
    pub signature_type: u64,
    pub locator: Option<NameRef<'a>>,
    /// When an Interest was signed, in Unix milliseconds.
    pub time: Option<u64>,
    pub signature: &'a [u8],
    covered: [&'a [u8]; 2],
}

impl<'a> Signed<'a> {
    pub fn data(data: &Data<'a>) -> Self {
        Self {
            kind: Kind::Data,
            name: data.name,
            signature_type: data.signature_type,
            locator: data.key_locator(),
            time: None,
            signature: data.signature,
            covered: [data.signed, &[]],
        }
    }

    /// Nothing unless a signature covers all of the name and the parameters.
    pub fn interest(interest: &Interest<'a>) -> Option<Self> {
        let (name, last) = interest.name.split_last()?;
        if interest.parameters.is_none() && last.kind == Component::GENERIC {
            let (rules_name, info) = name.split_last()?;
            let (_, time) = rules_name.split_last()?.0.split_last()?;
            let info = tlv::unwrap(OLD_INFO, info.value).ok()?;
            let signature = tlv::unwrap(OLD_VALUE, last.value).ok()?;
            let signed = Self::new(rules_name, info, signature, [name.as_bytes(), &[]])?;
            return Some(Self { time: tlv::number(time.value), ..signed });
        }
        let Tail { whole, info, signature, signed, .. } = Tail::of(interest)?;
        let is_sealed =
            last.kind == Component::PARAMETERS_DIGEST && last.value == &Sha256::digest(whole)[..];
        Self::new(name, info, signature, [name.as_bytes(), signed]).filter(|_| is_sealed)
    }

    fn new(
        name: NameRef<'a>,
        info: &'a [u8],
        signature: &'a [u8],
        covered: [&'a [u8]; 2],
    ) -> Option<Self> {
        let field = |kind| Elements(info).flatten().find(|it| it.kind == kind).map(|it| it.value);
        let locator = field(KEY_LOCATOR).and_then(|locator| Elements(locator).next_if(tlv::NAME));
        Some(Self {
            kind: Kind::Interest,
            name,
            signature_type: tlv::number(field(SIGNATURE_TYPE)?)?,
            locator: locator.and_then(|locator| NameRef::parse(locator).ok()),
            time: field(SIGNATURE_TIME).and_then(tlv::number),
            signature,
            covered,
        })
    }

    /// The bytes that the signature is over.
    pub fn covered(&self) -> Cow<'a, [u8]> {
        match self.covered {
            [only, []] => only.into(),
            both => both.concat().into(),
        }
    }

    pub fn digest(&self) -> [u8; 32] {
        Sha256::new().chain_update(self.covered[0]).chain_update(self.covered[1]).finalize().into()
    }
}

/// The end of a signed Interest, from its ApplicationParameters on.
struct Tail<'a> {
    whole: &'a [u8],
    signed: &'a [u8],
    parameters: &'a [u8],
    info: &'a [u8],
    signature: &'a [u8],
}

impl<'a> Tail<'a> {
    fn of(interest: &Interest<'a>) -> Option<Self> {
        let mut whole = tlv::unwrap(tlv::INTEREST, interest.wire).ok()?;
        while let Some((_, rest)) = tlv::element(whole).filter(|(it, _)| it.kind != PARAMETERS) {
            whole = rest;
        }
        let mut elements = Elements(whole);
        let (parameters, info) = (elements.next_if(PARAMETERS)?, elements.next_if(SIGNATURE_INFO)?);
        let signed = &whole[..whole.len() - elements.0.len()];
        let signature = elements.next_if(SIGNATURE_VALUE)?;
        Some(Self { whole, signed, parameters, info, signature })
    }
}

/// The Interest with another signature, and with the time and the nonce of the one that it has.
pub(super) fn interest_signed_anew(
    wire: &[u8],
    (signature_type, locator): (u64, NameRef<'_>),
    sign: impl FnOnce(&[u8]) -> Result<Vec<u8>, KeyError>,
) -> Result<Vec<u8>, KeyError> {
    let interest = Interest::parse(wire)?;
    let (Some(old), Some(Signed { name, .. })) = (Tail::of(&interest), Signed::interest(&interest))
    else {
        return Err(KeyError::Malformed("the Interest has no signature to replace"));
    };
    let mut tail = Vec::new();
    tail.put_element(PARAMETERS, old.parameters);
    tail.put_nested(SIGNATURE_INFO, |out| {
        out.put_number(SIGNATURE_TYPE, signature_type);
        out.put_nested(KEY_LOCATOR, |out| out.put_element(tlv::NAME, locator.as_bytes()));
        let kept = Elements(old.info).flatten().filter(|it| it.kind > KEY_LOCATOR);
        kept.for_each(|field| out.put_element(field.kind, field.value));
    });
    let signature = sign(&[name.as_bytes(), &tail].concat())?;
    tail.put_element(SIGNATURE_VALUE, &signature);
    let digest = Component { kind: Component::PARAMETERS_DIGEST, value: &Sha256::digest(&tail) };
    let after_name = tlv::element(tlv::unwrap(tlv::INTEREST, wire)?).map_or(old.whole, |it| it.1);
    let mut out = Vec::new();
    out.put_nested(tlv::INTEREST, |out| {
        out.put_element(tlv::NAME, name.child(digest).view().as_bytes());
        out.extend_from_slice(&after_name[..after_name.len() - old.whole.len()]);
        out.extend_from_slice(&tail);
    });
    Ok(out)
}

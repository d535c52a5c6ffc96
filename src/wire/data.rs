//! Data packets.

use std::ops::Range;
use std::time::Duration;

use sha2::{Digest, Sha256};

use super::tlv::{self, Element, Elements, Put, Sequence};
use super::{Component, Malformed, NameRef};

const META_INFO: u32 = 20;
const CONTENT: u32 = 21;
pub(super) const SIGNATURE_INFO: u32 = 22;
pub(super) const SIGNATURE_VALUE: u32 = 23;
const CONTENT_TYPE: u32 = 24;
const FRESHNESS: u32 = 25;
const FINAL_BLOCK: u32 = 26;
pub(super) const SIGNATURE_TYPE: u32 = 27;
pub(super) const KEY_LOCATOR: u32 = 28;
const SIGNATURE_NONCE: u32 = 38;
pub(super) const VALIDITY_PERIOD: u32 = 253;

/// Checks a SignatureInfo as strictly as ndn-cxx does, whose applications end at one that it
/// cannot decode.
#[inline]
pub(super) fn signature_type(info: &[u8]) -> Result<u64, Malformed> {
    const UNDECODABLE: Malformed = Malformed("the SignatureInfo cannot be decoded");
    let mut info = Elements(info);
    let kind =
        tlv::checked_number(info.next_if(SIGNATURE_TYPE).ok_or(Malformed("no SignatureType"))?)?;
    let mut has_locator = false;
    while let Some(element) = info.next().transpose()? {
        match element.kind {
            KEY_LOCATOR if !std::mem::replace(&mut has_locator, true) => {
                let mut locator = Elements(element.value);
                locator.next_if(tlv::NAME).map(NameRef::parse).transpose()?;
                while locator.next().transpose()?.is_some() {}
            }
            SIGNATURE_NONCE if element.value.is_empty() => return Err(UNDECODABLE),
            VALIDITY_PERIOD => {}
            _ if element.is_critical() => return Err(UNDECODABLE),
            _ => {}
        }
    }
    if kind > i32::MAX as u64 { Err(UNDECODABLE) } else { Ok(kind) }
}

/// A checked view of an encoded Data packet. Its signature has not been verified.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Data<'a> {
    /// The whole packet.
    pub wire: &'a [u8],
    /// Its name.
    pub name: NameRef<'a>,
    /// The ContentType; 0 for ordinary content.
    pub content_type: u64,
    /// For how many milliseconds it answers MustBeFresh Interests from a cache.
    pub freshness_ms: u64,
    /// The last component of the name of the object's last segment.
    pub final_block: Option<Component<'a>>,
    /// The payload.
    pub content: &'a [u8],
    /// The SignatureType.
    pub signature_type: u64,
    /// The SignatureValue.
    pub signature: &'a [u8],
    /// The bytes that the signature covers.
    pub signed: &'a [u8],
}

impl<'a> Data<'a> {
    /// The SignatureType of a plain SHA-256.
    pub const DIGEST_SHA256: u64 = 0;
    /// The ContentType with which a producer says that it has no such Data.
    pub const APPLICATION_NACK: u64 = 3;

    /// Checks one encoded Data packet.
    pub fn parse(wire: &'a [u8]) -> Result<Self, Malformed> {
        const UNSIGNED: Malformed = Malformed("a Data has no signature");
        let value = tlv::unwrap(tlv::DATA, wire)?;
        let (first, rest) = tlv::element(value)
            .filter(|(first, _)| first.kind == tlv::NAME)
            .ok_or(Malformed("a Data must start with its name"))?;
        let name = NameRef::parse(first.value)?;
        let mut elements =
            Sequence::new(rest, [META_INFO, CONTENT, SIGNATURE_INFO, SIGNATURE_VALUE]);

        // Applications may put anything after the known elements of the MetaInfo.
        let mut meta = Elements(elements.take(META_INFO)?.unwrap_or_default());
        let content_type = tlv::number_or(0, meta.next_if(CONTENT_TYPE))?;
        if content_type > u32::MAX.into() {
            return Err(Malformed("the ContentType is too large"));
        }
        let freshness_ms = tlv::number_or(0, meta.next_if(FRESHNESS))?;
        let final_block = match meta.next_if(FINAL_BLOCK) {
            Some(value) => Some(Component::from_element(Element::whole(value)?)?),
            None => None,
        };
        while meta.next().transpose()?.is_some() {}

        let content = elements.take(CONTENT)?.unwrap_or_default();
        let signature_type = signature_type(elements.take(SIGNATURE_INFO)?.ok_or(UNSIGNED)?)?;
        let signed = &value[..value.len() - elements.rest.len()];
        let signature = elements.take(SIGNATURE_VALUE)?.ok_or(UNSIGNED)?;
        elements.finish()?;
        Ok(Self {
            wire,
            name,
            content_type,
            freshness_ms,
            final_block,
            content,
            signature_type,
            signature,
            signed,
        })
    }

    /// The implicit digest, which completes the Data's full name.
    pub fn digest(&self) -> [u8; 32] {
        Sha256::digest(self.wire).into()
    }

    /// Whether it is signed with DigestSha256 and that digest is wrong.
    pub fn has_wrong_digest(&self) -> bool {
        self.signature_type == Self::DIGEST_SHA256
            && Sha256::digest(self.signed)[..] != *self.signature
    }

    /// The number of the object's last segment, if the packet tells it.
    pub fn last_segment(&self) -> Option<u64> {
        self.final_block?.number(Component::SEGMENT)
    }
}

/// Encodes a Data packet, signed with DigestSha256.
#[derive(Clone, Copy, Debug, Default)]
#[must_use]
pub struct DataBuilder<'a> {
    name: NameRef<'a>,
    content: &'a [u8],
    content_type: u64,
    freshness: Duration,
    last_segment: Option<u64>,
}

impl<'a> DataBuilder<'a> {
    pub(super) const SIGNATURE_SIZE: usize = 32;

    /// A packet with this name and payload, stale from the start.
    pub fn new(name: NameRef<'a>, content: &'a [u8]) -> Self {
        Self { name, content, ..Self::default() }
    }

    /// Sets the ContentType.
    pub fn content_type(self, content_type: u64) -> Self {
        Self { content_type, ..self }
    }

    /// Sets the FreshnessPeriod.
    pub fn freshness(self, freshness: Duration) -> Self {
        Self { freshness, ..self }
    }

    /// Sets the FinalBlockId to this segment number.
    pub fn last_segment(self, last: u64) -> Self {
        Self { last_segment: Some(last), ..self }
    }

    /// The packet.
    #[must_use]
    pub fn encode(&self) -> Vec<u8> {
        let mut out = Vec::with_capacity(self.name.as_bytes().len() + self.content.len() + 80);
        self.encode_into(&mut out);
        out
    }

    /// Appends the packet to `out`.
    pub fn encode_into(&self, out: &mut Vec<u8>) {
        let signed = self.encode_unsigned(out);
        let (digest, start) = (Sha256::digest(&out[signed]), out.len() - Self::SIGNATURE_SIZE);
        out[start..].copy_from_slice(&digest);
    }

    /// Appends the packet with zeros for a signature, and returns what that has to cover.
    pub(crate) fn encode_unsigned(&self, out: &mut Vec<u8>) -> Range<usize> {
        let freshness = self.freshness.as_millis().try_into().unwrap_or(u64::MAX);
        let numbers = [(CONTENT_TYPE, self.content_type), (FRESHNESS, freshness)];
        let numbers = numbers.into_iter().filter(|(_, number)| *number > 0);
        let final_block = self.last_segment.map(|last| (last, 2 + tlv::number_size(last)));
        let meta_size =
            numbers.clone().map(|(_, number)| 2 + tlv::number_size(number)).sum::<usize>()
                + final_block.map_or(0, |(_, size)| 2 + size);
        let size = tlv::element_size(tlv::NAME, self.name.as_bytes().len())
            + tlv::element_size(META_INFO, meta_size)
            + tlv::element_size(CONTENT, self.content.len())
            + tlv::element_size(SIGNATURE_INFO, 3)
            + tlv::element_size(SIGNATURE_VALUE, Self::SIGNATURE_SIZE);

        out.put_header(tlv::DATA, size);
        let start = out.len();
        out.put_element(tlv::NAME, self.name.as_bytes());
        out.put_header(META_INFO, meta_size);
        numbers.for_each(|(kind, number)| out.put_number(kind, number));
        if let Some((last, size)) = final_block {
            out.put_header(FINAL_BLOCK, size);
            out.put_number(Component::SEGMENT.into(), last);
        }
        out.put_element(CONTENT, self.content);
        out.put_header(SIGNATURE_INFO, 3);
        out.put_number(SIGNATURE_TYPE, Data::DIGEST_SHA256);
        let signed = start..out.len();
        out.put_element(SIGNATURE_VALUE, &[0; Self::SIGNATURE_SIZE]);
        signed
    }
}

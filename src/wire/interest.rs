//! Interest packets.

use std::time::Duration;

use sha2::{Digest, Sha256};

use super::tlv::{self, Elements, Put, Sequence};
use super::{Component, Data, Malformed, NameRef, data};

const CAN_BE_PREFIX: u32 = 33;
const MUST_BE_FRESH: u32 = 18;
const FORWARDING_HINT: u32 = 30;
const DELEGATION: u32 = 31;
const NONCE: u32 = 10;
const LIFETIME: u32 = 12;
const HOP_LIMIT: u32 = 34;
const PARAMETERS: u32 = 36;
const SIGNATURE_INFO: u32 = 44;
const SIGNATURE_VALUE: u32 = 46;
const SIGNATURE_NONCE: u32 = 38;
const SIGNATURE_TIME: u32 = 40;

/// A checked view of an encoded Interest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Interest<'a> {
    /// The whole packet.
    pub wire: &'a [u8],
    /// The name asked for.
    pub name: NameRef<'a>,
    /// Whether Data with a longer name will do.
    pub can_be_prefix: bool,
    /// Whether a cache may answer only with fresh Data.
    pub must_be_fresh: bool,
    /// The number by which loops are found.
    pub nonce: Option<u32>,
    /// How long it stays pending, in milliseconds.
    pub lifetime_ms: u64,
    /// How many more routers it may pass.
    pub hop_limit: Option<u8>,
    /// The ApplicationParameters.
    pub parameters: Option<&'a [u8]>,
    /// Whether the last component is an implicit digest.
    pub(crate) by_digest: bool,
    hint: &'a [u8],
    /// Offsets into `wire`. The nonce's is where its element is, or belongs.
    nonce_end: u32,
    hop_limit_at: u32,
}

impl<'a> Interest<'a> {
    /// The lifetime of an Interest that states none.
    pub const DEFAULT_LIFETIME_MS: u64 = 4000;

    /// Checks one encoded Interest.
    pub fn parse(wire: &'a [u8]) -> Result<Self, Malformed> {
        const WRONG_LENGTH: Malformed = Malformed("an Interest element has the wrong length");
        let (first, rest) = tlv::element(tlv::unwrap(tlv::INTEREST, wire)?)
            .filter(|(first, _)| first.kind == tlv::NAME)
            .ok_or(Malformed("an Interest must start with its name"))?;
        let (mut parameter_digests, mut by_digest) = (0, false);
        let name = NameRef::inspect(first.value, |component| {
            parameter_digests += usize::from(component.kind == Component::PARAMETERS_DIGEST);
            by_digest = component.kind == Component::IMPLICIT_DIGEST;
        })?;
        if name.is_empty() || parameter_digests > 1 {
            return Err(Malformed("an Interest name is empty or has two parameter digests"));
        }

        let mut elements = Sequence::new(
            rest,
            [CAN_BE_PREFIX, MUST_BE_FRESH, FORWARDING_HINT, NONCE, LIFETIME, HOP_LIMIT, PARAMETERS],
        );
        let flag = |value: Option<&[u8]>| match value {
            Some([_, ..]) => Err(WRONG_LENGTH),
            _ => Ok(value.is_some()),
        };
        let can_be_prefix = flag(elements.take(CAN_BE_PREFIX)?)?;
        let must_be_fresh = flag(elements.take(MUST_BE_FRESH)?)?;
        let hint = elements.take(FORWARDING_HINT)?.unwrap_or_default();
        if !hint.is_empty() {
            hint_names(hint).try_for_each(|name| name.map(drop))?;
        }
        let nonce = match elements.take(NONCE)? {
            Some(&[a, b, c, d]) => Some(u32::from_be_bytes([a, b, c, d])),
            Some(_) => return Err(WRONG_LENGTH),
            None => None,
        };
        let nonce_end = (wire.len() - elements.rest.len()) as u32;
        let lifetime_ms = tlv::number_or(Self::DEFAULT_LIFETIME_MS, elements.take(LIFETIME)?)?;
        let (hop_limit, hop_limit_at) = match elements.take(HOP_LIMIT)? {
            Some(&[limit]) => (Some(limit), (wire.len() - elements.rest.len()) as u32 - 1),
            Some(_) => return Err(WRONG_LENGTH),
            None => (None, 0),
        };
        let parameters = elements.take(PARAMETERS)?;
        elements.finish()?;
        Ok(Self {
            wire,
            name,
            can_be_prefix,
            must_be_fresh,
            nonce,
            lifetime_ms,
            hop_limit,
            parameters,
            by_digest,
            hint,
            nonce_end,
            hop_limit_at,
        })
    }

    /// The names in the ForwardingHint.
    pub fn hints(&self) -> impl Iterator<Item = NameRef<'a>> + use<'a> {
        hint_names(self.hint).flatten()
    }

    /// Whether `data` answers this Interest, freshness aside.
    pub fn matches(&self, data: &Data<'_>) -> bool {
        if self.by_digest && self.data_name() == data.name {
            return self.name.as_bytes().ends_with(&data.digest());
        }
        data.name == self.name || (self.can_be_prefix && data.name.starts_with(self.name))
    }

    /// The name without an implicit digest at its end.
    #[inline]
    pub(crate) fn data_name(&self) -> NameRef<'a> {
        let bytes = self.name.as_bytes();
        NameRef::trusted(&bytes[..bytes.len() - if self.by_digest { 34 } else { 0 }])
    }

    pub(crate) fn has_hint(&self) -> bool {
        !self.hint.is_empty()
    }

    /// Appends the packet with this nonce and HopLimit; all other bytes stay as they are.
    /// A HopLimit is only replaced, never added.
    pub(crate) fn rewrite(&self, nonce: u32, hop_limit: Option<u8>, out: &mut Vec<u8>) {
        let split = self.nonce_end as usize;
        if self.nonce.is_some() {
            out.extend_from_slice(&self.wire[..split - 4]);
            out.extend_from_slice(&nonce.to_be_bytes());
        } else {
            let value = tlv::unwrap(tlv::INTEREST, self.wire).unwrap_or_default();
            out.put_header(tlv::INTEREST, value.len() + 6);
            out.extend_from_slice(&self.wire[self.wire.len() - value.len()..split]);
            out.put_element(NONCE, &nonce.to_be_bytes());
        }
        out.extend_from_slice(&self.wire[split..]);
        if let (Some(_), Some(limit)) = (self.hop_limit, hop_limit) {
            let at = out.len() - (self.wire.len() - self.hop_limit_at as usize);
            out[at] = limit;
        }
    }

    /// Replaces the nonce in a copy of this packet.
    pub(crate) fn put_nonce(&self, nonce: u32, copy: &mut [u8]) {
        if self.nonce.is_some() {
            copy[self.nonce_end as usize - 4..][..4].copy_from_slice(&nonce.to_be_bytes());
        }
    }

    /// The packet, which has no HopLimit, with one.
    pub(crate) fn with_hop_limit(&self, limit: u8) -> Vec<u8> {
        let value = tlv::unwrap(tlv::INTEREST, self.wire).unwrap_or_default();
        let (mut rest, mut out) = (value, Vec::with_capacity(self.wire.len() + 5));
        while let Some((_, after)) = tlv::element(rest).filter(|(it, _)| it.kind != PARAMETERS) {
            rest = after;
        }
        out.put_nested(tlv::INTEREST, |out| {
            out.extend_from_slice(&value[..value.len() - rest.len()]);
            out.put_element(HOP_LIMIT, &[limit]);
            out.extend_from_slice(rest);
        });
        out
    }

    /// The packet without its ForwardingHint.
    pub(crate) fn without_hint(&self) -> Vec<u8> {
        let mut out = Vec::with_capacity(self.wire.len());
        out.put_nested(tlv::INTEREST, |out| {
            let mut rest = tlv::unwrap(tlv::INTEREST, self.wire).unwrap_or_default();
            while let Some((element, after)) = tlv::element(rest) {
                if element.kind != FORWARDING_HINT {
                    out.extend_from_slice(&rest[..rest.len() - after.len()]);
                }
                rest = after;
            }
        });
        out
    }
}

fn hint_names(hint: &[u8]) -> impl Iterator<Item = Result<NameRef<'_>, Malformed>> {
    Elements(hint).filter_map(|element| match element {
        Err(error) => Some(Err(error)),
        Ok(element) if element.kind == tlv::NAME => Some(NameRef::parse(element.value)),
        Ok(element) if element.kind == DELEGATION => {
            let name = Elements(element.value).flatten().find(|inner| inner.kind == tlv::NAME);
            Some(
                name.ok_or(Malformed("a Delegation has no name"))
                    .and_then(|name| NameRef::parse(name.value)),
            )
        }
        Ok(element) => {
            element.is_critical().then_some(Err(Malformed("a critical element in a hint")))
        }
    })
}

/// Encodes an Interest.
#[derive(Clone, Copy, Debug, Default)]
#[must_use]
pub struct InterestBuilder<'a> {
    name: NameRef<'a>,
    can_be_prefix: bool,
    must_be_fresh: bool,
    hint: Option<NameRef<'a>>,
    nonce: Option<u32>,
    lifetime: Option<Duration>,
    hop_limit: Option<u8>,
    parameters: Option<&'a [u8]>,
    signed_at: Option<(u64, u64)>,
}

impl<'a> InterestBuilder<'a> {
    /// An Interest for exactly this name.
    pub fn new(name: NameRef<'a>) -> Self {
        Self { name, ..Self::default() }
    }

    /// Sets CanBePrefix.
    pub fn can_be_prefix(self, can_be_prefix: bool) -> Self {
        Self { can_be_prefix, ..self }
    }

    /// Sets MustBeFresh.
    pub fn must_be_fresh(self, must_be_fresh: bool) -> Self {
        Self { must_be_fresh, ..self }
    }

    /// Sets a ForwardingHint of one name.
    pub fn hint(self, hint: NameRef<'a>) -> Self {
        Self { hint: Some(hint), ..self }
    }

    /// Sets the nonce. Without one, the first router adds its own.
    pub fn nonce(self, nonce: u32) -> Self {
        Self { nonce: Some(nonce), ..self }
    }

    /// Sets the InterestLifetime.
    pub fn lifetime(self, lifetime: Duration) -> Self {
        Self { lifetime: Some(lifetime), ..self }
    }

    /// Sets the HopLimit.
    pub fn hop_limit(self, limit: u8) -> Self {
        Self { hop_limit: Some(limit), ..self }
    }

    /// Sets ApplicationParameters; their digest is appended to the name.
    pub fn parameters(self, parameters: &'a [u8]) -> Self {
        Self { parameters: Some(parameters), ..self }
    }

    /// Signs with DigestSha256, as management commands are.
    pub fn signed(self, unix_ms: u64, signature_nonce: u64) -> Self {
        Self { signed_at: Some((unix_ms, signature_nonce)), ..self }
    }

    /// The packet.
    #[must_use]
    pub fn encode(&self) -> Vec<u8> {
        let mut out = Vec::with_capacity(self.name.as_bytes().len() + 32);
        self.encode_into(&mut out);
        out
    }

    /// Appends the packet to `out`.
    pub fn encode_into(&self, out: &mut Vec<u8>) {
        let tail = self.tail();
        out.put_nested(tlv::INTEREST, |out| {
            let digest_size = if tail.is_empty() { 0 } else { 34 };
            out.put_header(tlv::NAME, self.name.as_bytes().len() + digest_size);
            out.extend_from_slice(self.name.as_bytes());
            if !tail.is_empty() {
                out.put_element(Component::PARAMETERS_DIGEST.into(), &Sha256::digest(&tail));
            }
            if self.can_be_prefix {
                out.put_header(CAN_BE_PREFIX, 0);
            }
            if self.must_be_fresh {
                out.put_header(MUST_BE_FRESH, 0);
            }
            if let Some(hint) = self.hint {
                out.put_nested(FORWARDING_HINT, |out| out.put_element(tlv::NAME, hint.as_bytes()));
            }
            if let Some(nonce) = self.nonce {
                out.put_element(NONCE, &nonce.to_be_bytes());
            }
            if let Some(lifetime) = self.lifetime {
                out.put_number(LIFETIME, lifetime.as_millis().try_into().unwrap_or(u64::MAX));
            }
            if let Some(limit) = self.hop_limit {
                out.put_element(HOP_LIMIT, &[limit]);
            }
            out.extend_from_slice(&tail);
        });
    }

    /// Everything that the parameters digest covers.
    fn tail(&self) -> Vec<u8> {
        let mut tail = Vec::new();
        if self.parameters.is_some() || self.signed_at.is_some() {
            tail.put_element(PARAMETERS, self.parameters.unwrap_or_default());
        }
        if let Some((unix_ms, nonce)) = self.signed_at {
            tail.put_nested(SIGNATURE_INFO, |info| {
                info.put_number(data::SIGNATURE_TYPE, Data::DIGEST_SHA256);
                info.put_element(SIGNATURE_NONCE, &nonce.to_be_bytes());
                info.put_number(SIGNATURE_TIME, unix_ms);
            });
            let signature =
                Sha256::new().chain_update(self.name.as_bytes()).chain_update(&tail).finalize();
            tail.put_element(SIGNATURE_VALUE, &signature);
        }
        tail
    }
}

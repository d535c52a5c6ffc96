//! What a Data says of its signer, and signing it with a key.

use super::data::{KEY_LOCATOR, SIGNATURE_INFO, SIGNATURE_TYPE, SIGNATURE_VALUE, VALIDITY_PERIOD};
use super::tlv::{self, Elements, Put};
use super::{Data, NameRef};

const NOT_BEFORE: u32 = 254;
const NOT_AFTER: u32 = 255;
/// The outer header at its longest, for a packet of any size that a buffer holds.
const HEADER: usize = 6;

pub struct SignatureInfo<'a> {
    pub kind: u64,
    pub key_locator: NameRef<'a>,
    /// A certificate's first and last moment.
    pub validity: Option<[&'a [u8]; 2]>,
}

impl<'a> Data<'a> {
    /// The name of the key or certificate by which it claims to be signed.
    pub fn key_locator(&self) -> Option<NameRef<'a>> {
        NameRef::parse(Elements(self.signature_field(KEY_LOCATOR)?).next_if(tlv::NAME)?).ok()
    }

    pub(crate) fn validity(&self) -> Option<[&'a [u8]; 2]> {
        let mut period = Elements(self.signature_field(VALIDITY_PERIOD)?);
        Some([period.next_if(NOT_BEFORE)?, period.next_if(NOT_AFTER)?])
    }

    /// The packet with another SignatureInfo, and with the signature that `sign` gives for it.
    pub(crate) fn signed_anew<E>(
        &self,
        info: &SignatureInfo<'_>,
        sign: impl FnOnce(&[u8]) -> Result<Vec<u8>, E>,
    ) -> Result<Vec<u8>, E> {
        let mut value = Vec::with_capacity(self.wire.len() + 2 * info.key_locator.as_bytes().len());
        value.extend_from_slice(self.split_signed().0);
        value.put_nested(SIGNATURE_INFO, |out| {
            out.put_number(SIGNATURE_TYPE, info.kind);
            out.put_nested(KEY_LOCATOR, |out| {
                out.put_element(tlv::NAME, info.key_locator.as_bytes());
            });
            if let Some([from, until]) = info.validity {
                out.put_nested(VALIDITY_PERIOD, |out| {
                    out.put_element(NOT_BEFORE, from);
                    out.put_element(NOT_AFTER, until);
                });
            }
        });
        let signature = sign(&value)?;
        let size = value.len() + tlv::element_size(SIGNATURE_VALUE, signature.len());
        let mut wire = Vec::with_capacity(HEADER + size);
        wire.put_header(tlv::DATA, size);
        wire.extend_from_slice(&value);
        wire.put_element(SIGNATURE_VALUE, &signature);
        Ok(wire)
    }

    fn signature_field(&self, kind: u32) -> Option<&'a [u8]> {
        let field = Elements(self.split_signed().1).flatten().find(|field| field.kind == kind);
        field.map(|field| field.value)
    }

    /// What comes before the SignatureInfo, which ends the signed part, and that one's value.
    fn split_signed(&self) -> (&'a [u8], &'a [u8]) {
        let mut rest = self.signed;
        while let Some((element, after)) = tlv::element(rest) {
            if after.is_empty() {
                return (&self.signed[..self.signed.len() - rest.len()], element.value);
            }
            rest = after;
        }
        (self.signed, &[])
    }
}

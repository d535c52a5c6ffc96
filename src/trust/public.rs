//! Public keys, and the arithmetic of checking a signature.

use std::fmt;

use pkcs8::der::asn1::{AnyRef, BitStringRef};
use pkcs8::der::{Decode, Encode};
use pkcs8::{AlgorithmIdentifierRef, ObjectIdentifier, SubjectPublicKeyInfoRef};
use ring::signature::{self, UnparsedPublicKey, VerificationAlgorithm};

use super::KeyError;

const EC: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.10045.2.1");
const P256: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.10045.3.1.7");
const ED25519: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.101.112");
const RSA: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.113549.1.1.1");
/// Older releases of ndn-cxx spell the curve out instead of naming it. This is its order.
const P256_ORDER: &[u8] = b"\xff\xff\xff\xff\0\0\0\0\xff\xff\xff\xff\xff\xff\xff\xff\
    \xbc\xe6\xfa\xad\xa7\x17\x9e\x84\xf3\xb9\xca\xc2\xfc\x63\x25\x51";

/// How a key signs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Algorithm {
    /// ECDSA on the curve P-256, over SHA-256.
    Ecdsa,
    /// Ed25519.
    Ed25519,
    /// RSA with the padding of PKCS #1 v1.5, over SHA-256.
    Rsa,
}

impl Algorithm {
    const ALL: [Self; 3] = [Self::Ecdsa, Self::Ed25519, Self::Rsa];

    pub(super) fn of_signature(signature_type: u64) -> Option<Self> {
        Self::ALL.into_iter().find(|algorithm| algorithm.signature_type() == signature_type)
    }

    pub(super) fn signature_type(self) -> u64 {
        match self {
            Self::Rsa => 1,
            Self::Ecdsa => 3,
            Self::Ed25519 => 5,
        }
    }

    pub(super) fn identifier(self) -> AlgorithmIdentifierRef<'static> {
        let (oid, parameters) = match self {
            Self::Ecdsa => (EC, Some((&P256).into())),
            Self::Ed25519 => (ED25519, None),
            Self::Rsa => (RSA, Some(AnyRef::NULL)),
        };
        AlgorithmIdentifierRef { oid, parameters }
    }
}

impl fmt::Display for Algorithm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Ecdsa => "ECDSA P-256",
            Self::Ed25519 => "Ed25519",
            Self::Rsa => "RSA",
        })
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PublicKey {
    pub algorithm: Algorithm,
    /// A point, or RSA's modulus and exponent.
    pub bytes: Vec<u8>,
}

impl PublicKey {
    /// Reads a SubjectPublicKeyInfo.
    pub fn parse(der: &[u8]) -> Result<Self, KeyError> {
        let info = SubjectPublicKeyInfoRef::from_der(der)
            .map_err(|_| KeyError::Malformed("its content is not a public key"))?;
        let bytes = info.subject_public_key.raw_bytes();
        let curve = info.algorithm.parameters.map_or(&[][..], AnyRef::value);
        let is_p256 = curve == P256.as_bytes()
            || curve.windows(P256_ORDER.len()).any(|number| number == P256_ORDER);
        let has_usual_size = || {
            let key = rsa::pkcs1::RsaPublicKey::from_der(bytes);
            key.is_ok_and(|key| (256..=512).contains(&key.modulus.as_bytes().len()))
        };
        let algorithm = match info.algorithm.oid {
            EC if is_p256 && bytes.len() == 65 => Algorithm::Ecdsa,
            ED25519 if bytes.len() == 32 => Algorithm::Ed25519,
            RSA if has_usual_size() => Algorithm::Rsa,
            _ => return Err(KeyError::Unsupported),
        };
        Ok(Self { algorithm, bytes: bytes.into() })
    }

    /// As a SubjectPublicKeyInfo.
    pub fn encode(&self) -> Vec<u8> {
        let encoded = BitStringRef::from_bytes(&self.bytes).and_then(|subject_public_key| {
            let algorithm = self.algorithm.identifier();
            SubjectPublicKeyInfoRef { algorithm, subject_public_key }.to_der()
        });
        encoded.expect("a key is far below the limits of DER")
    }

    pub fn has_signed(&self, message: &[u8], signature: &[u8]) -> bool {
        let method: &'static dyn VerificationAlgorithm = match self.algorithm {
            Algorithm::Ecdsa => &signature::ECDSA_P256_SHA256_ASN1,
            Algorithm::Ed25519 => &signature::ED25519,
            Algorithm::Rsa => &signature::RSA_PKCS1_2048_8192_SHA256,
        };
        UnparsedPublicKey::new(method, &self.bytes).verify(message, signature).is_ok()
    }
}

//! Private keys, and the arithmetic of signing.
//!
//! The same message always gets the same signature. Ed25519 and RSA are like that by design. For
//! ECDSA, ring makes each nonce a hash of the private key, the message and some random bytes, so
//! that it is safe with any generator. With constant bytes, that is how Ed25519 makes its own.
#![allow(deprecated, reason = "ring offers constant bytes only among its aids for tests")]

use pkcs8::der::asn1::{AnyRef, OctetStringRef};
use pkcs8::der::zeroize::Zeroizing;
use pkcs8::der::{self, Decode, Encode, SliceReader};
use pkcs8::{EncodePrivateKey, PrivateKeyInfo, SecretDocument};
use ring::signature::{
    ECDSA_P256_SHA256_ASN1_SIGNING as ECDSA, EcdsaKeyPair, Ed25519KeyPair, KeyPair,
    RSA_PKCS1_SHA256, RsaKeyPair,
};
use ring::test::rand::{FixedByteRandom, FixedSliceRandom};
use rsa::rand_core::{self, CryptoRng, RngCore};

use super::public::PublicKey;
use super::{Algorithm, KeyError};

const CONSTANT: FixedByteRandom = FixedByteRandom { byte: 0 };
const RSA_BITS: usize = 2048;
pub const NOT_A_KEY: KeyError = KeyError::Malformed("the private key is damaged");

pub struct PrivateKey {
    pub pkcs8: SecretDocument,
    pair: Pair,
}

enum Pair {
    Ecdsa(EcdsaKeyPair),
    Ed25519(Ed25519KeyPair),
    Rsa(RsaKeyPair),
}

impl PrivateKey {
    /// Reads the private half of `public`.
    pub fn new(pkcs8: SecretDocument, public: &PublicKey) -> Result<Self, KeyError> {
        let der = pkcs8.as_bytes();
        let info = PrivateKeyInfo::from_der(der).map_err(|_| NOT_A_KEY)?;
        let pair = match public.algorithm {
            Algorithm::Ecdsa => {
                let scalar = scalar(info.private_key).map_err(|_| KeyError::Mismatch)?;
                let point = &public.bytes;
                EcdsaKeyPair::from_private_key_and_public_key(&ECDSA, scalar, point, &CONSTANT)
                    .map(Pair::Ecdsa)
            }
            Algorithm::Ed25519 => {
                Ed25519KeyPair::from_pkcs8_maybe_unchecked(der).map(Pair::Ed25519)
            }
            Algorithm::Rsa => RsaKeyPair::from_pkcs8(der).map(Pair::Rsa),
        };
        let key = Self { pair: pair.map_err(|_| KeyError::Mismatch)?, pkcs8 };
        // ring checks some of an RSA key's numbers only when it signs.
        let works = key.sign(&[]).is_ok_and(|signature| public.has_signed(&[], &signature));
        works.then_some(key).ok_or(KeyError::Mismatch)
    }

    pub fn generate(
        algorithm: Algorithm,
        random: &mut dyn FnMut(&mut [u8]),
    ) -> Result<(Self, PublicKey), KeyError> {
        let failed = KeyError::Malformed("the random bytes gave no key");
        let (pkcs8, bytes) = generate(algorithm, random).ok_or(failed)?;
        let public = PublicKey { algorithm, bytes };
        Ok((Self::new(pkcs8, &public)?, public))
    }

    pub fn longest_signature(&self) -> usize {
        match &self.pair {
            Pair::Ecdsa(_) => 72,
            Pair::Ed25519(_) => 64,
            Pair::Rsa(pair) => pair.public().modulus_len(),
        }
    }

    pub fn sign(&self, message: &[u8]) -> Result<Vec<u8>, KeyError> {
        let signature = match &self.pair {
            // One nonce in four billion is out of range, and needs other bytes.
            Pair::Ecdsa(pair) => (0..4)
                .find_map(|byte| pair.sign(&FixedByteRandom { byte }, message).ok())
                .map(|signature| signature.as_ref().into()),
            Pair::Ed25519(pair) => Some(pair.sign(message).as_ref().into()),
            Pair::Rsa(pair) => {
                let mut signature = vec![0; self.longest_signature()];
                let signed = pair.sign(&RSA_PKCS1_SHA256, &CONSTANT, message, &mut signature);
                signed.ok().map(|()| signature)
            }
        };
        signature.ok_or(NOT_A_KEY)
    }
}

/// The secret in an ECPrivateKey. ring's own reader refuses a curve that is spelt out.
fn scalar(der: &[u8]) -> der::Result<&[u8]> {
    let mut fields = SliceReader::new(AnyRef::from_der(der)?.value())?;
    let _version = u8::decode(&mut fields)?;
    Ok(OctetStringRef::decode(&mut fields)?.as_bytes())
}

/// A private key in the form that OpenSSL reads, and its public key.
fn generate(
    algorithm: Algorithm,
    random: &mut dyn FnMut(&mut [u8]),
) -> Option<(SecretDocument, Vec<u8>)> {
    let mut seed = Zeroizing::new([0; 32]);
    random(&mut *seed);
    match algorithm {
        Algorithm::Ecdsa => {
            let der = EcdsaKeyPair::generate_pkcs8(&ECDSA, &FixedSliceRandom { bytes: &*seed });
            let der = der.ok()?;
            let pair = EcdsaKeyPair::from_pkcs8(&ECDSA, der.as_ref(), &CONSTANT).ok()?;
            Some((der.as_ref().try_into().ok()?, pair.public_key().as_ref().into()))
        }
        Algorithm::Ed25519 => {
            let pair = Ed25519KeyPair::from_seed_unchecked(&*seed).ok()?;
            let inner = Zeroizing::new(OctetStringRef::new(&*seed).ok()?.to_der().ok()?);
            let info = PrivateKeyInfo::new(algorithm.identifier(), &inner);
            Some((info.try_into().ok()?, pair.public_key().as_ref().into()))
        }
        Algorithm::Rsa => {
            let key = rsa::RsaPrivateKey::new(&mut Source(random), RSA_BITS).ok()?;
            let der = key.to_pkcs8_der().ok()?;
            let pair = RsaKeyPair::from_pkcs8(der.as_bytes()).ok()?;
            Some((der, pair.public_key().as_ref().into()))
        }
    }
}

/// The caller's random bytes, as the `rsa` crate takes them.
struct Source<'a>(&'a mut dyn FnMut(&mut [u8]));

impl CryptoRng for Source<'_> {}

impl RngCore for Source<'_> {
    fn next_u32(&mut self) -> u32 {
        rand_core::impls::next_u32_via_fill(self)
    }

    fn next_u64(&mut self) -> u64 {
        rand_core::impls::next_u64_via_fill(self)
    }

    fn fill_bytes(&mut self, bytes: &mut [u8]) {
        self.0(bytes);
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), rand_core::Error> {
        self.0(bytes);
        Ok(())
    }
}

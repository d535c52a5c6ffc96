//! SafeBags, in which `ndnsec` exports a certificate with its private key under a passphrase.

use pkcs8::der::Decode;
use pkcs8::pkcs5::pbes2;
use pkcs8::{EncryptedPrivateKeyInfo, PrivateKeyInfo};

use super::private::NOT_A_KEY;
use super::{Certificate, Key, KeyError};
use crate::wire::tlv::{self, Put};

pub const SAFE_BAG: u32 = 128;
const ENCRYPTED_KEY: u32 = 129;
const ROUNDS: u32 = 600_000;
/// A file must not be able to ask for hours of work.
const MOST_ROUNDS: u32 = 10_000_000;

/// A certificate, and its private key under a passphrase.
#[derive(Clone, Debug)]
pub struct SafeBag {
    certificate: Certificate,
    encrypted: Vec<u8>,
}

impl SafeBag {
    /// Encrypts a key. `random` is as for [`Key::generate`].
    pub fn seal(
        key: &Key,
        passphrase: &[u8],
        mut random: impl FnMut(&mut [u8]),
    ) -> Result<Self, KeyError> {
        let (mut salt, mut vector) = ([0; 16], [0; 16]);
        random(&mut salt);
        random(&mut vector);
        let encrypted = || {
            let method = pbes2::Parameters::pbkdf2_sha256_aes256cbc(ROUNDS, &salt, &vector).ok()?;
            PrivateKeyInfo::from_der(key.pkcs8()).ok()?.encrypt_with_params(method, passphrase).ok()
        };
        let encrypted = encrypted().ok_or(NOT_A_KEY)?.as_bytes().into();
        Ok(Self { certificate: key.certificate().clone(), encrypted })
    }

    /// Decrypts the key.
    pub fn open(&self, passphrase: &[u8]) -> Result<Key, KeyError> {
        let unknown =
            KeyError::Malformed("the key is not encrypted with PBKDF2 over SHA-2, and AES or 3DES");
        let info = EncryptedPrivateKeyInfo::from_der(&self.encrypted).map_err(|_| unknown)?;
        let method = info.encryption_algorithm.pbes2().and_then(|method| method.kdf.pbkdf2());
        if method.ok_or(unknown)?.iteration_count > MOST_ROUNDS {
            return Err(KeyError::Malformed("the key is encrypted with too many rounds"));
        }
        let pkcs8 = info.decrypt(passphrase).map_err(|error| match error {
            pkcs8::Error::EncryptedPrivateKey(pkcs8::pkcs5::Error::UnsupportedAlgorithm {
                ..
            }) => unknown,
            _ => KeyError::Passphrase,
        })?;
        Key::from_pkcs8(pkcs8, self.certificate.clone())
    }

    /// The certificate, which needs no passphrase.
    pub fn certificate(&self) -> &Certificate {
        &self.certificate
    }

    pub(super) fn parse(wire: &[u8]) -> Result<Self, KeyError> {
        let value = tlv::unwrap(SAFE_BAG, wire)?;
        let (_, rest) = tlv::element(value).ok_or(KeyError::Malformed("it is cut short"))?;
        let certificate = Certificate::parse(&value[..value.len() - rest.len()])?;
        Ok(Self { certificate, encrypted: tlv::unwrap(ENCRYPTED_KEY, rest)?.into() })
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        out.put_nested(SAFE_BAG, |out| {
            out.extend_from_slice(self.certificate.wire());
            out.put_element(ENCRYPTED_KEY, &self.encrypted);
        });
        out
    }
}

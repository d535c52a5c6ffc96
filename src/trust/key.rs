//! A private key with its certificate: what signs Data and issues certificates.

use std::fmt;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use pkcs8::SecretDocument;
use sha2::{Digest, Sha256};

use super::certificate::{CONTENT_TYPE, KEY, YEAR_9999, stamp};
use super::private::PrivateKey;
use super::public::PublicKey;
use super::signed::interest_signed_anew;
use super::{Algorithm, Certificate, KeyError};
use crate::wire::{Component, Data, DataBuilder, NameRef, SignatureInfo};

/// A new certificate is valid from this long ago, for readers whose clocks are behind.
const CLOCK_SLACK: Duration = Duration::from_secs(3600);
const FRESHNESS: Duration = Duration::from_secs(3600);

/// A private key, and the certificate that its signatures name. It is cheap to clone.
#[derive(Clone)]
pub struct Key {
    private: Arc<PrivateKey>,
    certificate: Certificate,
}

impl Key {
    /// Makes a key for the names under `identity`, with a certificate that it signs itself.
    /// `random` must fill its argument with secret bytes, as
    /// [`random_bytes`](crate::client::random_bytes) does.
    pub fn generate(
        identity: NameRef<'_>,
        algorithm: Algorithm,
        now: SystemTime,
        lifetime: Duration,
        mut random: impl FnMut(&mut [u8]),
    ) -> Result<Self, KeyError> {
        let (private, public) = PrivateKey::generate(algorithm, &mut random)?;
        let id = hex::encode(&Sha256::digest(public.encode())[..8]);
        let name = identity.child(KEY).view().child(Component::generic(id.as_bytes()));
        let issuer = Issuer { private: &private, algorithm, locator: name.view(), id: b"self" };
        let certificate = issuer.certify(name.view(), &public, now, lifetime)?;
        Ok(Self { private: Arc::new(private), certificate })
    }

    pub(super) fn from_pkcs8(
        pkcs8: SecretDocument,
        certificate: Certificate,
    ) -> Result<Self, KeyError> {
        Ok(Self { private: Arc::new(PrivateKey::new(pkcs8, certificate.key())?), certificate })
    }

    /// The certificate that its signatures name.
    pub fn certificate(&self) -> &Certificate {
        &self.certificate
    }

    /// The same key with another of its certificates.
    pub fn with_certificate(&self, certificate: Certificate) -> Result<Self, KeyError> {
        let is_own = certificate.has_key_of(&self.certificate);
        is_own.then(|| Self { certificate, ..self.clone() }).ok_or(KeyError::Mismatch)
    }

    /// Gives an encoded Data this key's signature in place of the one that it has. The same
    /// packet always gives the same bytes, so caches never hold two forms of it.
    pub fn sign(&self, wire: &[u8]) -> Result<Vec<u8>, KeyError> {
        Data::parse(wire)?.signed_anew(&self.info(), |signed| self.private.sign(signed))
    }

    /// The same for a command: an Interest that was built with
    /// [`signed`](crate::wire::InterestBuilder::signed), whose time and nonce it keeps.
    pub fn sign_interest(&self, wire: &[u8]) -> Result<Vec<u8>, KeyError> {
        let SignatureInfo { kind, key_locator, .. } = self.info();
        interest_signed_anew(wire, (kind, key_locator), |signed| self.private.sign(signed))
    }

    /// A new certificate for the key in `subject`, which may be this key itself. Validators
    /// accept it only if this key's identity is a prefix of the subject's.
    pub fn issue(
        &self,
        subject: &Certificate,
        now: SystemTime,
        lifetime: Duration,
    ) -> Result<Certificate, KeyError> {
        let own = &self.certificate;
        let (locator, id) = match own.identity().split_last() {
            _ if subject.has_key_of(own) => (own.key_name(), &b"self"[..]),
            Some((_, last)) => (own.name(), last.value),
            None => (own.name(), &b"root"[..]),
        };
        let issuer = Issuer { private: &self.private, algorithm: own.algorithm(), locator, id };
        issuer.certify(subject.key_name(), subject.key(), now, lifetime)
    }

    /// The most bytes that its signature adds to a packet.
    pub(crate) fn overhead(&self) -> usize {
        self.certificate.name().as_bytes().len() + self.private.longest_signature()
    }

    pub(super) fn pkcs8(&self) -> &[u8] {
        self.private.pkcs8.as_bytes()
    }

    /// It names the certificate and not only the key, because python-ndn asks for exactly that name.
    fn info(&self) -> SignatureInfo<'_> {
        let kind = self.certificate.algorithm().signature_type();
        SignatureInfo { kind, key_locator: self.certificate.name(), validity: None }
    }
}

impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        self.certificate == other.certificate
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Key({})", self.certificate.name())
    }
}

struct Issuer<'a> {
    private: &'a PrivateKey,
    algorithm: Algorithm,
    locator: NameRef<'a>,
    /// Stands for it in the names of certificates.
    id: &'a [u8],
}

impl Issuer<'_> {
    fn certify(
        &self,
        key_name: NameRef<'_>,
        key: &PublicKey,
        now: SystemTime,
        lifetime: Duration,
    ) -> Result<Certificate, KeyError> {
        let since_1970 = now.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        let name = key_name.child(Component::generic(self.id));
        let name = name.view().numbered(Component::VERSION, since_1970.as_millis() as u64);
        let [from, until] =
            [since_1970.saturating_sub(CLOCK_SLACK), since_1970.saturating_add(lifetime)]
                .map(|time| stamp(SystemTime::UNIX_EPOCH + time.min(YEAR_9999)));
        let info = SignatureInfo {
            kind: self.algorithm.signature_type(),
            key_locator: self.locator,
            validity: Some([from.as_bytes(), until.as_bytes()]),
        };
        let content = key.encode();
        let data = DataBuilder::new(name.view(), &content).content_type(CONTENT_TYPE);
        let draft = data.freshness(FRESHNESS).encode();
        let wire = Data::parse(&draft)?.signed_anew(&info, |signed| self.private.sign(signed))?;
        Certificate::parse(&wire)
    }
}

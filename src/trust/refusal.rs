//! Why a packet is not trusted, and why a key cannot be used.

use crate::wire::{MAX_PACKET, Malformed, Name};

/// Why a Data is not trusted. It is worded to follow the packet's name and a colon.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    /// It carries a digest, which anybody can compute.
    #[error("it has only a digest, and no signature")]
    Unsigned,
    /// It has this SignatureType.
    #[error("its signature is of type {0}, and not ECDSA, Ed25519 or RSA")]
    UnknownSignature(u64),
    /// Its KeyLocator names neither a key nor a certificate.
    #[error("its signature does not name a key")]
    NoKeyName,
    /// The signature is not this key's, or the packet has been changed.
    #[error("its signature does not match the key {0}")]
    WrongSignature(Name),
    /// The identity of this key is no prefix of what it has signed.
    #[error("it lies outside the namespace of the key {0}, which signed it")]
    OutsideNamespace(Name),
    /// This key lies under no anchor, or only vouches for itself.
    #[error("no anchor vouches for the key {0}")]
    NoAnchor(Name),
    /// The certificate's last moment, as a date.
    #[error("it expired at {0}")]
    Expired(String),
    /// The certificate's first moment, as a date.
    #[error("it is not valid before {0}")]
    NotYetValid(String),
    /// Certificates lead back to this key.
    #[error("its chain of certificates loops back to {0}")]
    Loop(Name),
    /// More than this many certificates would lie below the anchor.
    #[error("its chain has more than {0} certificates")]
    TooLong(usize),
    /// The packet or certificate cannot be read.
    #[error(transparent)]
    Unusable(#[from] KeyError),
    /// This certificate was asked for, and did not come.
    #[error("the certificate {0} could not be fetched")]
    NoCertificate(Name),
    /// None of the trust rules is for this packet.
    #[error("no rule applies to it")]
    NoRule,
    /// The trust rule with this id does not let that key sign that name.
    #[error("it passes no checker of the rule {0:?}")]
    Rule(String),
    /// A certificate of its chain is refused.
    #[error("the certificate {0} is refused: {1}")]
    Certificate(Name, Box<Refusal>),
}

/// What is wrong with a key or a certificate.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum KeyError {
    /// It is not laid out as it should be.
    #[error("{0}")]
    Malformed(&'static str),
    /// It is of another algorithm or size.
    #[error("the key is none of ECDSA P-256, Ed25519, and RSA of 2048 to 4096 bits")]
    Unsupported,
    /// A private key and a certificate do not belong together.
    #[error("the certificate is for another key")]
    Mismatch,
    /// A SafeBag does not open.
    #[error("the passphrase is wrong")]
    Passphrase,
    /// The certificate would not fit in a packet.
    #[error("the certificate is longer than a packet of {MAX_PACKET} bytes")]
    TooLong,
}

impl From<Malformed> for KeyError {
    fn from(error: Malformed) -> Self {
        Self::Malformed(error.0)
    }
}

//! The types of key, as the command line names them.

use std::time::{Duration, SystemTime};

use anyhow::{Context, Result};
use serde::Serialize;

use crate::client::random_bytes;
use crate::trust::{Algorithm, Key};
use crate::wire::NameRef;

#[derive(Clone, Copy, Serialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    /// ECDSA on P-256, which every NDN library verifies
    Ecdsa,
    /// Ed25519, which ndn-cxx does not know
    Ed25519,
    /// RSA of 2048 bits: slow to sign, and quick to verify
    Rsa,
}

impl Kind {
    pub fn generate(self, identity: NameRef<'_>, lifetime: Duration) -> Result<Key> {
        let algorithm = match self {
            Self::Ecdsa => Algorithm::Ecdsa,
            Self::Ed25519 => Algorithm::Ed25519,
            Self::Rsa => Algorithm::Rsa,
        };
        let key = Key::generate(identity, algorithm, SystemTime::now(), lifetime, random_bytes);
        key.context("cannot make the key")
    }
}

//! Keys and certificates, and whether a Data is signed by a key that an anchor vouches for.
//!
//! A Data is trusted if certificates lead from its key up to an anchor, all of them are valid now,
//! and each key's identity is a prefix of what it has signed.
//!
//! These are plain values without a socket, a thread, a clock or randomness. A [`Validator`] answers
//! at once, and hands the arithmetic out as checks that run on any thread. A [`Search`] collects
//! the certificates that it lacks. [`Trust`](crate::client::Trust) drives both for a client.
//!
//! ```
//! use std::time::{Duration, SystemTime};
//!
//! use hansel::trust::{Algorithm, Key, Validator, Verdict};
//! use hansel::wire::{Data, DataBuilder, Name};
//!
//! let (now, day) = (SystemTime::now(), Duration::from_secs(86_400));
//! let (lab, name) = ("/lab".parse::<Name>()?, "/lab/news".parse::<Name>()?);
//! let key = Key::generate(lab.view(), Algorithm::Ecdsa, now, day, hansel::client::random_bytes)?;
//! let wire = key.sign(&DataBuilder::new(name.view(), b"Hello").encode())?;
//!
//! let validator = Validator::new([key.certificate().clone()]);
//! let Verdict::Check(check) = validator.judge(&Data::parse(&wire)?, now) else { panic!() };
//! check.run(&wire)?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod certificate;
mod file;
mod key;
pub(crate) mod keychain;
mod pattern;
mod private;
mod public;
mod refusal;
mod rules;
mod safebag;
mod search;
mod signed;
#[cfg(test)]
mod tests;
mod validator;

pub use certificate::Certificate;
pub(crate) use certificate::{KEY, date, key_name, key_of_certificate};
pub use file::Credential;
pub use key::Key;
pub use public::Algorithm;
pub use refusal::{KeyError, Refusal};
pub(crate) use rules::Rule;
pub use safebag::SafeBag;
pub use search::Search;
pub(crate) use signed::Signed;
pub(crate) use validator::Policy;
pub use validator::{Accepted, CertificateCheck, Check, Validator, Verdict};

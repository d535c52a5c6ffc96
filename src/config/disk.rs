//! `[disk]`.

use std::path::PathBuf;

use serde::de::Error;
use serde::{Deserialize, Deserializer};

use crate::input::units;

/// The index alone takes a good part of less.
const LEAST: u64 = 1 << 20;

/// `[disk]`.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Disk {
    /// A folder for this router alone. It is made if it is missing.
    #[serde(deserialize_with = "path")]
    pub path: PathBuf,
    /// The bytes that its files may take.
    #[serde(deserialize_with = "capacity")]
    pub capacity: u64,
}

fn path<'de, D: Deserializer<'de>>(deserializer: D) -> Result<PathBuf, D::Error> {
    match String::deserialize(deserializer)?.trim() {
        "" => Err(Error::custom("is empty; leave out [disk] for a router without one")),
        home if home.starts_with('~') => {
            Err(Error::custom("only a shell knows `~`; write the whole path"))
        }
        path => Ok(path.into()),
    }
}

fn capacity<'de, D: Deserializer<'de>>(deserializer: D) -> Result<u64, D::Error> {
    let bytes = match toml::Value::deserialize(deserializer)? {
        toml::Value::String(text) => units::parse_bytes(&text),
        other => Err(format!("{other} is not a size such as \"500GiB\"")),
    };
    let is_enough = |bytes| (bytes >= LEAST).then_some(bytes).ok_or("must be at least 1MiB".into());
    bytes.and_then(is_enough).map_err(Error::custom)
}

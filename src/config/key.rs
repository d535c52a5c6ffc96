//! The secret that makes routers a domain, and the file that holds it.

use std::fmt;
use std::path::Path;

use crate::input::{InputError, text};

const MAX_KEYS: usize = 4;

/// A domain's shared secret.
#[derive(Clone, PartialEq, Eq)]
pub struct DomainKey([u8; 32]);

impl DomainKey {
    /// A key of these bytes, which must be random.
    pub const fn new(secret: [u8; 32]) -> Self {
        Self(secret)
    }

    /// The key as a line of a key file.
    pub fn to_hex(&self) -> String {
        hex::encode(self.0)
    }

    pub(crate) const fn secret(&self) -> &[u8; 32] {
        &self.0
    }

    /// Reads a key file: one key a line in hexadecimal, with `#` for comments.
    pub fn read_file(path: &Path) -> Result<Vec<Self>, InputError> {
        let mut keys = Vec::new();
        for (index, line) in text::read(path, 64 << 10)?.lines().enumerate() {
            let digits = line.split('#').next().unwrap_or_default().trim();
            if digits.is_empty() {
                continue;
            }
            let mut secret = [0; 32];
            // The message must not quote the line: it may be most of a secret.
            hex::decode_to_slice(digits, &mut secret).map_err(|_| {
                InputError::at(
                    path,
                    Some(index + 1),
                    "expected a key of 64 hexadecimal digits, as `hansel keygen` writes",
                )
            })?;
            keys.push(Self(secret));
        }
        match keys.len() {
            0 => Err(InputError::at(path, None, "holds no key; make one with `hansel keygen`")),
            1..=MAX_KEYS => Ok(keys),
            _ => Err(InputError::at(path, None, format!("holds more than {MAX_KEYS} keys"))),
        }
    }
}

impl fmt::Debug for DomainKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("DomainKey(..)")
    }
}

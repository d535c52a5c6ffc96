//! The keys in ndn-cxx's keychain: a folder with the database `pib.db`, and a file for each key.

use std::path::Path;

use base64ct::{Base64, Encoding};
use pkcs8::PrivateKeyInfo;
use rusqlite::{Connection, OpenFlags};
use sha2::{Digest, Sha256};

use super::private::NOT_A_KEY;
use super::{Certificate, Key};
use crate::input::text;
use crate::wire::tlv::{self, Put};

const DEFAULT_CERTIFICATES: &str = "SELECT certificate_data FROM certificates JOIN keys \
    ON key_id = keys.id WHERE certificates.is_default AND keys.is_default ORDER BY keys.id LIMIT 256";

/// Each identity's default key, or why it cannot be used. A missing keychain has none.
pub fn read(folder: &Path) -> Vec<Result<Key, String>> {
    let database = folder.join("pib.db");
    if !database.exists() {
        return Vec::new();
    }
    match certificates(&database) {
        Ok(wires) => wires.iter().map(|wire| key(folder, wire)).collect(),
        Err(error) => vec![Err(format!("{} cannot be read: {error}", database.display()))],
    }
}

fn certificates(database: &Path) -> rusqlite::Result<Vec<Vec<u8>>> {
    let database = Connection::open_with_flags(database, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
    database.prepare(DEFAULT_CERTIFICATES)?.query_map([], |row| row.get(0))?.collect()
}

fn key(folder: &Path, wire: &[u8]) -> Result<Key, String> {
    let certificate = Certificate::parse(wire)
        .map_err(|error| format!("a certificate in {} is unusable: {error}", folder.display()))?;
    let mut name = Vec::new();
    name.put_element(tlv::NAME, certificate.key_name().as_bytes());
    let path = folder.join(format!("ndnsec-key-file/{:x}.privkey", Sha256::digest(name)));
    let about = |why: String| format!("the key of {}: {why}", certificate.identity());
    let text = text::read(&path, 64 << 10).map_err(|error| about(error.to_string()))?;
    // The file has the bare key, without the algorithm that PKCS #8 puts around it.
    let bare = Base64::decode_vec(&String::from_iter(text.split_whitespace())).ok();
    let identifier = certificate.algorithm().identifier();
    let pkcs8 = bare.and_then(|bare| PrivateKeyInfo::new(identifier, &bare).try_into().ok());
    let key = pkcs8.ok_or(NOT_A_KEY).and_then(|pkcs8| Key::from_pkcs8(pkcs8, certificate.clone()));
    key.map_err(|error| about(error.to_string()))
}

//! What the tools share for signatures: anchors, passphrases, and files that hold keys.

use std::fs::{self, Permissions};
use std::io::{ErrorKind, Write};
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use anyhow::{Context, Result, bail, ensure};
use clap::builder::{PathBufValueParser, TypedValueParser};
use console::Term;
use tempfile::NamedTempFile;

use super::output;
use crate::client::Trust;
use crate::input::text::printable;
use crate::trust::{Certificate, Credential, Key, Validator};

const PASSPHRASE: &str = "HANSEL_PASSPHRASE";

#[derive(clap::Args, Default)]
pub struct Anchors {
    /// Accept only packets that are signed by this certificate's key, or by one that it vouches
    /// for. Can be repeated
    #[arg(long = "trust", value_name = "CERT")]
    #[arg(value_parser = PathBufValueParser::new().try_map(|path| Certificate::read(&path)))]
    certificates: Vec<Certificate>,
    #[arg(skip)]
    trust: OnceLock<Trust>,
}

impl Anchors {
    /// The same one each time, so that no certificate is fetched twice.
    pub fn trust(&self) -> Option<Trust> {
        let new = || Trust::new(Validator::new(self.certificates.clone()));
        (!self.certificates.is_empty()).then(|| self.trust.get_or_init(new).clone())
    }
}

/// Where the certificate of a key file is kept.
pub fn certificate_beside(key: &Path) -> PathBuf {
    key.with_extension("cert")
}

/// Reads a key file or a SafeBag. A certificate beside it takes the place of the one inside.
pub fn read_key(path: &Path) -> Result<Key> {
    let (key, beside) = (read_key_alone(path)?, certificate_beside(path));
    if beside == path || !beside.exists() {
        return Ok(key);
    }
    key.with_certificate(Certificate::read(&beside)?)
        .with_context(|| format!("cannot use {} with {}", beside.display(), path.display()))
}

pub fn read_key_alone(path: &Path) -> Result<Key> {
    let file = path.display();
    match Credential::read(path)? {
        Credential::Certificate(_) => bail!("{file} is a certificate; name its private key"),
        Credential::SafeBag(bag) => {
            let passphrase = passphrase(&format!("Passphrase of {file}"), false)?;
            bag.open(&passphrase).with_context(|| format!("cannot open {file}"))
        }
        Credential::Key(key) => {
            if fs::metadata(path).is_ok_and(|found| found.permissions().mode() & 0o004 != 0) {
                output::warn(format_args!("every user can read {file}; use `chmod 600` on it"));
            }
            Ok(key)
        }
    }
}

/// A new one is typed twice.
pub fn passphrase(prompt: &str, is_new: bool) -> Result<Vec<u8>> {
    if let Some(passphrase) = std::env::var_os(PASSPHRASE) {
        return Ok(passphrase.into_vec());
    }
    let terminal = Term::stderr();
    ensure!(terminal.is_term(), "a passphrase is needed; set {PASSPHRASE}, or use a terminal");
    let ask = |prompt: &str| {
        terminal.write_str(&format!("{}: ", printable(prompt)))?;
        terminal.read_secure_line().context("cannot read the passphrase")
    };
    let typed = ask(prompt)?;
    ensure!(!is_new || typed == ask("The same again")?, "the passphrases differ");
    Ok(typed.into_bytes())
}

/// Makes a file that only its owner can read.
pub fn write_secret(path: &Path, text: &str) -> Result<()> {
    match draft(path, text, 0o600)?.persist_noclobber(path).map_err(|failed| failed.error) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {
            bail!("{} exists, and a key is never overwritten; choose another name", path.display())
        }
        other => other.map(drop).with_context(|| format!("cannot write {}", path.display())),
    }
}

/// Fails if `path` holds anything but a certificate of the same key.
pub fn check_place(path: &Path, certificate: &Certificate) -> Result<()> {
    let is_free = fs::symlink_metadata(path).is_err();
    let is_older = || Certificate::read(path).is_ok_and(|old| old.has_key_of(certificate));
    ensure!(
        is_free || (path.is_file() && is_older()),
        "{} exists, and is not a certificate of this key; choose another name",
        path.display()
    );
    Ok(())
}

pub fn write_certificate(path: &Path, certificate: &Certificate) -> Result<()> {
    check_place(path, certificate)?;
    let text = Credential::Certificate(certificate.clone()).encode();
    let written = draft(path, &text, 0o666)?.persist(path).map_err(|failed| failed.error);
    written.map(drop).with_context(|| format!("cannot write {}", path.display()))
}

/// It has its mode from the start, and a failed write leaves nothing behind.
fn draft(path: &Path, text: &str, mode: u32) -> Result<NamedTempFile> {
    let write = || {
        let mut file = tempfile::Builder::new()
            .permissions(Permissions::from_mode(mode))
            .tempfile_in(path.parent().unwrap_or(path))?;
        file.write_all(text.as_bytes())?;
        file.as_file().sync_all().map(|()| file)
    };
    write().with_context(|| format!("cannot write {}", path.display()))
}

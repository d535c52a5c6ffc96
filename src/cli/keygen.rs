//! `hansel keygen`.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use rand::TryRngCore;

use crate::config::DomainKey;

#[derive(clap::Args)]
pub struct Args {
    /// The file to make; only its owner can read it, and an existing one is left alone
    file: PathBuf,
}

pub fn run(args: Args) -> Result<()> {
    let mut secret = [0; 32];
    rand::rngs::OsRng.try_fill_bytes(&mut secret).context("cannot get random bytes")?;
    let file = args.file.display();
    match write_new(&args.file, &DomainKey::new(secret)) {
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
            bail!("{file} exists, and a key is never overwritten; choose another name")
        }
        other => other.with_context(|| format!("cannot write {file}"))?,
    }
    say!("Wrote {file}. Copy it to every router of the domain, and set domain.key_file to it.")
}

/// A temporary file has mode 0600 from the start, and a failed write leaves nothing behind.
fn write_new(path: &Path, key: &DomainKey) -> io::Result<()> {
    let mut file = tempfile::NamedTempFile::new_in(path.parent().unwrap_or(path))?;
    writeln!(file, "{}", key.to_hex())?;
    file.as_file().sync_all()?;
    file.persist_noclobber(path)?;
    Ok(())
}

//! `hansel keygen`.

use std::path::PathBuf;

use anyhow::{Context, Result};
use rand::TryRngCore;

use super::keys;
use crate::config::DomainKey;

#[derive(clap::Args)]
pub struct Args {
    /// The file to make; only its owner can read it, and an existing one is left alone
    file: PathBuf,
}

pub fn run(args: Args) -> Result<()> {
    let mut secret = [0; 32];
    rand::rngs::OsRng.try_fill_bytes(&mut secret).context("cannot get random bytes")?;
    keys::write_secret(&args.file, &format!("{}\n", DomainKey::new(secret).to_hex()))?;
    let file = args.file.display();
    say!("Wrote {file}. Copy it to every router of the domain, and set domain.key_file to it.")
}

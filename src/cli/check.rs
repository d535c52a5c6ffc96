//! `hansel check`.

use std::path::PathBuf;

use anyhow::Result;

use super::output;
use crate::Schemes;
use crate::daemon::settings::Settings;
use crate::input::text::printable;

#[derive(clap::Args)]
pub struct Args {
    /// A router's settings, in TOML
    file: PathBuf,
    /// Override a setting, as for `hansel run`. Can be repeated
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
}

pub fn run(args: &Args, schemes: &Schemes) -> Result<()> {
    let config = schemes.load_config(Some(&args.file), &args.set)?;
    // The file may be meant for another host.
    crate::daemon::memory::shortage(config.cache.capacity).into_iter().for_each(output::warn);
    if let Some(Err(refusal)) = config.disk.as_ref().map(|disk| crate::disk::inspect(&disk.path)) {
        output::warn(format!("disk.path: {refusal}"));
    }
    if let Err(mistake) = Settings::new(config) {
        output::warn(mistake);
    }
    say!("{} is valid.", printable(&args.file.to_string_lossy()))
}

//! `hansel run`.

use std::path::PathBuf;

use anyhow::Result;

use crate::Schemes;
use crate::daemon::service::{self, Source};

#[derive(clap::Args)]
#[command(after_help = "SIGHUP reads the settings again. SIGINT and SIGTERM stop the router.")]
pub struct Args {
    /// The settings, in TOML or as an nfd.conf. Without a file, the router listens on loopback only
    #[arg(short, long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Override a setting, such as cache.policy=lcd. Can be repeated
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
}

pub fn run(args: Args, schemes: Schemes) -> Result<()> {
    service::run(Source { file: args.config, overrides: args.set, schemes })
}

//! `hansel check`.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, bail};

use super::output;
use crate::client::{Client, Endpoint};
use crate::daemon::rehearsal::{Finding, rehearse};
use crate::daemon::socket_path::default_sockets;
use crate::input::text::printable;
use crate::status::Status;
use crate::{Config, Schemes};

const PATIENCE: Duration = Duration::from_secs(5);

#[derive(clap::Args)]
pub struct Args {
    /// A router's settings, in TOML or as an nfd.conf
    file: PathBuf,
    /// Override a setting, as for `hansel run`. Can be repeated
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
    /// The file is for another host, so do not try its addresses, group and folders here
    #[arg(long)]
    other_host: bool,
}

pub async fn run(args: &Args, schemes: &Schemes) -> Result<()> {
    let (config, file) = (schemes.load_config(Some(&args.file), &args.set)?, args.file.display());
    config.warnings.iter().for_each(output::warn);
    schemes.choose(&config, config.router.shards())?;
    if !args.other_host {
        for finding in rehearse(&config, running(&config).await.as_ref()) {
            match finding {
                Finding::Refusal(mistake) => bail!("{file}: {mistake}"),
                Finding::Doubt(doubt) => output::warn(doubt),
            }
        }
    }
    say!("{} is valid.", printable(&file.to_string()))
}

/// The router that these settings would be reloaded into, or would replace.
async fn running(config: &Config) -> Option<Status> {
    for path in config.listen.unix.clone().map_or_else(default_sockets, |path| vec![path]) {
        let ask = async { Client::connect_to(&Endpoint::Unix(path)).await?.status().await };
        if let Ok(Ok(status)) = tokio::time::timeout(PATIENCE, ask).await {
            return Some(status);
        }
    }
    None
}

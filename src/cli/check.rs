//! `hansel check`.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, bail};

use super::output;
use crate::client::{Client, Endpoint, Error};
use crate::daemon::rehearsal::{Finding, Incumbent, rehearse};
use crate::daemon::socket_path::default_sockets;
use crate::input::text::printable;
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
        for finding in rehearse(&config, &incumbent(&config).await) {
            match finding {
                Finding::Refusal(mistake) => bail!("{file}: {mistake}"),
                Finding::Doubt(doubt) => output::warn(doubt),
            }
        }
    }
    say!("{} is valid.", printable(&file.to_string()))
}

async fn incumbent(config: &Config) -> Incumbent {
    for path in config.listen.unix.clone().map_or_else(default_sockets, |path| vec![path]) {
        if path.as_os_str().is_empty() {
            return Incumbent::Unknown;
        }
        let ask = async { Client::connect_to(&Endpoint::Unix(path)).await?.status().await };
        match tokio::time::timeout(PATIENCE, ask).await {
            Ok(Ok(status)) => return Incumbent::Hansel(status.into()),
            Ok(Err(Error::NoRouter { .. })) => {}
            _ => return Incumbent::Unknown,
        }
    }
    Incumbent::Nobody
}

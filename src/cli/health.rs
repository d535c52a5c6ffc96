//! `hansel health`.

use std::time::Duration;

use anyhow::{Result, anyhow};

use super::connect::{Connect, time};
use crate::input::text::printable;

#[derive(clap::Args)]
pub struct Args {
    /// How long to wait for the answer
    #[arg(long, value_name = "TIME", default_value = "3s", value_parser = time)]
    timeout: Duration,
    #[command(flatten)]
    router: Connect,
}

/// The kernel accepts connections for a hung router too, so this asks for an answer.
pub async fn run(args: Args) -> Result<()> {
    let ask = async { anyhow::Ok(args.router.open().await?.status().await?) };
    let status = tokio::time::timeout(args.timeout, ask).await.map_err(|_| {
        anyhow!("the router did not answer within {}", humantime::format_duration(args.timeout))
    })??;
    say!("{} is healthy.", printable(&status.name))
}

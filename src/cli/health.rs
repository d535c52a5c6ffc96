//! `hansel health`.

use std::time::Duration;

use anyhow::{Result, bail};
use humantime::format_duration;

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
    let status = match tokio::time::timeout(args.timeout, ask).await {
        Ok(Ok(status)) => status,
        // Docker defines only exit status 1 as unhealthy, so the kind of error is dropped.
        Ok(Err(error)) => bail!("{error:#}"),
        Err(_) => bail!("the router did not answer within {}", format_duration(args.timeout)),
    };
    say!("{} is healthy.", printable(&status.name))
}

//! `hansel reload`.

use anyhow::{Context, Result, bail};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::connect::Connect;
use super::output;
use crate::client::Error;
use crate::input::text::printable;

#[derive(clap::Args)]
#[command(
    after_help = "The exit status is 0 if the settings were taken, also if some of them wait \
    for a restart, and 1 if they have a mistake. Nothing has changed then."
)]
pub struct Args {
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    /// If the router is not at its socket, send SIGHUP to this process instead
    #[arg(long, value_parser = clap::value_parser!(i32).range(1..))]
    pid: Option<i32>,
    #[command(flatten)]
    router: Connect,
}

pub async fn run(args: Args) -> Result<()> {
    let mut client = match (args.router.open().await, args.pid) {
        (Err(error), Some(pid)) => {
            kill(Pid::from_raw(pid), Signal::SIGHUP).context("cannot send SIGHUP")?;
            output::warn(format_args!("{error}; sent SIGHUP, so the router's log has the result"));
            return Ok(());
        }
        (client, _) => client?,
    };
    let reload = match client.reload().await {
        Err(Error::Refused { code: 422, text }) => bail!("{text}. The earlier settings stay"),
        Err(Error::Refused { code: 501, .. }) => bail!("this router is older; send it SIGHUP"),
        result => result?,
    };
    if args.json {
        return output::json(&reload);
    }
    reload.warnings.iter().for_each(output::warn);
    let lists = [("Applied", &reload.applied), ("A restart is needed for", &reload.needs_restart)];
    if lists.iter().all(|(_, keys)| keys.is_empty()) {
        say!("Reloaded; nothing has changed")?;
    }
    let mut lists = lists.into_iter().filter(|(_, keys)| !keys.is_empty());
    lists.try_for_each(|(what, keys)| say!("{what} {}", printable(&keys.join(", "))))
}

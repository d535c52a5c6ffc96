//! `hansel get`.

mod target;

use std::io::{self, IsTerminal};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use indicatif::{ProgressBar, ProgressStyle};

use super::connect::{self, Connect};
use super::output::counted;
use super::stop::Signals;
use crate::client::{Client, Error, FetchOptions};
use crate::input::units::format_bytes;
use crate::wire::{Component, Name};
use target::Target;

/// How often a download starts again because its file has changed.
const RESTARTS: usize = 3;
/// Longer than caches keep answering with the version that has just ended.
const METADATA_TIME: Duration = Duration::from_millis(50);

#[derive(clap::Args)]
pub struct Args {
    /// The file's name; one that ends in a version is fetched without asking for the latest
    #[arg(value_parser = connect::name)]
    name: Name,
    /// Where to write it; the file appears only when it is complete [default: standard output]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Give up after this long without progress
    #[arg(long, value_name = "TIME", default_value = "15s", value_parser = connect::time)]
    timeout: Duration,
    /// The most Interests in flight
    #[arg(long, value_name = "N", default_value_t = 256)]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=4096))]
    window: u16,
    /// Show neither progress nor a summary
    #[arg(short, long)]
    quiet: bool,
    #[command(flatten)]
    router: Connect,
}

pub async fn run(args: Args) -> Result<()> {
    if args.name.view().split_number(Component::SEGMENT).is_some() {
        bail!("{} is one segment; leave out its last component, or use `hansel peek`", args.name);
    }
    let mut client = args.router.open().await?;
    let mut target = Target::open(args.output.as_deref())?;
    let summary = if target.is_file() {
        Signals::catch()?.guard(download(&mut client, &args, &mut target)).await??
    } else {
        // A write to a pipe can block, and a caught signal would then have to wait.
        download(&mut client, &args, &mut target).await?
    };
    target.finish()?;
    if !args.quiet {
        note!("{summary}");
    }
    Ok(())
}

async fn download(client: &mut Client, args: &Args, target: &mut Target) -> Result<String> {
    let options = FetchOptions { timeout: args.timeout, window: args.window.into() };
    let name = args.name.view();
    let mut object = match client.discover(name, &options).await {
        Ok(object) => object,
        Err(error) => return Err(connect::with_cached_version(client, name, error).await),
    };
    let mut restarts = 0;
    loop {
        let (start, bar) = (Instant::now(), progress_bar(args.quiet || target.is_terminal()));
        let result = client.fetch(object.view(), &options, |data| {
            let size = data.content.len() as u64;
            if let (0, Some(last)) = (bar.position(), data.last_segment()) {
                bar.set_length(last.saturating_add(1).saturating_mul(size));
            }
            bar.inc(size);
            target.write(data.content)
        });
        let result = result.await;
        drop(bar);
        match result {
            Ok(fetched) => {
                let seconds = start.elapsed().as_secs_f64();
                return Ok(format!(
                    "Got {object}: {} in {seconds:.2} s ({}/s), {}, {} retransmitted",
                    format_bytes(fetched.bytes),
                    format_bytes((fetched.bytes as f64 / seconds) as u64),
                    counted(fetched.segments, "segment"),
                    fetched.retransmissions,
                ));
            }
            Err(Error::Output(error)) => return Err(target.failure(error)),
            Err(error @ Error::NotFound(_)) => {
                tokio::time::sleep(METADATA_TIME).await;
                let latest = client.discover(name, &options).await?;
                if latest == object {
                    return Err(error.into());
                }
                if restarts == RESTARTS || !target.restart()? {
                    bail!("{name} changed during the download; fetch it again");
                }
                (object, restarts) = (latest, restarts + 1);
            }
            Err(error) => return Err(error.into()),
        }
    }
}

fn progress_bar(hidden: bool) -> ProgressBar {
    if hidden || !io::stderr().is_terminal() {
        return ProgressBar::hidden();
    }
    let template = "{wide_bar} {bytes} of {total_bytes}, {bytes_per_sec}, {eta} left";
    let style = ProgressStyle::with_template(template).expect("a valid template");
    ProgressBar::no_length().with_style(style)
}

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
use crate::Time;
use crate::client::{Client, Ended, Error, FetchOptions};
use crate::input::units::format_bytes;
use crate::pace::{Download, Find};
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
    /// Send Interests toward this prefix, for a name that routers have no route to
    #[arg(long, value_name = "NAME", value_parser = connect::name)]
    hint: Option<Name>,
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
    let (timeout, window, hint) = (args.timeout, args.window.into(), args.hint.clone());
    let (name, options) = (args.name.view(), FetchOptions { timeout, window, hint });
    for _ in 0..=RESTARTS {
        let (start, bar) = (Instant::now(), progress_bar(args.quiet || target.is_terminal()));
        let all = options.of(FetchOptions::ALL);
        let download = Download::new(name.to_name(), Find::Latest, all, Time::ZERO);
        let ended = client.complete(name, download, &options, |data| {
            let size = data.content.len() as u64;
            if let (0, Some(last)) = (bar.position(), data.last_segment()) {
                bar.set_length(last.saturating_add(1).saturating_mul(size));
            }
            bar.inc(size);
            target.write(data.content)
        });
        let Ended { download, result, .. } = ended.await?;
        let bytes = bar.position();
        drop(bar);
        let object = download.object().map(|object| &object.name);
        match (result, object) {
            (Ok(()), _) => {
                let (object, seconds) =
                    (object.unwrap_or(&args.name), start.elapsed().as_secs_f64());
                return Ok(format!(
                    "Got {object}: {} in {seconds:.2} s ({}/s), {}, {} retransmitted",
                    format_bytes(bytes),
                    format_bytes((bytes as f64 / seconds) as u64),
                    counted(download.received(), "segment"),
                    download.retransmissions(),
                ));
            }
            (Err(error), None) => {
                return Err(connect::with_cached_version(client, name, error).await);
            }
            (Err(Error::Output(error)), _) => return Err(target.failure(error)),
            (Err(Error::Changed(_)), _) => {}
            (Err(error @ Error::NotFound(_)), Some(object)) => {
                tokio::time::sleep(METADATA_TIME).await;
                if client.discover(name, &options).await? == *object {
                    return Err(error.into());
                }
            }
            (Err(error), _) => return Err(error.into()),
        }
        if !target.restart()? {
            break;
        }
    }
    Err(Error::Changed(name.to_name()).into())
}

fn progress_bar(hidden: bool) -> ProgressBar {
    if hidden || !io::stderr().is_terminal() {
        return ProgressBar::hidden();
    }
    let template = "{wide_bar} {bytes} of {total_bytes}, {bytes_per_sec}, {eta} left";
    let style = ProgressStyle::with_template(template).expect("a valid template");
    ProgressBar::no_length().with_style(style)
}

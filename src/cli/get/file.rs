//! `hansel get` of one file.

use std::io::{self, IsTerminal};
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use indicatif::{ProgressBar, ProgressStyle};

use super::target::Target;
use crate::Time;
use crate::cli::fetching::{Fetching, cached_share, note_caches};
use crate::cli::output::{self, counted};
use crate::client::{Client, Ended, Error, FetchOptions};
use crate::input::units::format_bytes;
use crate::pace::{Download, Find, Naming};
use crate::wire::{NameRef, rdr};

/// How often a download starts again because its file has changed.
const RESTARTS: usize = 3;
/// Longer than caches keep answering with the version that has just ended.
const METADATA_TIME: Duration = Duration::from_millis(50);

/// Returns the summary.
pub async fn download(
    client: &mut Client,
    name: NameRef<'_>,
    target: &mut Target,
    fetching: &Fetching,
    is_quiet: bool,
) -> Result<String> {
    let (options, mut find) = (fetching.options(), Find::Latest);
    let may_fall_back = fetching.cached && Naming::of_version(name).is_none();
    if may_fall_back {
        let found = client.find(name, find, &options.before_caches(true)).await;
        if found.is_err_and(|error| error.is_out_of_reach()) {
            find = Find::Cached;
        }
    }
    for _ in 0..=RESTARTS {
        let (start, bar) = (Instant::now(), progress_bar(is_quiet || target.is_terminal()));
        let download =
            Download::new(name.to_name(), find, options.of(FetchOptions::ALL), Time::ZERO);
        let listing = name.join(rdr::LISTING);
        let ended = client.complete(name, download, &options, |data| {
            if data.name.starts_with(listing.view()) {
                return Err(io::ErrorKind::IsADirectory.into());
            }
            let size = data.content.len() as u64;
            if let (0, Some(last)) = (bar.position(), data.last_segment()) {
                bar.set_length(last.saturating_add(1).saturating_mul(size));
            }
            bar.inc(size);
            target.write(data.content)
        });
        let Ended { download, result, sources, .. } = ended.await?;
        let bytes = bar.position();
        drop(bar);
        let object = download.object().map(|object| object.name.view());
        if object.is_some_and(|object| object.starts_with(listing.view())) {
            bail!("{name} is a folder; list it with `hansel ls`, or fetch it with -r");
        }
        match (result, object) {
            (Ok(()), _) => {
                if find == Find::Cached {
                    note_caches(name);
                } else if download.may_be_stale() && !is_quiet {
                    output::warn(format_args!(
                        "{name} is never fresh, so caches may have answered with old segments"
                    ));
                }
                let summary = summary(object.unwrap_or(name), &download, bytes, start);
                return Ok(summary + &cached_share(sources));
            }
            (Err(Error::Output(error)), _) => return Err(target.failure(error)),
            (Err(error), _) if error.is_out_of_reach() && may_fall_back && find == Find::Latest => {
                if !target.restart()? {
                    return Err(error.into());
                }
                find = Find::Cached;
            }
            (Err(Error::Changed(_)), _) => {}
            // Some producers tell the end of a version by silence.
            (Err(error @ (Error::NotFound(_) | Error::NoAnswer(..))), Some(object))
                if find == Find::Latest && object != name =>
            {
                tokio::time::sleep(METADATA_TIME).await;
                let is_silent = matches!(error, Error::NoAnswer(..));
                match client.discover(name, &options.before_caches(is_silent)).await {
                    Ok(latest) if latest.view() != object => {}
                    _ => return Err(error.into()),
                }
            }
            (Err(error), Some(_)) if !fetching.cached => return Err(error.into()),
            (Err(error), _) => return Err(fetching.explain(client, name, error).await),
        }
        if !target.restart()? {
            break;
        }
    }
    Err(Error::Changed(name.to_name()).into())
}

fn summary(object: NameRef<'_>, download: &Download, bytes: u64, start: Instant) -> String {
    let seconds = start.elapsed().as_secs_f64();
    format!(
        "Got {object}: {} in {seconds:.2} s ({}/s), {}, {} retransmitted",
        format_bytes(bytes),
        format_bytes((bytes as f64 / seconds) as u64),
        counted(download.received(), "segment"),
        download.retransmissions(),
    )
}

fn progress_bar(hidden: bool) -> ProgressBar {
    if hidden || !io::stderr().is_terminal() {
        return ProgressBar::hidden();
    }
    let template = "{wide_bar} {bytes} of {total_bytes}, {bytes_per_sec}, {eta} left";
    let style = ProgressStyle::with_template(template).expect("a valid template");
    ProgressBar::no_length().with_style(style)
}

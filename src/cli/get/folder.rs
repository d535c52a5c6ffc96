//! `hansel get -r`.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::cli::advice::SomeUntrusted;
use crate::cli::fetching::{Fetching, cached_share, note_caches};
use crate::cli::output::{self, counted};
use crate::client::{Client, Copied, Error};
use crate::input::text::printable;
use crate::input::units::format_bytes;
use crate::wire::{NameRef, listing, rdr};

const REDRAW: Duration = Duration::from_millis(100);

pub async fn copy(
    client: &mut Client,
    name: NameRef<'_>,
    output: Option<&Path>,
    fetching: &Fetching,
    is_quiet: bool,
) -> Result<()> {
    let own = name.split_last().map(|(_, last)| last.value).filter(|last| listing::is_plain(last));
    let path =
        output.or(own.map(|own| Path::new(OsStr::from_bytes(own)))).filter(|&path| path != "-");
    let path = path.context("say with -o DIR where the folder should go")?;
    let style = ProgressStyle::with_template("{wide_bar} {pos} of {len} files, {msg}")?;
    let bar = if is_quiet { ProgressBar::hidden() } else { ProgressBar::no_length() };
    let bar = bar.with_style(style).with_finish(ProgressFinish::AndClear);
    let (start, mut drawn) = (Instant::now(), Instant::now());
    let show = |copied: &Copied| {
        if drawn.elapsed() > REDRAW {
            drawn = Instant::now();
            bar.set_length(copied.listed);
            bar.set_position(copied.fetched + copied.unchanged + copied.failed);
            bar.set_message(format!("{}, {}", format_bytes(copied.bytes), rate(copied, start)));
        }
    };
    let warn = |path: &Path, error: &Error| {
        bar.suspend(|| output::warn(format_args!("{}: {error}", path.display())));
    };
    let result =
        client.copy_folder(name, path, &fetching.options(), fetching.cached, show, warn).await;
    drop(bar);
    let copied = match result.map_err(Error::about_folder) {
        Ok(copied) => copied,
        Err(Error::NotFound(_)) => {
            let cause = fetching.other_servers(client, name).await.map(|cause| cause + ": ");
            bail!(
                "{}the producer has no folder {name}. Check the name; a file is fetched without -r",
                cause.unwrap_or_default()
            )
        }
        Err(error) => {
            return Err(fetching.explain(client, name.join(rdr::LISTING).view(), error).await);
        }
    };
    if copied.is_from_caches {
        note_caches(name);
    }
    if !is_quiet {
        let resumed = match copied.resumed {
            0 => String::new(),
            bytes => format!(", {} resumed", format_bytes(bytes)),
        };
        note!(
            "Copied {name} to {}: {}, {} in {:.2} s ({}), {} unchanged{resumed}{}",
            printable(&path.to_string_lossy()),
            counted(copied.fetched, "file"),
            format_bytes(copied.bytes),
            start.elapsed().as_secs_f64(),
            rate(&copied, start),
            copied.unchanged,
            cached_share(copied.sources),
        );
    }
    let failed = format!(
        "{} could not be copied; another run fetches only what is missing",
        counted(copied.failed, "name")
    );
    match (copied.failed, copied.untrusted) {
        (0, _) => Ok(()),
        (_, 0) => bail!(failed),
        (_, untrusted) => Err(SomeUntrusted(untrusted)).context(failed),
    }
}

fn rate(copied: &Copied, start: Instant) -> String {
    format!("{}/s", format_bytes((copied.bytes as f64 / start.elapsed().as_secs_f64()) as u64))
}

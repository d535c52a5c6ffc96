//! `hansel serve`.

use std::path::PathBuf;
use std::time::Duration;
use std::{env, io};

use anyhow::{Context, Result};

use super::connect::{self, Connect};
use super::stop::Signals;
use super::{advice, output};
use crate::client::{Answer, Client, Error, Files, FilesOptions};
use crate::input::{text::printable, units};
use crate::wire::Name;

const ASKING_TIME: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
pub struct Args {
    /// The name of the file, or the prefix of the directory's files
    #[arg(value_parser = connect::name)]
    prefix: Name,
    /// What to publish; - is standard input
    #[arg(value_name = "FILE|DIR|-")]
    path: PathBuf,
    /// How long caches answer requests for fresh Data with a segment
    #[arg(long, value_name = "TIME", default_value = "10s", value_parser = units::parse_duration)]
    freshness: Duration,
    /// Content in each segment
    #[arg(long, value_name = "BYTES", default_value_t = 8000)]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=8500))]
    segment_size: u16,
    /// Leave out the files and folders that match, such as '*.tmp' or /raw/old. Can be repeated
    #[arg(long, value_name = "PATTERN")]
    exclude: Vec<String>,
    #[command(flatten)]
    router: Connect,
}

pub async fn run(args: Args) -> Result<()> {
    // First, so that a pipe is not used up when there is no router.
    let mut client = args.router.open().await?;
    let options =
        FilesOptions { freshness: args.freshness, segment_size: args.segment_size.into() };
    let (source, files) = match args.path.to_str() {
        Some("-") => {
            ("standard input".into(), Files::from_reader(args.prefix.view(), io::stdin(), options))
        }
        _ => {
            (args.path.display().to_string(), Files::open(args.prefix.view(), &args.path, options))
        }
    };
    let mut files = files.with_context(|| format!("cannot serve {source}"))?;
    for pattern in &args.exclude {
        files.exclude(pattern).with_context(|| format!("cannot use --exclude {pattern}"))?;
    }
    if let Some(folder) = cache_folder() {
        files.keep_notes_in(folder.join("versions"));
    }
    files.prepare();
    let prefix = files.prefix().to_name();
    let mut signals = Signals::catch()?;
    let serving = signals.guard(async {
        if let Err(error) = client.register(prefix.view()).await {
            if !matches!(error, Error::Disconnected(_)) {
                return Err(error.into());
            }
            // The router may have restarted while the input was being read.
            client.reconnect().await?;
            client.register(prefix.view()).await?;
        }
        let name = match args.path.is_dir() {
            true => prefix.clone(),
            false => first_version(&mut files, &prefix).await,
        };
        note!("Serving {} as {name}", printable(&source));
        warn_of_others(&mut client, &prefix).await;
        connect::keep_serving(&mut client, |interest, out| files.answer(interest, out)).await
    });
    serving.await.unwrap_or(Ok(()))
}

/// Only a Hansel router on this host can tell.
async fn warn_of_others(client: &mut Client, prefix: &Name) {
    let Ok(Ok(servers)) = tokio::time::timeout(ASKING_TIME, client.servers(prefix.view())).await
    else {
        return;
    };
    if servers.is_held_back {
        output::warn(format_args!(
            "other routers will not learn of {prefix}, because this user has no privilege at the router. Add the prefix to domain.announce there, or serve as root or as the router's user"
        ));
    }
    if let Some(places) = advice::several_servers(&servers) {
        output::warn(format_args!(
            "{places}. A request goes to the nearest only, so all must hold the same files"
        ));
    }
}

/// What systemd provides, or else the user's own.
fn cache_folder() -> Option<PathBuf> {
    let named = |variable| env::var_os(variable).map(PathBuf::from).filter(|at| at.is_absolute());
    let own = || named("XDG_CACHE_HOME").or_else(|| Some(named("HOME")?.join(".cache")));
    named("CACHE_DIRECTORY").or_else(|| Some(own()?.join("hansel")))
}

/// A file that is still being written has no version yet, and neither has a very large one.
async fn first_version(files: &mut Files, prefix: &Name) -> Name {
    for _ in 0..100 {
        match files.current(prefix.view()) {
            Ok(versioned) => return versioned,
            Err(Answer::Later) => tokio::time::sleep(Duration::from_millis(15)).await,
            Err(_) => break,
        }
    }
    prefix.clone()
}

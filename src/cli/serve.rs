//! `hansel serve`.

use std::io;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};

use super::connect::{self, Connect};
use super::stop::Signals;
use crate::client::{Answer, Error, Files, FilesOptions};
use crate::input::{text::printable, units};
use crate::wire::Name;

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
    let prefix = files.prefix().to_name();
    let mut signals = Signals::catch()?;
    let serving = signals.guard(async {
        let name = first_version(&mut files, &prefix).await;
        if let Err(error) = client.register(prefix.view()).await {
            if !matches!(error, Error::Disconnected(_)) {
                return Err(error.into());
            }
            // The router may have restarted while the input was being read.
            client.reconnect().await?;
            client.register(prefix.view()).await?;
        }
        note!("Serving {} as {name}", printable(&source));
        connect::keep_serving(&mut client, |interest, out| files.answer(interest, out)).await
    });
    serving.await.unwrap_or(Ok(()))
}

/// A directory has no version, and neither has a file that is still being written.
async fn first_version(files: &mut Files, prefix: &Name) -> Name {
    for _ in 0..5 {
        match files.current(prefix.view()) {
            Ok(versioned) => return versioned,
            Err(Answer::Later) => tokio::time::sleep(Duration::from_millis(15)).await,
            Err(_) => break,
        }
    }
    prefix.clone()
}

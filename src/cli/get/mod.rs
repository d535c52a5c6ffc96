//! `hansel get`.

mod file;
mod folder;
mod target;

use std::path::PathBuf;

use anyhow::{Result, bail};

use super::connect::{self, Connect};
use super::fetching::Fetching;
use super::stop::Signals;
use crate::wire::{Component, Name};
use target::Target;

#[derive(clap::Args)]
pub struct Args {
    /// The file's name; one that ends in a version is fetched without asking for the latest
    #[arg(value_parser = connect::name)]
    name: Name,
    /// Where to write it; a file appears only when it is complete [default: standard output, or
    /// with -r the folder's own name]
    #[arg(short, long, value_name = "FILE|DIR")]
    output: Option<PathBuf>,
    /// Copy a folder and all below it, except what is there already
    #[arg(short, long)]
    recursive: bool,
    #[command(flatten)]
    fetching: Fetching,
    /// Show neither progress nor a summary
    #[arg(short, long)]
    quiet: bool,
    #[command(flatten)]
    router: Connect,
}

pub async fn run(args: Args) -> Result<()> {
    let Args { name, output, recursive, fetching, quiet, router } = args;
    if name.view().split_number(Component::SEGMENT).is_some() {
        bail!("{name} is one segment; leave out its last component, or use `hansel peek`");
    }
    let mut client = router.open().await?;
    if recursive {
        let copy = folder::copy(&mut client, name.view(), output.as_deref(), &fetching, quiet);
        return Signals::catch()?.guard(copy).await?;
    }
    let mut target = Target::open(output.as_deref())?;
    let is_file = target.is_file();
    let download = file::download(&mut client, name.view(), &mut target, &fetching, quiet);
    // A write to a pipe can block, and a caught signal would then have to wait.
    let summary =
        if is_file { Signals::catch()?.guard(download).await?? } else { download.await? };
    target.finish()?;
    if !quiet {
        note!("{summary}");
    }
    Ok(())
}

//! `hansel manpages` and `hansel completions`, for packagers.

use std::path::PathBuf;
use std::{fs, io};

use anyhow::{Context, Result};
use clap::CommandFactory;
use clap_complete::Shell;

use super::Cli;

#[derive(clap::Args)]
pub struct Args {
    /// Made if it does not exist
    folder: PathBuf,
}

pub fn write_pages(args: Args) -> Result<()> {
    args.fill(|| clap_mangen::generate_to(Cli::command(), &args.folder))
}

pub fn write_completions(args: Args) -> Result<()> {
    let write =
        |shell| clap_complete::generate_to(shell, &mut Cli::command(), "hansel", &args.folder);
    args.fill(|| {
        [Shell::Bash, Shell::Zsh, Shell::Fish]
            .into_iter()
            .try_for_each(|shell| write(shell).map(drop))
    })
}

impl Args {
    fn fill(&self, write: impl FnOnce() -> io::Result<()>) -> Result<()> {
        let written = fs::create_dir_all(&self.folder).and_then(|()| write());
        written.with_context(|| format!("cannot write to {}", self.folder.display()))
    }
}

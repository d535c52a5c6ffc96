//! `hansel manpages` and `hansel completions`, for packagers.

use std::path::PathBuf;
use std::{fs, io};

use anyhow::{Context, Result};
use clap::Command;
use clap_complete::Shell;

#[derive(clap::Args)]
pub struct Args {
    /// Made if it does not exist
    folder: PathBuf,
}

pub fn write_pages(args: Args, command: Command) -> Result<()> {
    args.fill(|| clap_mangen::generate_to(command, &args.folder))
}

pub fn write_completions(args: Args, mut command: Command) -> Result<()> {
    let mut write = |shell| clap_complete::generate_to(shell, &mut command, "hansel", &args.folder);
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

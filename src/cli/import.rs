//! `hansel import`.

use std::path::PathBuf;

use anyhow::Result;

use super::output;
use crate::Schemes;

#[derive(clap::Args)]
pub struct Args {
    /// NFD's settings
    #[arg(value_name = "NFD.CONF")]
    file: PathBuf,
}

pub fn run(args: &Args, schemes: &Schemes) -> Result<()> {
    let (config, document) = schemes.load_document(Some(&args.file), &[])?;
    config.warnings.iter().for_each(output::warn);
    say!("{}", toml::to_string(&document.table)?.trim_end())
}

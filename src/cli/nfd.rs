//! The program under the name `nfd`: a router with NFD's options and exit statuses.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::Parser;

use super::advice;
use crate::Schemes;
use crate::daemon::service::{self, Source};

/// Where NFD's packages and a build from its sources keep the file.
const DEFAULT_FILES: [&str; 2] = ["/etc/ndn/nfd.conf", "/usr/local/etc/ndn/nfd.conf"];
const NO_PRIVILEGE: u8 = 4;
/// How the system and the kinds of face word a missing privilege.
const DENIALS: [&str; 3] = ["Permission denied", "Operation not permitted", "CAP_NET_"];

/// Run Hansel in the place of NFD
#[derive(Parser)]
#[command(name = "nfd", max_term_width = 100)]
struct Args {
    /// The settings [default: /etc/ndn/nfd.conf, or else /usr/local/etc/ndn/nfd.conf]
    #[arg(short, long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// List the modules that can be given a log level, of which there are none
    #[arg(short, long)]
    modules: bool,
    /// Print the version
    #[arg(short = 'V', long)]
    version: bool,
}

pub fn is_called() -> bool {
    std::env::args_os().next().is_some_and(|program| Path::new(&program).ends_with("nfd"))
}

pub fn main(schemes: Schemes) -> ExitCode {
    let usual = DEFAULT_FILES.into_iter().find(|file| Path::new(file).exists());
    let result = match Args::parse() {
        Args { version: true, .. } => say!("hansel-{}", env!("CARGO_PKG_VERSION")),
        Args { modules: true, .. } => Ok(()),
        Args { config, .. } => {
            let file = config.or(Some(usual.unwrap_or(DEFAULT_FILES[0]).into()));
            service::run(Source { file, overrides: Vec::new(), schemes })
        }
    };
    let Err(error) = result else { return ExitCode::SUCCESS };
    let (status, text) = (advice::report(&error), error.to_string());
    let is_denied =
        error.is::<crate::daemon::Error>() && DENIALS.iter().any(|it| text.contains(it));
    if is_denied { NO_PRIVILEGE.into() } else { status }
}

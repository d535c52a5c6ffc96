//! The `hansel` command line, with one thin file for each subcommand.

#[macro_use]
mod output;

mod keygen;
mod table;

use std::process::ExitCode;

use anyhow::Result;
use clap::{Parser, Subcommand};

/// A Named Data Networking router with cooperative caching, its tools and a simulator
#[derive(Parser)]
#[command(name = "hansel", version, max_term_width = 100)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Write a new domain key to a file
    Keygen(keygen::Args),
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    let result = match Cli::parse().command {
        Command::Keygen(args) => keygen::run(args),
    };
    result.map_or_else(|error| output::report(&error), |()| ExitCode::SUCCESS)
}

/// Runs a command's asynchronous part on the calling thread.
#[allow(dead_code)]
fn block_on<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let result = runtime.block_on(work);
    // A name lookup that hangs must not hold up the exit.
    runtime.shutdown_background();
    result
}

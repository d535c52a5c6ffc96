//! The `hansel` command line, with one thin file for each subcommand.

#[macro_use]
mod output;

mod advice;
mod bench;
mod cache;
mod check;
mod connect;
mod face;
mod fetching;
mod foreign;
mod get;
mod health;
mod import;
mod key;
mod keygen;
mod keys;
mod ls;
mod manual;
mod nfd;
mod peek;
mod ping;
mod reload;
mod route;
mod run;
mod serve;
mod sim;
mod status;
mod stop;
mod table;
mod testbed;
mod trace;

use std::process::ExitCode;

use anyhow::Result;
use clap::{CommandFactory, Parser, Subcommand};

use crate::Schemes;

/// A Named Data Networking router with cooperative caching, its tools and a simulator
#[derive(Parser)]
#[command(name = "hansel", version, max_term_width = 100)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run a router
    Run(run::Args),
    /// Check a router's settings
    Check(check::Args),
    /// Print an nfd.conf as TOML that means the same
    Import(import::Args),
    /// Have the router read its settings again, and say what has changed
    Reload(reload::Args),
    /// Publish a file, a directory or standard input
    Serve(serve::Args),
    /// Fetch a file or a folder
    Get(get::Args),
    /// List a folder
    Ls(ls::Args),
    /// Measure the round trip to a ping server, or be one
    Ping(ping::Args),
    /// Fetch one Data packet
    Peek(peek::Args),
    /// Show which router answers a request, and by which way
    Trace(trace::Args),
    /// Show what the router is doing
    Status(status::Args),
    /// Exit with status 0 if the router answers
    Health(health::Args),
    /// List, add and remove faces
    Face(face::Args),
    /// List, add and remove routes
    Route(route::Args),
    /// Inspect and change the store
    Cache(cache::Args),
    /// Measure how fast a forwarder is
    Bench(bench::Args),
    /// Compare schemes on a simulated network
    Sim(sim::Args),
    /// Run a scenario on real routers, in Docker or as processes
    Testbed(testbed::Args),
    /// Make, show and certify the keys that sign content
    Key(key::Args),
    /// Write a new domain key to a file
    Keygen(keygen::Args),
    /// Write the man pages to a folder
    #[command(hide = true)]
    Manpages(manual::Args),
    /// Write completions for bash, zsh and fish to a folder
    #[command(hide = true)]
    Completions(manual::Args),
}

/// Runs the command that the process's arguments name, with these schemes to choose from. Under the
/// name `nfd`, it is a router that takes NFD's options.
pub fn main(schemes: Schemes) -> ExitCode {
    if nfd::is_called() {
        return nfd::main(schemes);
    }
    let result = match Cli::parse().command {
        Command::Run(args) => run::run(args, schemes),
        Command::Check(args) => block_on(check::run(&args, &schemes)),
        Command::Reload(args) => block_on(reload::run(args)),
        Command::Import(args) => import::run(&args, &schemes),
        Command::Serve(args) => block_on(serve::run(args)),
        Command::Get(args) => block_on(get::run(args)),
        Command::Ls(args) => block_on(ls::run(args)),
        Command::Ping(args) => block_on(ping::run(args)),
        Command::Peek(args) => block_on(peek::run(args)),
        Command::Trace(args) => block_on(trace::run(args)),
        Command::Status(args) => block_on(status::run(args)),
        Command::Health(args) => block_on(health::run(args)),
        Command::Face(args) => block_on(face::run(args)),
        Command::Route(args) => block_on(route::run(args)),
        Command::Cache(args) => block_on(cache::run(args)),
        Command::Bench(args) => block_on(bench::run(args)),
        Command::Sim(args) => sim::run(args, &schemes),
        Command::Testbed(args) => block_on(testbed::run(args, &schemes)),
        Command::Key(args) => key::run(args),
        Command::Keygen(args) => keygen::run(args),
        Command::Manpages(args) => manual::write_pages(args, Cli::command()),
        Command::Completions(args) => manual::write_completions(args, Cli::command()),
    };
    result.map_or_else(|error| advice::report(&error), |()| ExitCode::SUCCESS)
}

/// Runs a command's asynchronous part on the calling thread.
fn block_on<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let result = runtime.block_on(work);
    // A name lookup that hangs must not hold up the exit.
    runtime.shutdown_background();
    result
}

//! Results go to standard output, and everything else to standard error.

use std::fmt;
use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::{Context, Result};

use crate::input::text::printable;

/// Like `println!`, but returns an error where that would panic.
macro_rules! say {
    () => { say!("") };
    ($($text:tt)*) => { $crate::cli::output::line(format_args!($($text)*)) };
}

/// Like `eprintln!`, but carries on if nobody is listening.
macro_rules! note {
    ($($text:tt)*) => {{
        use std::io::Write as _;
        let _ = writeln!(std::io::stderr(), $($text)*);
    }};
}

/// What a shell reports for a program that SIGPIPE has ended.
const PIPE_CLOSED: u8 = 141;

/// The reader of standard output has gone, as `head` does.
#[derive(Debug, thiserror::Error)]
#[error("standard output was closed")]
struct PipeClosed;

pub fn line(text: fmt::Arguments<'_>) -> Result<()> {
    written(writeln!(io::stdout(), "{text}"))
}

/// Prints a value as indented JSON.
#[allow(dead_code)]
pub fn json(value: &impl serde::Serialize) -> Result<()> {
    say!("{}", serde_json::to_string_pretty(value)?)
}

/// Turns the result of a write to standard output into a command's.
pub fn written<T>(result: io::Result<T>) -> Result<T> {
    match result {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Err(PipeClosed.into()),
        other => other.context("cannot write to standard output"),
    }
}

/// Prints an error and its causes as one line, and chooses the exit status.
pub fn report(error: &anyhow::Error) -> ExitCode {
    if error.is::<PipeClosed>() {
        return PIPE_CLOSED.into();
    }
    note!("hansel: {}", printable(&format!("{error:#}")));
    ExitCode::FAILURE
}

//! Results go to standard output, and everything else to standard error.

use std::fmt;
use std::fs::File;
use std::io::{self, Write};
use std::os::fd::AsFd;

use anyhow::Result;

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

/// The reader of standard output has gone, as `head` does.
#[derive(Debug, thiserror::Error)]
#[error("standard output was closed")]
pub struct PipeClosed;

pub fn line(text: fmt::Arguments<'_>) -> Result<()> {
    written(writeln!(io::stdout(), "{text}"))
}

/// Prints a value as indented JSON.
pub fn json(value: &impl serde::Serialize) -> Result<()> {
    say!("{}", serde_json::to_string_pretty(value)?)
}

/// Turns the result of a write to standard output into a command's.
pub fn written<T>(result: io::Result<T>) -> Result<T> {
    result.map_err(write_failure)
}

pub fn write_failure(error: io::Error) -> anyhow::Error {
    match error.kind() {
        io::ErrorKind::BrokenPipe => PipeClosed.into(),
        _ => anyhow::Error::new(error).context("cannot write to standard output"),
    }
}

/// Prints a warning, which may hold anybody's text.
pub fn warn(warning: impl fmt::Display) {
    note!("hansel: warning: {}", printable(&warning.to_string()));
}

/// Standard output without its line buffer, for content.
pub fn raw() -> Result<File> {
    written(io::stdout().as_fd().try_clone_to_owned()).map(File::from)
}

/// A time in its two largest units, such as `3h 20m`.
pub fn span(millis: u64) -> String {
    let seconds = millis / 1000;
    match seconds {
        0 => format!("{millis}ms"),
        1..60 => format!("{seconds}s"),
        60..3600 => format!("{}m {}s", seconds / 60, seconds % 60),
        3600..86_400 => format!("{}h {}m", seconds / 3600, seconds / 60 % 60),
        _ => format!("{}d {}h", seconds / 86_400, seconds / 3600 % 24),
    }
}

/// A number and its noun, such as `1 packet` or `2 packets`.
pub fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// A cell that may be empty.
pub fn or_dash(value: Option<impl fmt::Display>) -> String {
    value.map_or("-".into(), |value| value.to_string())
}

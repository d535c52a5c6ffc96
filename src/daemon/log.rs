//! The daemon's log. A thread writes it, so that a stalled terminal or pipe never holds up
//! packets; lines that find no room are counted and lost.

use std::io::{self, IsTerminal, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::{Duration, Instant};
use std::{env, thread};

use tracing::level_filters::LevelFilter;
use tracing_subscriber::prelude::*;
use tracing_subscriber::{Registry, fmt, reload};

use crate::config::LogLevel;

const BACKLOG: usize = 1024;

#[derive(Clone)]
pub struct Log {
    level: reload::Handle<LevelFilter, Registry>,
    lines: Lines,
}

#[derive(Clone)]
struct Lines {
    sender: SyncSender<Vec<u8>>,
    counts: Arc<Counts>,
}

#[derive(Default)]
struct Counts {
    waiting: AtomicU64,
    lost: AtomicU64,
}

impl Log {
    /// A program that has set up `tracing` itself keeps its own subscriber.
    pub fn start(level: LogLevel) -> io::Result<Self> {
        let (sender, receiver) = sync_channel(BACKLOG);
        let lines = Lines { sender, counts: Arc::default() };
        let counts = lines.counts.clone();
        thread::Builder::new().name("log".into()).spawn(move || write_out(&receiver, &counts))?;

        let (filter, handle) = reload::Layer::new(filter(level));
        let writer = lines.clone();
        let format = fmt::layer()
            .with_writer(move || writer.clone())
            .with_target(false)
            .with_ansi(io::stderr().is_terminal() && env::var_os("NO_COLOR").is_none());
        // The journal adds its own times.
        let format = match env::var_os("JOURNAL_STREAM") {
            Some(_) if !io::stderr().is_terminal() => format.without_time().boxed(),
            _ => format.boxed(),
        };
        let _ = tracing_subscriber::registry().with(filter).with(format).try_init();
        Ok(Self { level: handle, lines })
    }

    pub fn set_level(&self, level: LogLevel) {
        let _ = self.level.reload(filter(level));
    }

    /// Writes a line whatever the level.
    pub fn say(&self, line: &str) {
        let _ = self.lines.clone().write(format!("{line}\n").as_bytes());
    }

    /// Gives the last lines a moment to get out.
    pub fn finish(&self) {
        let deadline = Instant::now() + Duration::from_secs(1);
        while self.lines.counts.waiting.load(Ordering::SeqCst) > 0 && Instant::now() < deadline {
            thread::sleep(Duration::from_millis(1));
        }
    }
}

const fn filter(level: LogLevel) -> LevelFilter {
    match level {
        LogLevel::Error => LevelFilter::ERROR,
        LogLevel::Warn => LevelFilter::WARN,
        LogLevel::Info => LevelFilter::INFO,
        LogLevel::Debug => LevelFilter::DEBUG,
        LogLevel::Trace => LevelFilter::TRACE,
    }
}

impl Write for Lines {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        self.counts.waiting.fetch_add(1, Ordering::SeqCst);
        if self.sender.try_send(line.into()).is_err() {
            self.counts.waiting.fetch_sub(1, Ordering::SeqCst);
            self.counts.lost.fetch_add(1, Ordering::Relaxed);
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn write_out(lines: &Receiver<Vec<u8>>, counts: &Counts) {
    for line in lines {
        let _ = io::stderr().write_all(&line);
        if let lost @ 1.. = counts.lost.swap(0, Ordering::Relaxed) {
            let _ = writeln!(io::stderr(), "{lost} log lines came too fast and were left out");
        }
        counts.waiting.fetch_sub(1, Ordering::SeqCst);
    }
}

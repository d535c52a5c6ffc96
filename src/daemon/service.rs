//! The daemon as a process: its log, its signals and systemd.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;
use std::{io, process, thread};

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::sys::signal::{SigSet, Signal};
use tracing::{error, info, warn};

use super::log::Log;
use super::notify::Notifier;
use super::socket_path::NFD_SOCKET;
use super::{Daemon, Error, Handle};
use crate::config::InputError;
use crate::input::text::printable;
use crate::{Config, Schemes};

/// Where the settings come from, at the start and on every reload.
pub struct Source {
    pub file: Option<PathBuf>,
    pub overrides: Vec<String>,
    pub schemes: Schemes,
}

impl Source {
    fn load(&self) -> Result<Config, InputError> {
        self.schemes.load_config(self.file.as_deref(), &self.overrides)
    }

    fn load_again(&self) -> Result<Config, InputError> {
        match &self.file {
            // A pipe would now read as an empty config, or never end.
            Some(file) if file.exists() && !file.is_file() => {
                Err(InputError::at(file, None, "is not a file that can be read twice"))
            }
            _ => self.load(),
        }
    }
}

struct Service {
    source: Source,
    handle: Handle,
    log: Log,
    notifier: Notifier,
    /// Where it listens, in words.
    summary: String,
}

/// Runs a router on this thread until SIGINT or SIGTERM.
pub fn run(source: Source) -> anyhow::Result<()> {
    let config = source.load()?;
    // Before any thread starts, so that all inherit it and one can wait for the signals.
    let signals = SigSet::from_iter([Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP]);
    signals.thread_block()?;
    // The usual soft limit of 1024 is below `limits.connections`.
    if let Ok((_, hard)) = getrlimit(Resource::RLIMIT_NOFILE) {
        let _ = setrlimit(Resource::RLIMIT_NOFILE, hard, hard);
    }
    let log = Log::start(config.log.level)?;
    super::memory::shortage(config.cache.capacity).inspect(|shortage| warn!("{shortage}"));
    let is_default_socket = config.listen.unix.is_none();
    let daemon = Daemon::bind(config, source.schemes.clone())?;

    let summary = match daemon.listening() {
        [] => "listening nowhere".into(),
        uris => printable(&format!("listening on {}", uris.join(" "))),
    };
    log.say(&format!("hansel {} {summary}", env!("CARGO_PKG_VERSION")));
    let is_elsewhere = |uri: &&String| is_default_socket && !uri.ends_with(NFD_SOCKET);
    if let Some(uri) = daemon.listening().first().filter(is_elsewhere) {
        log.say(&printable(&format!("other NDN programs find it with NDN_CLIENT_TRANSPORT={uri}")));
    }

    let (handle, notifier) = (daemon.handle(), Notifier::from_environment());
    let service = Arc::new(Service { source, handle, log, notifier, summary });
    service.spawn("signals", move |service| service.obey(&signals))?;
    if let Some(timeout) = service.notifier.watchdog() {
        service.spawn("watchdog", move |service| service.feed_watchdog(timeout))?;
    }
    let outcome = daemon.run();
    service.log.finish();
    Ok(outcome?)
}

impl Service {
    fn spawn(
        self: &Arc<Self>,
        name: &str,
        work: impl FnOnce(&Self) + Send + 'static,
    ) -> io::Result<()> {
        let this = self.clone();
        thread::Builder::new().name(name.into()).spawn(move || work(&this)).map(drop)
    }

    /// Waits until the packet loop has made a turn.
    fn await_turn(&self) -> Result<(), Error> {
        self.handle.ask(|_, _| ())
    }

    fn obey(&self, signals: &SigSet) {
        if self.await_turn().is_ok() {
            self.notifier.ready(&self.summary);
        }
        while signals.wait() == Ok(Signal::SIGHUP) {
            self.notifier.reloading();
            let status = match self.reload() {
                Ok(status) => status,
                Err(error) => {
                    error!("not reloaded, the earlier settings stay: {error}");
                    format!("{}; the last reload failed: {error}", self.summary)
                }
            };
            self.notifier.ready(&status);
        }
        info!("stopping");
        self.notifier.stopping();
        self.handle.stop();
        // Whoever asks twice does not want to wait.
        while signals.wait() == Ok(Signal::SIGHUP) {}
        thread::sleep(Duration::from_secs(1));
        process::exit(1);
    }

    /// Files are read here, off the packet path.
    fn reload(&self) -> anyhow::Result<String> {
        let config = self.source.load_again()?;
        super::memory::shortage(config.cache.capacity).inspect(|shortage| warn!("{shortage}"));
        let level = config.log.level;
        let fixed = self.handle.reload(config)?.join(", ");
        self.log.set_level(level);
        if fixed.is_empty() {
            info!("reloaded");
            return Ok(self.summary.clone());
        }
        warn!("reloaded, but a restart is needed for {fixed}");
        Ok(format!("{}; a restart is needed for {fixed}", self.summary))
    }

    /// Each message needs a turn of the packet loop, so a hung loop gets the daemon restarted.
    fn feed_watchdog(&self, timeout: Duration) {
        while self.await_turn().is_ok() {
            self.notifier.alive();
            thread::sleep(timeout / 3);
        }
    }
}

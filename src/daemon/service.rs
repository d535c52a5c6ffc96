//! The daemon as a process: its log, its signals and systemd.

use std::path::PathBuf;
use std::sync::mpsc::{self, Receiver};
use std::sync::{Arc, Condvar, Mutex};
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
use crate::status::Reload;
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
    reloading: Mutex<()>,
    reloaded: Condvar,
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
    // Whatever the level: Mini-NDN's nfd.conf turns the log off.
    config.warnings.iter().for_each(|warning| log.say(&format!("hansel: warning: {warning}")));
    let is_default_socket = config.listen.unix.is_none();
    let daemon = Daemon::bind(config, source.schemes.clone())?;

    log.say(&format!("hansel {} {}", env!("CARGO_PKG_VERSION"), in_words(daemon.listening())));
    let is_elsewhere = |uri: &&String| is_default_socket && !uri.ends_with(NFD_SOCKET);
    if let Some(uri) = daemon.listening().first().filter(is_elsewhere) {
        log.say(&printable(&format!("other NDN programs find it with NDN_CLIENT_TRANSPORT={uri}")));
    }

    let (handle, notifier) = (daemon.handle(), Notifier::from_environment());
    let (reloading, reloaded) = Default::default();
    let service = Arc::new(Service { source, handle, log, notifier, reloading, reloaded });
    let (reader, tickets) = mpsc::channel();
    service.handle.post(|hub, _| hub.settings.reader = Some(reader));
    service.spawn("reloads", move |service| service.answer_commands(&tickets))?;
    service.spawn("anchors", |it| {
        drop(super::anchors::follow(&it.handle, &it.reloading, &it.reloaded))
    })?;
    service.spawn("signals", move |service| service.obey(&signals))?;
    if let Some(timeout) = service.notifier.watchdog() {
        service.spawn("watchdog", move |service| service.feed_watchdog(timeout))?;
    }
    let outcome = daemon.run();
    service.log.finish();
    Ok(outcome?)
}

fn in_words(listening: &[String]) -> String {
    match listening {
        [] => "listening nowhere".into(),
        uris => printable(&format!("listening on {}", uris.join(" "))),
    }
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

    /// Waits until every worker has made a turn.
    fn await_turn(&self) -> Result<(), Error> {
        self.handle.ask(|hub, _| _ = hub.router.whole())
    }

    fn obey(&self, signals: &SigSet) {
        if self.await_turn().is_ok() {
            self.notifier.ready(&self.summary());
        }
        while signals.wait() == Ok(Signal::SIGHUP) {
            let _ = self.reload();
        }
        info!("stopping");
        self.notifier.stopping();
        self.handle.stop();
        // Whoever asks twice does not want to wait.
        while signals.wait() == Ok(Signal::SIGHUP) {}
        thread::sleep(Duration::from_secs(1));
        process::exit(1);
    }

    fn answer_commands(&self, tickets: &Receiver<u64>) {
        for ticket in tickets {
            let result = self.reload();
            self.handle.post(move |hub, now| hub.router.whole().reloaded(now, ticket, result));
        }
    }

    /// Files are read here, off the packet path. The log and systemd hear how it went.
    fn reload(&self) -> Result<Reload, String> {
        // Otherwise an older file could be applied after a newer one.
        let _alone = self.reloading.lock();
        self.notifier.reloading();
        let result = self.read_and_apply().map_err(|error| error.to_string());
        let mut state = self.summary();
        match &result {
            Ok(Reload { applied, needs_restart, warnings }) => {
                warnings.iter().for_each(|warning| warn!("{warning}"));
                let (applied, fixed) = (applied.join(", "), needs_restart.join(", "));
                if fixed.is_empty() {
                    info!(applied, "reloaded");
                } else {
                    warn!("reloaded, but a restart is needed for {fixed}");
                    state += &format!("; a restart is needed for {fixed}");
                }
            }
            Err(error) => {
                error!("not reloaded, the earlier settings stay: {error}");
                state += &format!("; the last reload failed: {error}");
            }
        }
        self.notifier.ready(&state);
        self.reloaded.notify_all();
        result
    }

    fn read_and_apply(&self) -> anyhow::Result<Reload> {
        let config = self.source.load_again()?;
        let (level, shortage) = (config.log.level, super::memory::shortage(config.cache.capacity));
        let unmet = Vec::from_iter(config.warnings.iter().map(ToString::to_string));
        let (applied, fixed) = self.handle.apply(config)?;
        self.log.set_level(level);
        let no_file =
            self.source.file.is_none().then(|| {
                "the router was started without --config, so there is no file to read".into()
            });
        Ok(Reload {
            applied,
            needs_restart: fixed.into_iter().map(Into::into).collect(),
            warnings: unmet.into_iter().chain(shortage).chain(no_file).collect(),
        })
    }

    fn summary(&self) -> String {
        in_words(&self.handle.status().unwrap_or_default().listening)
    }

    /// Each message needs a turn of the packet loop, so a hung loop gets the daemon restarted.
    fn feed_watchdog(&self, timeout: Duration) {
        while self.await_turn().is_ok() {
            self.notifier.alive();
            thread::sleep(timeout / 3);
        }
    }
}

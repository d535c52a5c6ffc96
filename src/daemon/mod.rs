//! The router on real sockets, on Linux.
//!
//! ```
//! use hansel::daemon::Daemon;
//!
//! let config = hansel::Config::parse("listen = { unix = '', udp = [], tcp = '127.0.0.1:0' }")?;
//! let daemon = Daemon::bind(config, hansel::Schemes::default())?;
//! let handle = daemon.handle();
//! let thread = std::thread::spawn(|| daemon.run());
//!
//! assert!(handle.status()?.listening[0].starts_with("tcp4://127.0.0.1:"));
//! handle.stop();
//! thread.join().unwrap()?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod accept;
mod clock;
mod credentials;
mod dial;
mod http;
mod hub;
mod impairment;
mod link;
mod listen;
mod log;
mod neighbors;
mod notify;
pub(crate) mod service;
pub(crate) mod settings;
pub(crate) mod socket_path;
mod stream;
pub(crate) mod udp;
mod writable;

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{SystemTime, UNIX_EPOCH};

use rand::TryRngCore;
use rand::rngs::OsRng;
use tokio::runtime::Builder;
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};

use crate::config::Mistake;
use crate::status::Status;
use crate::{Config, Router, Schemes, Start, Time};
use clock::Clock;
pub(crate) use dial::resolve;
use hub::{Hub, Shared};
use listen::Sockets;
use settings::Settings;

/// Why a daemon cannot do what it was asked.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting is wrong, or cannot be met on this host.
    #[error(transparent)]
    Setting(#[from] Mistake),
    /// The system refused something that the daemon needs.
    #[error("cannot start the router: {0}")]
    System(#[from] io::Error),
    /// The daemon has ended.
    #[error("the router has stopped")]
    Stopped,
}

/// A router whose sockets are open.
///
/// It logs through `tracing` and leaves signals alone: both are the program's business.
pub struct Daemon {
    router: Router,
    clock: Clock,
    settings: Settings,
    sockets: Sockets,
    handle: Handle,
    commands: UnboundedReceiver<Command>,
}

/// Controls a [`Daemon`] from other threads. Calls wait until it is running.
#[derive(Clone)]
pub struct Handle {
    // Each sender waits for its answer, which bounds the channel.
    commands: UnboundedSender<Command>,
    schemes: Schemes,
    http_limit: Arc<AtomicUsize>,
}

type Step = Box<dyn FnOnce(&mut Hub, Time) + Send>;

enum Command {
    Step(Step),
    Stop,
}

impl Daemon {
    /// Builds the router and opens the sockets of `[listen]`.
    ///
    /// # Errors
    /// If a setting is wrong or an address is in use.
    pub fn bind(config: Config, schemes: Schemes) -> Result<Self, Error> {
        let (settings, clock) = (Settings::new(config)?, Clock::start());
        let mut seed = [0; 32];
        OsRng.try_fill_bytes(&mut seed).map_err(io::Error::other)?;
        let unix_ms = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_millis();
        let start = Start { seed, now: clock.now(), unix_ms: unix_ms as u64 };
        let mut router = Router::new(&settings.config, &schemes, start)?;
        let sockets = Sockets::bind(&settings.config.listen)?;
        router.set_listening(sockets.uris.clone());
        let (sender, commands) = unbounded_channel();
        let http_limit = Arc::new(settings.config.limits.http_connections.into());
        let handle = Handle { commands: sender, schemes, http_limit };
        Ok(Self { router, clock, settings, sockets, handle, commands })
    }

    /// The URIs on which it listens, with the real port wherever the config says 0.
    pub fn listening(&self) -> &[String] {
        &self.sockets.uris
    }

    /// A way to query, reload and stop it.
    pub fn handle(&self) -> Handle {
        self.handle.clone()
    }

    /// Forwards packets on this thread until [`Handle::stop`], then closes every socket.
    /// Async programs give it a thread of its own.
    ///
    /// # Errors
    /// If the system refuses a timer or a thread at the start.
    pub fn run(self) -> Result<(), Error> {
        let Self { router, clock, settings, mut sockets, handle, mut commands } = self;
        let _file = sockets.file.take();
        let _http =
            sockets.http.take().map(|http| http::start(http, handle.clone())).transpose()?;
        // The other threads only look up host names.
        let mut builder = Builder::new_current_thread();
        builder.enable_all().max_blocking_threads(16).thread_name("resolver");
        let runtime = builder.build_local(Default::default())?;
        let outcome = runtime.block_on(async {
            let hub = start_hub(router, clock, settings, sockets)?;
            while let Some(Command::Step(step)) = commands.recv().await {
                hub.borrow_mut().step(step);
            }
            Ok(())
        });
        // A look-up cannot be cancelled, and must not delay the stop.
        runtime.shutdown_background();
        outcome
    }
}

fn start_hub(
    router: Router,
    clock: Clock,
    settings: Settings,
    sockets: Sockets,
) -> io::Result<Shared> {
    let shared = Hub::start(router, clock, settings)?;
    shared.borrow_mut().step(|hub, now| {
        for socket in sockets.udp {
            hub.add_udp_socket(socket, true)?;
        }
        sockets.streams.into_iter().try_for_each(|(socket, uri)| hub.listen(socket, uri))?;
        hub.apply_neighbors(now);
        io::Result::Ok(())
    })?;
    Ok(shared)
}

impl Handle {
    /// What `hansel status` would show.
    ///
    /// # Errors
    /// If the daemon has stopped.
    pub fn status(&self) -> Result<Status, Error> {
        self.ask(|hub, now| hub.router.status(now))
    }

    /// Applies new settings, and keeps the faces and Data that they leave room for. Returns
    /// the keys that have changed but take effect only after a restart.
    ///
    /// # Errors
    /// If a setting is wrong. Nothing has changed then.
    pub fn reload(&self, config: Config) -> Result<Vec<&'static str>, Error> {
        let (mut settings, this) = (Settings::new(config)?, self.clone());
        self.ask(move |hub, now| {
            let fixed = settings.keep_fixed(&hub.settings.config);
            hub.router.reconfigure(now, &settings.config, &this.schemes)?;
            this.http_limit.store(settings.config.limits.http_connections, Ordering::Relaxed);
            hub.settings = settings;
            hub.apply_neighbors(now);
            Ok(fixed)
        })?
    }

    /// Makes [`Daemon::run`] return.
    pub fn stop(&self) {
        let _ = self.commands.send(Command::Stop);
    }

    /// Has the packet loop run `step` between two turns.
    fn post(&self, step: impl FnOnce(&mut Hub, Time) + Send + 'static) {
        let _ = self.commands.send(Command::Step(Box::new(step)));
    }

    fn ask<T: Send + 'static>(
        &self,
        step: impl FnOnce(&mut Hub, Time) -> T + Send + 'static,
    ) -> Result<T, Error> {
        let (reply, answer) = std::sync::mpsc::channel();
        self.post(move |hub, now| drop(reply.send(step(hub, now))));
        answer.recv().map_err(|_| Error::Stopped)
    }
}

#[cfg(test)]
mod tests;

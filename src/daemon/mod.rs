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

mod address;
mod agenda;
mod anchors;
mod attachment;
mod changes;
mod checkers;
mod clock;
mod crew;
mod disk;
mod gauge;
mod handle;
mod http;
mod hub;
mod impairment;
mod log;
pub(crate) mod memory;
mod neighbors;
mod notify;
mod pacing;
pub(crate) mod rehearsal;
pub(crate) mod service;
mod settings;
mod shift;
mod silence;
pub(crate) mod socket_path;
mod task;
mod threads;
mod transport;
mod transports;
mod turns;
mod writable;

use std::io;
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use rand::TryRngCore;
use rand::rngs::OsRng;
use tokio::sync::mpsc::UnboundedReceiver;
use tokio::task::{spawn_local, yield_now};

use crate::{Config, Router, Schemes, Start};
pub(crate) use address::resolve;
use checkers::Checkers;
use clock::Clock;
use crew::Crew;
use handle::Command;
pub use handle::{Error, Handle};
use hub::{Outfit, Shared};
use settings::Settings;
use threads::{Seat, Thread};
use transports::Sockets;
#[doc(hidden)]
pub use transports::framing;
pub(crate) use transports::udp;

/// A router whose sockets are open.
///
/// It logs through `tracing` and leaves signals alone: both are the program's business.
pub struct Daemon {
    router: Router,
    clock: Clock,
    settings: Settings,
    sockets: Sockets,
    disk: Option<disk::Disk>,
    handle: Handle,
    commands: UnboundedReceiver<Command>,
}

impl Daemon {
    /// Builds the router, and opens `[disk]` and the sockets of `[listen]`.
    ///
    /// # Errors
    /// If a setting is wrong, or an address or the disk's folder is somebody else's.
    pub fn bind(config: Config, schemes: Schemes) -> Result<Self, Error> {
        let (settings, clock) = (Settings::new(config)?, Clock::start());
        let mut seed = [0; 32];
        OsRng.try_fill_bytes(&mut seed).map_err(io::Error::other)?;
        let unix_ms = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_millis();
        let start = Start { seed, now: clock.now(), unix_ms: unix_ms as u64 };
        let mut router = Router::new(&settings.config, &schemes, start)?;
        let disk = match &settings.config.disk {
            Some(wanted) => {
                disk::attach(&mut router, wanted, clock, settings.config.router.shards())??
            }
            None => None,
        };
        let sockets = Sockets::bind(&settings.config.listen)?;
        router.set_listening(sockets.uris.clone());
        let (handle, commands) = Handle::new(&settings.config, schemes);
        Ok(Self { router, clock, settings, sockets, disk, handle, commands })
    }

    /// The URIs on which it listens, with the real port wherever the config says 0.
    pub fn listening(&self) -> &[String] {
        &self.sockets.uris
    }

    /// A way to query, reload and stop it.
    pub fn handle(&self) -> Handle {
        self.handle.clone()
    }

    /// Forwards packets until [`Handle::stop`], then closes every socket. The first worker runs
    /// on this thread, so async programs give it one of its own.
    ///
    /// # Errors
    /// If the system refuses a timer or a thread at the start.
    ///
    /// # Panics
    /// If a worker has.
    pub fn run(mut self) -> Result<(), Error> {
        let _http = http::start(self.sockets.http.take(), &self.handle)?;
        self.drive(async |hub, commands| {
            let failure = hub.borrow().router.crew.failure.clone();
            tokio::select! {
                biased;
                () = failure.notified() => panic!("a worker has panicked"),
                _ = spawn_local(obey(hub.clone(), commands)) => {}
            }
            let _ = tokio::time::timeout(disk::CLOSING, drain_disk(&hub)).await;
        })
    }

    /// Runs the workers for as long as `main` takes, which has the first one's hub.
    fn drive(
        self,
        main: impl AsyncFnOnce(Shared, UnboundedReceiver<Command>),
    ) -> Result<(), Error> {
        let Self { mut router, clock, settings, sockets, disk, commands, .. } = self;
        let (disk, reports, closing) = match disk {
            Some(disk::Disk { orders, reports, closing }) => (Some(orders), reports, Some(closing)),
            None => (None, Vec::new(), None),
        };
        let (checkers, mut checked) = Checkers::new();
        router.set_checkers(checkers.count);
        let (crew, checkers, mut reports) =
            (Crew::new(router), Arc::new(checkers), reports.into_iter());
        let (outfit, first_reports) = (
            Outfit { crew, clock, settings, disk, checkers, warned: Arc::default() },
            reports.next(),
        );
        let start = |worker| Thread::start(outfit.clone(), worker, reports.next());
        let threads = io::Result::<Vec<_>>::from_iter((1..outfit.crew.desks.len()).map(start))?;
        let seat = Seat::new(outfit, 0, first_reports)?;
        let hub = seat.hub.clone();
        let outcome = seat.runtime.block_on(async move {
            hub.borrow_mut()
                .step(|hub, now| sockets.start(hub).map(|()| neighbors::apply(hub, now)))?;
            let own = hub.clone();
            spawn_local(async move {
                while let Some(checked) = checked.recv().await {
                    own.borrow_mut().step(|hub, now| hub.router.whole().on_checked(now, checked));
                    yield_now().await;
                }
            });
            main(hub, commands).await;
            Ok(())
        });
        seat.leave();
        threads.into_iter().for_each(Thread::stop);
        closing.into_iter().for_each(disk::Closing::wait);
        outcome
    }
}

/// A task that takes its place in line, so that each command finds the faces that the one before
/// could open without waiting.
async fn obey(hub: Shared, mut commands: UnboundedReceiver<Command>) {
    while let Some(Command::Step(step)) = commands.recv().await {
        hub.borrow_mut().step(step);
        yield_now().await;
    }
}

async fn drain_disk(hub: &Shared) {
    while hub.borrow_mut().step(|hub, _| hub.disk.is_some() && hub.router.whole().drain_disk()) {
        tokio::time::sleep(Duration::from_millis(2)).await;
    }
}

#[cfg(test)]
mod tests;

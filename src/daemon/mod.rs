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
mod attachment;
mod changes;
mod checkers;
mod clock;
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
mod silence;
pub(crate) mod socket_path;
mod task;
mod transport;
mod transports;
mod writable;

use std::io;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use rand::TryRngCore;
use rand::rngs::OsRng;
use tokio::runtime::Builder;
use tokio::sync::mpsc::UnboundedReceiver;
use tokio::task::{spawn_local, yield_now};

use crate::{Config, Router, Schemes, Start};
pub(crate) use address::resolve;
use clock::Clock;
use handle::Command;
pub use handle::{Error, Handle};
use hub::{Hub, Shared};
use settings::Settings;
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
            Some(wanted) => disk::attach(&mut router, wanted, clock)??,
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

    /// Forwards packets on this thread until [`Handle::stop`], then closes every socket.
    /// Async programs give it a thread of its own.
    ///
    /// # Errors
    /// If the system refuses a timer or a thread at the start.
    pub fn run(self) -> Result<(), Error> {
        let Self { router, clock, settings, mut sockets, disk, handle, commands } = self;
        let (disk, closing) = disk.map(|it| ((it.orders, it.reports), it.closing)).unzip();
        let _http = http::start(sockets.http.take(), &handle)?;
        // The other threads only look up host names. They start on demand, and there may be
        // enough of them that no neighbour's look-up waits for another's.
        let mut builder = Builder::new_current_thread();
        builder.enable_all().max_blocking_threads(1024).thread_name("resolver");
        let runtime = builder.build_local(Default::default())?;
        let outcome = runtime.block_on(async {
            let hub = start_hub(router, clock, settings, sockets)?;
            if let Some((orders, reports)) = disk {
                hub.borrow_mut().step(|hub, _| hub.disk = Some(orders));
                spawn_local(take_reports(hub.clone(), reports));
            }
            if let Err(error) = spawn_local(obey(hub.clone(), commands)).await {
                std::panic::resume_unwind(error.into_panic());
            }
            let _ = tokio::time::timeout(disk::CLOSING, drain_disk(&hub)).await;
            hub.borrow_mut().disk = None;
            Ok(())
        });
        // A look-up cannot be cancelled, and must not delay the stop.
        runtime.shutdown_background();
        closing.into_iter().for_each(disk::Closing::wait);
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
        sockets.start(hub)?;
        neighbors::apply(hub, now);
        io::Result::Ok(())
    })?;
    Ok(shared)
}

/// A task that takes its place in line, so that each command finds the faces that the one before
/// could open without waiting.
async fn obey(hub: Shared, mut commands: UnboundedReceiver<Command>) {
    while let Some(Command::Step(step)) = commands.recv().await {
        hub.borrow_mut().step(step);
        yield_now().await;
    }
}

async fn take_reports(hub: Shared, mut reports: disk::Reports) {
    while let Some(first) = reports.recv().await {
        hub.borrow_mut().step(|hub, now| {
            hub.router.on_disk(now, first);
            // Small reads share a turn, and so a write to their face.
            while hub.clock.now() < now + Duration::from_micros(50)
                && let Ok(report) = reports.try_recv()
            {
                hub.router.on_disk(now, report);
            }
        });
        yield_now().await;
    }
}

async fn drain_disk(hub: &Shared) {
    while hub.borrow_mut().step(|hub, _| hub.disk.is_some() && hub.router.drain_disk()) {
        tokio::time::sleep(Duration::from_millis(2)).await;
    }
}

#[cfg(test)]
mod tests;

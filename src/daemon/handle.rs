//! The way to a running daemon from other threads.

use std::io;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};

use super::changes::changed_keys;
use super::hub::Hub;
use super::neighbors;
use super::settings::Settings;
use crate::config::Mistake;
use crate::status::Status;
use crate::{Config, Schemes, Time};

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

/// Controls a [`Daemon`](super::Daemon) from other threads. Calls wait until it is running.
#[derive(Clone)]
pub struct Handle {
    // Each sender waits for its answer, which bounds the channel.
    commands: UnboundedSender<Command>,
    schemes: Schemes,
    pub(super) http_limit: Arc<AtomicUsize>,
    /// A reload holds this throughout, so there is one at a time.
    http: Arc<Mutex<Option<Box<dyn Movable>>>>,
}

/// The HTTP server, as a reload sees it. Dropping it stops it.
pub(super) trait Movable: Send {
    /// Listens at another address or at none, or else stays where it is. Returns the real one.
    fn relocate(&mut self, to: Option<SocketAddr>) -> Result<Option<SocketAddr>, Mistake>;
}

/// Stops the HTTP server when it is dropped.
pub(super) struct HttpGuard(Arc<Mutex<Option<Box<dyn Movable>>>>);

impl Drop for HttpGuard {
    fn drop(&mut self) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = None;
    }
}

type Step = Box<dyn FnOnce(&mut Hub, Time) + Send>;

pub enum Command {
    Step(Step),
    Stop,
}

impl Handle {
    pub(super) fn new(config: &Config, schemes: Schemes) -> (Self, UnboundedReceiver<Command>) {
        let (commands, receiver) = unbounded_channel();
        let http_limit = Arc::new(config.limits.http_connections.into());
        (Self { commands, schemes, http_limit, http: Arc::default() }, receiver)
    }

    pub(super) fn keep(&self, server: impl Movable + 'static) -> HttpGuard {
        *self.http.lock().unwrap_or_else(PoisonError::into_inner) = Some(Box::new(server));
        HttpGuard(self.http.clone())
    }

    /// What `hansel status` would show.
    ///
    /// # Errors
    /// If the daemon has stopped.
    pub fn status(&self) -> Result<Status, Error> {
        self.ask(|hub, now| hub.router.whole().status(now))
    }

    /// Applies new settings, and keeps the faces and Data that they leave room for. Returns
    /// the keys that have changed but take effect only after a restart.
    ///
    /// # Errors
    /// If a setting is wrong. Nothing has changed then.
    pub fn reload(&self, config: Config) -> Result<Vec<&'static str>, Error> {
        self.apply(config).map(|(_, fixed)| fixed)
    }

    /// Returns the keys that were applied, and those that need a restart.
    pub(super) fn apply(&self, config: Config) -> Result<(Vec<String>, Vec<&'static str>), Error> {
        let mut settings = Settings::new(config)?;
        // A daemon that is starting needs the lock.
        self.ask(|_, _| ())?;
        let mut server = self.http.lock().unwrap_or_else(PoisonError::into_inner);
        let running = self.ask(|hub, _| hub.settings.config.clone())?;
        let fixed = settings.keep_fixed(&running);
        // Nothing may fail once the page has moved.
        self.schemes.choose(&settings.config, running.router.shards())?;
        let (applied, http) =
            (changed_keys(&running, &settings.config), settings.config.listen.http);
        if http != running.listen.http {
            let address = server.as_mut().ok_or(Error::Stopped)?.relocate(http)?;
            self.post(move |hub, now| {
                let mut uris = hub.router.whole().status(now).listening;
                uris.retain(|uri| !uri.starts_with("http:"));
                uris.extend(address.map(|address| format!("http://{address}")));
                hub.router.whole().set_listening(uris);
            });
        }
        let this = self.clone();
        self.ask(move |hub, now| {
            hub.router.whole().reconfigure(now, &settings.config, &this.schemes)?;
            this.http_limit.store(settings.config.limits.http_connections, Ordering::Relaxed);
            hub.set_settings(Settings { reader: hub.settings.reader.clone(), ..settings });
            neighbors::apply(hub, now);
            Ok((applied, fixed))
        })?
    }

    /// Makes [`Daemon::run`](super::Daemon::run) return.
    pub fn stop(&self) {
        let _ = self.commands.send(Command::Stop);
    }

    /// Has the packet loop run `step` between two turns.
    pub(super) fn post(&self, step: impl FnOnce(&mut Hub, Time) + Send + 'static) {
        let _ = self.commands.send(Command::Step(Box::new(step)));
    }

    pub(super) fn ask<T: Send + 'static>(
        &self,
        step: impl FnOnce(&mut Hub, Time) -> T + Send + 'static,
    ) -> Result<T, Error> {
        let (reply, answer) = std::sync::mpsc::channel();
        self.post(move |hub, now| drop(reply.send(step(hub, now))));
        answer.recv().map_err(|_| Error::Stopped)
    }
}

//! The way to a running daemon from other threads.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};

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
        (Self { commands, schemes, http_limit }, receiver)
    }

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
            neighbors::apply(hub, now);
            Ok(fixed)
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

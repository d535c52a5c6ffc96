//! Ending a tool by a signal, with its destructors run.

use anyhow::Result;
use nix::sys::signal::Signal;
use tokio::signal::unix::{self, SignalKind};

/// A signal has ended the command before it was done.
#[derive(Debug, thiserror::Error)]
#[error("stopped by {0}")]
pub struct Stopped(pub Signal);

/// While this exists, and afterwards, SIGINT and SIGTERM no longer end the process by themselves.
pub struct Signals([unix::Signal; 2]);

impl Signals {
    pub fn catch() -> Result<Self> {
        Ok(Self([unix::signal(SignalKind::interrupt())?, unix::signal(SignalKind::terminate())?]))
    }

    /// Runs `work` to its end, unless a signal comes first.
    pub async fn guard<T>(&mut self, work: impl Future<Output = T>) -> Result<T, Stopped> {
        let [interrupt, terminate] = &mut self.0;
        tokio::select! {
            _ = interrupt.recv() => Err(Stopped(Signal::SIGINT)),
            _ = terminate.recv() => Err(Stopped(Signal::SIGTERM)),
            result = work => Ok(result),
        }
    }
}

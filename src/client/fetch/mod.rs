//! Fetching a segmented object.

mod pace;
#[cfg(test)]
mod tests;
mod transfer;

use std::io;
use std::time::{Duration, Instant};

use super::request::LONGEST_WAIT;
use super::{Client, Error};
use crate::wire::{Data, MAX_PACKET, NameRef};
use transfer::Transfer;

const REDIAL: Duration = Duration::from_millis(100);
/// What a segment number, a nonce and their headers add to a name in an Interest.
const INTEREST_OVERHEAD: usize = 24;

/// How an object is fetched.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct FetchOptions {
    /// How long it may make no progress. The default is 15 s.
    pub timeout: Duration,
    /// The most Interests in flight, from 1 to 4096. The default is 256.
    pub window: usize,
}

impl Default for FetchOptions {
    fn default() -> Self {
        Self { timeout: Duration::from_secs(15), window: 256 }
    }
}

/// How a fetch went.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Fetched {
    /// Bytes of content.
    pub bytes: u64,
    /// Segments.
    pub segments: u64,
    /// Interests that were sent again.
    pub retransmissions: u64,
    /// Data that carried a congestion mark.
    pub congestion_marks: u64,
}

impl Client {
    /// Fetches the segments of `object` and passes them to `deliver` in order. It checks
    /// DigestSha256 signatures, and once it has begun it outlasts lost routes and a restart of
    /// the router.
    pub async fn fetch(
        &mut self,
        object: NameRef<'_>,
        options: &FetchOptions,
        mut deliver: impl FnMut(&Data<'_>) -> io::Result<()>,
    ) -> Result<Fetched, Error> {
        if object.as_bytes().len() + INTEREST_OVERHEAD > MAX_PACKET {
            return Err(Error::TooLong);
        }
        let mut now = Instant::now();
        let mut transfer = Transfer::new(object, options.window, now);
        let (mut delivered, mut progress) = (0, now);
        loop {
            transfer.receive(now, &self.connection.inbox.frames()?, &mut deliver)?;
            if transfer.is_complete() {
                return Ok(transfer.fetched);
            }
            if transfer.fetched.segments > delivered {
                // Not `now`: the time that `deliver` took is not the network's.
                (delivered, progress) = (transfer.fetched.segments, Instant::now());
            }
            let give_up = progress + options.timeout.min(LONGEST_WAIT);
            if now >= give_up {
                return Err(transfer.failure(options.timeout));
            }
            transfer.ask(now.max(progress), &mut self.random, &mut self.connection.outbox);
            let deadline = transfer.deadline().map_or(give_up, |retry| retry.min(give_up));
            if let Err(broken) = self.connection.exchange(Some(deadline)).await {
                self.redial(give_up).await.ok_or(broken)?;
            }
            now = Instant::now();
        }
    }

    async fn redial(&mut self, give_up: Instant) -> Option<()> {
        while Instant::now() < give_up {
            tokio::time::sleep(REDIAL).await;
            if self.reconnect().await.is_ok() {
                return Some(());
            }
        }
        None
    }
}

//! Fetching a segmented object.

mod pace;
#[cfg(test)]
mod tests;
mod transfer;

use std::io;
use std::time::{Duration, Instant};

use super::request::LONGEST_WAIT;
use super::{Client, Error};
use crate::wire::{Component, Data, InterestBuilder, MAX_PACKET, Name, NameRef, rdr};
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
    /// The name of an object's latest version, to which segment numbers are appended. A name
    /// that ends in a version is returned as it is.
    pub async fn discover(
        &mut self,
        name: NameRef<'_>,
        options: &FetchOptions,
    ) -> Result<Name, Error> {
        if name.split_number(Component::VERSION).is_some() {
            return Ok(name.to_name());
        }
        let eighth = options.timeout / 8;
        match self.latest_version(name, 2 * eighth).await {
            Err(Error::NoAnswer(..)) => {}
            result => return result,
        }
        // The producer may not know RDR. This comes second because a cache may answer it with
        // a version that is fresh and yet not the latest.
        let any = InterestBuilder::new(name).can_be_prefix(true).must_be_fresh(true);
        if let Ok(reply) = self.request(any, eighth).await
            && let Some(object) = object_of(name, reply.data().name)
        {
            return Ok(object.to_name());
        }
        self.latest_version(name, 5 * eighth).await.map_err(|error| match error {
            Error::NoAnswer(name, _) => Error::NoAnswer(name, options.timeout),
            other => other,
        })
    }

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

    /// Asks the producer, by RDR.
    pub(crate) async fn latest_version(
        &mut self,
        prefix: NameRef<'_>,
        patience: Duration,
    ) -> Result<Name, Error> {
        let name = rdr::request_name(prefix);
        let interest = InterestBuilder::new(name.view()).can_be_prefix(true).must_be_fresh(true);
        let reply = self.request(interest, patience).await.map_err(|error| error.about(prefix))?;
        match rdr::parse_reply(&reply.data()) {
            Some((_, versioned)) => Ok(versioned.to_name()),
            None if reply.data().content_type == Data::APPLICATION_NACK => {
                Err(Error::NotFound(prefix.to_name()))
            }
            None => Err(Error::Protocol(format!("the metadata of {prefix} names no version"))),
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

/// The object that `segment` belongs to, if that is `prefix` or one of its versions.
pub(crate) fn object_of<'a>(prefix: NameRef<'_>, segment: NameRef<'a>) -> Option<NameRef<'a>> {
    let (object, _) = segment.split_number(Component::SEGMENT)?;
    let unversioned = object.split_number(Component::VERSION).map_or(object, |(name, _)| name);
    (unversioned == prefix).then_some(object)
}

//! Finding and fetching one object.

use std::io;
use std::ops::Range;
use std::time::Duration;

use super::batch::{Batch, Ended};
use super::guard::Guard;
use super::{Client, Error, Trust};
use crate::Time;
use crate::pace::{self, Download, Find, Naming};
use crate::wire::{Data, Name, NameRef};

/// How an object is fetched.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct FetchOptions {
    /// How long it may make no progress. The default is 15 s.
    pub timeout: Duration,
    /// The most Interests in flight, from 1 to 4096. The default is 256.
    pub window: usize,
    /// The ForwardingHint of every Interest.
    pub hint: Option<Name>,
    /// What every packet's signature must satisfy. Without it, only digests are checked.
    pub trust: Option<Trust>,
}

impl Default for FetchOptions {
    fn default() -> Self {
        Self { timeout: Duration::from_secs(15), window: 256, hint: None, trust: None }
    }
}

impl FetchOptions {
    pub(crate) const ALL: Range<u64> = 0..u64::MAX;
    pub(crate) const NONE: Range<u64> = 0..0;

    /// How long a silent producer is waited for when there is something else to try.
    pub(crate) const BEFORE_CACHES: Duration = Duration::from_secs(4);

    /// These options, with that shorter timeout if it `applies`.
    pub(crate) fn before_caches(&self, applies: bool) -> Self {
        let limit = if applies { Self::BEFORE_CACHES } else { Duration::MAX };
        Self { timeout: self.timeout.min(limit), ..self.clone() }
    }

    pub(super) fn guard(&self) -> Option<Guard> {
        self.trust.clone().map(|trust| Guard::new(trust, self.hint.clone()))
    }

    /// The options of a download of these segments.
    pub(crate) fn of(&self, segments: Range<u64>) -> pace::Options {
        let (timeout, hint) = (self.timeout, self.hint.clone());
        pace::Options { timeout, segments, hint, waits_for_route: false }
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
        if Naming::of_version(name).is_some() {
            return Ok(name.to_name());
        }
        let found = self.find(name, Find::Latest, options).await?;
        Ok(found.object().map_or(name.to_name(), |object| object.name.clone()))
    }

    /// Fetches the segments of `object` and passes them to `deliver` in order. It checks
    /// signatures as [`FetchOptions::trust`] says, and once it has begun it outlasts lost routes
    /// and a restart of the router.
    pub async fn fetch(
        &mut self,
        object: NameRef<'_>,
        options: &FetchOptions,
        mut deliver: impl FnMut(&Data<'_>) -> io::Result<()>,
    ) -> Result<Fetched, Error> {
        let all = options.of(FetchOptions::ALL);
        let (download, mut bytes) =
            (Download::new(object.to_name(), Find::Exact, all, Time::ZERO), 0);
        let ended = self.complete(object, download, options, |data| {
            bytes += data.content.len() as u64;
            deliver(data)
        });
        let Ended { download, result, .. } = ended.await?;
        result.map(|()| Fetched {
            bytes,
            segments: download.received(),
            retransmissions: download.retransmissions(),
            congestion_marks: download.marks(),
        })
    }

    /// A download that has found its object, and fetched nothing of it.
    pub(crate) async fn find(
        &mut self,
        name: NameRef<'_>,
        find: Find,
        options: &FetchOptions,
    ) -> Result<Download, Error> {
        let download =
            Download::new(name.to_name(), find, options.of(FetchOptions::NONE), Time::ZERO);
        let ended = self.complete(name, download, options, |_| Ok(())).await?;
        ended.result.map(|()| ended.download)
    }

    /// Runs a download of `name` that begins at [`Time::ZERO`] to its end.
    pub(crate) async fn complete(
        &mut self,
        name: NameRef<'_>,
        download: Download,
        options: &FetchOptions,
        mut deliver: impl FnMut(&Data<'_>) -> io::Result<()>,
    ) -> Result<Ended<()>, Error> {
        if name.is_empty() {
            return Err(Error::BadName);
        }
        let mut batch = Batch::new(options.window, options.timeout, options.guard());
        batch.add(name.to_name(), download, ());
        loop {
            if let Some(ended) = self.advance(&mut batch, |(), data| deliver(data)).await?.pop() {
                return Ok(ended);
            }
        }
    }
}

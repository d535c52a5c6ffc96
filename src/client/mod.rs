//! Consumers, producers and management, for the tools and for other programs. Everything but
//! Hansel's own datasets works with any NDN forwarder.
//!
//! ```no_run
//! use hansel::client::{Answer, Client, FetchOptions};
//! use hansel::wire::{DataBuilder, Name};
//!
//! # async fn example() -> Result<(), Box<dyn std::error::Error>> {
//! let mut client = Client::connect().await?;
//!
//! let options = FetchOptions::default();
//! let object = client.discover("/video/intro".parse::<Name>()?.view(), &options).await?;
//! let mut video: Vec<u8> = Vec::new();
//! client.fetch(object.view(), &options, |data| Ok(video.extend(data.content))).await?;
//!
//! client.register("/hello".parse::<Name>()?.view()).await?;
//! client
//!     .serve(|interest, out| {
//!         DataBuilder::new(interest.name, b"Hello").encode_into(out);
//!         Answer::Data
//!     })
//!     .await?;
//! # Ok(())
//! # }
//! ```

mod batch;
pub(crate) mod bench;
mod connection;
mod copy;
mod datasets;
mod endpoint;
mod error;
mod fetch;
mod files;
mod folders;
mod foreign;
mod guard;
mod manage;
mod outgoing;
mod produce;
mod records;
mod request;
mod sources;
mod unfinished;
mod verify;

use std::collections::{BTreeSet, VecDeque};
use std::time::{Instant, SystemTime};

use bytes::Bytes;
use rand::rngs::OsRng;
use rand::{Rng, RngCore, SeedableRng, TryRngCore};
use rand_pcg::Pcg64Mcg;

use crate::wire::Name;
pub(crate) use batch::Ended;
use connection::Connection;
pub(crate) use copy::Copied;
pub use endpoint::Endpoint;
pub use error::Error;
pub use fetch::{FetchOptions, Fetched};
pub use files::{Files, FilesOptions};
pub use guard::Trust;
pub(crate) use manage::canonical;
use outgoing::Outgoing;
pub use produce::Answer;
pub use request::Reply;
pub(crate) use sources::Sources;

/// One connection to a router. It does one thing at a time and needs a tokio runtime; a program
/// that consumes and produces at once opens two.
pub struct Client {
    endpoint: Endpoint,
    connection: Connection,
    random: Pcg64Mcg,
    prefixes: BTreeSet<Name>,
    /// Frames of Interests that are yet to be answered, and when they arrived.
    waiting: VecDeque<(Instant, Bytes)>,
    outgoing: Outgoing,
    last_signed_ms: u64,
}

impl Client {
    /// Connects to the router that `NDN_CLIENT_TRANSPORT` or `client.conf` names, or else to the
    /// first default socket that answers.
    pub async fn connect() -> Result<Self, Error> {
        let (candidates, named_by) = endpoint::candidates()?;
        let mut worst = None::<std::io::Error>;
        for endpoint in &candidates {
            match Connection::open(endpoint).await {
                Ok(connection) => return Ok(Self::new(endpoint, connection)),
                Err(error) if error.kind() == std::io::ErrorKind::NotFound && worst.is_some() => {}
                Err(error) => worst = Some(error),
            }
        }
        let tried = candidates.iter().map(Endpoint::to_string).collect::<Vec<_>>().join(" or ");
        Err(Error::NoRouter {
            tried: named_by.map_or(tried.clone(), |source| format!("{tried}, from {source}")),
            cause: worst.unwrap_or_else(|| std::io::ErrorKind::NotFound.into()),
        })
    }

    /// Connects to this router.
    pub async fn connect_to(endpoint: &Endpoint) -> Result<Self, Error> {
        Ok(Self::new(endpoint, open(endpoint).await?))
    }

    /// The router that it is connected to.
    pub fn endpoint(&self) -> &Endpoint {
        &self.endpoint
    }

    /// Gives up the connection's socket, which does not block. Its routes stay.
    fn into_socket(self) -> socket2::Socket {
        self.connection.into_socket()
    }

    pub(crate) fn nonce(&mut self) -> u32 {
        self.random.random()
    }

    fn new(endpoint: &Endpoint, connection: Connection) -> Self {
        Self {
            endpoint: endpoint.clone(),
            connection,
            random: Pcg64Mcg::from_os_rng(),
            prefixes: BTreeSet::new(),
            waiting: VecDeque::new(),
            outgoing: Outgoing::default(),
            last_signed_ms: 0,
        }
    }
}

/// Fills `bytes` with the system's secret randomness, for
/// [`Key::generate`](crate::trust::Key::generate).
///
/// # Panics
///
/// If the system has none.
pub fn random_bytes(bytes: &mut [u8]) {
    OsRng.unwrap_err().fill_bytes(bytes);
}

async fn open(endpoint: &Endpoint) -> Result<Connection, Error> {
    let connection = Connection::open(endpoint).await;
    connection.map_err(|cause| Error::NoRouter { tried: endpoint.to_string(), cause })
}

fn unix_ms() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_millis() as u64)
}

//! What a command and the agents say to each other: JSON, each message after its length.

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use bytes::{Buf, BytesMut};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::UnixStream;
use tokio::time::timeout;

use crate::lab::measure::{Load, Sighting, Ticket};
use crate::lab::plan::Catalog;
use crate::lab::workload::Manner;

/// An agent takes orders on one port, and leads the other to its router's Unix socket.
pub const ORDER_PORT: u16 = 9364;
pub const ROUTER_PORT: u16 = 9365;
/// An agent that is silent for so long is lost.
pub const SILENCE: Duration = Duration::from_secs(30);
/// The largest is a brief with the sizes of a trace's contents.
const MAX_MESSAGE: usize = 1 << 30;

/// The first message of a connection. The [`Answer`] follows once it has been carried out.
#[derive(Serialize, Deserialize)]
pub enum Order {
    Report,
    Start,
    Kill,
    /// The router's new settings.
    Configure(String),
    /// [`Cue`]s follow, each answered by [`Notes`], until the connection ends.
    Work(Box<Brief>),
}

/// Whether the router is running, or what went wrong.
pub type Answer = Result<bool, String>;

/// The applications beside one router.
#[derive(Serialize, Deserialize)]
pub struct Brief {
    pub catalog: Catalog,
    pub manner: Manner,
    /// Their positions in the plan, in order.
    pub consumers: Vec<usize>,
    pub producers: Vec<usize>,
}

#[derive(Serialize, Deserialize)]
pub struct Cue {
    /// On the run's clock. The hosts' own clocks need not agree.
    pub now: Duration,
    /// Requests to make, each at its time.
    pub tickets: Vec<Ticket>,
    pub starts_measuring: bool,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Notes {
    /// Since the last notes.
    pub sightings: Vec<Sighting>,
    pub late_requests: u64,
    /// For each producer of the plan, since measuring began.
    pub loads: Vec<Load>,
}

pub struct Channel<S> {
    stream: S,
    input: BytesMut,
}

impl<S: AsyncRead + AsyncWrite + Unpin> Channel<S> {
    pub fn new(stream: S) -> Self {
        Self { stream, input: BytesMut::new() }
    }

    pub async fn send(&mut self, message: &impl Serialize) -> Result<()> {
        let mut bytes = vec![0; 4];
        serde_json::to_writer(&mut bytes, message)?;
        let length = u32::try_from(bytes.len() - 4)?;
        bytes[..4].copy_from_slice(&length.to_be_bytes());
        Ok(self.stream.write_all(&bytes).await?)
    }

    /// It can be cancelled.
    pub async fn receive<T: DeserializeOwned>(&mut self) -> Result<T> {
        loop {
            if let Some(length) = self.input.first_chunk().map(|it| u32::from_be_bytes(*it)) {
                let end = 4 + length as usize;
                ensure!(end <= MAX_MESSAGE, "a message of {length} bytes is too long");
                if let Some(message) = self.input.get(4..end) {
                    let message = serde_json::from_slice(message);
                    self.input.advance(end);
                    return message.context("the image holds another version of Hansel");
                }
            }
            self.input.reserve(16 << 10);
            ensure!(self.stream.read_buf(&mut self.input).await? > 0, "the connection ended");
        }
    }
}

/// Gives an order through the relay's socket for an agent. The outer error is a lost agent.
pub async fn order(socket: &Path, order: &Order) -> Result<(Answer, Channel<UnixStream>)> {
    in_time(async {
        let mut channel = Channel::new(UnixStream::connect(socket).await?);
        channel.send(order).await?;
        Ok((channel.receive().await?, channel))
    })
    .await
}

pub async fn in_time<T>(exchange: impl Future<Output = Result<T>>) -> Result<T> {
    timeout(SILENCE, exchange).await.map_err(|_| anyhow!("it was silent for {SILENCE:?}"))?
}

/// The agent of the node at this position cannot be reached.
#[derive(Debug, thiserror::Error)]
#[error("a router was lost")]
pub struct Lost(pub usize);

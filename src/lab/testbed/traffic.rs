//! The workload's consumers and producers, as applications on the daemons' sockets.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use bytes::{Bytes, BytesMut};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::UnixStream;
use tokio::sync::mpsc::{self, Receiver, Sender};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, sleep_until};

use crate::Time;
use crate::lab::measure::{Load, Tally};
use crate::lab::plan::{Catalog, Plan};
use crate::lab::workload::{Consumers, Producer};
use crate::wire::mgmt::{NFD, Parameters};
use crate::wire::{InterestBuilder, MAX_PEER_FRAME, Name, frame_length};

/// The frames that may wait for one socket, and those that may wait from all.
const BACKLOG: usize = 4096;
const REDIAL: Duration = Duration::from_millis(50);
/// A request that is made this much after its time counts as late.
pub const LATE: Duration = Duration::from_millis(100);

/// What a workload leaves behind.
pub struct Played {
    pub tally: Tally,
    /// Requests, with those of the warm-up.
    pub made: u64,
    pub late_requests: u64,
    pub end: Time,
    /// For each producer.
    pub loads: Vec<Load>,
}

/// Each consumer takes a descriptor, and on a swarm each router several.
pub fn allow_many_sockets() {
    if let Ok((_, hard)) = getrlimit(Resource::RLIMIT_NOFILE) {
        let _ = setrlimit(Resource::RLIMIT_NOFILE, hard, hard);
    }
}

pub struct Traffic {
    epoch: Instant,
    /// By which the clock has been put forward.
    skipped: Duration,
    producers: Vec<Producer>,
    /// First one for each consumer, then the producers'.
    ports: Vec<Sender<Bytes>>,
    /// For each port, the producer that it belongs to.
    owners: Vec<Option<usize>>,
    arrivals: Receiver<(usize, Bytes)>,
    /// Keeps `arrivals` open where there are no applications.
    _arrived: Sender<(usize, Bytes)>,
    _connections: JoinSet<()>,
}

impl Traffic {
    /// Each application has its router's socket, and the producer that it is. Consumers come first.
    pub fn new(
        catalog: &Arc<Catalog>,
        applications: impl Iterator<Item = (PathBuf, Option<usize>)>,
    ) -> Self {
        allow_many_sockets();
        let (arrived, arrivals) = mpsc::channel(BACKLOG);
        let (mut ports, mut owners, mut connections) = (Vec::new(), Vec::new(), JoinSet::new());
        for (number, (socket, owner)) in applications.enumerate() {
            let ((sender, outbox), arrived) = (mpsc::channel(BACKLOG), arrived.clone());
            let prefix = owner.map(|producer| catalog.prefix_of_producer(producer).to_name());
            connections.spawn(Port { number, socket, prefix, outbox, arrived }.keep_connected());
            ports.push(sender);
            owners.push(owner);
        }
        let producers = (0..catalog.producers()).map(|index| Producer::new(catalog.clone(), index));
        Self {
            epoch: Instant::now(),
            skipped: Duration::ZERO,
            producers: producers.collect(),
            ports,
            owners,
            arrivals,
            _arrived: arrived,
            _connections: connections,
        }
    }

    pub fn now(&self) -> Time {
        Time::ZERO + self.epoch.elapsed() + self.skipped
    }

    /// Follows another's clock. Of its readings, the one that came fastest is the truest.
    pub fn catch_up(&mut self, reading: Duration) {
        self.skipped += Time::ZERO + reading - self.now();
    }

    /// When to wake for something that is due then, or never.
    pub fn instant_toward(&self, due: Time) -> Instant {
        self.epoch + (due.min(self.now() + Duration::from_secs(1)) - (Time::ZERO + self.skipped))
    }

    pub fn send(&self, port: usize, frame: &[u8]) {
        offer(&self.ports[port], frame);
    }

    pub fn loads(&self) -> Vec<Load> {
        self.producers.iter().map(|producer| producer.load).collect()
    }

    pub fn forget_loads(&mut self) {
        self.producers.iter_mut().for_each(|producer| producer.load = Load::default());
    }

    /// Runs only the producers, until `work` is done.
    pub async fn serve_during<T>(&mut self, work: impl Future<Output = T>) -> T {
        tokio::pin!(work);
        loop {
            tokio::select! {
                result = &mut work => return result,
                _ = self.next_for_consumer() => {}
            }
        }
    }

    /// Runs the workload to its end. `progress` is told of each batch of requests.
    pub async fn play(
        &mut self,
        plan: &Plan,
        mut on_measuring: impl FnMut(),
        progress: &dyn Fn(u64),
    ) -> Played {
        let (mut consumers, mut late_requests) = (Consumers::new(plan, self.now()), 0);
        while !consumers.is_done() {
            let (due, issued) = (consumers.deadline(), consumers.issued());
            let wake = self.instant_toward(due);
            // What has arrived goes first, so that a stall of this process is not taken for loss.
            let arrival = tokio::select! {
                biased;
                arrival = self.next_for_consumer() => arrival,
                () = sleep_until(wake) => None,
            };
            let now = self.now();
            let send = &mut |port: usize, frame: &[u8]| self.send(port, frame);
            if let Some((consumer, frame)) = arrival {
                consumers.receive(now, consumer, &frame, send);
            } else if consumers.handle_timeout(now, send) {
                self.forget_loads();
                on_measuring();
            }
            let made = consumers.issued() - issued;
            late_requests += if now - due > LATE { made } else { 0 };
            progress(made);
        }
        let (made, end, loads) = (consumers.issued(), self.now(), self.loads());
        Played { tally: consumers.tally, made, late_requests, end, loads }
    }

    /// Answers the producers' frames until one comes for a consumer. It can be cancelled.
    pub async fn next_for_consumer(&mut self) -> Option<(usize, Bytes)> {
        loop {
            let (port, frame) = self.arrivals.recv().await?;
            let Some(producer) = self.owners[port] else { return Some((port, frame)) };
            let now = self.now();
            if let Some(reply) = self.producers[producer].answer(now, &frame) {
                offer(&self.ports[port], reply);
            }
        }
    }
}

/// A frame for a router that has stopped reading is lost, and its consumer asks again.
fn offer(port: &Sender<Bytes>, frame: &[u8]) {
    let _ = port.try_send(Bytes::copy_from_slice(frame));
}

/// One application's connection, which is made again when its router restarts.
struct Port {
    number: usize,
    socket: PathBuf,
    /// What it registers.
    prefix: Option<Name>,
    outbox: Receiver<Bytes>,
    arrived: Sender<(usize, Bytes)>,
}

impl Port {
    async fn keep_connected(mut self) {
        loop {
            let _ = self.exchange().await;
            sleep(REDIAL).await;
            while self.outbox.try_recv().is_ok() {}
        }
    }

    async fn exchange(&mut self) -> io::Result<()> {
        let mut stream = UnixStream::connect(&self.socket).await?;
        if let Some(prefix) = &self.prefix {
            stream.write_all(&registration(prefix)).await?;
        }
        let mut input = BytesMut::new();
        loop {
            input.reserve(MAX_PEER_FRAME);
            tokio::select! {
                count = stream.read_buf(&mut input) => if count? == 0 { return Ok(()) },
                Some(frame) = self.outbox.recv() => stream.write_all(&frame).await?,
            }
            while let Some(length) =
                frame_length(&input, MAX_PEER_FRAME).map_err(io::Error::other)?
            {
                let _ = self.arrived.send((self.number, input.split_to(length).freeze())).await;
            }
        }
    }
}

fn registration(prefix: &Name) -> Vec<u8> {
    let parameters = Parameters { name: Some(prefix.clone()), ..Parameters::default() };
    let name = parameters.command(NFD, "rib", "register");
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    let interest = InterestBuilder::new(name.view()).must_be_fresh(true).nonce(now.subsec_nanos());
    interest.signed(now.as_millis() as u64, now.as_nanos() as u64).encode()
}

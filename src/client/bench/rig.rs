//! Attaching a consumer and a producer to a forwarder.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpStream};
use std::time::Duration;

use anyhow::{Context, Result};
use nix::sys::socket::{getsockopt, sockopt};
use tokio::net::TcpListener;

use super::floor::Relay;
use super::meter::Meter;
use super::port::{Port, bind_udp};
use super::workload::{Transport, Workload};
use crate::client::{Client, Endpoint};
use crate::config::{FaceUri, Protocol};
use crate::wire::{Component, Name, NameRef};

const ACCEPT_TIME: Duration = Duration::from_secs(10);

/// The forwarders under test.
pub struct Forwarder {
    /// The consumer's.
    near: Client,
    /// The producer's, which may be the same.
    far: Client,
    port: Option<u16>,
    pub meter: Meter,
}

/// A consumer and a producer that are ready to exchange names under a prefix.
pub struct Rig {
    pub(super) consumer: Port,
    pub(super) producer: Port,
    pub(super) prefix: Name,
    /// A face to the producer that outlasts its socket.
    face: Option<u64>,
    relay: Option<Relay>,
}

impl Rig {
    /// With a relay in the forwarder's place, on this CPU.
    pub fn floor(workload: &Workload, prefix: Name, cpu: Option<usize>) -> Result<Self> {
        let (relay, [consumer, producer]) = Relay::start(workload.transport, cpu)?;
        Ok(Self { consumer, producer, prefix, face: None, relay: Some(relay) })
    }

    pub fn meter_of_relays(rigs: &[Self]) -> Meter {
        Meter::of_clocks(rigs.iter().flat_map(|rig| &rig.relay).map(|it| it.clock).collect())
    }
}

impl Forwarder {
    /// Without `pids`, it measures the processes behind the Unix sockets.
    pub async fn new(
        near: Client,
        far: Option<&Endpoint>,
        port: Option<u16>,
        pids: &[i32],
    ) -> Result<Self> {
        let far = Client::connect_to(far.unwrap_or(near.endpoint())).await?;
        let mut pids = pids.to_vec();
        if pids.is_empty() {
            let found = [process_of(near.endpoint()).await, process_of(far.endpoint()).await];
            pids = found.into_iter().collect::<Option<_>>().unwrap_or_default();
        }
        pids.sort_unstable();
        pids.dedup();
        Ok(Self { near, far, port, meter: Meter::of_processes(pids)? })
    }

    /// Registers routes that no Interest takes. They go when this is dropped.
    pub async fn add_routes(&mut self, under: NameRef<'_>, count: u32) -> Result<()> {
        let route = |number: u32| under.child(Component::generic(number.to_string().as_bytes()));
        let routes: Vec<_> = (0..count).map(route).collect();
        self.near.announce(&routes).await.context("cannot add the routes")
    }

    pub async fn attach(&mut self, workload: &Workload, prefix: Name) -> Result<Rig> {
        let consumer = match workload.transport {
            Transport::Unix => unix(Client::connect_to(self.near.endpoint()).await?)?,
            Transport::Tcp => Port::tcp(TcpStream::connect(self.address(Protocol::Tcp).await?)?)?,
            Transport::Udp { offload } => {
                let address = self.address(Protocol::Udp).await?;
                Port::datagrams(bind_udp(address.ip(), offload)?, address)
            }
        };
        let (producer, face) = self.producer(workload.transport, prefix.view()).await?;
        Ok(Rig { consumer, producer, prefix, face, relay: None })
    }

    pub async fn detach(&mut self, rig: Rig) -> Result<()> {
        match rig.face {
            Some(face) => Ok(self.far.remove_face(face).await?),
            None => Ok(()),
        }
    }

    /// Over UDP and TCP the producer stands where a neighbour would, behind a static route.
    async fn producer(
        &mut self,
        transport: Transport,
        prefix: NameRef<'_>,
    ) -> Result<(Port, Option<u64>)> {
        let host = IpAddr::from(Ipv4Addr::LOCALHOST);
        let (port, face) = match transport {
            Transport::Unix => {
                let mut client = Client::connect_to(self.far.endpoint()).await?;
                client.register(prefix).await?;
                return Ok((unix(client)?, None));
            }
            Transport::Tcp => {
                let listener = TcpListener::bind((host, 0)).await?;
                let uri = FaceUri::canonical(Protocol::Tcp, listener.local_addr()?);
                let face = self.far.open_face(&uri, false).await?;
                let (stream, _) = tokio::time::timeout(ACCEPT_TIME, listener.accept()).await??;
                (Port::tcp(stream.into_std()?)?, face)
            }
            Transport::Udp { offload } => {
                let socket = bind_udp(host, offload)?;
                let uri = FaceUri::canonical(Protocol::Udp, socket.local);
                let face = self.far.open_face(&uri, false).await?;
                // A forwarder need not send from the port on which it listens.
                let address =
                    face.local_uri.as_deref().and_then(|uri| on_loopback(uri, Protocol::Udp));
                (Port::datagrams(socket, address.context("the new face is not on loopback")?), face)
            }
        };
        let face = face.face_id.context("the new face has no id")?;
        self.far.add_route(prefix, face, 0).await?;
        Ok((port, Some(face)))
    }

    async fn address(&mut self, protocol: Protocol) -> Result<SocketAddr> {
        if let Some(port) = self.port {
            return Ok((Ipv4Addr::LOCALHOST, port).into());
        }
        let channels = self.near.channels().await?;
        channels.iter().find_map(|uri| on_loopback(uri, protocol)).with_context(|| {
            let protocol = format!("{protocol:?}").to_uppercase();
            format!("the forwarder lists no {protocol} port on loopback; give --port, or name other workloads")
        })
    }
}

fn unix(client: Client) -> Result<Port> {
    let is_unix = matches!(client.endpoint(), Endpoint::Unix(_));
    anyhow::ensure!(is_unix, "this workload needs the forwarder's Unix socket; see --connect");
    Ok(Port::stream(client.into_socket())?)
}

fn on_loopback(uri: &str, protocol: Protocol) -> Option<SocketAddr> {
    let address = uri.parse::<FaceUri>().ok().filter(|uri| uri.protocol == protocol)?.address()?;
    match address.ip() {
        IpAddr::V4(Ipv4Addr::UNSPECIFIED) => Some((Ipv4Addr::LOCALHOST, address.port()).into()),
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => Some((Ipv6Addr::LOCALHOST, address.port()).into()),
        ip => ip.is_loopback().then_some(address),
    }
}

async fn process_of(endpoint: &Endpoint) -> Option<i32> {
    let Endpoint::Unix(_) = endpoint else { return None };
    let socket = Client::connect_to(endpoint).await.ok()?.into_socket();
    // A process in another PID namespace shows as 0.
    Some(getsockopt(&socket, sockopt::PeerCredentials).ok()?.pid()).filter(|&pid| pid > 0)
}

//! The configured neighbours: each has one permanent face, from the start and across reloads.

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use tokio::time::sleep;
use tracing::{info, warn};

use super::dial::{canonical, next_pause, resolve};
use super::hub::{Hub, Shared, Task};
use super::impairment::Impairment;
use crate::config::{FaceUri, Neighbor, Protocol};
use crate::{FaceId, FaceSpec, Persistency, Time, Transport};

/// UDP has no connection whose end would say that a host has moved.
const RESOLVE_INTERVAL: Duration = Duration::from_secs(10);

pub struct Kept {
    pub face: FaceId,
    /// As the router was last told.
    neighbor: Neighbor,
    resolver: Option<Task>,
}

impl Hub {
    /// Makes the faces match the settings, and leaves alone those that already do.
    pub fn apply_neighbors(&mut self, now: Time) {
        let wanted = by_endpoint(&self.settings.config.neighbor);
        let gone = self.neighbors.extract_if(.., |uri, _| !wanted.contains_key(uri));
        for (uri, kept) in gone.collect::<Vec<_>>() {
            info!("{uri} is no longer a neighbor");
            self.close(now, kept.face);
        }
        for (uri, neighbor) in wanted {
            match self.neighbors.get_mut(&uri) {
                Some(kept) => {
                    let face = kept.face;
                    let persistency = self.router.face(face).map(|spec| spec.persistency);
                    if kept.neighbor != neighbor || persistency != Some(Persistency::Permanent) {
                        self.router.set_neighbor(now, face, &neighbor);
                    }
                    kept.neighbor = neighbor.clone();
                    self.impair(face, &neighbor);
                }
                None => self.add_neighbor(now, uri, neighbor),
            }
        }
    }

    fn add_neighbor(&mut self, now: Time, uri: FaceUri, neighbor: Neighbor) {
        let Some(face) = self.face_to(&uri).or_else(|| self.open_down(now, &uri)) else { return };
        info!("{uri} is a neighbor, on face {face}");
        // A neighbour is another router, so its face is not local even on loopback.
        self.router.make_face_remote(now, face);
        self.router.set_neighbor(now, face, &neighbor);
        self.impair(face, &neighbor);
        self.neighbors.insert(uri.clone(), Kept { face, neighbor, resolver: None });
        let is_placed = |hub: &mut Self, address| hub.place(now, &uri, &[address]).is_ok();
        if uri.protocol == Protocol::Udp && !uri.address().is_some_and(|to| is_placed(self, to)) {
            let resolver = Task::spawn(keep_resolving(self.shared(), uri.clone()));
            self.neighbors.entry(uri).and_modify(|kept| kept.resolver = Some(resolver));
        }
    }

    /// A face that the other side or `faces/create` has opened already.
    fn face_to(&self, uri: &FaceUri) -> Option<FaceId> {
        let face = match uri.protocol {
            Protocol::Udp => self.udp.face(uri.address()?),
            Protocol::Tcp => self.links.iter().find_map(|(&face, link)| {
                link.redial.as_ref().is_some_and(|redial| redial.uri == *uri).then_some(face)
            }),
        };
        face.filter(|&face| self.neighbor_on(face).is_none())
    }

    fn neighbor_on(&self, face: FaceId) -> Option<&FaceUri> {
        self.neighbors.iter().find_map(|(uri, kept)| (kept.face == face).then_some(uri))
    }

    fn open_down(&mut self, now: Time, uri: &FaceUri) -> Option<FaceId> {
        let (transport, scheme) = match uri.protocol {
            Protocol::Udp => (Transport::Udp, "udp"),
            Protocol::Tcp => (Transport::Tcp, "tcp"),
        };
        let mut spec = FaceSpec::new(transport, uri.to_string(), format!("{scheme}4://0.0.0.0:0"));
        (spec.persistency, spec.up) = (Persistency::Permanent, false);
        let face = self.open(now, spec)?;
        if uri.protocol == Protocol::Tcp {
            self.redial_to(face, uri.clone());
            self.start_dialling(face);
        }
        Some(face)
    }

    fn impair(&mut self, face: FaceId, neighbor: &Neighbor) {
        let Some(link) = self.links.get_mut(&face) else { return };
        if link.impairment.is_none() && (neighbor.loss > 0.0 || !neighbor.delay.is_zero()) {
            link.impairment = Some(Box::new(Impairment::new()));
            self.impaired.push(face);
        }
        // One that is no longer wanted stays until the frames in it have left.
        if let Some(impairment) = &mut link.impairment {
            (impairment.delay, impairment.loss) = (neighbor.delay, neighbor.loss);
            impairment.limit = self.settings.config.limits.queue;
        }
    }

    /// Points a UDP neighbour's face at one of its host's addresses.
    pub fn place(&mut self, now: Time, uri: &FaceUri, addresses: &[SocketAddr]) -> io::Result<()> {
        let Some(kept) = self.neighbors.get(uri) else { return Ok(()) };
        let (face, neighbor) = (kept.face, kept.neighbor.clone());
        let current = self.links.get_mut(&face).and_then(|link| Some(link.remote()?.path.remote));
        // Best is an address that is in use, then one that a socket reaches, then IPv4.
        let best = addresses.iter().copied().min_by_key(|&address| {
            let is_reached = self.udp.ports_toward(address).next().is_some();
            let is_known = self.udp.face(address).is_some();
            (Some(address) != current, !is_known, !is_reached, address.is_ipv6())
        });
        let Some(address) = best.filter(|_| best != current) else { return Ok(()) };
        if let Some(other) = self.udp.face(address) {
            if let Some(twin) = self.neighbor_on(other) {
                return Err(io::Error::other(format!("{address} is already the neighbor {twin}")));
            }
            if current.is_none() {
                // The other side spoke first, and its face has the pending Interests.
                self.neighbors.entry(uri.clone()).and_modify(|kept| kept.face = other);
                self.router.set_neighbor(now, other, &neighbor);
                self.impair(other, &neighbor);
                self.close(now, face);
                return Ok(());
            }
            self.close(now, other);
        }
        if uri.address().is_none() {
            info!("{uri} is at {address}");
        }
        self.point_udp_face(now, face, address)
    }
}

/// Two spellings of one address are one neighbour, with the routes of both.
fn by_endpoint(neighbors: &[Neighbor]) -> BTreeMap<FaceUri, Neighbor> {
    let mut merged = BTreeMap::<_, Neighbor>::new();
    for neighbor in neighbors {
        let uri = &neighbor.uri;
        let numeric = uri.address().map(|to| FaceUri::canonical(uri.protocol, canonical(to)));
        merged
            .entry(numeric.unwrap_or_else(|| uri.clone()))
            .and_modify(|first| first.routes.extend_from_slice(&neighbor.routes))
            .or_insert_with(|| neighbor.clone());
    }
    merged
}

/// A failed look-up leaves the face at the address that it has.
async fn keep_resolving(hub: Shared, uri: FaceUri) {
    let (mut pause, mut has_warned) = (Duration::ZERO, false);
    loop {
        let found = resolve(&uri).await;
        match found.and_then(|found| hub.borrow_mut().step(|hub, now| hub.place(now, &uri, &found)))
        {
            Ok(()) => {
                (pause, has_warned) = (Duration::ZERO, false);
                sleep(RESOLVE_INTERVAL).await;
            }
            Err(error) => {
                if pause == next_pause(pause) && !std::mem::replace(&mut has_warned, true) {
                    warn!("cannot find {uri}: {error}; still trying");
                }
                pause = next_pause(pause);
                sleep(pause).await;
            }
        }
    }
}

//! UDP faces that this router opens. No connection tells whether a way to the other side works,
//! so a face moves on to the next when it gets errors or no answers.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::time::sleep;
use tracing::{debug, info};

use super::faces::Udp;
use super::remote::{Port, Remote};
use super::route::{Way, ways, without_port};
use super::socket::{Path, UdpSocket};
use crate::config::FaceUri;
use crate::daemon::address::resolve;
use crate::daemon::hub::{Dialler, Hub, Shared, Work};
use crate::daemon::neighbors;
use crate::daemon::transports::retry::Retry;
use crate::{FaceId, Persistency, Time};

const RESOLVE_INTERVAL: Duration = Duration::from_secs(10);
/// How often a face is checked if it has another way to try, and if it has none just now.
const WITH_CHOICE: Duration = Duration::from_millis(250);
const WITHOUT_CHOICE: Duration = Duration::from_secs(2);

impl Dialler for Arc<Udp> {
    fn transport(&self) -> crate::Transport {
        crate::Transport::Udp
    }

    fn create(&self, hub: Shared, uri: FaceUri, kind: Persistency) -> Work<io::Result<FaceId>> {
        let udp = self.clone();
        Box::pin(async move {
            let way = ways_to(&udp, &resolve(&uri).await?)[0];
            hub.borrow_mut().step(|hub, now| {
                hub.router.whole();
                if let Some(face) = udp.face_at(hub, way.remote) {
                    return Ok(face);
                }
                let way = open(&udp, hub, way)?;
                let face = udp.add_face(hub, now, way, kind);
                let face = face.ok_or_else(|| io::Error::other("there are too many faces"))?;
                hub.keep_up(face, uri);
                Ok(face)
            })
        })
    }

    fn keep_up(&self, hub: Shared, face: FaceId, uri: FaceUri) -> Work<()> {
        Box::pin(Keeper::new(self.clone(), face, uri).run(hub))
    }
}

pub struct Keeper {
    udp: Arc<Udp>,
    face: FaceId,
    uri: FaceUri,
    ways: Vec<Way>,
    /// When they were found, and for which addresses.
    found: (Time, Vec<SocketAddr>),
}

impl Keeper {
    pub const fn new(udp: Arc<Udp>, face: FaceId, uri: FaceUri) -> Self {
        Self { udp, face, uri, ways: Vec::new(), found: (Time::ZERO, Vec::new()) }
    }

    /// A failed look-up leaves the face at the address that it has.
    async fn run(mut self, hub: Shared) {
        // A face that was a stranger's until now gets its socket.
        let (udp, face) = (self.udp.clone(), self.face);
        hub.borrow_mut().step(|hub, _| hub.at(face, move |hub, now| udp.review(hub, now, face)));
        let mut retry = Retry::default();
        loop {
            match self.follow(&hub).await {
                Ok(()) => retry = Retry::default(),
                Err(error) => {
                    retry.fail(format_args!("cannot find {}: {error}", self.uri));
                    sleep(retry.pause()).await;
                }
            }
        }
    }

    /// Looks the host up, and keeps to those addresses until it is time to ask again.
    async fn follow(&mut self, hub: &Shared) -> io::Result<()> {
        let (mut addresses, start) = (resolve(&self.uri).await?, Instant::now());
        // Name servers rotate their answers, which is no reason to move.
        addresses.sort_unstable();
        while start.elapsed() < RESOLVE_INTERVAL {
            hub.borrow_mut().step(|hub, now| self.place(hub, now, &addresses))?;
            sleep(if self.ways.len() > 1 { WITH_CHOICE } else { WITHOUT_CHOICE }).await;
        }
        Ok(())
    }

    /// Points the face at one of its host's addresses, unless it does well where it is.
    pub fn place(&mut self, hub: &mut Hub, now: Time, addresses: &[SocketAddr]) -> io::Result<()> {
        let current = self.udp.of(self.face).map(|remote| remote.lock().way());
        let Some(way) = self.choose(now, addresses).filter(|&way| Some(way) != current) else {
            return Ok(());
        };
        hub.router.whole();
        let other = self.udp.face_at(hub, way.remote);
        if let Some(other) = other.filter(|&other| other != self.face) {
            let neighbor_on = |face| neighbors::on_face(hub, face);
            if let Some(twin) = neighbor_on(other) {
                let address = way.remote;
                return Err(io::Error::other(format!(
                    "{address} is already the neighbor {}",
                    twin.0
                )));
            }
            if let Some(own) = neighbor_on(self.face).filter(|_| current.is_none()) {
                // The other side spoke first, and its face has the pending Interests.
                neighbors::assign(hub, now, other, own.0, own.1);
                hub.close(now, self.face);
                return Ok(());
            }
            hub.close(now, other);
        }
        let to = open(&self.udp, hub, way)?;
        // A dead neighbour goes round its ways for as long as it is dead.
        let is_news = current.is_none_or(|current| !addresses.contains(&current.remote));
        if is_news && self.uri.ip().is_none() {
            info!("{} is at {}", self.uri, way.remote);
        } else {
            debug!("trying {} from {}", way.remote, to.0.socket.get_ref().local);
        }
        self.udp.point(hub, now, self.face, to);
        Ok(())
    }

    fn choose(&mut self, now: Time, addresses: &[SocketAddr]) -> Option<Way> {
        let state = |it: &Remote| (it.way(), it.has_answered, it.is_failing(now));
        let current = self.udp.of(self.face).map(|remote| state(&remote.lock()));
        let current = current.filter(|(way, ..)| addresses.contains(&way.remote));
        if let Some((_, true, false)) = current {
            return None;
        }
        let best = self.ways.first().copied();
        // Asking the kernel takes long on a host with many interfaces.
        if now - self.found.0 >= WITHOUT_CHOICE || self.found.1 != addresses {
            (self.ways, self.found) = (ways_to(&self.udp, addresses), (now, addresses.into()));
        }
        // An address from which the host has spoken is known to work, in the way that it came.
        let mut known = addresses.iter().filter_map(|&address| self.udp.at(address));
        if let Some(known) = known.find(|remote| remote.lock().face != self.face) {
            return Some(known.lock().way());
        }
        match current {
            // This host's routes have changed, as they do while it starts.
            _ if best.is_some_and(|best| Some(&best) != self.ways.first()) => {}
            Some((failing, _, true)) => {
                let mut later = self.ways.iter().skip_while(|&&way| way != failing);
                return later.nth(1).or(self.ways.first()).copied();
            }
            Some(_) => return None,
            None => {}
        }
        self.ways.first().copied()
    }
}

fn ways_to(udp: &Udp, addresses: &[SocketAddr]) -> Vec<Way> {
    let ports = udp.ports.lock();
    let listeners = ports.iter().filter(|port| port.is_listening);
    ways(&listeners.map(|port| port.socket.get_ref().local).collect::<Vec<_>>(), addresses)
}

/// Finds or binds a way's port.
fn open(udp: &Arc<Udp>, hub: &Hub, way: Way) -> io::Result<(Arc<Port>, Path)> {
    let is_it = |port: &&Arc<Port>| {
        let local = port.socket.get_ref().local;
        way.local == if port.is_listening { local } else { without_port(local) }
    };
    let found = udp.ports.lock().iter().find(is_it).cloned();
    let port = found.map_or_else(|| udp.add_port(hub, UdpSocket::bind(way.local)?, false), Ok)?;
    Ok((port, Path::new(way.remote, None)))
}

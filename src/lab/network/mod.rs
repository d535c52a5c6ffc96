//! Real routers that exchange encoded frames in virtual time.

mod agenda;
mod drive;
mod engine;
mod ids;
mod link;

use std::time::Duration;

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::config::Mistake;
use crate::status::Status;
use crate::wire::Name;
use crate::{Config, FaceId, Router, Schemes, Start, Time};
use agenda::Event;
use drive::Drive;
use engine::{Booted, Medium, Node};
pub use ids::{Crossing, LinkId, PortId, RouterId};
use link::{End, EndId, Setup, Wire};
pub use link::{LinkSpec, Side};

/// The wall clock at [`Time::ZERO`]; any date would do.
pub(crate) const UNIX_MS_AT_START: u64 = 1_700_000_000_000;

impl PortId {
    const fn router_end(self) -> EndId {
        EndId(2 * self.0)
    }
}

/// A frame that has reached a port.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Arrival {
    /// When it arrived.
    pub at: Time,
    /// Its bytes.
    pub frame: Vec<u8>,
}

/// Routers, links and ports. The same seed and the same calls give the same frames.
///
/// Methods panic if they are given an id from another network.
///
/// ```
/// use std::time::Duration;
///
/// use hansel::lab::{LinkSpec, Network, Side};
/// use hansel::wire::{InterestBuilder, Name};
///
/// let name: Name = "/video".parse()?;
/// let mut network = Network::new(1, hansel::Schemes::default());
/// let router = network.add_router(&hansel::Config::default())?;
/// let consumer = network.attach_app(router, false);
/// let link = LinkSpec::new(Duration::from_millis(5));
/// let producer = network.attach_remote(router, link, Some(Side::route(name.clone())));
///
/// network.send(consumer, &InterestBuilder::new(name.view()).nonce(1).encode());
/// network.run_for(Duration::from_secs(1));
/// assert_eq!(network.received(producer)[0].at.as_micros(), 5000);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Network {
    schemes: Schemes,
    seeds: Pcg64Mcg,
    nodes: Vec<Node>,
    medium: Medium,
}

impl Network {
    /// An empty network at [`Time::ZERO`], whose routers can use these schemes.
    pub fn new(seed: u64, schemes: Schemes) -> Self {
        let mut seeds = Pcg64Mcg::seed_from_u64(seed);
        let medium = Medium::new(Pcg64Mcg::from_rng(&mut seeds));
        Self { schemes, seeds, nodes: Vec::new(), medium }
    }

    /// The virtual time.
    pub const fn now(&self) -> Time {
        self.medium.now
    }

    /// Starts a router. One without a name is called `r0`, `r1` and so on by its position.
    pub fn add_router(&mut self, config: &Config) -> Result<RouterId, Mistake> {
        let id = RouterId(self.nodes.len() as u32);
        let mut config = config.clone();
        config.router.name.get_or_insert_with(|| format!("r{}", id.0));
        let router = self.boot(&config)?;
        self.nodes.push(Node::new(id, router, config));
        self.nodes[id.0 as usize].flush(&mut self.medium);
        Ok(id)
    }

    /// Links two routers, each of which has the other as a neighbour.
    pub fn link(&mut self, a: RouterId, b: RouterId, link: LinkSpec) -> LinkId {
        self.link_sides((a, Some(Side::default())), (b, Some(Side::default())), link)
    }

    /// Links two routers. One without a [`Side`] gets an on-demand face with the first frame.
    pub fn link_sides(
        &mut self,
        a: (RouterId, Option<Side>),
        b: (RouterId, Option<Side>),
        link: LinkSpec,
    ) -> LinkId {
        let ends = [a, b].map(|(router, side)| {
            End::new(Some(router), side.map_or(Setup::OnDemand, Setup::Neighbor))
        });
        LinkId(self.add_wire(link, ends))
    }

    /// Connects a local application. It connects again when its router restarts.
    pub fn attach_app(&mut self, router: RouterId, privileged: bool) -> PortId {
        self.attach(
            router,
            LinkSpec::default(),
            Setup::Application { privileged, prefixes: Vec::new() },
        )
    }

    /// Connects a privileged local application that registers a prefix, also after a restart.
    pub fn attach_producer(&mut self, router: RouterId, prefix: &Name) -> PortId {
        let setup = Setup::Application { privileged: true, prefixes: vec![prefix.clone()] };
        self.attach(router, LinkSpec::default(), setup)
    }

    /// Connects a remote host. Without a [`Side`], its face is made with its first frame.
    pub fn attach_remote(
        &mut self,
        router: RouterId,
        link: LinkSpec,
        side: Option<Side>,
    ) -> PortId {
        self.attach(router, link, side.map_or(Setup::OnDemand, Setup::Neighbor))
    }

    /// Sends a frame from a port. Where it goes from there shows once the network runs.
    #[inline]
    pub fn send(&mut self, port: PortId, frame: &[u8]) {
        let wire = &self.medium.wires[port.index()];
        match wire.ends[0].router {
            Some(router) if wire.local && wire.is_plain() => {
                let node = &mut self.nodes[router.0 as usize];
                if let (Some(router), Some(face)) = (&mut node.router, wire.ends[0].face) {
                    router.receive(self.medium.now, face, frame);
                    node.flush(&mut self.medium);
                }
            }
            _ => self.medium.transmit(port.router_end().opposite(), frame),
        }
    }

    /// Runs to `until`. Frames that reach ports are kept for [`Self::received`] and
    /// [`Self::next_frame`].
    pub fn run_until(&mut self, until: Time) {
        while self.step(until) {}
    }

    /// Runs for this long, as [`Self::run_until`] does.
    pub fn run_for(&mut self, span: Duration) {
        self.run_until(self.now() + span);
    }

    /// Runs until a frame is waiting at any port, and moves that frame into `frame`.
    /// Returns `None` once the time is `until` and there is none.
    #[inline]
    pub fn next_frame(&mut self, until: Time, frame: &mut Vec<u8>) -> Option<PortId> {
        loop {
            if let Some((_, port, buffer)) = self.medium.arrivals.pop_front() {
                std::mem::swap(frame, self.medium.agenda.release(buffer));
                return Some(port);
            }
            if !self.step(until) {
                return None;
            }
        }
    }

    /// Takes the frames that are waiting at a port.
    pub fn received(&mut self, port: PortId) -> Vec<Arrival> {
        let Medium { arrivals, agenda, .. } = &mut self.medium;
        let mut taken = Vec::new();
        arrivals.retain(|&(at, to, buffer)| {
            if to == port {
                taken.push(Arrival { at, frame: agenda.release(buffer).clone() });
            }
            to != port
        });
        taken
    }

    /// Cuts or mends a link without telling its routers. Frames in flight on it are lost.
    pub fn set_up(&mut self, link: impl Into<LinkId>, up: bool) {
        self.wire(link).up = up;
    }

    /// Changes the share of frames that a link loses.
    pub fn set_loss(&mut self, link: impl Into<LinkId>, loss: f64) {
        self.wire(link).link.loss = loss;
    }

    /// Makes a link lose the frames from one router that are larger than `mtu`, without telling it.
    ///
    /// # Panics
    /// If the link does not end at that router.
    pub fn set_mtu(&mut self, link: impl Into<LinkId>, from: RouterId, mtu: Option<usize>) {
        let end = self.end(link.into(), from).expect("the link ends at the router");
        self.medium.end(end).mtu = mtu;
    }

    /// Starts to record what is sent over a link, and takes what was recorded so far.
    pub fn tap(&mut self, link: impl Into<LinkId>) -> Vec<Crossing> {
        self.wire(link).tap.replace(Vec::new()).unwrap_or_default()
    }

    /// Hands a frame to a router now, as if it had come over a link.
    ///
    /// # Panics
    /// If the link does not end at that router.
    pub fn inject(&mut self, link: impl Into<LinkId>, to: RouterId, frame: &[u8]) {
        let end = self.end(link.into(), to).expect("the link ends at the router");
        let buffer = self.medium.agenda.keep(frame);
        self.nodes[to.0 as usize].receive(end, buffer, &mut self.medium);
    }

    /// Kills a router without telling its neighbours.
    pub fn stop(&mut self, router: RouterId) {
        self.nodes[router.0 as usize].stop(&mut self.medium);
    }

    /// Starts a router anew, with its settings, its links and its disk, and nothing else that it knew.
    pub fn start(&mut self, router: RouterId) -> Result<(), Mistake> {
        self.stop(router);
        let fresh = self.boot(&self.nodes[router.0 as usize].config.clone())?;
        self.nodes[router.0 as usize].start(fresh, &mut self.medium);
        Ok(())
    }

    /// Makes a router's `[disk]` leave all reads and writes waiting, or carry them out again.
    pub fn set_disk_stalled(&mut self, router: RouterId, is_stalled: bool) {
        let node = &mut self.nodes[router.0 as usize];
        node.drive.iter_mut().for_each(|drive| drive.is_stalled = is_stalled);
        node.flush(&mut self.medium);
    }

    /// Changes a router's settings as a reload does. They also hold after a restart.
    pub fn reconfigure(&mut self, router: RouterId, config: &Config) -> Result<(), Mistake> {
        let node = &mut self.nodes[router.0 as usize];
        let mut config = config.clone();
        config.router.name.clone_from(&node.config.router.name);
        if let Some(router) = &mut node.router {
            router.reconfigure(self.medium.now, &config, &self.schemes)?;
        }
        *node.config = config;
        node.flush(&mut self.medium);
        Ok(())
    }

    /// A router, unless it is stopped.
    pub fn router(&self, router: RouterId) -> Option<&Router> {
        self.nodes[router.0 as usize].router.as_deref()
    }

    /// A router's status now, unless it is stopped.
    pub fn status(&self, router: RouterId) -> Option<Status> {
        Some(self.router(router)?.status(self.now()))
    }

    /// Calls a router, unless it is stopped, and sends what it then has to send.
    pub fn with_router<T>(
        &mut self,
        router: RouterId,
        call: impl FnOnce(&mut Router, Time) -> T,
    ) -> Option<T> {
        let node = &mut self.nodes[router.0 as usize];
        let result = call(node.router.as_mut()?, self.medium.now);
        node.flush(&mut self.medium);
        Some(result)
    }

    /// The face that a router has for a link or a port, if it has one now.
    pub fn face(&self, link: impl Into<LinkId>, router: RouterId) -> Option<FaceId> {
        let end = self.end(link.into(), router)?;
        self.medium.wires[end.link()].ends[end.side()].face
    }

    #[inline]
    fn step(&mut self, until: Time) -> bool {
        let medium = &mut self.medium;
        let Some((at, event)) = medium.agenda.next(until) else {
            if until != Time::NEVER {
                medium.now = medium.now.max(until);
            }
            return false;
        };
        medium.now = at;
        match event {
            Event::Wake(router) => self.nodes[router.0 as usize].wake(medium),
            Event::Arrive(end, buffer) => {
                let wire = &medium.wires[end.link()];
                match wire.ends[end.side()].router {
                    _ if !wire.up => _ = medium.agenda.release(buffer),
                    Some(router) => self.nodes[router.0 as usize].receive(end, buffer, medium),
                    None => medium.arrivals.push_back((at, PortId(end.link() as u32), buffer)),
                }
            }
            Event::Resume(id) => {
                let end = medium.end(id);
                end.waiting = false;
                if let (Some(router), Some(face)) = (end.router, end.face) {
                    self.nodes[router.0 as usize].resume(id, face, medium);
                }
            }
        }
        true
    }

    fn boot(&mut self, config: &Config) -> Result<Booted, Mistake> {
        let now = self.now();
        let unix_ms = UNIX_MS_AT_START + now.millis_since(Time::ZERO);
        let start = Start { seed: self.seeds.random(), now, unix_ms };
        let mut router = Router::new(config, &self.schemes, start)?;
        let drive = Drive::attach(&mut router, config, now, UNIX_MS_AT_START)?;
        Ok((router, drive))
    }

    fn attach(&mut self, router: RouterId, link: LinkSpec, setup: Setup) -> PortId {
        PortId(
            self.add_wire(link, [End::new(Some(router), setup), End::new(None, Setup::OnDemand)]),
        )
    }

    fn add_wire(&mut self, link: LinkSpec, ends: [End; 2]) -> u32 {
        let number = self.medium.wires.len() as u32;
        let routers = ends.each_ref().map(|end| end.router);
        let local = matches!(*ends[0].setup, Setup::Application { .. });
        self.medium.wires.push(Wire { link, ends, up: true, local, tap: None });
        for (side, router) in (0..).zip(routers) {
            if let Some(router) = router {
                self.nodes[router.0 as usize].plug(EndId(2 * number + side), &mut self.medium);
            }
        }
        number
    }

    fn wire(&mut self, link: impl Into<LinkId>) -> &mut Wire {
        &mut self.medium.wires[link.into().0 as usize]
    }

    fn end(&self, link: LinkId, router: RouterId) -> Option<EndId> {
        let ends = &self.medium.wires[link.0 as usize].ends;
        let side = ends.iter().position(|end| end.router == Some(router))?;
        Some(EndId(2 * link.0 + side as u32))
    }
}

//! All faces of a router, as Control or one worker sees them.
//!
//! What a face is, only Control changes, and every worker reads. Its link is one worker's. Control
//! has all links while it runs, and a worker posts what it sends on another's.

use std::collections::BTreeSet;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use foldhash::fast::FixedState;
use hashbrown::HashMap;

use super::port::{Port, Ports};
use super::post::{Bound, Label, Post};
use super::registry::Registry;
use super::told::Told;
use super::{
    Channel, Face, FaceId, FaceSpec, LinkType, Peer, PeerId, Queue, Received, Record, Transport,
    Wired, WiredMut,
};
use crate::config::{self, Config};
use crate::drops::Drops;
use crate::lent::Lent;
use crate::wire::{Frame, Headers};
use crate::{DropReason, Time};

/// The most that a control message adds to its records.
const SEAL_SIZE: usize = 80;
const LARGEST_MESSAGE: usize = 8000;
/// Work that can wait does so while a peer has this much to acknowledge.
const BUSY_BACKLOG: usize = 256 << 10;

#[derive(Debug, Default)]
pub struct Faces {
    roster: Lent<Roster>,
    /// The worker whose ports are `here`. Control counts as the first.
    worker: usize,
    here: Ports,
    /// Those of the other workers, while Control has them.
    others: Vec<Ports>,
    /// Set in a worker.
    told: Option<Told>,
    /// A change in a face's pending Interests that the other workers cannot see yet.
    pending: (FaceId, isize),
    /// No channel to a peer has anything to send before this.
    control_due: Option<Time>,
    /// Records that found no room since this was last taken.
    pub refused_records: usize,
}

#[derive(Debug, Default)]
struct Roster {
    by_id: Registry,
    /// The router chooses these ids, so their hash needs no key.
    by_peer: HashMap<PeerId, FaceId, FixedState>,
    ordered: BTreeSet<FaceId>,
    defaults: Defaults,
    /// `limits.queue`, `limits.queues` and `limits.reassembly`.
    limits: [usize; 3],
}

/// What the config says about every face.
#[derive(Clone, Debug, Default)]
struct Defaults {
    listen_mtu: Option<usize>,
    kinds: config::faces::Faces,
}

impl Defaults {
    fn apply(&self, face: &mut WiredMut<'_>) {
        let is_unicast = face.spec.transport == Transport::Udp && !face.spec.link_type.is_group();
        let set_up = self.kinds.udp.mtu.filter(|_| is_unicast).map(usize::from);
        face.link.amend(|terms| (terms.listen_mtu, terms.set_up_mtu) = (self.listen_mtu, set_up));
        let timeout = match face.spec.transport {
            Transport::Udp => self.kinds.udp.idle_timeout,
            Transport::Ethernet => self.kinds.ethernet.idle_timeout,
            Transport::Unix | Transport::Tcp | Transport::WebSocket => Duration::ZERO,
        };
        face.idle_timeout = Some(timeout).filter(|timeout| !timeout.is_zero());
    }
}

/// A macro, so that the roster stays free to be borrowed.
macro_rules! ports {
    ($faces:ident, $worker:expr) => {
        match $worker {
            worker if worker == $faces.worker => Some(&mut $faces.here),
            worker => $faces.others.get_mut(worker.wrapping_sub(1)),
        }
    };
}

/// What only Control does.
impl Faces {
    pub fn configure(&mut self, config: &Config) {
        let (limits, roster) = (&config.limits, &mut *self.roster);
        roster.limits = [limits.queue, limits.queues, limits.reassembly];
        let marks = config.faces.congestion_marking;
        // What a command has set stays, unless the setting changes.
        let marks = (marks != roster.defaults.kinds.congestion_marking).then_some(marks);
        let listen_mtu = config.listen.mtu.map(usize::from);
        let defaults = Defaults { listen_mtu, kinds: config.faces.clone() };
        for id in roster.ordered.clone() {
            if let Some(mut face) = self.wired_mut(id) {
                defaults.apply(&mut face);
                face.link.marking.enabled = marks.unwrap_or(face.link.marking.enabled);
            }
        }
        self.roster.defaults = defaults;
        self.spread(self.others.len() + 1);
    }

    /// Lets faces belong to this many workers, each with an equal part of the limits.
    pub fn spread(&mut self, workers: usize) {
        self.others.resize_with(workers - 1, Ports::default);
        let [queue, queues, reassembly] = self.roster.limits;
        for ports in self.all_ports() {
            (ports.pool.link_limit, ports.pool.total_limit) = (queue, queues.div_ceil(workers));
            ports.reassembly_limit = reassembly.div_ceil(workers);
        }
    }

    /// One for each worker. They must all be given to [`Self::join`] before anything else.
    pub fn split(&mut self) -> impl Iterator<Item = Self> {
        self.publish_pending();
        let (first, roster) = (std::mem::take(&mut self.here), &self.roster);
        [first].into_iter().chain(self.others.drain(..)).enumerate().map(|(worker, here)| Self {
            roster: roster.lend(),
            worker,
            here,
            others: Vec::new(),
            told: Some(Told::default()),
            pending: Default::default(),
            control_due: None,
            refused_records: 0,
        })
    }

    pub fn join(&mut self, workers: impl Iterator<Item = Self>) {
        let mut told = Vec::new();
        for mut faces in workers {
            faces.publish_pending();
            told.extend(faces.told.filter(|told| told.due != Time::NEVER));
            match faces.worker {
                0 => self.here = faces.here,
                _ => self.others.push(faces.here),
            }
        }
        for told in told {
            told.for_each(|peer, key, kind, body, due| {
                self.push_record(peer, key, kind, body, due)
            });
        }
    }

    /// Without a worker, the one with the fewest faces gets it.
    pub fn add(&mut self, spec: FaceSpec, worker: Option<usize>) -> FaceId {
        let counts = self.all_ports().map(|ports| ports.all.len()).zip(0..);
        let worker = worker.or(counts.min().map(|(_, worker)| worker)).unwrap_or(0);
        let (link, roster) = (Face::link_for(&spec), &mut *self.roster);
        let (id, defaults) = (roster.by_id.add(spec), roster.defaults.clone());
        roster.ordered.insert(id);
        if let Some((face, ports)) = roster.by_id.get_mut(id).zip(ports!(self, worker)) {
            (face.worker, face.slot) = (worker, ports.add(id, link));
        }
        if let Some(mut face) = self.wired_mut(id) {
            defaults.apply(&mut face);
            face.link.marking.enabled = defaults.kinds.congestion_marking;
        }
        id
    }

    pub fn remove(&mut self, id: FaceId) -> Option<Box<Face>> {
        self.clear_queue(id);
        self.set_peer(id, None);
        self.roster.ordered.remove(&id);
        let face = self.roster.by_id.remove(id)?;
        ports!(self, face.worker)?.all.remove(face.slot);
        Some(face)
    }

    pub fn get_mut(&mut self, id: FaceId) -> Option<&mut Face> {
        self.roster.by_id.get_mut(id)
    }

    pub fn wired_mut(&mut self, id: FaceId) -> Option<WiredMut<'_>> {
        let face = self.roster.by_id.get_mut(id)?;
        let Port { link, counts, .. } = &mut ports!(self, face.worker)?.all[face.slot];
        Some(WiredMut { face, link, counts })
    }

    pub fn set_peer(&mut self, id: FaceId, peer: Option<Peer>) {
        let roster = &mut *self.roster;
        let Some(face) = roster.by_id.get_mut(id) else { return };
        if let Some(old) = std::mem::replace(&mut face.peer, peer) {
            roster.by_peer.remove(&old.id);
        }
        roster.by_peer.extend(peer.map(|peer| (peer.id, id)));
    }

    pub fn with_channel<T>(
        &mut self,
        peer: Peer,
        act: impl FnOnce(&mut Channel) -> T,
    ) -> Option<T> {
        let channel = self.roster.by_id.get_mut(peer.face)?.channel.as_mut()?;
        let result = act(channel);
        self.control_due = Some(channel.deadline().min(self.control_due.unwrap_or(Time::NEVER)));
        Some(result)
    }

    pub fn set_control_due(&mut self, due: Time) {
        self.control_due = Some(due);
    }

    /// Drops all that a face's link holds.
    pub fn clear_queue(&mut self, id: FaceId) {
        self.place(id).into_iter().for_each(|(ports, slot)| ports.clear(slot));
    }

    fn all_ports(&mut self) -> impl Iterator<Item = &mut Ports> {
        [&mut self.here].into_iter().chain(&mut self.others)
    }
}

/// What faces are.
impl Faces {
    #[inline(always)]
    pub fn get(&self, id: FaceId) -> Option<&Face> {
        self.roster.by_id.get(id)
    }

    pub fn len(&self) -> usize {
        self.roster.by_id.len()
    }

    /// The faces in order of id, from `first` on.
    pub fn iter_from(&self, first: FaceId) -> impl Iterator<Item = &Face> {
        self.roster.ordered.range(first..).filter_map(|&id| self.get(id))
    }

    pub fn iter(&self) -> impl Iterator<Item = &Face> {
        self.iter_from(FaceId::FIRST)
    }

    #[inline]
    pub fn is_up(&self, id: FaceId) -> bool {
        self.get(id).is_some_and(|face| face.spec.up)
    }

    /// It is asked only off the usual path.
    #[cold]
    pub fn link_type(&self, id: FaceId) -> LinkType {
        self.get(id).map(|face| face.spec.link_type).unwrap_or_default()
    }

    /// The peer at the other end of a face.
    #[inline]
    pub fn peer_on(&self, id: FaceId) -> Option<Peer> {
        self.get(id)?.peer
    }

    /// The peer of a session that has not ended.
    #[inline]
    pub fn peer(&self, id: PeerId) -> Option<Peer> {
        self.peer_on(*self.roster.by_peer.get(&id)?)
    }

    pub fn peers(&self) -> impl Iterator<Item = Peer> {
        self.roster.by_peer.values().filter_map(|&face| self.peer_on(face))
    }

    /// The weight of a face's Interests in all PITs.
    pub fn pending(&self, id: FaceId) -> usize {
        let own = if self.pending.0 == id { self.pending.1 } else { 0 };
        self.get(id).map_or(0, |face| face.pending.load(Relaxed) + own).max(0).cast_unsigned()
    }

    /// Interests come in runs from one face, and a run touches what the workers share only once.
    #[inline]
    pub fn count_pending(&mut self, id: FaceId, change: isize) {
        if self.pending.0 != id {
            self.publish_pending();
            self.pending.0 = id;
        }
        self.pending.1 += change;
    }

    #[inline]
    pub fn publish_pending(&mut self) {
        let change = std::mem::take(&mut self.pending.1);
        if let Some(face) = self.get(self.pending.0).filter(|_| change != 0) {
            face.pending.fetch_add(change, Relaxed);
        }
    }
}

/// Records for peers.
impl Faces {
    /// Sends a peer an authenticated record within `delay`. Records arrive once and in order
    /// while the session lasts. Only one that finds 8 MiB of others waiting is dropped, and
    /// counted; a sender that heeds [`Self::is_busy`] never gets there.
    pub fn tell(&mut self, now: Time, peer: Peer, record: Record, body: &[u8], delay: Duration) {
        self.push_record(peer, None, record, body, now + delay);
    }

    /// Like [`Self::tell`], for a record that makes earlier ones with the same `key` needless,
    /// whatever their kind. One of those that has piled up behind the window is not sent.
    pub fn tell_latest(
        &mut self,
        now: Time,
        peer: Peer,
        key: &[u8],
        record: Record,
        body: &[u8],
        delay: Duration,
    ) {
        self.push_record(peer, Some(key), record, body, now + delay);
    }

    fn push_record(
        &mut self,
        peer: Peer,
        key: Option<&[u8]>,
        kind: Record,
        body: &[u8],
        due: Time,
    ) {
        if let Some(told) = &mut self.told {
            return told.push(peer, key, kind, body, due);
        }
        let Some(terms) = self.wired(peer.face).map(|face| face.link.terms()) else { return };
        // Without repeats below, a message in several fragments is that much more often lost.
        let room = if terms.is_reliable() { usize::MAX } else { terms.send_limit() };
        let is_taken = self.with_channel(peer, |channel| {
            channel.message_size = room.saturating_sub(SEAL_SIZE).clamp(512, LARGEST_MESSAGE);
            channel.push(kind, key, body, due)
        });
        self.refused_records += usize::from(is_taken == Some(false));
    }

    /// Whether records for a peer pile up, so that work which makes more of them should wait.
    pub fn is_busy(&self, peer: Peer) -> bool {
        self.backlog(peer) > BUSY_BACKLOG
    }

    /// Bytes of records that a peer has not acknowledged.
    pub fn backlog(&self, peer: Peer) -> usize {
        let channel = self.get(peer.face).and_then(|face| face.channel.as_deref());
        channel.map_or(0, Channel::backlog) + self.told.as_ref().map_or(0, Told::size)
    }

    /// When a channel next has something to send, or a worker's records must reach theirs.
    #[inline]
    pub fn control_due(&self) -> Time {
        self.control_due.or(self.told.as_ref().map(|told| told.due)).unwrap_or(Time::NEVER)
    }
}

/// Their links. Those of other workers are as if they were not there.
impl Faces {
    #[inline(always)]
    pub fn wired(&self, id: FaceId) -> Option<Wired<'_>> {
        let face = self.get(id)?;
        let ports = match face.worker {
            worker if worker == self.worker => &self.here,
            worker => self.others.get(worker.wrapping_sub(1))?,
        };
        let Port { link, counts, .. } = &ports.all[face.slot];
        Some(Wired { face, link, counts })
    }

    /// Those of [`Self::iter_from`].
    pub fn wired_from(&self, first: FaceId) -> impl Iterator<Item = Wired<'_>> {
        self.iter_from(first).filter_map(|face| self.wired(face.id))
    }

    #[inline(always)]
    pub fn port(&mut self, id: FaceId) -> Option<(&Face, &mut Port)> {
        let face = self.roster.by_id.get(id)?;
        Some((face, &mut ports!(self, face.worker)?.all[face.slot]))
    }

    /// Queues a packet and returns the bytes that it takes on the link, or else posts it to the
    /// worker that has the link.
    #[inline]
    pub fn send(
        &mut self,
        now: Time,
        label: Label,
        headers: &mut Headers<'_>,
        packet: &[u8],
    ) -> Result<Option<u64>, DropReason> {
        let face = self.roster.by_id.get(label.face).filter(|face| face.spec.up);
        let face = face.ok_or(DropReason::FaceDown)?;
        let (port, what) = ((face.slot, face.peer.is_some()), (label.kind, label.is_check));
        match ports!(self, face.worker) {
            Some(ports) => ports.send(now, port, what, headers, packet).map(Some),
            None => {
                let way = (face.worker, Bound::Links);
                self.here.post.push(way, label, headers, packet).map(|()| None)
            }
        }
    }

    /// Hands a frame to a face's link, which parses it into `frame`.
    #[inline(always)]
    pub fn receive<'a>(
        &mut self,
        now: Time,
        id: FaceId,
        wire: &'a [u8],
        frame: &mut Frame<'a>,
        drops: &mut Drops,
    ) -> Result<Received, DropReason> {
        let (ports, slot) = self.place(id).ok_or(DropReason::FaceDown)?;
        ports.receive(now, slot, wire, frame, drops)
    }

    #[inline]
    pub fn post(&mut self) -> &mut Post {
        &mut self.here.post
    }

    #[inline]
    pub fn waiting_post(&self) -> usize {
        self.here.post.weight
    }

    /// When [`Self::handle_timeout`] is next due for the worker's own links.
    #[inline]
    pub fn deadline(&self) -> Time {
        self.here.deadline()
    }

    pub fn handle_timeout(&mut self, now: Time, drops: &mut Drops) {
        self.all_ports().for_each(|ports| ports.handle_timeout(now, drops));
    }

    pub fn has_ready(&self) -> bool {
        self.here.has_ready()
    }

    #[inline]
    pub fn next_ready(&mut self) -> Option<FaceId> {
        self.here.next_ready()
    }

    #[inline]
    pub fn queue(&mut self, id: FaceId) -> Option<Queue<'_>> {
        self.place(id).map(|(ports, slot)| ports.queue(slot))
    }

    #[inline(always)]
    fn place(&mut self, id: FaceId) -> Option<(&mut Ports, usize)> {
        let face = self.roster.by_id.get(id)?;
        Some((ports!(self, face.worker)?, face.slot))
    }
}

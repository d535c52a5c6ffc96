//! All faces of a router, and sending on them.

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use foldhash::fast::FixedState;
use hashbrown::HashMap;

use super::link::Pool;
use super::registry::Registry;
use super::{
    Channel, Face, FaceId, FaceSpec, Kind, LinkType, Peer, PeerId, Queue, Received, Record,
    Transport,
};
use crate::config::{self, Config};
use crate::drops::Drops;
use crate::wire::{Frame, Headers};
use crate::{DropReason, Time};

/// The most that a control message adds to its records.
const SEAL_SIZE: usize = 80;
const LARGEST_MESSAGE: usize = 8000;
/// Work that can wait does so while a peer has this much to acknowledge.
const BUSY_BACKLOG: usize = 256 << 10;
/// At `limits.reassembly`, a face with no more unfinished packets than this takes another's place.
const FAIR_PARTIAL_PACKETS: usize = 4;
/// The faces among which that other is looked for.
const SEARCHED_FACES: usize = 32;

#[derive(Debug, Default)]
pub struct Faces {
    by_id: Registry,
    /// The router chooses these ids, so their hash needs no key.
    by_peer: HashMap<PeerId, FaceId, FixedState>,
    ordered: BTreeSet<FaceId>,
    agenda: Agenda,
    pool: Pool,
    defaults: Defaults,
    reassembly_limit: usize,
    /// No channel to a peer has anything to send before this.
    control_due: Option<Time>,
    /// Records that found no room since this was last taken.
    pub refused_records: usize,
}

/// What the config says about every face.
#[derive(Debug, Default)]
struct Defaults {
    listen_mtu: Option<usize>,
    kinds: config::faces::Faces,
}

impl Defaults {
    fn apply(&self, face: &mut Face) {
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

/// Which links need attention.
#[derive(Debug, Default)]
struct Agenda {
    ready: VecDeque<FaceId>,
    /// Each link with a deadline, at or before that. A later deadline does not move it.
    timers: BTreeSet<(Time, FaceId)>,
    earliest: Option<Time>,
}

impl Agenda {
    /// Follows every call of a link. Returns the bytes that the call has queued.
    #[inline]
    fn note(&mut self, face: &mut Face) -> u64 {
        if face.link.deadline() < face.armed {
            self.arm(face, face.link.deadline());
        }
        let added = face.link.bytes_sent() - face.traffic.out_bytes;
        face.traffic.out_bytes += added;
        if added > 0 && !std::mem::replace(&mut face.is_ready, true) {
            self.ready.push_back(face.id);
        }
        added
    }

    #[cold]
    fn arm(&mut self, face: &mut Face, time: Time) {
        self.timers.remove(&(std::mem::replace(&mut face.armed, time), face.id));
        self.timers.extend((time != Time::NEVER).then_some((time, face.id)));
        self.earliest = self.timers.first().map(|&(time, _)| time);
    }
}

impl Faces {
    pub fn configure(&mut self, config: &Config) {
        let limits = &config.limits;
        (self.pool.link_limit, self.pool.total_limit) = (limits.queue, limits.queues);
        self.reassembly_limit = limits.reassembly;
        let marks = config.faces.congestion_marking;
        // What a command has set stays, unless the setting changes.
        let marks = (marks != self.defaults.kinds.congestion_marking).then_some(marks);
        let listen_mtu = config.listen.mtu.map(usize::from);
        self.defaults = Defaults { listen_mtu, kinds: config.faces.clone() };
        for &id in &self.ordered {
            if let Some(face) = self.by_id.get_mut(id) {
                self.defaults.apply(face);
                face.link.marking.enabled = marks.unwrap_or(face.link.marking.enabled);
            }
        }
    }

    pub fn add(&mut self, spec: FaceSpec) -> FaceId {
        let id = self.by_id.add(spec);
        if let Some(face) = self.by_id.get_mut(id) {
            self.defaults.apply(face);
            face.link.marking.enabled = self.defaults.kinds.congestion_marking;
        }
        self.ordered.insert(id);
        id
    }

    pub fn remove(&mut self, id: FaceId) -> Option<Box<Face>> {
        self.clear_queue(id);
        self.set_peer(id, None);
        self.ordered.remove(&id);
        self.by_id.remove(id)
    }

    #[inline]
    pub fn get(&self, id: FaceId) -> Option<&Face> {
        self.by_id.get(id)
    }

    #[inline]
    pub fn get_mut(&mut self, id: FaceId) -> Option<&mut Face> {
        self.by_id.get_mut(id)
    }

    pub fn len(&self) -> usize {
        self.by_id.len()
    }

    /// The faces in order of id, from `first` on.
    pub fn iter_from(&self, first: FaceId) -> impl Iterator<Item = &Face> {
        self.ordered.range(first..).filter_map(|&id| self.get(id))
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
        self.peer_on(*self.by_peer.get(&id)?)
    }

    pub fn peers(&self) -> impl Iterator<Item = Peer> {
        self.by_peer.values().filter_map(|&face| self.peer_on(face))
    }

    pub fn set_peer(&mut self, id: FaceId, peer: Option<Peer>) {
        let Some(face) = self.by_id.get_mut(id) else { return };
        if let Some(old) = std::mem::replace(&mut face.peer, peer) {
            self.by_peer.remove(&old.id);
        }
        self.by_peer.extend(peer.map(|peer| (peer.id, id)));
    }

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
        let Some(terms) = self.get(peer.face).map(|face| face.link.terms()) else { return };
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
        self.get(peer.face).and_then(|face| face.channel.as_deref()).map_or(0, Channel::backlog)
    }

    pub fn with_channel<T>(
        &mut self,
        peer: Peer,
        act: impl FnOnce(&mut Channel) -> T,
    ) -> Option<T> {
        let channel = self.by_id.get_mut(peer.face)?.channel.as_mut()?;
        let result = act(channel);
        self.control_due = Some(channel.deadline().min(self.control_due.unwrap_or(Time::NEVER)));
        Some(result)
    }

    /// When some channel next has something to send.
    #[inline]
    pub fn control_due(&self) -> Time {
        self.control_due.unwrap_or(Time::NEVER)
    }

    pub fn set_control_due(&mut self, due: Time) {
        self.control_due = Some(due);
    }

    /// Queues a packet and returns the bytes that it takes on the link.
    #[inline]
    pub fn send(
        &mut self,
        now: Time,
        id: FaceId,
        kind: Kind,
        headers: &mut Headers<'_>,
        packet: &[u8],
    ) -> Result<u64, DropReason> {
        let face =
            self.by_id.get_mut(id).filter(|face| face.spec.up).ok_or(DropReason::FaceDown)?;
        face.link.send(now, kind, headers, packet, &mut self.pool)?;
        let added = self.agenda.note(face);
        face.traffic.count_out(kind, 0);
        if kind.is_control() {
            face.control_bytes += added;
        } else if face.peer.is_some() && !headers.fields.is_empty() {
            let (size, fields_size) = headers.sizes();
            let plain = Headers::frame_size(size - fields_size, packet.len());
            face.control_bytes += (Headers::frame_size(size, packet.len()) - plain) as u64;
        }
        Ok(added)
    }

    /// Hands a frame to a face's link, which parses it into `frame`.
    #[inline]
    pub fn receive<'a>(
        &mut self,
        now: Time,
        id: FaceId,
        wire: &'a [u8],
        frame: &mut Frame<'a>,
        drops: &mut Drops,
    ) -> Result<Received, DropReason> {
        let face = self.by_id.get_mut(id).ok_or(DropReason::FaceDown)?;
        face.traffic.in_bytes += wire.len() as u64;
        let received = face.link.receive(now, wire, frame, &mut self.pool, drops);
        if frame.headers.is_numbered() {
            self.agenda.note(face);
            if self.pool.partial > self.reassembly_limit {
                self.give_up_partial_packet(id);
                drops.count(DropReason::ReassemblyLimit);
            }
        }
        received
    }

    /// A sender that floods pushes out its own fragments before anybody else's.
    #[cold]
    fn give_up_partial_packet(&mut self, sender: FaceId) {
        let held = |id| self.get(id).map_or(0, |face| face.link.partial_packets());
        let others = self.agenda.timers.iter().take(SEARCHED_FACES).map(|&(_, id)| id);
        let other = (held(sender) <= FAIR_PARTIAL_PACKETS)
            .then(|| others.filter(|&id| id != sender).max_by_key(|&id| held(id)));
        let victim = other.flatten().filter(|&id| held(id) > 0).unwrap_or(sender);
        if let Some(face) = self.by_id.get_mut(victim) {
            face.link.give_up_partial_packet(&mut self.pool);
            // Emptied links must not fill the places that the next search looks at.
            self.agenda.arm(face, face.link.deadline());
        }
    }

    /// When [`Self::handle_timeout`] is next due.
    #[inline]
    pub fn deadline(&self) -> Time {
        self.agenda.earliest.unwrap_or(Time::NEVER)
    }

    /// Lets links repeat and acknowledge frames, and give up on fragments.
    pub fn handle_timeout(&mut self, now: Time, drops: &mut Drops) {
        while let Some(&(_, id)) = self.agenda.timers.first().filter(|(time, _)| *time <= now)
            && let Some(face) = self.by_id.get_mut(id)
        {
            self.agenda.arm(face, Time::NEVER);
            face.link.handle_timeout(now, &mut self.pool, drops);
            self.agenda.note(face);
        }
    }

    #[inline]
    pub fn next_ready(&mut self) -> Option<FaceId> {
        loop {
            let id = self.agenda.ready.pop_front()?;
            if let Some(face) = self.by_id.get_mut(id) {
                face.is_ready = false;
                return Some(id);
            }
        }
    }

    #[inline]
    pub fn queue(&mut self, id: FaceId) -> Option<Queue<'_>> {
        Some(self.by_id.get_mut(id)?.link.queue(&mut self.pool))
    }

    /// Drops all that a face's link holds.
    pub fn clear_queue(&mut self, id: FaceId) {
        if let Some(face) = self.by_id.get_mut(id) {
            face.link.clear(&mut self.pool);
            self.agenda.arm(face, Time::NEVER);
        }
    }
}

impl crate::status::Traffic {
    #[inline]
    pub(crate) fn count_in(&mut self, kind: Kind, bytes: usize) {
        self.in_bytes += bytes as u64;
        self.in_interests += u64::from(kind == Kind::Interest);
        self.in_data += u64::from(kind == Kind::Data);
        self.in_nacks += u64::from(kind == Kind::Nack);
    }

    #[inline]
    pub(crate) fn count_out(&mut self, kind: Kind, bytes: u64) {
        self.out_interests += u64::from(kind == Kind::Interest);
        self.out_data += u64::from(kind == Kind::Data);
        self.out_nacks += u64::from(kind == Kind::Nack);
        self.out_bytes += bytes;
    }
}

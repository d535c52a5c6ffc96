//! All faces of a router, and sending on them.

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use foldhash::fast::FixedState;
use hashbrown::HashMap;

use super::registry::Registry;
use super::{Channel, Face, FaceId, FaceSpec, Peer, PeerId, Record, Transport};
use crate::config::Limits;
use crate::wire::{Fields, Headers, frame_length};
use crate::{DropReason, Time};

/// Emptied buffers are shared, so that an idle face holds none and a busy one finds it warm.
const SPARE_BUFFERS: usize = 8;
const LARGEST_SPARE: usize = 2 << 20;
/// The most that a control message adds to its records.
const SEAL_SIZE: usize = 80;

/// What a frame counts as.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Interest,
    Data,
    Nack,
    Control,
}

#[derive(Debug, Default)]
pub struct Faces {
    by_id: Registry,
    /// The router chooses these ids, so their hash needs no key.
    by_peer: HashMap<PeerId, FaceId, FixedState>,
    ordered: BTreeSet<FaceId>,
    ready: VecDeque<FaceId>,
    pool: Pool,
    queue_limit: usize,
    total_limit: usize,
    /// No channel to a peer has anything to send before this.
    control_due: Option<Time>,
}

#[derive(Debug, Default)]
struct Pool {
    spare: Vec<Vec<u8>>,
    queued: usize,
}

impl Faces {
    pub fn set_limits(&mut self, limits: &Limits) {
        (self.queue_limit, self.total_limit) = (limits.queue, limits.queues);
    }

    pub fn add(&mut self, spec: FaceSpec) -> FaceId {
        let id = self.by_id.add(spec);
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

    /// Sends a peer an authenticated record within `delay`. Records arrive once and in order,
    /// or else the session ends.
    pub fn tell(&mut self, now: Time, peer: Peer, record: Record, body: &[u8], delay: Duration) {
        let limit = self.get(peer.face).map_or(0, |face| face.send_limit());
        let size = limit.saturating_sub(SEAL_SIZE).clamp(512, 8000);
        self.with_channel(peer, |channel| channel.push(record.0, body, size, now + delay));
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
        let before = face.queued();
        let is_filling = face.marking.is_due(now, before) || before > self.queue_limit / 2;
        // Faces whose reader has stalled give way first when all queues together run short.
        let total_limit = self.total_limit >> u8::from(face.marking.is_standing());
        // Control messages get some slack, so that congestion does not end a peering.
        let limit =
            self.queue_limit.saturating_add(if kind == Kind::Control { 64 << 10 } else { 0 });
        let is_full = before + packet.len() > limit && !(face.is_paced && kind == Kind::Data);
        if before > 0 && (is_full || self.pool.queued > total_limit) {
            return Err(DropReason::QueueFull);
        }
        if is_filling && face.marking.enabled && kind != Kind::Control {
            headers.congestion_mark = headers.congestion_mark.max(1);
        }
        if face.queue.buffer.capacity() == 0 {
            face.queue.buffer = self.pool.spare.pop().unwrap_or_default();
        }
        let (size, fields_size) = headers.sizes();
        if Headers::frame_size(size, packet.len()) <= face.send_limit() {
            headers.encode_sized(size, packet, &mut face.queue.buffer);
        } else if !send_large(face, headers, packet) {
            return Err(DropReason::Oversize);
        }

        let added = face.queued() - before;
        self.pool.queued += added;
        let added = added as u64;
        face.traffic.count_out(kind, added);
        if kind == Kind::Control {
            face.control_bytes += added;
        } else if face.peer.is_some() && !headers.fields.is_empty() {
            let plain = Headers::frame_size(size - fields_size, packet.len());
            face.control_bytes += (Headers::frame_size(size, packet.len()) - plain) as u64;
        }
        if !std::mem::replace(&mut face.is_ready, true) {
            self.ready.push_back(id);
        }
        Ok(added)
    }

    #[inline]
    pub fn next_ready(&mut self) -> Option<FaceId> {
        loop {
            let id = self.ready.pop_front()?;
            if let Some(face) = self.by_id.get_mut(id) {
                face.is_ready = false;
                return Some(id);
            }
        }
    }

    #[inline]
    pub fn queue(&mut self, id: FaceId) -> Option<Queue<'_>> {
        Some(Queue { face: self.by_id.get_mut(id)?, pool: &mut self.pool })
    }

    pub fn clear_queue(&mut self, id: FaceId) {
        if let Some(mut queue) = self.queue(id) {
            queue.consume(usize::MAX);
        }
    }
}

/// A stream cannot fragment, and a frame over the limit would make its reader hang up. The
/// packet matters more than its headers, so those go first, the token last.
#[cold]
fn send_large(face: &mut Face, headers: &mut Headers<'_>, packet: &[u8]) -> bool {
    let limit = face.send_limit();
    let omissions: [fn(&mut Headers<'_>); 5] = [
        |_| {},
        |headers| headers.path = &[],
        |headers| (headers.fields, headers.congestion_mark) = (Fields::NONE, 0),
        |headers| headers.incoming_face = None,
        |headers| headers.token = &[],
    ];
    omissions.into_iter().any(|omit| {
        omit(headers);
        if Headers::frame_size(headers.size(), packet.len()) <= limit {
            headers.encode(packet, &mut face.queue.buffer);
            return true;
        }
        face.spec.transport == Transport::Udp && face.queue.fragment(headers, packet, limit)
    })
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

/// The frames that wait to be sent on a face. What the driver leaves here counts as
/// congestion: later packets are marked, and dropped once the queue is full.
#[derive(Debug)]
pub struct Queue<'a> {
    face: &'a mut Face,
    pool: &'a mut Pool,
}

impl Queue<'_> {
    /// All frames, back to back.
    #[inline]
    pub fn bytes(&self) -> &[u8] {
        self.face.queue.bytes()
    }

    /// The same bytes frame by frame, provided that only whole frames have been consumed.
    #[inline]
    pub fn frames(&self) -> impl Iterator<Item = &[u8]> {
        let mut rest = self.bytes();
        std::iter::from_fn(move || rest.split_off(..frame_length(rest, usize::MAX).ok()??))
    }

    /// If the queue holds exactly one frame, exchanges that for `empty` rather than copy it.
    #[inline]
    pub(crate) fn take_only_frame(&mut self, empty: &mut Vec<u8>) -> bool {
        let whole = self.face.queue.buffer.len();
        let is_only = self.bytes().len() == whole
            && frame_length(self.bytes(), usize::MAX) == Ok(Some(whole));
        if is_only {
            empty.clear();
            std::mem::swap(empty, &mut self.face.queue.buffer);
            self.pool.queued -= whole;
            self.consume(0);
        }
        is_only
    }

    /// Removes bytes from the front.
    #[inline]
    pub fn consume(&mut self, bytes: usize) {
        let bytes = bytes.min(self.bytes().len());
        self.face.queue.consume(bytes);
        self.pool.queued -= bytes;
        if self.face.queue.buffer.is_empty() {
            let buffer = std::mem::take(&mut self.face.queue.buffer);
            if self.pool.spare.len() < SPARE_BUFFERS
                && (1..=LARGEST_SPARE).contains(&buffer.capacity())
            {
                self.pool.spare.push(buffer);
            }
        }
    }
}

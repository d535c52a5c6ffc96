//! The links of one worker's faces, with their timers and the memory that they share.

use std::collections::{BTreeSet, VecDeque};

use slab::Slab;

use super::link::Pool;
use super::post::Post;
use super::{FaceId, Kind, Link, Queue, Received};
use crate::drops::Drops;
use crate::status::Traffic;
use crate::wire::{Frame, Headers};
use crate::{DropReason, Time};

/// At `limits.reassembly`, a face with no more unfinished packets than this takes another's place.
const FAIR_PARTIAL_PACKETS: usize = 4;
/// The faces among which that other is looked for.
const SEARCHED_FACES: usize = 32;

/// The part of a face that every packet changes.
#[derive(Debug)]
pub struct Port {
    pub link: Link,
    pub counts: Counts,
    face: FaceId,
    /// Whether it is in the list of those that have gained frames.
    is_ready: bool,
    /// The time under which it is in the list of timers.
    armed: Time,
}

#[derive(Debug, Default)]
pub struct Counts {
    pub traffic: Traffic,
    pub control_bytes: u64,
    pub check_bytes: u64,
}

/// A face with the slot of its port.
type Place = (FaceId, usize);

#[derive(Debug, Default)]
pub struct Ports {
    pub all: Slab<Port>,
    pub pool: Pool,
    pub reassembly_limit: usize,
    pub post: Post,
    agenda: Agenda,
}

/// Which links need attention.
#[derive(Debug, Default)]
struct Agenda {
    ready: VecDeque<Place>,
    /// Each link with a deadline, at or before that. A later deadline does not move it.
    timers: BTreeSet<(Time, Place)>,
    earliest: Option<Time>,
}

impl Agenda {
    /// Follows every call of a link. Returns the bytes that the call has queued.
    #[inline(always)]
    fn note(&mut self, port: &mut Port, slot: usize) -> u64 {
        if port.link.deadline() < port.armed {
            self.arm(port, slot, port.link.deadline());
        }
        let added = port.link.bytes_sent() - port.counts.traffic.out_bytes;
        port.counts.traffic.out_bytes += added;
        if added > 0 && !std::mem::replace(&mut port.is_ready, true) {
            self.ready.push_back((port.face, slot));
        }
        added
    }

    #[cold]
    fn arm(&mut self, port: &mut Port, slot: usize, time: Time) {
        let place = (port.face, slot);
        self.timers.remove(&(std::mem::replace(&mut port.armed, time), place));
        self.timers.extend((time != Time::NEVER).then_some((time, place)));
        self.earliest = self.timers.first().map(|&(time, _)| time);
    }
}

impl Ports {
    pub fn add(&mut self, face: FaceId, link: Link) -> usize {
        let (counts, is_ready) = Default::default();
        self.all.insert(Port { link, counts, face, is_ready, armed: Time::NEVER })
    }

    /// Drops all that a link holds.
    pub fn clear(&mut self, slot: usize) {
        let port = &mut self.all[slot];
        port.link.clear(&mut self.pool);
        self.agenda.arm(port, slot, Time::NEVER);
    }

    /// Queues a packet and returns the bytes that it takes on the link.
    #[inline(always)]
    pub fn send(
        &mut self,
        now: Time,
        (slot, is_peer): (usize, bool),
        (kind, is_check): (Kind, bool),
        headers: &mut Headers<'_>,
        packet: &[u8],
    ) -> Result<u64, DropReason> {
        let port = &mut self.all[slot];
        port.link.send(now, kind, headers, packet, &mut self.pool)?;
        let (added, counts) = (self.agenda.note(port, slot), &mut port.counts);
        counts.traffic.count_out(kind, 0);
        counts.check_bytes += u64::from(is_check) * added;
        if kind.is_control() {
            counts.control_bytes += added;
        } else if is_peer && !headers.fields.is_empty() {
            let (size, fields_size) = headers.sizes();
            let plain = Headers::frame_size(size - fields_size, packet.len());
            counts.control_bytes += (Headers::frame_size(size, packet.len()) - plain) as u64;
        }
        Ok(added)
    }

    /// Hands a frame to a link, which parses it into `frame`.
    #[inline(always)]
    pub fn receive<'a>(
        &mut self,
        now: Time,
        slot: usize,
        wire: &'a [u8],
        frame: &mut Frame<'a>,
        drops: &mut Drops,
    ) -> Result<Received, DropReason> {
        let port = &mut self.all[slot];
        port.counts.traffic.in_bytes += wire.len() as u64;
        let received = port.link.receive(now, wire, frame, &mut self.pool, drops);
        if frame.headers.is_numbered() {
            self.agenda.note(port, slot);
            if self.pool.partial > self.reassembly_limit {
                self.give_up_partial_packet(slot);
                drops.count(DropReason::ReassemblyLimit);
            }
        }
        received
    }

    /// A sender that floods pushes out its own fragments before anybody else's.
    #[cold]
    fn give_up_partial_packet(&mut self, sender: usize) {
        let held = |slot: usize| self.all[slot].link.partial_packets();
        let others = self.agenda.timers.iter().take(SEARCHED_FACES).map(|&(_, (_, slot))| slot);
        let other = (held(sender) <= FAIR_PARTIAL_PACKETS)
            .then(|| others.filter(|&slot| slot != sender).max_by_key(|&slot| held(slot)));
        let victim = other.flatten().filter(|&slot| held(slot) > 0).unwrap_or(sender);
        let port = &mut self.all[victim];
        port.link.give_up_partial_packet(&mut self.pool);
        // Emptied links must not fill the places that the next search looks at.
        self.agenda.arm(port, victim, port.link.deadline());
    }

    /// When [`Self::handle_timeout`] is next due.
    #[inline]
    pub fn deadline(&self) -> Time {
        self.agenda.earliest.unwrap_or(Time::NEVER)
    }

    /// Lets links repeat and acknowledge frames, and give up on fragments.
    pub fn handle_timeout(&mut self, now: Time, drops: &mut Drops) {
        while let Some(&(_, (_, slot))) = self.agenda.timers.first().filter(|it| it.0 <= now) {
            let port = &mut self.all[slot];
            self.agenda.arm(port, slot, Time::NEVER);
            port.link.handle_timeout(now, &mut self.pool, drops);
            self.agenda.note(port, slot);
        }
    }

    pub fn has_ready(&self) -> bool {
        !self.agenda.ready.is_empty()
    }

    #[inline]
    pub fn next_ready(&mut self) -> Option<FaceId> {
        loop {
            let (face, slot) = self.agenda.ready.pop_front()?;
            if let Some(port) = self.all.get_mut(slot).filter(|port| port.face == face) {
                port.is_ready = false;
                return Some(face);
            }
        }
    }

    #[inline]
    pub fn queue(&mut self, slot: usize) -> Queue<'_> {
        self.all[slot].link.queue(&mut self.pool)
    }
}

impl Traffic {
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

    pub(crate) fn absorb(&mut self, other: &Self) {
        self.in_interests += other.in_interests;
        self.in_data += other.in_data;
        self.in_nacks += other.in_nacks;
        self.in_bytes += other.in_bytes;
        self.out_interests += other.out_interests;
        self.out_data += other.out_data;
        self.out_nacks += other.out_nacks;
        self.out_bytes += other.out_bytes;
    }
}

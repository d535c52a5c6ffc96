//! A session with a peer: sealed messages, signs of life and the link's delay.

use std::time::Duration;

use super::Domain;
use super::handshake::transmit;
use super::local::Local;
use super::message::{Challenge, Keys, Signed, kind};
use crate::face::Record;
use crate::face::{FaceId, Peer, PeerId};
use crate::forward::Notice;
use crate::wire::tlv::{Put, Reader};
use crate::{DropReason, Time};

/// Once a keepalive is overdue the peer is probed this many times an interval, so that a few
/// lost packets do not end a session.
const PROBES_PER_INTERVAL: u32 = 8;
const DEAD_INTERVALS: u32 = 3;
/// The delay is half the shortest of this many round trips, which leaves out queueing.
const SAMPLES: usize = 8;
/// What may wait for a peer besides a whole link state.
const BACKLOG_MARGIN: usize = 8 << 20;

pub struct Session {
    pub name: Box<str>,
    pub mine: Challenge,
    pub theirs: Challenge,
    /// Counters of the latest messages. One that is not higher is a replay.
    sent: u64,
    received: u64,
    heard: Time,
    keepalive_at: Time,
    probed: Time,
    /// The peer's latest stamp, which means nothing here, and when it came.
    stamp: Option<(u64, Time)>,
    round_trips: [u32; SAMPLES],
    samples: usize,
    /// The delay that the link state has.
    pub published_delay: Option<u32>,
}

impl Session {
    pub fn delay(&self) -> Option<u32> {
        self.round_trips.iter().take(self.samples).min().map(|shortest| shortest / 2)
    }

    pub fn on_new_interval(&mut self, now: Time) {
        (self.heard, self.keepalive_at) = (now, now);
    }

    fn probe_at(&self, interval: Duration) -> Time {
        let again = self.probed + interval / PROBES_PER_INTERVAL;
        if self.samples == 0 { again } else { again.max(self.heard + interval * 5 / 4) }
    }

    fn dead_at(&self, interval: Duration) -> Time {
        self.heard + interval * DEAD_INTERVALS
    }

    /// Sends `kind`, the counter, the acknowledgement, `numbers`, and the records of message `batch`.
    fn send(
        &mut self,
        node: &mut Local<'_>,
        face: FaceId,
        sealer: &mut Sealer<'_>,
        kind: u8,
        numbers: &[u64],
        batch: Option<u64>,
    ) {
        let Some(channel) = node.faces.get_mut(face).and_then(|face| face.channel.as_mut()) else {
            return;
        };
        self.sent += 1;
        let mut head = Vec::with_capacity(48);
        [kind.into(), self.sent, channel.take_ack()]
            .iter()
            .chain(numbers)
            .chain(&batch)
            .for_each(|&number| head.put_varnum(number));
        let records = batch.map_or(&[][..], |number| channel.message(number));
        sealer.keys.seal(Some((&self.mine, &self.theirs)), &head, records, sealer.packet);
        transmit(node, face, sealer.packet);
    }

    fn send_keepalive(
        &mut self,
        node: &mut Local<'_>,
        face: FaceId,
        sealer: &mut Sealer<'_>,
        kind: u8,
    ) {
        // Stamps count from 1, because 0 stands for none.
        let (echo, held) = self
            .stamp
            .take()
            .map_or((0, 0), |(stamp, came)| (stamp, node.now.as_micros() - came.as_micros()));
        self.send(node, face, sealer, kind, &[node.now.as_micros() + 1, echo, held], None);
    }

    /// Returns whether the delay has moved far enough to be published again.
    fn on_keepalive(&mut self, now: Time, mut body: Reader<'_>) -> Option<bool> {
        let (stamp, echo, held): (u64, u64, u64) = (body.number()?, body.number()?, body.number()?);
        self.stamp = Some((stamp, now));
        if echo > 0 {
            let round_trip = (now.as_micros() + 1).saturating_sub(echo).saturating_sub(held);
            self.round_trips[self.samples % SAMPLES] = round_trip.try_into().unwrap_or(u32::MAX);
            self.samples += 1;
        }
        let delay = self.delay()?;
        Some(self.published_delay.is_none_or(|old| old.abs_diff(delay) > (old / 4).max(500)))
    }
}

struct Sealer<'a> {
    keys: &'a Keys,
    packet: &'a mut Vec<u8>,
}

impl Domain {
    pub(super) fn begin_session(
        &mut self,
        node: &mut Local<'_>,
        id: FaceId,
        name: &str,
        mine: Challenge,
        theirs: Challenge,
    ) {
        self.end_session(node, id, "it has started anew");
        let Some(face) = node.faces.get_mut(id) else { return };
        tracing::info!(peer = name, uri = face.spec.uri, "peer is up");
        face.greeting.sessions += 1;
        face.peer_name = Some(name.into());
        face.channel = Some(Box::default());
        self.sessions_made = self.sessions_made.checked_add(1).unwrap_or(1);
        let (now, peer) = (node.now, Peer { id: PeerId(self.sessions_made), face: id, delay: 0 });
        node.faces.set_peer(id, Some(peer));
        node.routes.touch_face(id);
        node.notices.push_back(Notice::PeersChanged);
        let mut session = Session {
            name: name.into(),
            mine,
            theirs,
            sent: 0,
            received: 0,
            heard: now,
            keepalive_at: now + self.settings.hello_interval,
            probed: now,
            stamp: None,
            round_trips: [0; SAMPLES],
            samples: 0,
            published_delay: None,
        };
        session.send_keepalive(
            node,
            id,
            &mut Sealer { keys: &self.keys, packet: &mut self.scratch },
            kind::PROBE,
        );
        self.sessions.insert(id, session);
        self.sessions_due = now;
        super::flood::send_everything(node, peer);
    }

    pub(super) fn end_session(&mut self, node: &mut Local<'_>, id: FaceId, reason: &str) {
        let Some(session) = self.sessions.remove(&id) else { return };
        tracing::info!(peer = &*session.name, reason, "peer is down");
        node.faces.set_peer(id, None);
        if let Some(face) = node.faces.get_mut(id) {
            face.channel = None;
        }
        node.notices.push_back(Notice::PeersChanged);
        self.flooding.on_links_changed(node.now);
        self.routing.recompute.request(node.now);
    }

    pub(super) fn on_sealed(
        &mut self,
        node: &mut Local<'_>,
        face: FaceId,
        signed: Signed<'_>,
    ) -> Result<(), DropReason> {
        let (Some(session), Some(peer)) = (self.sessions.get_mut(&face), node.faces.peer_on(face))
        else {
            self.reopen(node, face);
            return Err(DropReason::Unauthenticated);
        };
        let mut body = Reader(signed.body);
        let head =
            (|| Some((body.number::<u8>()?, body.number::<u64>()?, body.number::<u64>()?)))();
        let is_genuine = |&(_, counter, _): &_| {
            counter > session.received
                && self.keys.verify(Some((&session.theirs, &session.mine)), signed)
        };
        let (kind, counter, ack) = head.filter(is_genuine).ok_or(DropReason::Unauthenticated)?;
        (session.received, session.heard) = (counter, node.now);
        let now = node.now;
        node.faces.with_channel(peer, |channel| channel.on_ack(now, ack, peer.round_trip()));

        match kind {
            kind::KEEPALIVE | kind::PROBE => {
                if session.on_keepalive(now, body) == Some(true) {
                    self.flooding.on_links_changed(now);
                }
                if let Some(delay) = session.delay().filter(|&delay| delay != peer.delay) {
                    node.faces.set_peer(face, Some(Peer { delay, ..peer }));
                }
                if kind == kind::PROBE {
                    session.send_keepalive(
                        node,
                        face,
                        &mut Sealer { keys: &self.keys, packet: &mut self.scratch },
                        kind::KEEPALIVE,
                    );
                }
            }
            kind::RECORDS => {
                let number = body.number().ok_or(DropReason::Malformed)?;
                if node.faces.with_channel(peer, |channel| channel.on_message(now, number, body.0))
                    == Some(true)
                {
                    self.deliver(node, peer, body.0);
                    while let Some(Some(records)) =
                        node.faces.with_channel(peer, |channel| channel.take_early())
                    {
                        self.deliver(node, peer, &records);
                    }
                }
            }
            // An acknowledgement is done with, and a later version may know more kinds.
            _ => {}
        }
        Ok(())
    }

    fn deliver(&mut self, node: &mut Local<'_>, peer: Peer, records: &[u8]) {
        let mut records = Reader(records);
        while let (Some([kind]), Some(body)) = (records.array(), records.sized()) {
            match Record(kind) {
                Record::PAGE => self.on_page(node, peer, Reader(body)),
                record => self.inbox.push(peer, record, body),
            }
        }
    }

    /// Sends the records, repeats and acknowledgements that are due.
    pub fn flush(&mut self, node: &mut Local<'_>) {
        let now = node.now;
        let mut sealer = Sealer { keys: &self.keys, packet: &mut self.scratch };
        let (mut due, mut stalled) = (Time::NEVER, None);
        for (&face, session) in &mut self.sessions {
            let Some(peer) = node.faces.peer_on(face) else { continue };
            for number in node
                .faces
                .with_channel(peer, |channel| channel.take_due(now, peer.round_trip()))
                .unwrap_or_default()
            {
                session.send(node, face, &mut sealer, kind::RECORDS, &[], Some(number));
            }
            if node.faces.with_channel(peer, |channel| channel.owes_ack(now)) == Some(true) {
                session.send(node, face, &mut sealer, kind::ACK, &[], None);
            }
            due = due.min(
                node.faces.with_channel(peer, |channel| channel.deadline()).unwrap_or(Time::NEVER),
            );
            if node.faces.backlog(peer) > node.limits.link_state.saturating_add(BACKLOG_MARGIN) {
                stalled = Some(face);
            }
        }
        node.faces.set_control_due(due);
        // A new session starts from a clean state, so nothing that was queued is needed.
        if let Some(face) = stalled {
            node.drops.count(DropReason::ControlBacklog);
            self.end_session(node, face, "it does not keep up with control messages");
        }
    }

    pub(super) fn keep_alive(&mut self, node: &mut Local<'_>) {
        let (now, interval) = (node.now, self.settings.hello_interval);
        let silent = self.sessions.iter().filter(|(_, session)| session.dead_at(interval) <= now);
        for face in silent.map(|(&face, _)| face).collect::<Vec<_>>() {
            self.end_session(node, face, "it has fallen silent");
        }
        let mut sealer = Sealer { keys: &self.keys, packet: &mut self.scratch };
        self.sessions_due = Time::NEVER;
        for (&face, session) in &mut self.sessions {
            let is_probed = session.probe_at(interval) <= now;
            if is_probed {
                session.probed = now;
            }
            if is_probed || session.keepalive_at <= now {
                session.send_keepalive(
                    node,
                    face,
                    &mut sealer,
                    if is_probed { kind::PROBE } else { kind::KEEPALIVE },
                );
                session.keepalive_at = now + interval;
            }
            let next =
                session.keepalive_at.min(session.probe_at(interval)).min(session.dead_at(interval));
            self.sessions_due = self.sessions_due.min(next);
        }
    }
}

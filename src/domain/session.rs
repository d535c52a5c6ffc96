//! A session with a peer: sealed messages, signs of life and the link's delay.

use std::time::Duration;

use tracing::Span;

use super::Domain;
use super::handshake::transmit;
use super::local::Local;
use super::message::{self, Challenge, Content, Keepalive, Keys, LARGE_SEAL, Sealed, Signed};
use super::mtu::Prober;
use crate::face::{
    FaceId, Features, Kind, Learnt, Link, Peer, PeerId, Persistency, Record, Sighting, Turn, Window,
};
use crate::forward::Notice;
use crate::{DropReason, Time};

/// Once a keepalive is overdue the peer is probed this many times an interval, so that a few
/// lost packets do not end a session.
const PROBES_PER_INTERVAL: u32 = 8;
pub const DEAD_INTERVALS: u32 = 3;
/// The delay is half the shortest of this many round trips, which leaves out queueing.
const SAMPLES: usize = 8;
/// Pages that may wait for a peer besides a whole link state: those of routers since forgotten.
const BACKLOG_MARGIN: usize = 8 << 20;

pub struct Session {
    pub name: Box<str>,
    pub mine: Challenge,
    pub theirs: Challenge,
    span: Span,
    /// The counter of the latest message sent, and those of the last thousand received. One that
    /// comes twice, or is older than these, is a replay.
    sent: u64,
    received: Window<16>,
    heard: Time,
    keepalive_at: Time,
    probed: Time,
    /// The peer's latest stamp, which means nothing here, and when it came.
    stamp: Option<(u64, Time)>,
    round_trips: [u32; SAMPLES],
    samples: usize,
    prober: Prober,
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

    /// Puts the next message in the sealer's packet. A keepalive is padded to make that `size` bytes.
    fn seal(&mut self, sealer: &mut Sealer<'_>, ack: u64, content: Content<'_>, size: usize) {
        self.sent += 1;
        let (mut head, records) = Sealed { counter: self.sent, ack, content }.body();
        head.resize(head.len().max(size.saturating_sub(LARGE_SEAL)), 0);
        sealer.keys.seal(Some((&self.mine, &self.theirs)), &head, records, sealer.packet);
    }

    /// Sends the message of records that has this number, or else only an acknowledgement.
    fn send(
        &mut self,
        node: &mut Local<'_>,
        face: FaceId,
        sealer: &mut Sealer<'_>,
        number: Option<u64>,
    ) {
        let Some(channel) = node.faces.get_mut(face).and_then(|face| face.channel.as_mut()) else {
            return;
        };
        let ack = channel.take_ack();
        let records = number.map(|number| Content::Records(number, channel.message(number)));
        self.seal(sealer, ack, records.unwrap_or(Content::Ack), 0);
        transmit(node, face, Kind::Control, sealer.packet);
    }

    /// Each keepalive repeats the link's terms, so they need no acknowledgement.
    fn send_keepalive(
        &mut self,
        node: &mut Local<'_>,
        id: FaceId,
        sealer: &mut Sealer<'_>,
        wants_reply: bool,
    ) {
        let Some(face) = node.faces.wired_mut(id) else { return };
        let Some(channel) = &mut face.face.channel else { return };
        // Stamps count from 1, because 0 stands for none.
        let stamp = node.now.as_micros() + 1;
        let (echo, held) = self
            .stamp
            .take()
            .map_or((0, 0), |(stamp, came)| (stamp, node.now.as_micros() - came.as_micros()));
        let terms = Keepalive::terms_of(face.link.terms().offer());
        let keepalive = Keepalive { wants_reply, stamp, echo, held, terms };
        self.seal(sealer, channel.take_ack(), Content::Keepalive(keepalive), 0);
        transmit(node, id, Kind::Control, sealer.packet);
    }

    /// Probes may well be lost, so they carry no acknowledgement and no echo.
    fn probe_path(
        &mut self,
        node: &mut Local<'_>,
        id: FaceId,
        sealer: &mut Sealer<'_>,
        interval: Duration,
    ) {
        // A first round trip shows that the peer has the session, and so takes large frames.
        let Some(face) = node.faces.wired(id).filter(|_| self.samples > 0) else { return };
        let round_trip = face.peer.map_or(Duration::ZERO, Peer::round_trip);
        let terms = Keepalive::terms_of(face.link.terms().offer());
        for (size, stamp) in self.prober.take_due(node.now, face.link, round_trip, interval) {
            let probe = Keepalive { wants_reply: true, stamp, echo: 0, held: 0, terms };
            self.seal(sealer, 0, Content::Keepalive(probe), size);
            debug_assert_eq!(sealer.packet.len(), size);
            transmit(node, id, Kind::Probe, sealer.packet);
        }
    }

    /// Takes the echo of an own stamp, which times the link or proves a size.
    fn on_echo(&mut self, now: Time, link: &mut Link, reply: &Keepalive) -> Result<(), DropReason> {
        if !Prober::is_stamp(reply.echo) {
            let round_trip =
                (now.as_micros() + 1).saturating_sub(reply.echo).saturating_sub(reply.held);
            self.round_trips[self.samples % SAMPLES] = round_trip.try_into().unwrap_or(u32::MAX);
            self.samples += 1;
        } else if let Some(size) = self.prober.on_echo(reply.echo)? {
            let (before, ceiling) = (link.terms().send_limit(), link.terms().ceiling());
            learn(link, |learnt| learnt.probed_mtu = Some(size).filter(|&size| size < ceiling));
            if let mtu = link.terms().send_limit()
                && mtu != before
            {
                tracing::info!(parent: &self.span, mtu, "probes have found the path's MTU");
            }
        }
        Ok(())
    }

    /// Whether the delay has moved far enough to be published again.
    fn has_new_delay(&self) -> bool {
        self.delay().is_some_and(|delay| {
            self.published_delay.is_none_or(|old| old.abs_diff(delay) > (old / 4).max(500))
        })
    }
}

fn learn(link: &mut Link, change: impl FnOnce(&mut Learnt)) {
    link.amend(|terms| terms.session.as_mut().map_or((), change));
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
        let Some(mut face) = node.faces.wired_mut(id) else { return };
        // At the level of errors, so that every line that is logged has the name.
        let span = tracing::error_span!("session", peer = name, uri = face.spec.uri);
        // Whoever was warned that it is gone also hears that it is back.
        if face.greeting.is_missed || face.greeting.mismatch.is_some() {
            tracing::warn!(parent: &span, "peer is up");
        } else {
            tracing::info!(parent: &span, "peer is up");
        }
        face.greeting.on_session();
        face.peer_name = Some(name.into());
        face.channel = Some(Box::default());
        face.link
            .amend(|terms| (terms.session, terms.has_peered) = (Some(Learnt::default()), true));
        forget_earlier_faces(node, name);
        self.sessions_made = self.sessions_made.checked_add(1).unwrap_or(1);
        let (now, features) = (node.now, message::features_of(&theirs));
        let peer = Peer { id: PeerId(self.sessions_made), face: id, delay: 0, features };
        node.faces.set_peer(id, Some(peer));
        node.routes.touch_face(id);
        node.notices.push_back(Notice::PeersChanged);
        let mut session = Session {
            name: name.into(),
            mine,
            theirs,
            span,
            sent: 0,
            received: Window::new(0),
            heard: now,
            keepalive_at: now + self.settings.hello_interval,
            probed: now,
            stamp: None,
            round_trips: [0; SAMPLES],
            samples: 0,
            prober: Prober::default(),
            published_delay: None,
        };
        session.send_keepalive(
            node,
            id,
            &mut Sealer { keys: &self.keys, packet: &mut self.scratch },
            true,
        );
        self.sessions.insert(id, session);
        self.sessions_due = now;
        super::flood::send_everything(node, peer);
    }

    pub(super) fn end_session(&mut self, node: &mut Local<'_>, id: FaceId, reason: &str) {
        let Some(session) = self.sessions.remove(&id) else { return };
        tracing::warn!(parent: &session.span, reason, "peer is down");
        node.faces.set_peer(id, None);
        if let Some(mut face) = node.faces.wired_mut(id) {
            face.channel = None;
            face.link.amend(|terms| terms.session = None);
            (face.greeting.patience, face.greeting.is_missed) = (Some(self.patience()), true);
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
        let is_genuine =
            |session: &Session| self.keys.verify(Some((&session.theirs, &session.mine)), signed);
        if !self.sessions.get(&face).is_some_and(is_genuine)
            && !self.on_unknown_seal(node, face, signed)
        {
            return Err(DropReason::Unauthenticated);
        }
        let (Some(session), Some(peer)) = (self.sessions.get_mut(&face), node.faces.peer_on(face))
        else {
            return Err(DropReason::Unauthenticated);
        };
        let Sealed { counter, ack, content } =
            Sealed::parse(signed.body).ok_or(DropReason::Malformed)?;
        let (now, sighting) = (node.now, session.received.note(counter));
        match sighting {
            // Messages that were held back must not keep a dead peer alive.
            Sighting::Newest => session.heard = now,
            Sighting::Late => {}
            Sighting::Again | Sighting::Forgotten => return Err(DropReason::Unauthenticated),
        }
        let _entered = session.span.clone().entered();
        node.faces.with_channel(peer, |channel| channel.on_ack(now, ack, peer.round_trip()));
        match content {
            Content::Keepalive(keepalive) => {
                return self.on_keepalive(node, peer, &keepalive, sighting == Sighting::Newest);
            }
            Content::Records(number, records) => self.on_records(node, peer, number, records),
            Content::Ack => {}
        }
        Ok(())
    }

    /// A claim that cannot be true is counted, and the rest of the keepalive still holds.
    fn on_keepalive(
        &mut self,
        node: &mut Local<'_>,
        peer: Peer,
        keepalive: &Keepalive,
        is_newest: bool,
    ) -> Result<(), DropReason> {
        let (Some(session), Some(face)) =
            (self.sessions.get_mut(&peer.face), node.faces.wired_mut(peer.face))
        else {
            return Ok(());
        };
        let (now, link) = (node.now, face.link);
        session.stamp = Some((keepalive.stamp, now));
        let echoed =
            if keepalive.echo > 0 { session.on_echo(now, link, keepalive) } else { Ok(()) };
        let offer =
            keepalive.offer().filter(|offer| offer.mtu.is_none() || link.terms().is_datagram);
        if offer.is_some() && peer.features.has(Features::LINK_TERMS) {
            // Terms that were overtaken are better only than none.
            learn(link, |learnt| {
                learnt.theirs = if is_newest { offer } else { learnt.theirs.or(offer) };
            });
        }
        if session.prober.is_stale(link) {
            self.sessions_due = now;
        }
        if session.has_new_delay() {
            self.flooding.on_links_changed(now);
        }
        if let Some(delay) = session.delay().filter(|&delay| delay != peer.delay) {
            node.faces.set_peer(peer.face, Some(Peer { delay, ..peer }));
        }
        if keepalive.wants_reply {
            let mut sealer = Sealer { keys: &self.keys, packet: &mut self.scratch };
            session.send_keepalive(node, peer.face, &mut sealer, false);
        }
        echoed.and(offer.map(drop).ok_or(DropReason::BadMtu))
    }

    /// Pages have versions, so they are read as they come and wait for no lost message.
    fn on_records(&mut self, node: &mut Local<'_>, peer: Peer, number: u64, records: &[u8]) {
        let (now, faces) = (node.now, &mut *node.faces);
        match faces.with_channel(peer, |channel| channel.on_message(now, number, records)) {
            Some(Turn::Next) => self.deliver(node, peer, records, |_| true),
            Some(Turn::Early) => self.deliver(node, peer, records, |it| it == Record::PAGE),
            Some(Turn::Never) | None => {}
        }
        while let Some(Some(records)) =
            node.faces.with_channel(peer, |channel| channel.take_early())
        {
            self.deliver(node, peer, &records, |it| it != Record::PAGE);
        }
    }

    fn deliver(
        &mut self,
        node: &mut Local<'_>,
        peer: Peer,
        records: &[u8],
        is_due: fn(Record) -> bool,
    ) {
        for (record, body) in message::records(records).filter(|&(record, _)| is_due(record)) {
            match record {
                Record::PAGE => self.on_page(node, peer, body),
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
                session.send(node, face, &mut sealer, Some(number));
            }
            if node.faces.with_channel(peer, |channel| channel.owes_ack(now)) == Some(true) {
                session.send(node, face, &mut sealer, None);
            }
            due = due.min(
                node.faces.with_channel(peer, |channel| channel.deadline()).unwrap_or(Time::NEVER),
            );
            let pages = node.faces.with_channel(peer, |channel| channel.piled_pages());
            if pages > Some(node.limits.link_state.saturating_add(BACKLOG_MARGIN)) {
                stalled = Some(face);
            }
        }
        node.faces.set_control_due(due);
        if let refused @ 1.. = std::mem::take(&mut node.faces.refused_records) {
            node.drops.add(DropReason::ControlBacklog, refused);
        }
        // A page cannot be left out, but a new session starts from the link state as it is then.
        if let Some(face) = stalled {
            node.drops.count(DropReason::ControlBacklog);
            self.end_session(node, face, "it does not keep up with link state");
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
                session.send_keepalive(node, face, &mut sealer, is_probed);
                session.keepalive_at = now + interval;
            }
            session.probe_path(node, face, &mut sealer, interval);
            let next =
                session.keepalive_at.min(session.probe_at(interval)).min(session.dead_at(interval));
            self.sessions_due = self.sessions_due.min(next).min(session.prober.deadline());
        }
    }
}

/// A peer that dials in again from another port is not missed at the old one.
fn forget_earlier_faces(node: &mut Local<'_>, name: &str) {
    let earlier = node.faces.iter().filter(|face| {
        face.greeting.patience.is_some()
            && face.spec.persistency == Persistency::OnDemand
            && face.peer_name.as_deref() == Some(name)
    });
    for id in earlier.map(|face| face.id).collect::<Vec<_>>() {
        node.faces.get_mut(id).into_iter().for_each(|face| face.greeting.patience = None);
    }
}

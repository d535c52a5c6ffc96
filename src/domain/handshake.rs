//! How neighbours become peers: each answers a challenge that the other has never used.
//!
//! ```text
//! A -> B   opening       a
//! B -> A   answer        b, a      A has a session
//! A -> B   confirmation  a, b      B has one
//! ```
//!
//! No session exists until a challenge is answered, and a hello that echoes an unknown one gets no
//! reply. So a recorded hello can neither start a session nor end one. A sealed message covers
//! both challenges too, so one that overtakes the confirmation does just as well.

use std::time::Duration;

use sha2::{Digest, Sha256};

use super::Domain;
use super::local::Local;
use super::message::{Challenge, Hello, Signed, kind, with_features};
use crate::face::{
    Face, FaceId, Features, Kind, Label, Mismatch, Persistency, Transport, WiredMut,
};
use crate::status::FaceState;
use crate::wire::Headers;
use crate::{DropReason, Time};

const COMPLAINT_GAP: Duration = Duration::from_secs(60);
const UNPROMPTED_GAP: Duration = Duration::from_millis(200);
/// A neighbour that Nacks a hello is another forwarder, and is greeted this much less often.
const REFUSED_FACTOR: u32 = 10;

impl Domain {
    /// Greets the neighbours that an operator has set up and that are no peers yet.
    pub(super) fn greet(&mut self, node: &mut Local<'_>) {
        if !self.is_active() {
            self.greet_at = Time::NEVER;
            return;
        }
        self.greet_at = node.now + self.settings.hello_interval;
        let is_due = |face: &&Face| {
            let is_set_up = face.spec.persistency != Persistency::OnDemand
                && face.spec.transport != Transport::Unix
                && !face.spec.link_type.is_group();
            is_set_up && face.spec.up && face.peer.is_none() && face.greeting.not_before <= node.now
        };
        for face in node.faces.iter().filter(is_due).map(|face| face.id).collect::<Vec<_>>() {
            self.open(node, face);
            // Each new face brings the next round forward, but not for the others.
            if let Some(mut face) = node.faces.wired_mut(face) {
                face.greeting.not_before =
                    node.now + UNPROMPTED_GAP.min(self.settings.hello_interval);
                self.await_answer(node.now, face);
            }
        }
    }

    /// Nothing but an answer shows that a neighbour without a connection is there.
    fn await_answer(&self, now: Time, mut face: WiredMut<'_>) {
        if !face.spec.transport.is_datagram() || face.link.heard.is_some() {
            return;
        }
        face.greeting.began.get_or_insert(now);
        face.greeting.patience = Some(self.patience());
        if face.view().state(now) == FaceState::Silent
            && !std::mem::replace(&mut face.greeting.is_missed, true)
        {
            tracing::warn!(
                uri = face.spec.uri,
                "not a peer: the neighbour is silent; it is down, out of reach or has no domain key"
            );
        }
    }

    pub fn on_refused(&self, node: &mut Local<'_>, face: FaceId) {
        if let Some(face) = node.faces.get_mut(face) {
            face.greeting.not_before = node.now + self.settings.hello_interval * REFUSED_FACTOR;
        }
    }

    pub(super) fn on_hello(
        &mut self,
        node: &mut Local<'_>,
        face: FaceId,
        signed: Signed<'_>,
    ) -> Result<(), DropReason> {
        let hello = Hello::parse(signed.body).ok_or(DropReason::Unauthenticated)?;
        let is_genuine = self.keys.verify(None, signed);
        if !is_genuine || hello.name == node.name {
            let mismatch = if is_genuine { Mismatch::Name } else { Mismatch::Key };
            self.complain(node, face, mismatch, hello.name);
            // The neighbour can only log the same if it sees a hello of ours. An answer to no
            // challenge draws no reply in turn.
            if hello.kind == kind::OPENING && may_speak(node, face) {
                self.send_hello(node, face, kind::ANSWER, [0; 16], [0; 16]);
            }
            return Err(DropReason::Unauthenticated);
        }

        let offer = self.offer(node, face);
        match self.sessions.get(&face).filter(|session| session.theirs == hello.challenge) {
            // Both sides opened at once, or the confirmation was lost.
            Some(_) if hello.kind == kind::CONFIRMATION => {}
            Some(session) => {
                self.send_hello(node, face, kind::CONFIRMATION, session.mine, hello.challenge)
            }
            None if hello.kind == kind::OPENING => {
                if let Some(face) = node.faces.get_mut(face) {
                    face.greeting.answered = Some((hello.challenge, hello.name.into()));
                }
                self.send_hello(node, face, kind::ANSWER, offer, hello.challenge)
            }
            None if hello.echo != offer => return Err(DropReason::Unauthenticated),
            None => {
                if hello.kind == kind::ANSWER {
                    self.send_hello(node, face, kind::CONFIRMATION, offer, hello.challenge);
                }
                self.begin_session(node, face, hello.name, offer, hello.challenge);
            }
        }
        Ok(())
    }

    /// A neighbour seals a message for a session that this router does not have. Returns whether
    /// that is the one which the latest answer offered, and which has therefore begun now.
    pub(super) fn on_unknown_seal(
        &mut self,
        node: &mut Local<'_>,
        id: FaceId,
        signed: Signed<'_>,
    ) -> bool {
        let answered = node.faces.get(id).and_then(|face| face.greeting.answered.clone());
        if let Some((theirs, name)) = answered
            && let offer = self.offer(node, id)
            && self.keys.verify(Some((&theirs, &offer)), signed)
        {
            self.begin_session(node, id, &name, offer, theirs);
            return true;
        }
        if !self.sessions.contains_key(&id) && may_speak(node, id) {
            self.open(node, id);
        }
        false
    }

    fn open(&mut self, node: &mut Local<'_>, face: FaceId) {
        self.send_hello(node, face, kind::OPENING, self.offer(node, face), [0; 16]);
    }

    /// The challenge for a face's next session. It is derived, so that it needs no keeping.
    fn offer(&self, node: &Local<'_>, face: FaceId) -> Challenge {
        let sessions = node.faces.get(face).map_or(0, |face| face.greeting.sessions);
        let digest = Sha256::new()
            .chain_update(self.seed)
            .chain_update("challenge")
            .chain_update(face.0.to_be_bytes())
            .chain_update(sessions.to_be_bytes())
            .finalize();
        with_features(std::array::from_fn(|index| digest[index]), Features::OWN)
    }

    fn send_hello(
        &mut self,
        node: &mut Local<'_>,
        face: FaceId,
        kind: u8,
        challenge: Challenge,
        echo: Challenge,
    ) {
        let hello = Hello { kind, challenge, echo, name: node.name };
        self.keys.seal(None, &hello.body(), &[], &mut self.scratch);
        transmit(node, face, Kind::Control, &self.scratch);
    }

    fn complain(&mut self, node: &mut Local<'_>, face: FaceId, mismatch: Mismatch, name: &str) {
        let Some(face) = node.faces.get_mut(face) else { return };
        face.greeting.patience = Some(self.patience());
        face.greeting.mismatch = Some((mismatch, node.now + self.patience()));
        face.greeting.claimed_name.get_or_insert_with(|| name.into());
        let mut for_face = face.greeting.complaints;
        if !for_face.allows(node.now, COMPLAINT_GAP)
            || !self.warnings.allows(node.now, Duration::from_secs(1))
        {
            return;
        }
        face.greeting.complaints = for_face;
        // Anybody can claim a name, so it changes no more often than the log tells.
        face.greeting.claimed_name = Some(name.into());
        if mismatch == Mismatch::Name {
            tracing::warn!(
                uri = face.spec.uri,
                name,
                "not a peer: the neighbour has this router's name; give each its own router.name"
            );
        } else {
            tracing::warn!(
                uri = face.spec.uri,
                name,
                "not a peer: the neighbour holds a different domain key"
            );
        }
    }
}

fn may_speak(node: &mut Local<'_>, face: FaceId) -> bool {
    node.faces
        .get_mut(face)
        .is_some_and(|face| face.greeting.unprompted.allows(node.now, UNPROMPTED_GAP))
}

pub(super) fn transmit(node: &mut Local<'_>, face: FaceId, kind: Kind, packet: &[u8]) {
    if let Err(reason) =
        node.faces.send(node.now, Label::new(face, kind), &mut Headers::default(), packet)
    {
        node.drops.count(reason);
    }
}

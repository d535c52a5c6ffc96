//! From a frame to the pipeline that it is for.

use super::Router;
use crate::domain::Domain;
use crate::face::{FaceId, Kind, Received};
use crate::wire::{Component, Frame, Interest, MAX_PACKET, NameRef};
use crate::{DropReason, Time};

impl Router {
    /// Takes exactly one frame from a face, and copies what it keeps of it.
    #[inline]
    pub fn receive(&mut self, now: Time, face: FaceId, frame: &[u8]) {
        self.set_time(now);
        let outcome = self.on_frame(face, frame);
        self.after_packet(outcome);
    }

    /// As [`Self::receive`], on a group's face. `sender` tells its members apart, whose
    /// fragments may have the same numbers.
    pub fn receive_from(&mut self, now: Time, face: FaceId, sender: u64, frame: &[u8]) {
        self.parts.faces.set_sender(face, sender);
        self.receive(now, face, frame);
    }

    /// The longest frame that a face may send now, for [`frame_length`](crate::wire::frame_length).
    /// It grows when the neighbour turns out to be a peer.
    #[inline]
    pub fn frame_limit(&self, face: FaceId) -> usize {
        self.parts.faces.frame_limit(face)
    }

    #[inline]
    pub(super) fn after_packet(&mut self, outcome: Result<(), DropReason>) {
        if let Err(reason) = outcome {
            self.count_drop(reason);
        }
        if self.parts.attend_to_alerts() {
            self.finish_change();
        }
    }

    fn on_frame(&mut self, face: FaceId, wire: &[u8]) -> Result<(), DropReason> {
        let (parts, mut frame) = (&mut self.parts, Frame::default());
        match parts.faces.receive(parts.now, face, wire, &mut frame, &mut parts.drops)? {
            Received::Nothing => Ok(()),
            Received::Packet => self.on_packet(face, &frame, wire.len()),
            Received::Joined(whole) => {
                let frame = whole.frame().map_err(|_| DropReason::Malformed)?;
                self.on_packet(face, &frame, whole.size())
            }
        }
    }

    /// The packets are large, so they are matched where the parser has put them.
    #[inline]
    pub(super) fn on_packet(
        &mut self,
        face: FaceId,
        frame: &Frame<'_>,
        size: usize,
    ) -> Result<(), DropReason> {
        if frame.holds_data() {
            let Ok(data) = &frame.data() else { return Err(DropReason::Malformed) };
            let (shards, mut io) = self.parts.shards();
            let from = io.admit(face, Kind::Data, data.wire, size)?;
            shards.on_data(&mut io, from, data, &frame.headers);
            return Ok(());
        }
        let Ok(interest) = &frame.interest() else { return Err(DropReason::Malformed) };
        let kind = frame.headers.nack.map_or(Kind::Interest, |_| Kind::Nack);
        if may_be_for_control(interest.name) {
            if Domain::is_addressed(interest.name) {
                return self.on_control(face, interest, kind == Kind::Nack);
            }
            if kind == Kind::Interest && self.is_for_management(face, interest.name) {
                return self.on_management(face, interest, frame.headers.token);
            }
        }
        let (shards, mut io) = self.parts.shards();
        let from = io.admit(face, kind, interest.wire, size)?;
        match frame.headers.nack {
            None => shards.on_interest(&mut io, from, interest, &frame.headers),
            Some(reason) => shards.on_nack(&mut io, from, interest, reason),
        }
        Ok(())
    }

    fn is_for_management(&self, face: FaceId, name: NameRef<'_>) -> bool {
        self.face(face).is_some_and(|spec| self.manager.is_addressed(name, spec.local))
    }

    #[cold]
    fn on_control(
        &mut self,
        face: FaceId,
        interest: &Interest<'_>,
        is_refused: bool,
    ) -> Result<(), DropReason> {
        // A peer is one router, and what is sent to it is for it alone.
        if self.parts.faces.link_type(face).is_group() {
            return Err(DropReason::Unauthenticated);
        }
        self.change(|router| match is_refused {
            true => {
                router.parts.with_domain(|domain, local| domain.on_refused(local, face));
                Ok(())
            }
            false => router.parts.on_message(face, interest.name),
        })
    }

    /// A request counts on its face, but is no forwarded traffic.
    #[cold]
    fn on_management(
        &mut self,
        face: FaceId,
        interest: &Interest<'_>,
        token: &[u8],
    ) -> Result<(), DropReason> {
        if interest.wire.len() > MAX_PACKET {
            return Err(DropReason::Oversize);
        }
        if let Some((_, port)) = self.parts.faces.port(face) {
            port.counts.traffic.count_in(Kind::Interest, 0);
        }
        self.change(|Self { manager, parts, .. }| manager.handle(parts, face, interest, token));
        Ok(())
    }
}

/// The names of management and of the domain. A worker tells them without knowing what is open.
#[inline]
pub(super) fn may_be_for_control(name: NameRef<'_>) -> bool {
    let is_own = |word: Component<'_>| matches!(word.value, b"nfd" | b"hansel");
    name.is_scoped() && name.components().nth(1).is_some_and(is_own)
}

//! From a frame to the pipeline that it is for.

use super::Router;
use crate::domain::Domain;
use crate::face::{FaceId, Kind, Received};
use crate::forward::Ingress;
use crate::wire::{Frame, Interest, MAX_PACKET};
use crate::{DropReason, Time};

impl Router {
    /// Takes exactly one frame from a face, and copies what it keeps of it.
    #[inline]
    pub fn receive(&mut self, now: Time, face: FaceId, frame: &[u8]) {
        self.set_time(now);
        if let Err(reason) = self.on_frame(face, frame) {
            self.count_drop(reason);
        }
        if self.parts.attend_to_alerts() {
            self.finish_change();
        }
    }

    /// As [`Self::receive`], on a group's face. `sender` tells its members apart, whose
    /// fragments may have the same numbers.
    pub fn receive_from(&mut self, now: Time, face: FaceId, sender: u64, frame: &[u8]) {
        self.set_sender(face, sender);
        self.receive(now, face, frame);
    }

    /// Says who sends a face's next frames.
    pub(crate) fn set_sender(&mut self, face: FaceId, sender: u64) {
        if let Some(face) = self.parts.faces.get_mut(face) {
            face.link.sender = sender;
        }
    }

    /// The longest frame that a face may send now, for [`frame_length`](crate::wire::frame_length).
    /// It grows when the neighbour turns out to be a peer.
    #[inline]
    pub fn frame_limit(&self, face: FaceId) -> usize {
        self.parts.faces.get(face).map_or(MAX_PACKET, |face| face.link.terms().receive_limit())
    }

    fn on_frame(&mut self, id: FaceId, wire: &[u8]) -> Result<(), DropReason> {
        let parts = &mut self.parts;
        let mut frame = Frame::default();
        let received = parts.faces.receive(parts.now, id, wire, &mut frame, &mut parts.drops)?;
        let from = Ingress::of(parts.faces.get(id).ok_or(DropReason::FaceDown)?);
        match received {
            Received::Nothing => Ok(()),
            Received::Packet => self.on_packet(from, &frame, wire.len()),
            Received::Joined(whole) => {
                let frame = whole.frame().map_err(|_| DropReason::Malformed)?;
                self.on_packet(from, &frame, whole.size())
            }
        }
    }

    /// The packets are large, so they are matched where the parser has put them.
    #[inline]
    fn on_packet(
        &mut self,
        from: Ingress,
        frame: &Frame<'_>,
        size: usize,
    ) -> Result<(), DropReason> {
        if frame.holds_data() {
            let Ok(data) = &frame.data() else { return Err(DropReason::Malformed) };
            self.admit(from.face, Kind::Data, data.wire)?;
            self.parts.counts.traffic.count_in(Kind::Data, size);
            let (shards, mut io) = self.parts.shards();
            shards.on_data(&mut io, from, data, &frame.headers);
            return Ok(());
        }
        let Ok(interest) = &frame.interest() else { return Err(DropReason::Malformed) };
        if Domain::is_addressed(interest.name) {
            return self.on_control(from.face, interest, frame.headers.nack.is_some());
        }
        let kind = frame.headers.nack.map_or(Kind::Interest, |_| Kind::Nack);
        self.admit(from.face, kind, interest.wire)?;
        if kind == Kind::Interest && self.manager.is_addressed(interest.name, from.local) {
            self.on_management(from.face, interest, frame.headers.token);
            return Ok(());
        }
        self.parts.counts.traffic.count_in(kind, size);
        let (shards, mut io) = self.parts.shards();
        match frame.headers.nack {
            None => shards.on_interest(&mut io, from, interest, &frame.headers),
            Some(reason) => shards.on_nack(&mut io, from, interest, reason),
        }
        Ok(())
    }

    /// Counts a packet on its face, whose bytes are counted frame by frame.
    #[inline]
    fn admit(&mut self, face: FaceId, kind: Kind, packet: &[u8]) -> Result<(), DropReason> {
        if packet.len() > MAX_PACKET {
            return Err(DropReason::Oversize);
        }
        if let Some(face) = self.parts.faces.get_mut(face) {
            face.traffic.count_in(kind, 0);
        }
        Ok(())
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

    #[cold]
    fn on_management(&mut self, face: FaceId, interest: &Interest<'_>, token: &[u8]) {
        self.change(|Self { manager, parts, .. }| manager.handle(parts, face, interest, token));
    }
}

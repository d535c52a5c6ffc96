//! From a frame to the pipeline that it is for.

use super::Router;
use crate::domain::Domain;
use crate::face::{FaceId, Kind, Transport};
use crate::forward::Ingress;
use crate::manage::Manager;
use crate::wire::{Frame, MAX_PACKET, Packet};
use crate::{DropReason, Time};

impl Router {
    /// Takes exactly one frame from a face, and copies what it keeps of it.
    #[inline]
    pub fn receive(&mut self, now: Time, face: FaceId, frame: &[u8]) {
        self.step(now, |router| {
            if let Err(reason) = router.on_frame(face, frame) {
                router.count_drop(reason);
            }
        });
    }

    /// The longest frame that a face may send now, for [`frame_length`](crate::wire::frame_length).
    /// It grows when the neighbour turns out to be a peer.
    #[inline]
    pub fn frame_limit(&self, face: FaceId) -> usize {
        self.forwarder.node.faces.get(face).map_or(MAX_PACKET, |face| face.receive_limit())
    }

    fn on_frame(&mut self, id: FaceId, wire: &[u8]) -> Result<(), DropReason> {
        let node = &mut self.forwarder.node;
        let face = node.faces.get_mut(id).ok_or(DropReason::FaceDown)?;
        face.traffic.in_bytes += wire.len() as u64;
        if wire.len() > face.receive_limit() {
            return Err(DropReason::Oversize);
        }
        let from = Ingress::of(face);
        let mut frame = Frame::default();
        frame.read(wire).map_err(|_| DropReason::Malformed)?;
        if frame.payload.is_empty() {
            return Ok(());
        }
        if !frame.is_fragment() {
            return self.on_packet(from, &frame, wire.len());
        }
        if face.spec.transport != Transport::Udp {
            return Err(DropReason::Malformed);
        }
        match self.reassembly.add(node.now, id, &frame, &mut node.drops)? {
            Some(whole) => self.on_packet(
                from,
                &Frame::parse(&whole).map_err(|_| DropReason::Malformed)?,
                whole.len(),
            ),
            None => Ok(()),
        }
    }

    #[inline]
    fn on_packet(
        &mut self,
        from: Ingress,
        frame: &Frame<'_>,
        size: usize,
    ) -> Result<(), DropReason> {
        let packet = frame.packet().map_err(|_| DropReason::Malformed)?;
        match &packet {
            Packet::Interest(interest) if Domain::is_addressed(interest.name) => {
                return self.domain.receive(&mut self.forwarder, from.face, interest.name);
            }
            Packet::Nack(interest, _) if Domain::is_addressed(interest.name) => {
                self.domain.on_refused(&mut self.forwarder.node, from.face);
                return Ok(());
            }
            _ => {}
        }
        if frame.payload.len() > MAX_PACKET {
            return Err(DropReason::Oversize);
        }
        let kind = match packet {
            Packet::Interest(_) => Kind::Interest,
            Packet::Data(_) => Kind::Data,
            Packet::Nack(..) => Kind::Nack,
        };
        let node = &mut self.forwarder.node;
        if let Some(face) = node.faces.get_mut(from.face) {
            face.traffic.count_in(kind);
        }
        if let Packet::Interest(interest) = &packet
            && from.local
            && Manager::is_addressed(interest.name)
        {
            self.manager.handle(
                &mut self.forwarder,
                &mut self.domain,
                from.face,
                interest,
                frame.headers.token,
            );
            return Ok(());
        }
        node.counts.traffic.count_in(kind);
        node.counts.traffic.in_bytes += size as u64;
        match &packet {
            Packet::Interest(interest) => {
                self.forwarder.on_interest(from, interest, &frame.headers)
            }
            Packet::Data(data) => self.forwarder.on_data(from, data, &frame.headers),
            Packet::Nack(interest, reason) => self.forwarder.on_nack(from, interest, *reason),
        }
        Ok(())
    }
}

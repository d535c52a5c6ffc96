//! What a driver and a link tell each other about the queues and the sizes on either side.

use super::set::Faces;
use super::{FaceId, SMALLEST_MTU};
use crate::Time;
use crate::wire::MAX_PACKET;

impl Faces {
    /// Reports the bytes that wait below the router, and those written since the last report.
    /// Returns how many may wait there without marks.
    pub fn set_backlog(&mut self, now: Time, id: FaceId, below: usize, written: usize) -> usize {
        let Some((face, port)) = self.port(id) else { return usize::MAX };
        port.link.marking.observe(below);
        // An application's pace says nothing about how long a queue takes it.
        if !face.spec.local {
            port.link.marking.measure(now, written);
        }
        port.link.marking.tolerated()
    }

    /// The bytes in a face's queue.
    #[inline]
    pub fn queued(&self, id: FaceId) -> usize {
        self.wired(id).map_or(0, |face| face.link.queued())
    }

    /// The longest frame that a face may send now.
    #[inline]
    pub fn frame_limit(&self, id: FaceId) -> usize {
        self.wired(id).map_or(MAX_PACKET, |face| face.link.terms().receive_limit())
    }

    /// Whether Interests or Data have gone out on a face. Nacks and greetings do not count.
    pub fn has_carried(&self, id: FaceId) -> bool {
        let traffic = self.wired(id).map(|face| &face.counts.traffic);
        traffic.is_some_and(|traffic| traffic.out_interests + traffic.out_data > 0)
    }

    /// Says whether the driver bounds a face's queue, by holding back the face's own
    /// Interests. Its Data may then exceed `limits.queue`.
    pub fn set_paced(&mut self, id: FaceId, is_paced: bool) {
        self.port(id).into_iter().for_each(|(_, port)| port.link.is_paced = is_paced);
    }

    /// Says from which member of a group the next frame comes.
    pub fn set_sender(&mut self, id: FaceId, sender: u64) {
        self.port(id).into_iter().for_each(|(_, port)| port.link.sender = sender);
    }

    pub fn set_path_mtu(&mut self, id: FaceId, largest_payload: usize) {
        if let Some((_, port)) = self.port(id) {
            port.link.amend(|terms| terms.path_mtu = Some(largest_payload.max(SMALLEST_MTU)));
        }
    }
}

//! What a driver and the router tell each other about the queues on either side of a face.

use super::Router;
use crate::{FaceId, Time};

impl Router {
    /// Reports the bytes that wait below the router, and those written since the last report.
    /// Returns how many may wait there without marks.
    pub(crate) fn set_backlog(
        &mut self,
        now: Time,
        id: FaceId,
        below: usize,
        written: usize,
    ) -> usize {
        let Some(face) = self.parts.faces.get_mut(id) else { return usize::MAX };
        face.link.marking.observe(below);
        // An application's pace says nothing about how long a queue takes it.
        if !face.spec.local {
            face.link.marking.measure(now, written);
        }
        face.link.marking.tolerated()
    }

    /// The bytes in a face's queue.
    #[inline]
    pub(crate) fn queued(&self, id: FaceId) -> usize {
        self.parts.faces.get(id).map_or(0, |face| face.queued())
    }

    /// Whether Interests or Data have gone out on a face. Nacks and greetings do not count.
    pub(crate) fn has_carried(&self, id: FaceId) -> bool {
        let face = self.parts.faces.get(id);
        face.is_some_and(|face| face.traffic.out_interests + face.traffic.out_data > 0)
    }

    /// Says whether the driver bounds a face's queue, by holding back the face's own
    /// Interests. Its Data may then exceed `limits.queue`.
    pub(crate) fn set_paced(&mut self, id: FaceId, is_paced: bool) {
        if let Some(face) = self.parts.faces.get_mut(id) {
            face.link.is_paced = is_paced;
        }
    }
}

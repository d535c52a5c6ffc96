//! Faces in the order of a time that each has.

use std::collections::BTreeSet;

use foldhash::HashMap;

use crate::{FaceId, Time};

/// A face's time only moves forward here when it is taken out and filed again. So a packet that
/// puts its time off costs nothing, and whoever takes the face out checks whether it is due.
#[derive(Default)]
pub struct Agenda {
    order: BTreeSet<(Time, FaceId)>,
    times: HashMap<FaceId, Time>,
}

impl Agenda {
    /// Makes sure that the face comes up at `time` or before.
    #[inline]
    pub fn file(&mut self, face: FaceId, time: Time) {
        if time != Time::NEVER && self.times.get(&face).is_none_or(|&filed| time < filed) {
            self.remove(face);
            self.times.insert(face, time);
            self.order.insert((time, face));
        }
    }

    pub fn remove(&mut self, face: FaceId) {
        if let Some(time) = self.times.remove(&face) {
            self.order.remove(&(time, face));
        }
    }

    #[inline]
    pub fn first(&self) -> Time {
        self.order.first().map_or(Time::NEVER, |&(time, _)| time)
    }

    /// Takes out the first face, if its time `is_due`.
    pub fn pop_if(&mut self, is_due: impl FnOnce(Time) -> bool) -> Option<(Time, FaceId)> {
        let (time, face) = *self.order.first().filter(|(time, _)| is_due(*time))?;
        self.remove(face);
        Some((time, face))
    }
}

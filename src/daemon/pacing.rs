//! Slows a local application that asks for more than its queue holds.
//!
//! Its Interests wait here while it is behind with reading. Its Data and Nacks pass them, because
//! others wait for those.

use std::time::Duration;

use bytes::{Buf, BytesMut};

use super::shift::Shift;
use super::transport::frames;
use crate::config::Limits;
use crate::wire::{Frame, tlv};
use crate::{DropReason, FaceId, Time};

/// An application that has read nothing for this long may be stuck in a write, which would
/// never end if the daemon went on refusing to read.
const STALL: Duration = Duration::from_secs(2);
/// Interests that are let through in one turn.
const TURN: usize = 1024;
/// No write follows when the other workers have caught up, so that is looked for this often.
const RETRY: Duration = Duration::from_micros(200);

pub struct Pacing {
    held: BytesMut,
    pub retry: Time,
    /// How long the application has left its socket full, as of the last read from it.
    unread_for: Duration,
}

impl Default for Pacing {
    fn default() -> Self {
        Self { held: BytesMut::new(), retry: Time::NEVER, unread_for: Duration::ZERO }
    }
}

impl Pacing {
    /// Whether to read from an application that last took something at `moved`.
    pub fn wants_input(&mut self, now: Time, moved: Time, limits: &Limits) -> bool {
        self.unread_for = now - moved;
        self.held.len() <= limits.queue || self.unread_for >= STALL
    }

    /// Returns whether it has taken the frame.
    #[inline]
    pub fn holds(
        &mut self,
        router: &mut Shift,
        now: Time,
        face: FaceId,
        limits: &Limits,
        frame: &[u8],
    ) -> bool {
        let is_data = frame.first() == Some(&(tlv::DATA as u8));
        if is_data
            || (self.held.is_empty() && has_room(router, face, limits))
            || !is_interest(frame)
        {
            return false;
        }
        if self.held.len() > limits.queue && self.unread_for >= STALL {
            router.count_drop(DropReason::QueueFull);
        } else {
            self.held.extend_from_slice(frame);
            self.retry = self.retry.min(now + RETRY);
        }
        true
    }

    /// Follows each write. Returns whether there is something to [release](Self::release).
    pub fn on_write(&self, router: &mut Shift, face: FaceId, limits: &Limits) -> bool {
        // Interests that were let through may still bring any amount, and one application must
        // not take the room of all.
        let faces = router.faces_mut();
        faces.set_paced(face, faces.queued(face) < limits.queues / 4);
        !self.held.is_empty() && self.retry == Time::NEVER && faces.queued(face) <= limits.queue / 2
    }

    pub fn release(&mut self, router: &mut Shift, now: Time, face: FaceId, limits: &Limits) {
        let mut released = 0;
        for frame in frames(&self.held).take(TURN) {
            if !has_room(router, face, limits) {
                break;
            }
            router.receive(now, face, frame);
            released += frame.len();
        }
        self.held.advance(released);
        self.retry =
            if self.held.is_empty() || !router.is_ahead() { Time::NEVER } else { now + RETRY };
        if self.held.is_empty() {
            self.held = BytesMut::new();
        }
    }
}

/// The other half of the queue is for Nacks, and for Interests that the application serves.
#[inline]
fn has_room(router: &Shift, face: FaceId, limits: &Limits) -> bool {
    router.faces().queued(face) <= limits.queue / 2 && !router.is_ahead()
}

fn is_interest(frame: &[u8]) -> bool {
    Frame::parse(frame).is_ok_and(|frame| {
        !frame.payload.is_empty() && !frame.holds_data() && frame.headers.nack.is_none()
    })
}

//! The daemon's side of one face: its transport, and the frames on their way to and from it.

use super::gauge::Gauge;
use super::impairment::Impairment;
use super::pacing::Pacing;
use super::shift::Shift;
use super::transport::{Sent, Transport, frames};
use crate::config::Limits;
use crate::{FaceId, Time};

/// Nothing in it is shared with another face.
pub struct Attachment {
    face: FaceId,
    /// Unset until it is resolved or connected.
    transport: Option<Box<dyn Transport>>,
    /// The transport was full, so new frames are no reason to try it.
    pub is_blocked: bool,
    /// Goes before the router's queue: the rest of a frame, or frames whose delay is over.
    unsent: Vec<u8>,
    gauge: Gauge,
    /// When the last write wanted the next, whatever else happens.
    flush_due: Time,
    pub pacing: Option<Pacing>,
    pub impairment: Option<Box<Impairment>>,
}

impl Attachment {
    pub fn new(face: FaceId) -> Self {
        Self {
            face,
            transport: None,
            is_blocked: false,
            unsent: Vec::new(),
            gauge: Gauge::default(),
            flush_due: Time::NEVER,
            pacing: None,
            impairment: None,
        }
    }

    pub fn transport(&self) -> Option<&dyn Transport> {
        self.transport.as_deref()
    }

    /// Half a frame that the earlier transport left would be nonsense on this one.
    pub fn set_transport(&mut self, transport: Option<Box<dyn Transport>>, is_local: bool) {
        self.pacing = (is_local && transport.is_some()).then(Pacing::default);
        (self.transport, self.is_blocked) = (transport, false);
        (self.unsent, self.gauge) = Default::default();
    }

    pub fn wants_input(&mut self, now: Time, limits: &Limits) -> bool {
        self.pacing.as_mut().is_none_or(|pacing| pacing.wants_input(now, self.gauge.moved, limits))
    }

    #[inline]
    pub fn deliver(&mut self, router: &mut Shift, now: Time, limits: &Limits, frame: &[u8]) {
        if let Some(impairment) = &mut self.impairment {
            impairment.hold_input(router, now, frame);
        } else if !self
            .pacing
            .as_mut()
            .is_some_and(|it| it.holds(router, now, self.face, limits, frame))
        {
            router.receive(now, self.face, frame);
        }
    }

    /// When [`Self::release_input`] and [`Self::flush`] are next due.
    pub fn deadline(&self) -> Time {
        let delayed = self.impairment.as_ref().map(|it| it.deadline(!self.is_blocked));
        let held = self.pacing.as_ref().map_or(Time::NEVER, |pacing| pacing.retry);
        delayed.unwrap_or(Time::NEVER).min(self.flush_due).min(held)
    }

    /// Hands the router the frames that have been held back for long enough.
    pub fn release_input(&mut self, router: &mut Shift, now: Time, limits: &Limits) {
        if let Some(impairment) = &mut self.impairment {
            impairment.release_input(router, now, self.face);
        }
        self.impairment.take_if(|impairment| impairment.is_spent());
        if let Some(pacing) = &mut self.pacing {
            pacing.release(router, now, self.face, limits);
        }
    }

    /// Writes what waits, and tells the router how much of it stands in the kernel.
    pub fn flush(&mut self, router: &mut Shift, now: Time, limits: &Limits) -> Sent {
        self.gauge.look(now, || self.transport.as_ref().map_or(0, |it| it.backlog()));
        let was_blocked = self.is_blocked;
        let sent = self.write(router, now);
        self.gauge.on_write(now, sent.bytes, was_blocked);
        self.gauge.tolerated =
            router.faces_mut().set_backlog(now, self.face, self.gauge.backlog, sent.bytes);
        let may_release =
            self.pacing.as_ref().is_some_and(|pacing| pacing.on_write(router, self.face, limits));
        self.flush_due = if may_release {
            now
        } else if self.is_blocked || self.gauge.may_be_long() {
            self.gauge.next_look(now)
        } else {
            Time::NEVER
        };
        sent
    }

    fn write(&mut self, router: &mut Shift, now: Time) -> Sent {
        // The transport of a new face may still be on its way from another thread.
        let has_transport = self.transport.is_some();
        let mut send = |bytes: &[u8]| match &mut self.transport {
            Some(transport) => transport.send(now, bytes),
            None => Sent::refused(bytes),
        };
        let mut sent = Sent::default();
        if let Some(impairment) = &mut self.impairment {
            impairment.pass_output(router, now, self.face, &mut self.unsent);
        }
        if !self.unsent.is_empty() {
            sent = send(&self.unsent);
            self.unsent.drain(..sent.bytes);
        }
        self.is_blocked = !self.unsent.is_empty();
        if !self.is_blocked
            && self.impairment.is_none()
            && has_transport
            && let Some(mut queue) = router.faces_mut().queue(self.face)
            && !queue.bytes().is_empty()
        {
            let bytes = queue.bytes();
            let more = send(bytes);
            // The queue keeps whole frames only, so that a reload can put a delay behind it.
            let end = frame_end(bytes, more.bytes);
            self.unsent.extend_from_slice(&bytes[more.bytes..end]);
            self.is_blocked = more.bytes < bytes.len();
            queue.consume(end);
            sent = sent.then(more);
        }
        sent
    }
}

/// The first boundary between frames at or after `offset`.
fn frame_end(bytes: &[u8], offset: usize) -> usize {
    let mut end = if offset == bytes.len() { offset } else { 0 };
    let mut sizes = frames(bytes).map(<[u8]>::len);
    while end < offset {
        end += sizes.next().unwrap_or(bytes.len() - end);
    }
    end
}

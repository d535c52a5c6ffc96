//! What stands behind one face: its socket, and the frames on their way there.

use std::io;
use std::time::Duration;

use super::hub::Task;
use super::impairment::Impairment;
use super::stream::Stream;
use super::udp::{Port, Remote};
use crate::config::FaceUri;
use crate::wire::frame_length;
use crate::{FaceId, Router, Time};

#[derive(Default)]
pub struct Link {
    pub socket: Socket,
    /// The socket was full, so nothing is written until it reports room.
    pub blocked: bool,
    /// Goes before the router's queue: the rest of a frame, or frames whose delay is over.
    pub unsent: Vec<u8>,
    pub impairment: Option<Box<Impairment>>,
    /// Set on TCP faces, any of which can be made permanent.
    pub redial: Option<Box<Redial>>,
}

#[derive(Default)]
pub enum Socket {
    /// Not yet resolved or connected.
    #[default]
    Down,
    Stream(Stream),
    Udp(Remote),
}

pub struct Redial {
    pub uri: FaceUri,
    /// The pause before the latest attempt.
    pub pause: Duration,
    pub task: Option<Task>,
}

/// What became of one write.
#[derive(Default)]
pub struct Sent {
    /// Bytes that are done with, dropped ones included.
    pub bytes: usize,
    /// Frames that the kernel refused, and why.
    pub dropped: usize,
    pub error: Option<io::Error>,
}

impl Sent {
    pub fn then(self, next: Self) -> Self {
        let (bytes, dropped) = (self.bytes + next.bytes, self.dropped + next.dropped);
        Self { bytes, dropped, error: next.error.or(self.error) }
    }
}

impl Link {
    pub fn remote(&mut self) -> Option<&mut Remote> {
        match &mut self.socket {
            Socket::Udp(remote) => Some(remote),
            _ => None,
        }
    }

    #[inline]
    pub fn deliver(&mut self, router: &mut Router, now: Time, face: FaceId, frame: &[u8]) {
        match &mut self.impairment {
            None => router.receive(now, face, frame),
            Some(impairment) => impairment.hold_input(router, now, frame),
        }
    }

    /// Writes what waits, without blocking, and sets `blocked` if some of it has to stay.
    pub fn flush(&mut self, router: &mut Router, now: Time, face: FaceId, ports: &[Port]) -> Sent {
        let mut sent = Sent::default();
        if let Some(impairment) = &mut self.impairment {
            impairment.pass_output(router, now, face, &mut self.unsent);
        }
        if !self.unsent.is_empty() {
            sent = self.socket.send(&self.unsent, ports, self.blocked);
            self.unsent.drain(..sent.bytes);
        }
        let mut is_behind = !self.unsent.is_empty();
        if !is_behind
            && self.impairment.is_none()
            && let Some(mut queue) = router.queue(face).filter(|queue| !queue.bytes().is_empty())
        {
            let bytes = queue.bytes();
            let more = self.socket.send(bytes, ports, self.blocked);
            // The queue keeps whole frames only, so that a reload can put a delay behind it.
            let end = frame_end(bytes, more.bytes);
            self.unsent.extend_from_slice(&bytes[more.bytes..end]);
            is_behind = more.bytes < bytes.len();
            queue.consume(end);
            sent = sent.then(more);
        }
        self.blocked = is_behind;
        sent
    }
}

impl Socket {
    fn send(&mut self, bytes: &[u8], ports: &[Port], has_waited: bool) -> Sent {
        match self {
            Self::Down => Sent { bytes: bytes.len(), dropped: frames(bytes).count(), error: None },
            Self::Stream(stream) => stream.send(bytes),
            Self::Udp(remote) => remote.send(&ports[remote.port], bytes, has_waited),
        }
    }
}

/// Cuts up frames that stand back to back. Whatever is not a whole frame comes last.
pub fn frames(mut bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let length = frame_length(bytes, usize::MAX).ok().flatten().unwrap_or(bytes.len());
        bytes.split_off(..length).filter(|frame| !frame.is_empty())
    })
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

//! What the daemon needs of whatever carries a face's frames.

use std::io;
use std::os::fd::BorrowedFd;

use crate::Time;
use crate::wire::frame_length;

/// The sending half of one face. No method may wait.
///
/// The receiving half is a task that hands frames to the hub. The transport owns that task, so
/// dropping it is all that closing takes.
pub trait Transport {
    /// Takes what it can of `frames`, which stand back to back. If it leaves some, the next call
    /// starts with them, and comes when [`Self::socket`] has room or a timer rings.
    fn send(&mut self, now: Time, frames: &[u8]) -> Sent;

    /// What to watch for room. Faces may share it.
    fn socket(&self) -> BorrowedFd<'_>;

    /// The bytes that it has taken, and that have yet to leave this host or be read on it.
    fn backlog(&self) -> usize;

    /// Whether only silence tells that the other end has gone.
    fn ends_in_silence(&self) -> bool {
        false
    }
}

/// What became of one write.
#[derive(Default)]
pub struct Sent {
    /// Bytes that are done with, lost ones included.
    pub bytes: usize,
    /// Frames that the kernel refused, and why.
    pub dropped: usize,
    pub error: Option<io::Error>,
    /// Frames that were given up, because they had waited too long for room.
    pub expired: usize,
}

impl Sent {
    pub fn refused(bytes: &[u8]) -> Self {
        Self { bytes: bytes.len(), dropped: frames(bytes).count(), ..Self::default() }
    }

    pub fn then(self, next: Self) -> Self {
        Self {
            bytes: self.bytes + next.bytes,
            dropped: self.dropped + next.dropped,
            error: next.error.or(self.error),
            expired: self.expired + next.expired,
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

/// A message's frame, without what follows it. If it has no whole one, the router is to say so.
pub fn first_frame(message: &[u8]) -> &[u8] {
    frames(message).next().unwrap_or(message)
}

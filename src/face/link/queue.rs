//! One link's frames on their way out, and the memory that all links share.

use crate::wire::frame_length;

/// Emptied buffers are shared, so that an idle face holds none and a busy one finds it warm.
const SPARE_BUFFERS: usize = 8;
const LARGEST_SPARE: usize = 2 << 20;

/// What all links draw on. Each total is the sum over the links, which keep it up to date.
#[derive(Debug, Default)]
pub struct Pool {
    spare: Vec<Vec<u8>>,
    /// Bytes in send queues.
    pub queued: usize,
    /// Bytes of frames that are kept to be repeated.
    pub kept: usize,
    /// Packets of which only some fragments have arrived.
    pub partial: usize,
    /// `limits.queue` and `limits.queues`, which bound the queued and the kept bytes each.
    pub link_limit: usize,
    pub total_limit: usize,
}

/// Encoded frames, back to back.
#[derive(Debug, Default)]
pub struct SendQueue {
    buffer: Vec<u8>,
    start: usize,
    /// All bytes that the driver has ever taken.
    departed: u64,
}

impl SendQueue {
    #[inline]
    pub fn bytes(&self) -> &[u8] {
        &self.buffer[self.start..]
    }

    pub fn departed(&self) -> u64 {
        self.departed
    }

    /// All bytes that have ever been queued.
    #[inline]
    pub fn entered(&self) -> u64 {
        self.departed + self.bytes().len() as u64
    }

    /// Returns the frame that `write` has appended.
    #[inline(always)]
    pub fn push(&mut self, pool: &mut Pool, write: impl FnOnce(&mut Vec<u8>)) -> &[u8] {
        if self.buffer.capacity() == 0 {
            self.buffer = pool.spare.pop().unwrap_or_default();
        }
        let before = self.buffer.len();
        write(&mut self.buffer);
        pool.queued += self.buffer.len() - before;
        &self.buffer[before..]
    }
}

/// The frames that wait to be sent on a face. What the driver leaves here counts as
/// congestion: later packets are marked, and dropped once the queue is full.
#[derive(Debug)]
pub struct Queue<'a> {
    pub(super) frames: &'a mut SendQueue,
    pub(super) pool: &'a mut Pool,
}

impl Queue<'_> {
    /// All frames, back to back.
    #[inline]
    pub fn bytes(&self) -> &[u8] {
        self.frames.bytes()
    }

    /// The same bytes frame by frame, provided that only whole frames have been consumed.
    #[inline]
    pub fn frames(&self) -> impl Iterator<Item = &[u8]> {
        let mut rest = self.bytes();
        std::iter::from_fn(move || rest.split_off(..frame_length(rest, usize::MAX).ok()??))
    }

    /// If the queue holds exactly one frame, exchanges that for `empty` rather than copy it.
    #[inline]
    pub(crate) fn take_only_frame(&mut self, empty: &mut Vec<u8>) -> bool {
        let whole = self.frames.buffer.len();
        let is_only = self.bytes().len() == whole
            && frame_length(self.bytes(), usize::MAX) == Ok(Some(whole));
        if is_only {
            empty.clear();
            std::mem::swap(empty, &mut self.frames.buffer);
            self.frames.departed += whole as u64;
            self.pool.queued -= whole;
            self.consume(0);
        }
        is_only
    }

    /// Removes bytes from the front.
    #[inline]
    pub fn consume(&mut self, bytes: usize) {
        let (bytes, frames) = (bytes.min(self.bytes().len()), &mut *self.frames);
        frames.start += bytes;
        frames.departed += bytes as u64;
        self.pool.queued -= bytes;
        if frames.start == frames.buffer.len() {
            let mut buffer = std::mem::take(&mut frames.buffer);
            frames.start = 0;
            if self.pool.spare.len() < SPARE_BUFFERS
                && (1..=LARGEST_SPARE).contains(&buffer.capacity())
            {
                buffer.clear();
                self.pool.spare.push(buffer);
            }
        } else if frames.start >= frames.buffer.len() / 2 {
            frames.buffer.drain(..frames.start);
            frames.start = 0;
        }
    }
}

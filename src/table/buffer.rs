//! The memory of one stored packet, which passes from an evicted packet to the next.

use std::ops::Deref;

use prefetch_index::prefetch_index;

/// Sizes are rounded up to this, so that packets of about one size can use the same memory.
const GRAIN: usize = 32;
/// What the allocator adds. Leaving room for it keeps its own rounding from wasting more.
const HEADER: usize = 8;
const LINE: usize = 64;
/// A longer copy writes whole lines without reading them first.
const PREFETCHED: usize = 2048;

/// A copy of a packet: a slice would keep a whole receive buffer alive.
#[derive(Debug, Default)]
pub struct Buffer(Box<[u8]>);

impl Buffer {
    /// Copies a packet and a suffix, into this buffer's memory if that is of the right size.
    #[inline]
    pub fn refill(self, wire: &[u8], suffix: &[u8]) -> Self {
        let size = (wire.len() + suffix.len() + HEADER).next_multiple_of(GRAIN) - HEADER;
        let mut bytes = self.0.into_vec();
        if bytes.len() != size {
            drop(bytes);
            bytes = Vec::with_capacity(size);
        }
        bytes.clear();
        bytes.extend_from_slice(wire);
        bytes.extend_from_slice(suffix);
        bytes.resize(size, 0);
        Self(bytes.into_boxed_slice())
    }

    #[inline]
    pub fn prefetch(&self) {
        let size = if self.0.len() <= PREFETCHED { self.0.len() } else { 1 };
        (0..size).step_by(LINE).for_each(|at| prefetch_index(&self.0, at));
    }
}

/// The memory of the latest packets to leave. The next to come are often of the same size.
#[derive(Debug, Default)]
pub struct Spares {
    buffers: Vec<Buffer>,
    bytes: usize,
}

impl Spares {
    /// A file's packets leave memory for the disk in runs of about this size.
    const MOST_BYTES: usize = 1100 << 10;

    #[inline]
    pub fn put(&mut self, buffer: Buffer) {
        if self.bytes + buffer.len() <= Self::MOST_BYTES {
            self.bytes += buffer.len();
            self.buffers.push(buffer);
        }
    }

    /// It may be empty. Each call starts to load the one for the next.
    #[inline]
    pub fn take(&mut self) -> Buffer {
        let buffer = self.buffers.pop().unwrap_or_default();
        self.bytes -= buffer.len();
        self.buffers.last().inspect(|next| next.prefetch());
        buffer
    }
}

impl Deref for Buffer {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.0
    }
}

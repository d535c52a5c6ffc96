//! One face's frames on their way out: fragmenting and queueing.

use crate::wire::{Headers, tlv};

pub const MAX_FRAGMENTS: usize = 400;

/// Encoded frames, back to back.
#[derive(Debug, Default)]
pub struct SendQueue {
    pub buffer: Vec<u8>,
    start: usize,
    next_sequence: u64,
}

impl SendQueue {
    #[inline]
    pub fn bytes(&self) -> &[u8] {
        &self.buffer[self.start..]
    }

    #[inline]
    pub fn consume(&mut self, bytes: usize) {
        self.start += bytes;
        if self.start == self.buffer.len() {
            self.buffer.clear();
            self.start = 0;
        } else if self.start >= self.buffer.len() / 2 {
            self.buffer.drain(..self.start);
            self.start = 0;
        }
    }

    /// Appends the packet in frames of at most `mtu` bytes, unless that cannot be done.
    pub fn fragment(&mut self, headers: &Headers<'_>, packet: &[u8], mtu: usize) -> bool {
        let numbered = |headers: &Headers<'_>, index: usize, count: usize| {
            let (mut numbered, sequence) =
                (*headers, self.next_sequence.wrapping_add(index as u64));
            numbered.sequence = Some(sequence);
            numbered.fragment_index = Some(index as u64);
            numbered.fragment_count = Some(count as u64);
            numbered.size()
        };
        let plain = Headers::default();
        let framing = 2 * tlv::element_size(1, mtu) - 2 * mtu;
        let room =
            |headers| mtu.saturating_sub(framing + numbered(headers, MAX_FRAGMENTS, MAX_FRAGMENTS));
        let (first_room, later_room) = (room(headers), room(&plain));
        if first_room == 0 {
            return false;
        }
        let (first, rest) = packet.split_at(first_room.min(packet.len()));
        let count = 1 + rest.len().div_ceil(later_room);
        if count > MAX_FRAGMENTS {
            return false;
        }
        for (index, piece) in std::iter::once(first).chain(rest.chunks(later_room)).enumerate() {
            let mut headers = if index == 0 { *headers } else { plain };
            headers.sequence = Some(self.next_sequence);
            headers.fragment_index = Some(index as u64);
            headers.fragment_count = Some(count as u64);
            headers.encode(piece, &mut self.buffer);
            self.next_sequence = self.next_sequence.wrapping_add(1);
        }
        true
    }
}

//! How much of a download came from caches. A Hansel router tells a local client that asks.

use crate::wire::{Field, Fields, Headers, MAX_PACKET, ask};

/// Bytes of content.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Sources {
    /// Those whose source the router has told.
    pub told: u64,
    pub cached: u64,
}

impl Sources {
    /// Queues an Interest with the question, where there is room for that.
    pub(super) fn ask(interest: &[u8], out: &mut Vec<u8>) {
        let headers =
            Headers { fields: Fields::NONE.with(Field::ASK, ask::SOURCE), ..Headers::default() };
        if Headers::frame_size(headers.size(), interest.len()) <= MAX_PACKET {
            headers.encode(interest, out);
        } else {
            out.extend_from_slice(interest);
        }
    }

    pub(super) fn count(&mut self, fields: &Fields, bytes: usize) {
        self.told += u64::from(fields.has(Field::HOPS)) * bytes as u64;
        self.cached += u64::from(fields.has(Field::SOURCE)) * bytes as u64;
    }

    pub(super) fn add(&mut self, other: Self) {
        (self.told, self.cached) = (self.told + other.told, self.cached + other.cached);
    }
}

//! Records for peers that a worker's schemes have written. The channels are Control's, so they
//! wait here for its next step.

use std::ops::Range;

use super::{Peer, Record};
use crate::Time;

/// So many bytes fill a message, which has nothing to wait for.
const FULL: usize = 16 << 10;

#[derive(Debug)]
pub struct Told {
    records: Vec<Entry>,
    bytes: Vec<u8>,
    /// When the first of them must leave.
    pub due: Time,
}

#[derive(Debug)]
struct Entry {
    peer: Peer,
    kind: Record,
    due: Time,
    /// Where these stand in the bytes.
    key: Option<Range<usize>>,
    body: Range<usize>,
}

impl Default for Told {
    fn default() -> Self {
        Self { records: Vec::new(), bytes: Vec::new(), due: Time::NEVER }
    }
}

impl Told {
    pub fn size(&self) -> usize {
        self.bytes.len()
    }

    pub fn push(&mut self, peer: Peer, key: Option<&[u8]>, kind: Record, body: &[u8], due: Time) {
        let mut keep = |part: &[u8]| {
            self.bytes.extend_from_slice(part);
            self.bytes.len() - part.len()..self.bytes.len()
        };
        self.records.push(Entry { peer, kind, due, key: key.map(&mut keep), body: keep(body) });
        self.due = if self.bytes.len() < FULL { self.due.min(due) } else { Time::ZERO };
    }

    pub fn for_each(self, mut take: impl FnMut(Peer, Option<&[u8]>, Record, &[u8], Time)) {
        for Entry { peer, kind, due, key, body } in self.records {
            take(peer, key.map(|key| &self.bytes[key]), kind, &self.bytes[body], due);
        }
    }
}

//! Joins the fragments of packets.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::FaceId;
use super::queue::MAX_FRAGMENTS;
use crate::drops::Drops;
use crate::wire::{Frame, Headers, MAX_PEER_FRAME};
use crate::{DropReason, Time};

const PATIENCE: Duration = Duration::from_millis(500);

/// The sender, and the Sequence of the packet's first fragment.
type Key = (FaceId, u64);

#[derive(Debug, Default)]
pub struct Reassembly {
    pub limit: usize,
    partial: BTreeMap<Key, Partial>,
    expiries: BTreeSet<(Time, Key)>,
}

#[derive(Debug, Default)]
struct Partial {
    count: u64,
    expiry: Time,
    size: usize,
    /// Fragment 0 is kept as a frame, because it has the packet's headers.
    pieces: BTreeMap<u64, Vec<u8>>,
}

impl Reassembly {
    /// Takes a fragment. The last one to arrive yields the whole packet as one frame.
    pub fn add(
        &mut self,
        now: Time,
        face: FaceId,
        frame: &Frame<'_>,
        drops: &mut Drops,
    ) -> Result<Option<Vec<u8>>, DropReason> {
        let index = frame.headers.fragment_index.unwrap_or(0);
        let count = frame.headers.fragment_count.unwrap_or(1);
        let sequence =
            frame.headers.sequence.filter(|_| index < count && count <= MAX_FRAGMENTS as u64);
        // NFD's first Sequence on a face is 2^64-1, so this wraps in ordinary use.
        let key = (face, sequence.ok_or(DropReason::Malformed)?.wrapping_sub(index));
        match self.partial.get(&key) {
            Some(known) if known.count != count || known.pieces.contains_key(&index) => {
                return Err(DropReason::Malformed);
            }
            None if self.partial.len() >= self.limit => {
                self.make_room(face);
                drops.count(DropReason::ReassemblyLimit);
            }
            _ => {}
        }

        let mut partial = self.remove(key).unwrap_or(Partial { count, ..Partial::default() });
        let mut piece = Vec::new();
        let headers = if index == 0 { frame.headers } else { Headers::default() };
        headers.encode(frame.payload, &mut piece);
        partial.size += frame.payload.len() + headers.path.len();
        if partial.size > MAX_PEER_FRAME {
            return Err(DropReason::Oversize);
        }
        partial.pieces.insert(index, piece);
        if partial.pieces.len() as u64 == count {
            return join(&partial).map(Some).ok_or(DropReason::Malformed);
        }
        partial.expiry = now + PATIENCE;
        self.expiries.insert((partial.expiry, key));
        self.partial.insert(key, partial);
        Ok(None)
    }

    #[inline]
    pub fn deadline(&self) -> Time {
        self.expiries.first().map_or(Time::NEVER, |&(expiry, _)| expiry)
    }

    pub fn expire(&mut self, now: Time, drops: &mut Drops) {
        while let Some(&(_, key)) = self.expiries.first().filter(|(expiry, _)| *expiry <= now) {
            self.remove(key);
            drops.count(DropReason::Incomplete);
        }
    }

    /// A sender that floods pushes out its own fragments before anybody else's.
    fn make_room(&mut self, face: FaceId) {
        let own = self.partial.range((face, 0)..=(face, u64::MAX)).nth(3).map(|(&key, _)| key);
        if let Some(key) = own.or(self.expiries.first().map(|&(_, key)| key)) {
            self.remove(key);
        }
    }

    fn remove(&mut self, key: Key) -> Option<Partial> {
        let partial = self.partial.remove(&key)?;
        self.expiries.remove(&(partial.expiry, key));
        Some(partial)
    }
}

fn join(partial: &Partial) -> Option<Vec<u8>> {
    let mut pieces = partial.pieces.values();
    let Frame { mut headers, payload } = Frame::parse(pieces.next()?).ok()?;
    let mut packet = payload.to_vec();
    pieces.for_each(|piece| packet.extend_from_slice(piece));
    // The Sequence stays, so that the result is an LpPacket whatever the pieces held.
    (headers.fragment_index, headers.fragment_count) = (None, None);
    let mut frame = Vec::with_capacity(packet.len() + 64);
    headers.encode(&packet, &mut frame);
    Some(frame)
}

//! Joins the fragments of packets.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use smallvec::SmallVec;

use crate::wire::{Frame, MAX_PEER_FRAME, Malformed};
use crate::{DropReason, Time};

/// NFD's limits: the pieces of one packet, and the wait for the next of them.
pub const MAX_FRAGMENTS: usize = 400;
pub const PATIENCE: Duration = Duration::from_millis(500);
/// A frame of the largest size, with the headers that fragment 0 adds to it.
const LARGEST: usize = MAX_PEER_FRAME + 128;
/// A sweep visits every packet, so one follows another no sooner than this.
const SWEEP_GAP: Duration = Duration::from_millis(50);

/// A link's unfinished packets, by their sender and the Sequence of their first fragment.
#[derive(Debug)]
pub struct Reassembly {
    partial: BTreeMap<(u64, u64), Partial>,
    sweep_at: Time,
}

#[derive(Debug)]
struct Partial {
    count: u16,
    expiry: Time,
    /// In the order of arrival: the whole frame of fragment 0, which has the packet's headers,
    /// and the payload of any other. A payload ends its frame, so in the usual order the packet
    /// stands here in one piece.
    bytes: Vec<u8>,
    /// Each fragment's index, and where it is in `bytes`.
    pieces: SmallVec<[(u16, Range<u16>); 8]>,
}

/// The frame of a packet's fragment 0, and the rest of the packet behind it.
#[derive(Debug)]
pub struct Joined {
    bytes: Vec<u8>,
    first: usize,
    /// The least congestion mark that the packet is to have.
    pub(super) mark: u64,
}

impl Joined {
    pub fn size(&self) -> usize {
        self.bytes.len()
    }

    /// The packet with the headers of its first fragment.
    pub fn frame(&self) -> Result<Frame<'_>, Malformed> {
        let mut frame = Frame::parse(&self.bytes[..self.first])?;
        frame.payload = &self.bytes[self.first - frame.payload.len()..];
        frame.headers.congestion_mark = frame.headers.congestion_mark.max(self.mark);
        Ok(frame)
    }
}

impl Default for Reassembly {
    fn default() -> Self {
        Self { partial: BTreeMap::new(), sweep_at: Time::NEVER }
    }
}

impl Reassembly {
    pub fn len(&self) -> usize {
        self.partial.len()
    }

    /// Takes the fragment that `wire` was parsed into. The last one to arrive yields the packet,
    /// and any other keeps it until `expiry`.
    pub fn add(
        &mut self,
        sender: u64,
        wire: &[u8],
        frame: &Frame<'_>,
        expiry: Time,
    ) -> Result<Option<Joined>, DropReason> {
        let index = frame.headers.fragment_index.unwrap_or(0);
        let count = frame.headers.fragment_count.unwrap_or(1);
        let sequence =
            frame.headers.sequence.filter(|_| index < count && count <= MAX_FRAGMENTS as u64);
        // NFD's first Sequence on a face is 2^64-1, so this wraps in ordinary use.
        let key = (sender, sequence.ok_or(DropReason::Malformed)?.wrapping_sub(index));
        let piece = if index == 0 { wire } else { frame.payload };
        let (index, count) = (index as u16, count as u16);

        let partial = self.partial.entry(key).or_insert_with(|| {
            let bytes = Vec::with_capacity((wire.len() * usize::from(count)).min(LARGEST));
            Partial { count, expiry, bytes, pieces: SmallVec::new() }
        });
        if partial.count != count || partial.pieces.iter().any(|(known, _)| *known == index) {
            return Err(DropReason::Malformed);
        }
        let (start, end) = (partial.bytes.len(), partial.bytes.len() + piece.len());
        if end > LARGEST {
            self.partial.remove(&key);
            return Err(DropReason::Oversize);
        }
        if end > partial.bytes.capacity() {
            partial.bytes.reserve_exact(LARGEST - start);
        }
        partial.bytes.extend_from_slice(piece);
        partial.pieces.push((index, start as u16..end as u16));
        if partial.pieces.len() == usize::from(count) {
            return Ok(self.partial.remove(&key).map(Partial::join));
        }
        partial.expiry = expiry;
        self.sweep_at = self.sweep_at.min(expiry);
        Ok(None)
    }

    /// It may be early.
    #[inline]
    pub fn deadline(&self) -> Time {
        self.sweep_at
    }

    pub fn expire(&mut self, now: Time) {
        if self.sweep_at <= now {
            self.partial.retain(|_, partial| partial.expiry > now);
            let next = self.partial.values().map(|partial| partial.expiry).min();
            self.sweep_at = next.map_or(Time::NEVER, |next| next.max(now + SWEEP_GAP));
        }
    }

    /// Gives up the packet with the lowest Sequence, which an honest sender began first. It is
    /// one of the latest sender's, unless that has no more than one.
    pub fn give_up_one(&mut self, latest: u64) -> bool {
        let mut own = self.partial.range((latest, 0)..=(latest, u64::MAX)).map(|(&key, _)| key);
        let had_one = match (own.next(), own.next()) {
            (Some(first), Some(_)) => self.partial.remove(&first).is_some(),
            _ => self.partial.pop_first().is_some(),
        };
        if self.partial.is_empty() {
            self.sweep_at = Time::NEVER;
        }
        had_one
    }
}

impl Partial {
    fn join(mut self) -> Joined {
        if !self.pieces.is_sorted_by_key(|(index, _)| *index) {
            self.pieces.sort_unstable_by_key(|(index, _)| *index);
            let mut ordered = Vec::with_capacity(self.bytes.len());
            for (_, place) in &self.pieces {
                ordered.extend_from_slice(&self.bytes[place.start.into()..place.end.into()]);
            }
            self.bytes = ordered;
        }
        Joined { first: self.pieces[0].1.len(), bytes: self.bytes, mark: 0 }
    }
}

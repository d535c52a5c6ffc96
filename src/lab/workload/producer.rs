//! A producer that answers as `hansel serve` does. It knows nothing of any scheme and forwards
//! nothing.

use std::sync::Arc;

use crate::Time;
use crate::lab::measure::Load;
use crate::lab::network::UNIX_MS_AT_START;
use crate::lab::plan::{Catalog, Piece};
use crate::wire::rdr::{self, Metadata};
use crate::wire::{Component, Frame, Headers, Interest, NackReason, Packet};

/// The most first segments that all producers together keep, so that popular ones are signed
/// once. Later segments are too many for that to pay.
const KEPT: usize = 1 << 14;

pub struct Producer {
    /// Since it was last reset.
    pub load: Load,
    catalog: Arc<Catalog>,
    index: usize,
    kept: Vec<(Piece, Vec<u8>)>,
    scratch: Vec<u8>,
    framed: Vec<u8>,
}

impl Producer {
    /// The producer at this position in the plan.
    pub fn new(catalog: Arc<Catalog>, index: usize) -> Self {
        let kept = vec![(Piece::latest(0), Vec::new()); KEPT.div_ceil(catalog.producers())];
        Self {
            load: Load::default(),
            catalog,
            index,
            kept,
            scratch: Vec::new(),
            framed: Vec::new(),
        }
    }

    /// The frame to send back, if any. `now` is on the consumers' clock.
    #[inline]
    pub fn answer<'a>(&'a mut self, now: Time, frame: &'a [u8]) -> Option<&'a [u8]> {
        let parsed = Frame::parse(frame).ok()?;
        let Ok(Packet::Interest(interest)) = parsed.packet() else { return None };
        let mut nack = None;
        let mut reply = match self.piece_for(&interest, now) {
            Some(piece @ Piece { segment: 0, .. }) => {
                let place = piece.content as usize / self.catalog.producers() % self.kept.len();
                let (held, packet) = &mut self.kept[place];
                if std::mem::replace(held, piece) != piece {
                    packet.clear();
                    self.catalog.encode(piece, packet);
                }
                &packet[..]
            }
            Some(piece) => {
                self.scratch.clear();
                self.catalog.encode(piece, &mut self.scratch);
                &self.scratch[..]
            }
            // A neighbour's greeting would not reach an application.
            None if !interest.name.starts_with(self.catalog.prefix_of_producer(self.index)) => {
                return None;
            }
            None => match self.metadata(&interest, now) {
                Some(metadata) => {
                    self.scratch = metadata;
                    &self.scratch[..]
                }
                None => {
                    nack = Some(NackReason::Unspecified);
                    interest.wire
                }
            },
        };
        if nack.is_some() || !parsed.headers.token.is_empty() {
            self.framed.clear();
            Headers { token: parsed.headers.token, nack, ..Headers::default() }
                .encode(reply, &mut self.framed);
            reply = &self.framed;
        }
        self.load.interests += 1;
        self.load.in_bytes += frame.len() as u64;
        self.load.out_bytes += reply.len() as u64;
        Some(reply)
    }

    /// Earlier versions stay available, so a download outlasts a change.
    #[inline]
    fn piece_for(&self, interest: &Interest<'_>, now: Time) -> Option<Piece> {
        let piece = self.catalog.identify(interest.name).or_else(|| {
            let first = interest.name.numbered(Component::SEGMENT, 0);
            self.catalog.identify(first.view()).filter(|_| interest.can_be_prefix)
        })?;
        let latest = self.catalog.version(piece.content, now);
        match piece.version {
            _ if self.catalog.producer_of(piece.content) != self.index => None,
            0 => interest.can_be_prefix.then_some(Piece { version: latest, ..piece }),
            version => (version <= latest).then_some(piece),
        }
    }

    fn metadata(&self, interest: &Interest<'_>, now: Time) -> Option<Vec<u8>> {
        let prefix = rdr::requested_prefix(interest.name).filter(|_| interest.can_be_prefix)?;
        let is_own = |piece: &Piece| {
            piece.version == 0 && self.catalog.producer_of(piece.content) == self.index
        };
        let content = self.catalog.identify(prefix).filter(is_own)?.content;
        let latest = prefix.numbered(Component::VERSION, self.catalog.version(content, now).into());
        let mut metadata = Metadata { name: latest, ..Metadata::default() };
        // One packet is no file, and the papers' checks of it carry only the version.
        if self.catalog.is_segmented(content) {
            metadata.last = Some(self.catalog.last_segment(content).into());
            metadata.segment_size = Some(self.catalog.segment_size());
            metadata.size = Some(self.catalog.size(content));
        }
        Some(metadata.reply(prefix, UNIX_MS_AT_START + now.millis_since(Time::ZERO)))
    }
}

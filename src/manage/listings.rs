//! Datasets, in segments. A long one is written as its segments are asked for, so that
//! listing a large table neither stalls packets nor holds a copy of it.

use std::collections::VecDeque;

use super::caller::{Caller, FRESHNESS};
use super::records::{self, FaceFilter};
use crate::control::Parts;
use crate::face::FaceId;
use crate::status;
use crate::table::Named;
use crate::table::routes::Prefix;
use crate::table::store::{Stored, packet_name};
use crate::wire::tlv::{self, Put};
use crate::wire::{Component, DataBuilder, Name, NameRef};

const SEGMENT_SIZE: usize = 8000;
/// How far a client may ask ahead of the furthest segment so far, and back from it.
const AHEAD: u64 = 64;
const BEHIND: u64 = 192;
const MAX_LISTINGS: usize = 128;
/// `nfdc status report` fetches seven at once.
const LISTINGS_PER_FACE: usize = 12;

/// Where the writing of a dataset goes on.
pub enum Cursor {
    Done,
    Faces(FaceId, FaceFilter),
    Prefixes(Name, fn(&mut Vec<u8>, &Parts, &Prefix)),
    Stored(Name),
    /// One JSON value on each line, for the objects under the second name.
    Objects(Name, Name),
}

struct Listing {
    owner: FaceId,
    /// Up to the version.
    name: Name,
    /// The segment with which `content` begins.
    first: u64,
    content: Vec<u8>,
    cursor: Cursor,
}

#[derive(Default)]
pub struct Listings {
    open: VecDeque<Listing>,
    latest_version: u64,
}

impl Listings {
    pub fn forget(&mut self, owner: FaceId) {
        self.open.retain(|listing| listing.owner != owner);
    }

    /// A segment of a listing. Only its owner gets one, since others may lack the privilege.
    pub fn segment(
        &mut self,
        parts: &Parts,
        owner: FaceId,
        versioned: NameRef<'_>,
        number: u64,
    ) -> Option<Vec<u8>> {
        let is_it =
            |listing: &&mut Listing| listing.owner == owner && listing.name.view() == versioned;
        self.open.iter_mut().find(is_it)?.segment(parts, number)
    }

    /// Opens a listing under a version that none has had, and returns its first segment.
    pub fn begin(
        &mut self,
        parts: &Parts,
        caller: &Caller,
        unix_ms: u64,
        (content, cursor): (Vec<u8>, Cursor),
    ) -> Option<Vec<u8>> {
        self.latest_version = unix_ms.max(self.latest_version + 1);
        let name = caller.name.view().numbered(Component::VERSION, self.latest_version);
        let mut listing = Listing { owner: caller.face, name, first: 0, content, cursor };
        let first = listing.segment(parts, 0);
        self.keep(listing);
        first
    }

    /// A face that opens too many loses its own oldest, and not another's. Neighbours' go first.
    fn keep(&mut self, listing: Listing) {
        let own = |other: &Listing| other.owner == listing.owner;
        if self.open.iter().filter(|other| own(other)).count() >= LISTINGS_PER_FACE {
            self.open.iter().position(own).map(|oldest| self.open.remove(oldest));
        } else if self.open.len() >= MAX_LISTINGS {
            let is_remote = |other: &Listing| other.name.view().starts_with(NameRef::LOCALHOP);
            match self.open.iter().position(is_remote) {
                None if is_remote(&listing) => return,
                oldest => self.open.remove(oldest.unwrap_or(0)),
            };
        }
        self.open.push_back(listing);
    }
}

impl Listing {
    fn segment(&mut self, parts: &Parts, number: u64) -> Option<Vec<u8>> {
        let written = (self.content.len() / SEGMENT_SIZE) as u64;
        let start = number.checked_sub(self.first).filter(|&index| index <= written + AHEAD)?
            as usize
            * SEGMENT_SIZE;
        // One byte more shows whether this segment is the last.
        self.write_beyond(parts, start + SEGMENT_SIZE);
        let piece = self.content.get(start..).filter(|rest| !rest.is_empty() || number == 0)?;
        let name = self.name.view().numbered(Component::SEGMENT, number);
        let mut data = DataBuilder::new(name.view(), &piece[..piece.len().min(SEGMENT_SIZE)])
            .freshness(FRESHNESS);
        if matches!(self.cursor, Cursor::Done) {
            data = data.last_segment(
                self.first + (self.content.len().saturating_sub(1) / SEGMENT_SIZE) as u64,
            );
        }
        let data = data.encode();
        if number - self.first > BEHIND + AHEAD {
            self.content.drain(..AHEAD as usize * SEGMENT_SIZE);
            self.first += AHEAD;
        }
        Some(data)
    }

    fn write_beyond(&mut self, parts: &Parts, size: usize) {
        let out = &mut self.content;
        // Writes records until there is enough, and returns the first that was not needed.
        fn fill<T>(
            out: &mut Vec<u8>,
            size: usize,
            mut items: impl Iterator<Item = T>,
            put: impl Fn(&mut Vec<u8>, &T),
        ) -> Option<T> {
            items.find(|item| {
                let is_enough = out.len() > size;
                if !is_enough {
                    put(out, item);
                }
                is_enough
            })
        }
        let next = match std::mem::replace(&mut self.cursor, Cursor::Done) {
            Cursor::Done => None,
            Cursor::Faces(first, filter) => {
                let faces = parts.faces.wired_from(first).filter(|face| filter.passes(face));
                fill(out, size, faces, |out, face| records::put_face(out, parts.now, *face))
                    .map(|face| face.id)
                    .map(|next| Cursor::Faces(next, filter))
            }
            Cursor::Prefixes(first, put) => {
                let next =
                    fill(out, size, parts.control.routes.iter_from(first.view()), |out, prefix| {
                        put(out, parts, prefix)
                    });
                next.map(|prefix| Cursor::Prefixes(prefix.name.clone(), put))
            }
            Cursor::Stored(first) => {
                let names = parts.shards.packets_from(first.view());
                let names = names.map(|(stored, index)| packet_name(stored.name(), index));
                fill(out, size, names, |out, name| {
                    out.put_element(tlv::NAME, name.view().as_bytes())
                })
                .map(Cursor::Stored)
            }
            Cursor::Objects(first, prefix) => {
                let objects = parts.shards.objects_from(first.view());
                let under = objects.take_while(|stored| stored.name().starts_with(prefix.view()));
                let next = fill(out, size, under, |out, stored| {
                    out.extend(records::json(&object(stored)));
                    out.push(b'\n');
                });
                next.map(|stored| Cursor::Objects(stored.name().to_name(), prefix))
            }
        };
        self.cursor = next.unwrap_or(Cursor::Done);
    }
}

pub fn object(stored: &Stored) -> status::Object {
    let (name, held, size) = (stored.name(), stored.held(), stored.size());
    let unsegmented = name.split_number(Component::SEGMENT).filter(|&(_, segment)| segment == 0);
    status::Object {
        name: unsegmented.map_or(name, |(rest, _)| rest).to_name(),
        packets: held.packets,
        bytes: held.bytes,
        total_packets: size.map(|size| size.packets),
        total_bytes: size.map(|size| size.bytes),
        hits: stored.hits().into(),
        pinned: stored.pinned().packets,
        on_disk: stored.saved().packets,
    }
}

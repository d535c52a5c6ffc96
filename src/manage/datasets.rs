//! Datasets, in segments. A long one is written as its segments are asked for, so that
//! listing a large table neither stalls packets nor holds a copy of it.

use std::collections::VecDeque;

use super::command::{failure, refuse_unprivileged};
use super::records::{self, FaceFilter};
use super::{Caller, FRESHNESS, Manager, report};
use crate::domain::Domain;
use crate::face::FaceId;
use crate::forward::{Forwarder, Node};
use crate::table::Named;
use crate::table::routes::Prefix;
use crate::wire::mgmt::Response;
use crate::wire::tlv::{self, Put};
use crate::wire::{Component, Data, DataBuilder, Interest, Name, NameRef};

const SEGMENT_SIZE: usize = 8000;
/// How far a client may ask ahead of the furthest segment so far, and back from it.
const AHEAD: u64 = 64;
const BEHIND: u64 = 192;
const MAX_LISTINGS: usize = 128;
/// `nfdc status report` fetches seven at once.
const LISTINGS_PER_FACE: usize = 12;
/// Leaves a segment's packet within the size limit.
const LONGEST_NAME: usize = 600;

/// Where the writing of a dataset goes on.
enum Cursor {
    Done,
    Faces(FaceId, FaceFilter),
    Prefixes(Name, fn(&mut Vec<u8>, &Node, &Prefix)),
    Stored(Name),
}

/// The beginning of a dataset and where it goes on, or a refusal.
type Opened = Result<(Vec<u8>, Cursor), Box<Response>>;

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

    fn keep(&mut self, listing: Listing) {
        let own = |other: &Listing| other.owner == listing.owner;
        if self.open.iter().filter(|other| own(other)).count() >= LISTINGS_PER_FACE {
            self.open.iter().position(own).map(|oldest| self.open.remove(oldest));
        } else if self.open.len() >= MAX_LISTINGS {
            self.open.pop_front();
        }
        self.open.push_back(listing);
    }
}

impl Manager {
    /// Returns false if the request is not for a dataset.
    pub(super) fn serve_dataset(
        &mut self,
        forwarder: &mut Forwarder,
        domain: &Domain,
        caller: &Caller,
        interest: &Interest<'_>,
        words: &[&str],
    ) -> bool {
        let segment = interest.name.split_number(Component::SEGMENT);
        if let Some((versioned, segment)) =
            segment.filter(|(rest, _)| rest.split_number(Component::VERSION).is_some())
        {
            let listing =
                self.listings.open.iter_mut().find(|listing| {
                    listing.owner == caller.face && listing.name.view() == versioned
                });
            if let Some(data) =
                listing.and_then(|listing| listing.segment(&forwarder.node, segment))
            {
                caller.send(&mut forwarder.node, &data);
            }
            return true;
        }
        let Some(opened) = self.open_dataset(forwarder, domain, caller, words) else {
            return false;
        };
        let node = &mut forwarder.node;
        let (content, cursor) = match opened {
            Ok(_) if !interest.can_be_prefix => return true,
            Ok(opened) => opened,
            Err(response) => {
                let content = response.encode();
                let refusal =
                    DataBuilder::new(interest.name, &content).content_type(Data::APPLICATION_NACK);
                caller.send(node, &refusal.freshness(FRESHNESS).encode());
                return true;
            }
        };
        self.listings.latest_version = self.unix_ms(node.now).max(self.listings.latest_version + 1);
        let name = interest.name.numbered(Component::VERSION, self.listings.latest_version);
        let mut listing = Listing { owner: caller.face, name, first: 0, content, cursor };
        if let Some(data) = listing.segment(node, 0) {
            caller.send(node, &data);
        }
        self.listings.keep(listing);
        true
    }

    fn open_dataset(
        &self,
        forwarder: &mut Forwarder,
        domain: &Domain,
        caller: &Caller,
        words: &[&str],
    ) -> Option<Opened> {
        let whole = |content| Ok((content, Cursor::Done));
        let written = |cursor| Ok((Vec::new(), cursor));
        let prefixes = |put| written(Cursor::Prefixes(Name::default(), put));
        let argument = |index| {
            caller.name.view().components().nth(index).map_or(&[][..], |component| component.value)
        };
        let malformed = |_| failure(400, "the query is malformed");
        let opened = match words {
            ["nfd", "status", "general"] => whole(records::general(self, forwarder)),
            ["nfd", "cs", "info"] => whole(records::store_info(&forwarder.node)),
            ["nfd", "faces", "channels"] => whole(records::channels(&self.listening)),
            ["nfd", "faces", "list"] => {
                written(Cursor::Faces(FaceId::FIRST, FaceFilter::default()))
            }
            ["nfd", "faces", "query"] => FaceFilter::parse(argument(4))
                .map_err(malformed)
                .and_then(|filter| written(Cursor::Faces(FaceId::FIRST, filter))),
            ["nfd", "fib", "list"] => prefixes(records::put_fib_entry),
            ["nfd", "rib", "list"] => prefixes(records::put_rib_entry),
            ["nfd", "strategy-choice", "list"] => prefixes(records::put_strategy_choice),
            ["hansel", "status"] => {
                whole(json(&report::status(self, forwarder, domain, forwarder.node.now)))
            }
            ["hansel", "preloads"] => {
                whole(json(&report::of_schemes(forwarder, forwarder.node.now).preloads))
            }
            ["hansel", "trail", _] => tlv::unwrap(tlv::NAME, argument(3))
                .and_then(NameRef::parse)
                .map_err(malformed)
                .and_then(|name| whole(json(&report::trail(forwarder, name)))),
            ["hansel", "stored"] if self.is_privileged(&forwarder.node, caller.face) => {
                written(Cursor::Stored(Name::default()))
            }
            ["hansel", "stored"] => Err(refuse_unprivileged(&mut forwarder.node)),
            _ => return None,
        };
        let is_too_long = caller.name.view().as_bytes().len() > LONGEST_NAME;
        Some(if is_too_long { Err(failure(414, "the query is too long")) } else { opened })
    }
}

fn json(report: &impl serde::Serialize) -> Vec<u8> {
    serde_json::to_vec(report).unwrap_or_default()
}

impl Listing {
    fn segment(&mut self, node: &Node, number: u64) -> Option<Vec<u8>> {
        let written = (self.content.len() / SEGMENT_SIZE) as u64;
        let start = number.checked_sub(self.first).filter(|&index| index <= written + AHEAD)?
            as usize
            * SEGMENT_SIZE;
        // One byte more shows whether this segment is the last.
        self.write_beyond(node, start + SEGMENT_SIZE);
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

    fn write_beyond(&mut self, node: &Node, size: usize) {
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
                let faces = node.faces.iter_from(first).filter(|face| filter.passes(face));
                fill(out, size, faces, |out, face| records::put_face(out, face))
                    .map(|face| face.id)
                    .map(|next| Cursor::Faces(next, filter))
            }
            Cursor::Prefixes(first, put) => {
                let next = fill(out, size, node.routes.iter_from(first.view()), |out, prefix| {
                    put(out, node, prefix)
                });
                next.map(|prefix| Cursor::Prefixes(prefix.name.clone(), put))
            }
            Cursor::Stored(first) => {
                let names = node
                    .store
                    .table
                    .iter_from(first.view())
                    .map(|slot| node.store.table[slot].name());
                fill(out, size, names, |out, name| out.put_element(tlv::NAME, name.as_bytes()))
                    .map(|name| Cursor::Stored(name.to_name()))
            }
        };
        self.cursor = next.unwrap_or(Cursor::Done);
    }
}

//! Reading the names out of a pinned listing, a segment at a time.

use crate::forward::Context;
use crate::pace::Object;
use crate::wire::{Component, Data, Name, listing};

/// No name that is longer fits a packet twice, as metadata needs. It also ends a tree of links.
const LONGEST_NAME: usize = 4000;

/// A file or a folder that a listing names.
#[derive(Debug)]
pub struct Listed {
    pub name: Name,
    pub is_folder: bool,
}

#[derive(Debug)]
pub struct Reading {
    folder: Name,
    listing: Object,
    next: u64,
    /// An entry may begin in one segment and end in the next.
    begun: Vec<u8>,
}

impl Reading {
    pub fn new(folder: Name, listing: Object) -> Self {
        Self { folder, listing, next: 0, begun: Vec::new() }
    }

    /// Returns whether there is more to read.
    pub fn advance(&mut self, cx: &Context<'_>, found: &mut Vec<Listed>) -> bool {
        let name = self.listing.segment_name(self.next);
        let stored = cx.store().packet_named(name.view());
        let Some(Ok(data)) = stored.map(|(.., packet)| Data::parse(packet.wire())) else {
            return false;
        };
        self.begun.extend_from_slice(data.content);
        let is_last = self.listing.last.is_none_or(|last| self.next >= last);
        let ended = self.begun.iter().rposition(|&byte| byte == 0).map_or(0, |end| end + 1);
        let whole = if is_last { self.begun.len() } else { ended };
        let entries = listing::entries(&self.begun[..whole]).flatten();
        let listed = entries.map(|entry| Listed {
            name: self.folder.view().child(Component::generic(entry.name)),
            is_folder: entry.is_folder,
        });
        found.extend(listed.filter(|listed| listed.name.view().as_bytes().len() <= LONGEST_NAME));
        self.begun.drain(..whole);
        self.next += 1;
        !is_last && self.begun.len() <= LONGEST_NAME
    }
}

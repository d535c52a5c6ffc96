//! Reading the names out of a pinned listing, a segment at a time.

use std::time::Duration;

use crate::Time;
use crate::forward::Upkeep;
use crate::pace::Object;
use crate::wire::{Component, Data, Name, listing};

/// No name that is longer fits a packet twice, as metadata needs. It also ends a tree of links.
const LONGEST_NAME: usize = 4000;
/// After this long, a segment that is on the disk is looked for again.
const DISK_TIME: Duration = Duration::from_millis(1);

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

    /// Returns when there is more to read, if there is.
    pub fn advance(&mut self, cx: &mut Upkeep<'_>, found: &mut Vec<Listed>) -> Option<Time> {
        let (name, now) = (self.listing.segment_name(self.next), cx.now());
        let (handle, index, held) = cx.store().packet_named(name.view())?;
        let Some(packet) = held.packet else {
            cx.store_mut().summon(now, handle, index);
            return Some(now + DISK_TIME);
        };
        let data = Data::parse(packet.wire()).ok()?;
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
        (!is_last && self.begun.len() <= LONGEST_NAME).then_some(now)
    }
}

//! What a store keeps about its disk: what waits to be written, what is being read, and in which
//! order copies leave memory.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use foldhash::fast::FixedState;
use hashbrown::HashMap;

use super::entry::Handle;
use super::object::Stored;
use super::orders::{Edit, Mask, Wanted};
use crate::Time;
use crate::config::Capacity;
use crate::table::usage::Usage;
use crate::wire::Name;

/// A shard's packets on their way to and from the disk need this much memory, whatever the capacity.
const LEAST_MEMORY: u64 = 24 << 20;
/// An edit waits this long for others to share its write.
pub(super) const GATHERING: Duration = Duration::from_millis(500);

/// How much the disk may take. All shards have the same.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Room {
    /// What the packets on it may take, so that its files take what they should.
    pub limit: u64,
    /// The store's capacity. Where the file system is nearly full, memory makes up the difference.
    pub capacity: u64,
}

/// What a shard has noticed about the disk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Trouble {
    SlowWrites,
    SlowReads,
    Damage,
}

/// Packets of one run that came into memory together, and leave it together.
#[derive(Clone, Copy, Debug)]
pub(super) struct Stay {
    pub handle: Handle,
    pub run: u64,
    /// That of its packets. It is 0 for an object that is in memory alone.
    pub stamp: u16,
    pub packets: u16,
    pub bytes: u32,
}

impl Stay {
    pub fn new(handle: Handle, run: u64, stamp: u16, size: Usage) -> Self {
        Self { handle, run, stamp, packets: size.packets as u16, bytes: size.bytes as u32 }
    }

    pub fn size(self) -> Usage {
        Usage { packets: self.packets.into(), bytes: self.bytes.into() }
    }
}

#[derive(Debug, Default)]
pub(super) struct Writes {
    pub edits: Vec<Edit>,
    /// When the next batch goes at the latest.
    pub due: Time,
    /// Runs with packets to write, since when. Those that are `begun` may still get more.
    pub complete: VecDeque<(Time, Handle, u64)>,
    pub begun: VecDeque<(Time, Handle, u64)>,
    /// The batches that the driver has, since when.
    pub sent: VecDeque<(Time, Vec<Stay>)>,
    pub sent_size: Usage,
    pub answered: u64,
    pub has_failed: bool,
    pub is_closing: bool,
}

#[derive(Debug, Default)]
pub(super) struct Reads {
    pub unsent: VecDeque<Wanted>,
    /// By ticket, and so the oldest first.
    pub open: BTreeMap<u64, (Time, Handle, Wanted)>,
    /// By object and run. A packet that leaves the store meanwhile is no longer coming.
    pub coming: HashMap<(u64, u64), Mask, FixedState>,
    pub tickets: u64,
    /// After a failure none is tried before this.
    pub rest_until: Time,
    /// How many packets are read ahead. It falls when memory cannot hold them until they are used.
    pub reach: u64,
}

#[derive(Debug, Default)]
pub struct Tier {
    pub is_on: bool,
    /// Whether the driver is still telling what the disk held at the start.
    pub is_loading: bool,
    pub room: Room,
    pub(super) shards: u64,
    /// This shard's packets in memory, and on the disk.
    pub resident: Usage,
    pub saved: Usage,
    /// Those that are still to be written.
    pub(super) waiting: Usage,
    pub(super) writes: Writes,
    pub(super) reads: Reads,
    /// What has been used once goes first, so that one large file does not displace all else.
    pub(super) passing: VecDeque<Stay>,
    pub(super) hot: VecDeque<Stay>,
    pub(super) hot_size: Usage,
    stamps: u16,
    /// Objects that were not written, and packets that could not be read.
    pub skipped: u64,
    pub lost: u64,
    pub trouble: Option<Trouble>,
    /// The objects that have lost a pinned packet.
    pub broken_pins: Vec<Name>,
}

impl Tier {
    pub(super) fn count(&mut self, stored: &Stored, step: fn(Usage, Usage) -> Usage) {
        let saved = stored.saved();
        self.resident = step(self.resident, stored.resident());
        self.saved = step(self.saved, saved);
        if stored.is_for_disk {
            self.waiting = step(self.waiting, stored.held().minus(saved));
        }
    }

    /// Each shard has an equal part of memory.
    pub(super) fn fits_memory(&self, size: Usage, capacity: Capacity) -> bool {
        size.times(self.shards).fits(capacity) || size.weight() <= LEAST_MEMORY
    }

    pub(super) fn stamp(&mut self) -> u16 {
        self.stamps = self.stamps.checked_add(1).unwrap_or(1);
        self.stamps
    }

    /// Takes packets, or a whole object, off the disk.
    pub(super) fn forget(&mut self, object: u64, part: Option<(u64, Mask)>) {
        if let Some((run, mask)) = part {
            self.stop_expecting(object, run, mask);
            if let Some(Edit::Drop { object: same, part: Some((number, dropped)) }) =
                self.writes.edits.last_mut()
                && (*same, *number) == (object, run)
            {
                *dropped |= mask;
                return;
            }
        }
        self.writes.edits.push(Edit::Drop { object, part });
    }

    /// Returns those of the packets that were coming.
    pub(super) fn stop_expecting(&mut self, object: u64, run: u64, mask: Mask) -> Mask {
        let Some(coming) = self.reads.coming.get_mut(&(object, run)) else { return 0 };
        let expected = *coming & mask;
        *coming &= !mask;
        if *coming == 0 {
            self.reads.coming.remove(&(object, run));
        }
        expected
    }
}

//! What a store asks of the disk's driver, and what that reports. Times are milliseconds on the
//! router's clock, and are negative before its start.

use std::ops::Range;
use std::time::Duration;

use super::entry::Notes;
use crate::table::rules::Seal;
use crate::wire::Name;

/// An object is written and read in *runs* of this many segments.
pub const RUN: u64 = Mask::BITS as u64;

/// A store sends a batch at least this often, so that a restart knows how late it was.
pub const HEARTBEAT: Duration = Duration::from_secs(300);

/// Some packets of one run.
pub type Mask = u128;

/// A packet's run, and its mask in that.
#[inline]
pub fn place(index: u64) -> (u64, Mask) {
    (index / RUN, 1 << (index % RUN))
}

/// The packets in a mask, in order.
pub fn indexes(run: u64, mut mask: Mask) -> impl Iterator<Item = u64> {
    std::iter::from_fn(move || {
        let bit = Some(mask.trailing_zeros()).filter(|_| mask != 0)?;
        mask &= mask - 1;
        Some(run * RUN + u64::from(bit))
    })
}

/// The part of a run that lies in a range.
pub fn within(run: u64, range: &Range<u64>) -> Mask {
    let from =
        |index: u64| Mask::MAX.unbounded_shl(index.saturating_sub(run * RUN).min(RUN) as u32);
    from(range.start) & !from(range.end)
}

/// What is kept beside a packet's bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Papers {
    pub born: i64,
    pub fresh_until: i64,
    /// Of the anchors against which it was verified.
    pub seal: Seal,
}

/// Packets of one run.
#[derive(Debug, Default)]
pub struct Parcel {
    /// In order. Each has its number, and its place in `bytes`.
    pub packets: Vec<(u64, Range<usize>, Papers)>,
    pub bytes: Vec<u8>,
}

/// All that a store needs to know about a *piece*: the packets of one run that were written together.
#[derive(Clone, Debug, PartialEq)]
pub struct Label {
    pub object: u64,
    pub run: u64,
    pub present: Mask,
    pub bytes: u64,
    /// That of the object's first segment.
    pub name: Name,
    pub last: Option<u64>,
    /// Whether the first segment says that it is the last.
    pub is_final: bool,
    /// Of the freshest packet.
    pub fresh_until: i64,
    pub notes: Notes,
}

#[derive(Debug)]
pub enum Edit {
    Save(Label, Parcel),
    /// Some packets of a run, or all of the object.
    Drop {
        object: u64,
        part: Option<(u64, Mask)>,
    },
    /// What a scheme wants back after a restart. Without a value it is deleted. No key is empty.
    Memo {
        key: Vec<u8>,
        value: Option<Vec<u8>>,
    },
}

#[derive(Clone, Copy, Debug)]
pub struct Wanted {
    pub ticket: u64,
    pub object: u64,
    pub run: u64,
    pub mask: Mask,
}

#[derive(Debug)]
pub enum Order {
    /// To be done and answered in order. An empty one tries the disk, and notes the time on it.
    Write(Vec<Edit>),
    Read(Wanted),
}

/// How the space on the disk stands.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Space {
    /// What the cache's files take.
    pub used: u64,
    /// What their packets would take of a capacity. It may be more or less.
    pub charged: u64,
    /// What the file system has left for them.
    pub free: u64,
}

#[derive(Debug)]
pub enum Report {
    /// At the start: pieces in the order of their objects and runs, then memos, then `Loaded`.
    Found(Vec<Label>),
    Memos(Vec<(Vec<u8>, Vec<u8>)>),
    Loaded,
    /// After a failure none of the pieces is there. The driver tries the other edits again.
    Written {
        shard: usize,
        outcome: Result<(), String>,
    },
    /// A packet that the parcel lacks is lost. An error says that there may be better luck later.
    Read {
        shard: usize,
        ticket: u64,
        outcome: Result<Parcel, String>,
    },
    Space(Space),
    /// The driver has had to mend something.
    Damage(String),
}

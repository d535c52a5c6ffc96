//! The capacity, on which the stores of all shards draw.

use crate::Time;
use crate::table::usage::Usage;

/// How badly an entry would be missed. The least of all shards' offers leaves first.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub struct Offer {
    /// On a scale of the placement or the replacement policy, which all shards have in common.
    pub worth: f32,
    pub used: Time,
}

/// What a shard tells the others about its store.
#[derive(Clone, Copy, Debug, Default)]
pub struct Share {
    pub usage: Usage,
    pub pinned: Usage,
    pub objects: u64,
    /// What it is about to pin.
    pub promised: Usage,
    /// What it would give up next.
    pub offer: Option<Offer>,
}

impl Offer {
    /// The worth of what is of no more use, and of what a download is still using.
    pub const WORTHLESS: f32 = -1.0;
    pub const BUSY: f32 = f32::INFINITY;
}

impl Share {
    pub fn plus(self, other: Self) -> Self {
        let offers = [self.offer, other.offer].into_iter().flatten();
        Self {
            usage: self.usage.plus(other.usage),
            pinned: self.pinned.plus(other.pinned),
            objects: self.objects + other.objects,
            promised: self.promised.plus(other.promised),
            offer: offers.reduce(|least, offer| if offer < least { offer } else { least }),
        }
    }
}

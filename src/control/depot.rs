//! The disk, as far as it concerns the whole router: its space, and what is wrong with it.

use std::time::Duration;

use crate::Time;
use crate::config::Capacity;
use crate::input::units::format_bytes;
use crate::status::{self, DiskState};
use crate::table::store::orders::Space;
use crate::table::store::{Room, Store, Trouble};

/// Trouble is warned of once, and is over when there has been none for this long.
const EPISODE: Duration = Duration::from_secs(600);
/// What is left free on the file system for others, and for the index.
const RESERVE: u64 = 16 << 20;

pub struct Depot {
    pub path: String,
    pub capacity: u64,
    /// Whether the driver has opened it.
    pub is_open: bool,
    /// Unset while it is being loaded.
    pub space: Option<Space>,
    trouble: Option<(String, Time)>,
}

impl Depot {
    pub fn new(path: String, capacity: u64) -> Self {
        Self { path, capacity, is_open: false, space: None, trouble: None }
    }

    /// What the stores may hold, so that the files take the capacity.
    pub fn room(&mut self, now: Time, memory: Capacity) -> Room {
        let Some(Space { used, charged, free }) = self.space else {
            return Room { limit: self.capacity, capacity: self.capacity };
        };
        let possible = used.saturating_add(free).saturating_sub(RESERVE).min(self.capacity);
        let limit = possible.saturating_add(charged).saturating_sub(used);
        if possible == self.capacity {
            return Room { limit, capacity: limit };
        }
        if free < 2 * RESERVE {
            let (possible, wanted) = (format_bytes(possible), format_bytes(self.capacity));
            self.complain(
                now,
                format!("its file system is full, and has room for {possible} of {wanted}"),
            );
        }
        Room { limit, capacity: limit.max(memory.bytes().min(self.capacity)) }
    }

    pub fn notice(&mut self, now: Time, trouble: Trouble) {
        let text = match trouble {
            Trouble::SlowWrites => "it does not keep up, so some objects are not written to it",
            Trouble::SlowReads => "it does not answer, so Interests go to the network",
            Trouble::Damage => "packets on it are damaged or gone, and will be fetched again",
        };
        self.complain(now, text.into());
    }

    pub fn complain(&mut self, now: Time, text: String) {
        if self.trouble(now).is_none() {
            tracing::warn!("the cache in {}: {text}", self.path);
        }
        self.trouble = Some((text, if self.is_open { now + EPISODE } else { Time::NEVER }));
    }

    pub fn report<'a>(&self, now: Time, stores: impl Iterator<Item = &'a Store>) -> status::Disk {
        let mut disk = status::Disk {
            path: self.path.clone(),
            state: if self.is_open { DiskState::Ready } else { DiskState::Failed },
            trouble: self.trouble(now).cloned(),
            capacity_bytes: self.capacity,
            used_bytes: self.space.unwrap_or_default().used,
            ..Default::default()
        };
        for store in stores {
            let tier = &store.tier;
            (disk.packets, disk.bytes) =
                (disk.packets + tier.saved.packets, disk.bytes + tier.saved.bytes);
            disk.unwritten_packets += store.unwritten().packets;
            disk.skipped_objects += tier.skipped;
            disk.lost_packets += tier.lost;
            if store.disk_has_failed() {
                disk.state = DiskState::Failed;
            } else if tier.is_loading {
                disk.state = DiskState::Loading;
            }
        }
        disk
    }

    fn trouble(&self, now: Time) -> Option<&String> {
        self.trouble.as_ref().filter(|(_, until)| now < *until).map(|(text, _)| text)
    }
}

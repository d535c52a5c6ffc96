//! Amounts of stored Data, and what they take of a capacity.

use crate::config::Capacity;

/// What the store and the allocator keep about a packet. A capacity in bytes includes it.
pub const OVERHEAD: u64 = 176;

/// Arithmetic saturates, because sizes are announced by producers and peers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Usage {
    pub packets: u64,
    pub bytes: u64,
}

impl Usage {
    pub const fn of(size: usize) -> Self {
        Self { packets: 1, bytes: size as u64 }
    }

    pub const fn plus(self, other: Self) -> Self {
        Self {
            packets: self.packets.saturating_add(other.packets),
            bytes: self.bytes.saturating_add(other.bytes),
        }
    }

    pub const fn minus(self, other: Self) -> Self {
        Self {
            packets: self.packets.saturating_sub(other.packets),
            bytes: self.bytes.saturating_sub(other.bytes),
        }
    }

    pub const fn times(self, count: u64) -> Self {
        Self {
            packets: self.packets.saturating_mul(count),
            bytes: self.bytes.saturating_mul(count),
        }
    }

    /// What so many of its packets take, at their mean size.
    pub fn part(self, packets: u64) -> Self {
        let bytes = u128::from(self.bytes) * u128::from(packets) / u128::from(self.packets.max(1));
        Self { packets, bytes: bytes.try_into().unwrap_or(u64::MAX) }
    }

    /// What it takes of a capacity in bytes.
    pub const fn weight(self) -> u64 {
        self.bytes.saturating_add(self.packets.saturating_mul(OVERHEAD))
    }

    /// Its size in the unit of a capacity.
    pub const fn charge(self, capacity: Capacity) -> u64 {
        match capacity {
            Capacity::Packets(_) => self.packets,
            Capacity::Bytes(_) => self.weight(),
        }
    }

    /// How many packets of this mean size a capacity holds.
    #[inline]
    pub fn slots_in(self, capacity: Capacity) -> u64 {
        match capacity {
            Capacity::Packets(packets) => packets,
            Capacity::Bytes(limit) => {
                limit / (self.bytes.checked_div(self.packets).unwrap_or(1024) + OVERHEAD)
            }
        }
    }

    pub const fn fits(self, capacity: Capacity) -> bool {
        let (Capacity::Packets(limit) | Capacity::Bytes(limit)) = capacity;
        self.charge(capacity) <= limit
    }
}

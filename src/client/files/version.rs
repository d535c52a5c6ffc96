//! One state of one file, read as its segments are asked for.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::time::{Duration, Instant};

use crate::client::unix_ms;
use crate::wire::digests::DataBatch;
use crate::wire::{Component, DataBuilder, NameRef};

/// The most segments that are read and signed together.
const READ_AHEAD: u64 = 16;
/// Longer than a tick of the clock that stamps files, and than one of FAT's.
const FINE_TICK: Duration = Duration::from_millis(25);
const COARSE_TICK: Duration = Duration::from_secs(2);

/// What changes whenever a file's content does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp {
    identity: (u64, u64),
    size: u64,
    modified: (i64, i64),
    /// Unlike `modified`, no program can set this back.
    changed: (i64, i64),
    is_linked: bool,
}

impl Stamp {
    pub fn of(file: &File) -> io::Result<Self> {
        let found = file.metadata()?;
        Ok(Self {
            identity: (found.dev(), found.ino()),
            size: found.size(),
            modified: (found.mtime(), found.mtime_nsec()),
            changed: (found.ctime(), found.ctime_nsec()),
            is_linked: found.nlink() > 0,
        })
    }

    /// Whether another write would show. Within one tick of the clock it might not.
    pub fn has_settled(&self) -> bool {
        let (seconds, nanos) = self.changed;
        let changed_ms = i128::from(seconds) * 1000 + i128::from(nanos) / 1_000_000;
        let tick = if nanos == 0 { COARSE_TICK } else { FINE_TICK };
        changed_ms.abs_diff(unix_ms().into()) > tick.as_millis()
    }

    /// Being replaced or deleted changes a file's stamp, but not what an open handle reads.
    fn has_content_of(&self, earlier: &Self) -> bool {
        (self.size, self.modified) == (earlier.size, earlier.modified)
            && (self.changed == earlier.changed || !self.is_linked)
    }
}

pub struct Version {
    file: File,
    stamp: Stamp,
    segment_size: usize,
    freshness: Duration,
    /// The segments in `packets`, which are known to be of this version.
    held: Range<u64>,
    packets: DataBatch,
    /// The segment after the latest one asked for, and how many have been asked for in order.
    run: (u64, u64),
    has_changed: bool,
    pub used: Instant,
}

impl Version {
    pub fn new(file: File, stamp: Stamp, segment_size: usize, freshness: Duration) -> Self {
        let (packets, used) = (DataBatch::default(), Instant::now());
        Self {
            file,
            stamp,
            segment_size,
            freshness,
            held: 0..0,
            packets,
            run: (0, 0),
            has_changed: false,
            used,
        }
    }

    /// Nothing if the segment lies past the end, or if the file no longer has this content.
    pub fn segment(
        &mut self,
        versioned: NameRef<'_>,
        segment: u64,
        scratch: &mut Vec<u8>,
    ) -> Option<&[u8]> {
        if segment > self.last_segment() || self.has_changed {
            return None;
        }
        self.run = (segment + 1, if segment == self.run.0 { self.run.1 + 1 } else { 1 });
        if !self.held.contains(&segment) {
            self.read(versioned, segment, scratch).ok()?;
        }
        self.packets.get((segment - self.held.start) as usize)
    }

    fn last_segment(&self) -> u64 {
        self.stamp.size.saturating_sub(1) / self.segment_size as u64
    }

    fn read(&mut self, versioned: NameRef<'_>, first: u64, block: &mut Vec<u8>) -> io::Result<()> {
        // Reading no further ahead than the run is long, no order of requests more than doubles the work.
        let last = self.last_segment();
        let count = self.run.1.min(READ_AHEAD).min(last - first + 1);
        let offset = first * self.segment_size as u64;
        let length = (self.stamp.size - offset).min(count * self.segment_size as u64);
        (self.held, self.used) = (0..0, Instant::now());
        block.resize(length as usize, 0);
        self.file.read_exact_at(block, offset)?;
        // A write stamps the file before it changes bytes, so this comes after the read.
        self.has_changed = !Stamp::of(&self.file)?.has_content_of(&self.stamp);
        if self.has_changed {
            return Err(io::ErrorKind::StaleNetworkFileHandle.into());
        }
        let mut contents = block.chunks(self.segment_size);
        self.packets.refill(count as usize, |index, out| {
            let name = versioned.numbered(Component::SEGMENT, first + index as u64);
            let data = DataBuilder::new(name.view(), contents.next().unwrap_or_default());
            data.last_segment(last).freshness(self.freshness).encode_unsigned(out)
        });
        self.held = first..first + count;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::name;

    #[test]
    fn it_reads_ahead_only_as_far_as_requests_have_come_in_order() {
        let file = tempfile::tempfile().unwrap();
        file.set_len(1000).unwrap();
        let stamp = Stamp::of(&file).unwrap();
        let mut version = Version::new(file, stamp, 10, Duration::ZERO);
        let mut held_after = |segments: Range<u64>| {
            for segment in segments {
                version.segment(name("/f/v=1").view(), segment, &mut Vec::new()).unwrap();
            }
            version.held.clone()
        };
        assert_eq!(held_after(0..40), 31..47);
        assert_eq!(held_after(47..48), 47..48);
        assert_eq!(held_after(90..100), 97..100);
    }
}

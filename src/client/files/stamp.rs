//! Noticing that a file has been written.

use std::fs::File;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::time::{Duration, SystemTime};

/// Longer than a tick of the clock that stamps files, and than one of FAT's.
const FINE_TICK: Duration = Duration::from_millis(25);
const COARSE_TICK: Duration = Duration::from_secs(2);
const NANOS: i128 = 1_000_000_000;

/// What changes whenever a file's content does, and at some other times.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp {
    identity: (u64, u64),
    pub size: u64,
    pub mode: u32,
    /// Nanoseconds since 1970.
    modified: i128,
    /// Unlike `modified`, no program can set this back.
    changed: i128,
    is_linked: bool,
}

impl Stamp {
    pub fn of(file: &File) -> io::Result<Self> {
        let found = file.metadata()?;
        Ok(Self {
            identity: (found.dev(), found.ino()),
            size: found.size(),
            mode: found.mode(),
            modified: i128::from(found.mtime()) * NANOS + i128::from(found.mtime_nsec()),
            changed: i128::from(found.ctime()) * NANOS + i128::from(found.ctime_nsec()),
            is_linked: found.nlink() > 0,
        })
    }

    pub fn is_folder(&self) -> bool {
        self.mode & libc::S_IFMT == libc::S_IFDIR
    }

    /// Nanoseconds since 1970, as far as metadata can say them.
    pub fn modified(&self) -> u64 {
        self.modified.clamp(0, u64::MAX.into()) as u64
    }

    /// Whether another write would show. Within one tick of the clock it might not.
    pub fn has_settled(&self) -> bool {
        self.age() > if self.changed % NANOS == 0 { COARSE_TICK } else { FINE_TICK }
    }

    /// The time since it last changed.
    pub fn age(&self) -> Duration {
        let now = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_nanos() as i128);
        Duration::from_nanos(now.abs_diff(self.changed).try_into().unwrap_or(u64::MAX))
    }

    /// Being replaced or deleted changes a file's stamp, but not what an open handle reads.
    pub fn has_content_of(&self, earlier: &Self) -> bool {
        (self.size, self.modified) == (earlier.size, earlier.modified)
            && (self.changed == earlier.changed || !self.is_linked)
    }

    /// Words that differ between any two stamps that matter.
    pub fn words(&self) -> [u64; 5] {
        [self.identity.0, self.identity.1, self.size, self.modified as u64, self.changed as u64]
    }
}

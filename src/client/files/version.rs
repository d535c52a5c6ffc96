//! One state of one file or listing, read as its segments are asked for.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::time::{Duration, Instant};

use super::numbers::Subject;
use super::stamp::Stamp;
use crate::wire::digests::DataBatch;
use crate::wire::rdr::Metadata;
use crate::wire::{Component, DataBuilder, Name, NameRef};

/// The most segments that are read and signed together.
const READ_AHEAD: u64 = 16;
/// A link's target can come or go without a trace in the stamp of the link's folder.
const RECENT: Duration = Duration::from_secs(1);

pub enum Content {
    File(File),
    Listing(Vec<u8>),
}

pub struct Version {
    content: Content,
    pub stamp: Stamp,
    segment_size: usize,
    freshness: Duration,
    has_digests: bool,
    /// The segments in `packets`, which are known to be of this version.
    held: Range<u64>,
    packets: DataBatch,
    /// The segment after the latest one asked for, and how many have been asked for in order.
    run: (u64, u64),
    /// The file has been touched since, and may or may not have the same content.
    pub is_in_doubt: bool,
    pub used: Instant,
    /// When it was opened, if any later change would show in the stamp.
    opened: Option<Instant>,
}

impl Version {
    pub fn new(content: Content, subject: Subject, freshness: Duration) -> Self {
        let Subject { stamp, segment_size, signer, .. } = subject;
        let (packets, used) = (DataBatch::default(), Instant::now());
        Self {
            content,
            stamp,
            segment_size,
            freshness,
            has_digests: signer.is_none(),
            held: 0..0,
            packets,
            run: (0, 0),
            is_in_doubt: false,
            used,
            opened: stamp.has_settled().then_some(used),
        }
    }

    pub fn metadata(&self, name: Name) -> Metadata {
        let of_file = |number| matches!(self.content, Content::File(_)).then_some(number);
        Metadata {
            name,
            last: of_file(self.last_segment()),
            segment_size: of_file(self.segment_size as u64),
            size: of_file(self.size()),
            mode: Some(self.stamp.mode.into()),
            modified: Some(self.stamp.modified()),
        }
    }

    pub fn is_recent(&self) -> bool {
        self.opened.is_some_and(|opened| opened.elapsed() < RECENT)
    }

    /// Whether it has certainly ended, without waiting for a file that may never come to rest.
    pub fn has_other_size(&self) -> bool {
        let Content::File(file) = &self.content else { return false };
        self.is_in_doubt && Stamp::of(file).is_ok_and(|now| now.size != self.stamp.size)
    }

    /// The bytes of a listing.
    pub fn memory(&self) -> usize {
        if let Content::Listing(bytes) = &self.content { bytes.len() } else { 0 }
    }

    /// Nothing if the segment lies past the end, or if the file no longer has this content.
    pub fn segment(
        &mut self,
        versioned: NameRef<'_>,
        segment: u64,
        scratch: &mut Vec<u8>,
    ) -> Option<&[u8]> {
        if segment > self.last_segment() || self.is_in_doubt {
            return None;
        }
        self.run = (segment + 1, if segment == self.run.0 { self.run.1 + 1 } else { 1 });
        if !self.held.contains(&segment) {
            self.read(versioned, segment, scratch).ok()?;
        }
        self.packets.get((segment - self.held.start) as usize)
    }

    fn size(&self) -> u64 {
        if let Content::File(_) = self.content { self.stamp.size } else { self.memory() as u64 }
    }

    fn last_segment(&self) -> u64 {
        self.size().saturating_sub(1) / self.segment_size as u64
    }

    fn read(&mut self, versioned: NameRef<'_>, first: u64, block: &mut Vec<u8>) -> io::Result<()> {
        // Reading no further ahead than the run is long, no order of requests more than doubles the work.
        let last = self.last_segment();
        let count = self.run.1.min(READ_AHEAD).min(last - first + 1);
        let offset = first * self.segment_size as u64;
        let length = (self.size() - offset).min(count * self.segment_size as u64);
        (self.held, self.used) = (0..0, Instant::now());
        let block = match &self.content {
            Content::Listing(bytes) => &bytes[offset as usize..][..length as usize],
            Content::File(file) => {
                block.resize(length as usize, 0);
                let read = file.read_exact_at(block, offset);
                // A write stamps the file before it changes bytes, so this comes after the read.
                self.is_in_doubt = !Stamp::of(file)?.has_content_of(&self.stamp);
                if self.is_in_doubt {
                    return Err(io::ErrorKind::StaleNetworkFileHandle.into());
                }
                read.map(|()| &block[..])?
            }
        };
        let mut contents = block.chunks(self.segment_size);
        self.packets.refill(count as usize, |index, out| {
            let name = versioned.numbered(Component::SEGMENT, first + index as u64);
            let data = DataBuilder::new(name.view(), contents.next().unwrap_or_default());
            data.last_segment(last).freshness(self.freshness).encode_unsigned(out)
        });
        if self.has_digests {
            self.packets.sign();
        }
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
        let subject = Subject { key: 0, stamp, segment_size: 10, signer: None };
        let mut version = Version::new(Content::File(file), subject, Duration::ZERO);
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

//! Reading packets. Several threads may do that, beside the one that writes.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::clock::Clock;
use super::folder::{Key, Layout};
use super::index::{Index, is_damage};
use super::piece::{self, Request};
use super::record::Record;
use crate::table::store::orders::{Parcel, Wanted};

/// Enough to keep a disk busy while some of them check what they have read.
pub const READERS: usize = 4;

#[derive(Clone)]
pub struct Reader(Arc<Shared>);

struct Shared {
    layout: Layout,
    clock: Clock,
    /// Each reader's connection, which is opened on demand.
    indexes: [Mutex<Option<Index>>; READERS],
    has_seen_damage: AtomicBool,
}

impl Reader {
    pub(super) fn new(layout: Layout, clock: Clock) -> Self {
        let (indexes, has_seen_damage) = Default::default();
        Self(Arc::new(Shared { layout, clock, indexes, has_seen_damage }))
    }

    /// Leaves out what is damaged or gone. `own` is the caller's number among the readers.
    pub fn read(&self, own: usize, wanted: Wanted) -> Result<Parcel, String> {
        let pieces = match self.look_up(own, wanted) {
            Err(error) if is_damage(&error) => {
                self.0.has_seen_damage.store(true, Ordering::Relaxed);
                Vec::new()
            }
            pieces => pieces.map_err(|error| error.to_string())?,
        };
        let mut parcel = Parcel::default();
        for (key, Record { packets, era, present, .. }, body) in pieces {
            let request =
                Request { key, packets: packets.into(), era, wanted: wanted.mask & present };
            let outcome = match body {
                Some(body) => self.unpack(request, io::Cursor::new(body), &mut parcel),
                None => File::open(self.0.layout.piece(key))
                    .and_then(|file| self.unpack(request, file, &mut parcel)),
            };
            if let Some(error) = outcome.err().filter(is_passing) {
                return Err(error.to_string());
            }
        }
        Ok(parcel)
    }

    /// Whether a read has met a damaged index since the last call.
    pub(super) fn take_damage(&self) -> bool {
        self.0.has_seen_damage.swap(false, Ordering::Relaxed)
    }

    /// Closes all connections, and keeps them closed while the result lives.
    pub(super) fn shut_out(&self) -> impl Sized {
        let mut indexes: [_; READERS] = std::array::from_fn(|own| self.index(own));
        indexes.iter_mut().for_each(|index| **index = None);
        indexes
    }

    fn index(&self, own: usize) -> MutexGuard<'_, Option<Index>> {
        self.0.indexes[own].lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn look_up(&self, own: usize, wanted: Wanted) -> io::Result<Vec<Found>> {
        let mut slot = self.index(own);
        let index = match &mut *slot {
            Some(index) => index,
            None => slot.insert(Index::open(&self.0.layout.index())?),
        };
        index.atomically(|| {
            let pieces = index.pieces_of(wanted.object, Some(wanted.run))?.into_iter();
            let with_body = |(key, record): (Key, Record)| {
                let body = (record.body != 0).then(|| index.body(record.body)).transpose()?;
                Ok((key, record, body))
            };
            pieces.filter(|(_, record)| record.present & wanted.mask != 0).map(with_body).collect()
        })
    }

    fn unpack(
        &self,
        request: Request,
        mut bytes: impl Read + Seek,
        parcel: &mut Parcel,
    ) -> io::Result<()> {
        piece::unpack(request, self.0.clock, parcel, |offset, length, out| {
            let mut filled = out.len();
            out.resize(filled + length, 0);
            bytes.seek(SeekFrom::Start(offset as u64))?;
            // What a short file lacks stays zero, and fails its checksum.
            while let count @ 1.. =
                if filled < out.len() { bytes.read(&mut out[filled..])? } else { 0 }
            {
                filled += count;
            }
            Ok(())
        })
    }
}

/// A piece, with its bytes if the index has them.
type Found = (Key, Record, Option<Vec<u8>>);

/// Whether an error says nothing about the file.
fn is_passing(error: &io::Error) -> bool {
    matches!(error.raw_os_error(), Some(libc::EMFILE | libc::ENFILE | libc::ENOMEM | libc::EINTR))
}

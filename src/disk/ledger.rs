//! Carrying out edits, and keeping count of the space that they take and free.

use std::collections::VecDeque;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::mpsc::SyncSender;

use super::clock::Clock;
use super::folder::{Key, Layout};
use super::index::Index;
use super::piece;
use super::record::Record;
use crate::table::store::orders::{Edit, Label, Mask, Parcel};

/// A smaller piece goes into the index, where many share a write and a block.
const SMALLEST_FILE: u64 = 32 << 10;

#[derive(Clone, Copy, Debug, Default)]
pub struct Totals {
    /// What the pieces' files take, and what all pieces would take of a capacity.
    pub files: u64,
    pub charged: u64,
}

impl Totals {
    pub fn count(&mut self, record: &Record, step: fn(u64, u64) -> u64) {
        self.files = step(self.files, record.file_size());
        self.charged = step(self.charged, record.usage().weight());
    }
}

/// Files that the index no longer names. Deleting a large object's at once would hold up writes.
#[derive(Default)]
pub struct Trash {
    pub keys: VecDeque<Key>,
    /// The way to a thread that deletes them, which may wait for a file's writeback or discard.
    pub chute: Option<SyncSender<PathBuf>>,
}

impl Trash {
    /// A file that stays is found by the next start.
    pub fn empty(&mut self, layout: &Layout, most: usize) {
        for path in self.keys.drain(..most.min(self.keys.len())).map(|key| layout.piece(key)) {
            match &self.chute {
                Some(chute) => drop(chute.send(path)),
                None => drop(fs::remove_file(path)),
            }
        }
    }
}

/// The edits of one transaction. What it has counted holds only if that is committed.
pub struct Ledger<'a> {
    pub index: &'a Index,
    pub layout: &'a Layout,
    pub clock: Clock,
    pub totals: Totals,
    /// The pieces from the start that are still to be counted, when they are loaded.
    pub uncounted: std::ops::Range<Key>,
    /// Above the part of every file in the trash, so that none of those has a new one's name.
    pub next_part: u64,
    pub created: Vec<Key>,
    pub freed: Vec<Key>,
}

impl Ledger<'_> {
    pub fn apply(&mut self, edit: &Edit) -> io::Result<()> {
        match edit {
            Edit::Save(label, parcel) => self.save(label, parcel),
            Edit::Drop { object, part } => self.drop(*object, *part),
            Edit::Memo { key, value } => self.index.set_memo(key, value.as_deref()),
        }
    }

    fn save(&mut self, label: &Label, parcel: &Parcel) -> io::Result<()> {
        let earlier = self.index.pieces_of(label.object, Some(label.run))?;
        let part = earlier.last().map_or(0, |(key, _)| key.part + 1);
        let length = (parcel.packets.len() * piece::LINE + parcel.bytes.len()) as u64;
        let mut key = Key { object: label.object, run: label.run, part };
        let mut record = Record::new(label.clone(), length, self.clock);
        if length < SMALLEST_FILE {
            let table = piece::table(key, parcel, self.clock);
            record.body = self.index.put_body(&[&table[..], &parcel.bytes].concat())?;
        } else {
            key.part = part.max(self.next_part);
            self.next_part = key.part + 1;
            self.created.push(key);
            let mut file = File::create(self.layout.piece(key))?;
            file.write_all(&piece::table(key, parcel, self.clock))?;
            file.write_all(&parcel.bytes)?;
        }
        self.count(key, &record, u64::saturating_add);
        self.index.put_piece(key, &record)
    }

    fn drop(&mut self, object: u64, part: Option<(u64, Mask)>) -> io::Result<()> {
        let (run, mask) = part.unzip();
        let mask = mask.unwrap_or(Mask::MAX);
        let pieces = self.index.pieces_of(object, run)?.into_iter();
        for (key, record) in pieces.filter(|(_, record)| record.present & mask != 0) {
            self.count(key, &record, u64::saturating_sub);
            if let Some(rest) = record.without(mask) {
                self.count(key, &rest, u64::saturating_add);
                self.index.put_piece(key, &rest)?;
            } else {
                self.freed.extend((record.body == 0).then_some(key));
                self.next_part = self.next_part.max(key.part + 1);
                self.index.delete_piece(key, &record)?;
            }
        }
        Ok(())
    }

    fn count(&mut self, key: Key, record: &Record, step: fn(u64, u64) -> u64) {
        if !self.uncounted.contains(&key) {
            self.totals.count(record, step);
        }
    }
}

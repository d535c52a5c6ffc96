//! A trace's requests, packed into a temporary file and replayed in order of time.
//!
//! They are sorted in batches. Batches that follow each other in time form one run, so an ordered
//! trace has only one, and a replay merges the runs.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::fs::File;
use std::io::{self, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

const BATCH: usize = if cfg!(test) { 1 << 10 } else { 1 << 19 };
/// What a replay holds of each run.
const BUFFER: u64 = 16 << 10;
/// Three numbers with seven bits to a byte.
const MAX_PACKED: usize = 10 + 5 + 5;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Row {
    pub micros: u64,
    pub client: u32,
    pub content: u32,
}

#[derive(Default)]
pub struct Spooler {
    batch: Vec<Row>,
    spool: Spool,
    /// The time of the last row that was packed.
    micros: u64,
}

#[derive(Debug, Default)]
pub struct Spool {
    /// All batches but the last, so a short trace needs no file.
    file: Option<File>,
    filed: u64,
    last: Vec<u8>,
    runs: Vec<Range<u64>>,
}

impl Spooler {
    pub fn push(&mut self, row: Row) -> io::Result<()> {
        if self.batch.len() == BATCH {
            self.pack();
            let Spool { file, filed, last, .. } = &mut self.spool;
            let file = match file {
                Some(file) => file,
                None => file.insert(tempfile::tempfile()?),
            };
            file.write_all(last)?;
            *filed += last.len() as u64;
            last.clear();
        }
        self.batch.push(row);
        Ok(())
    }

    pub fn finish(mut self) -> Spool {
        self.pack();
        self.spool
    }

    fn pack(&mut self) {
        let Spool { filed, last, runs, .. } = &mut self.spool;
        self.batch.sort_by_key(|row| row.micros);
        let goes_on = self.batch.first().is_some_and(|row| row.micros >= self.micros);
        let start = runs.pop_if(|_| goes_on).map_or(*filed, |run| run.start);
        self.micros = if goes_on { self.micros } else { 0 };
        for row in self.batch.drain(..) {
            let gap = row.micros - std::mem::replace(&mut self.micros, row.micros);
            for mut number in [gap, row.client.into(), row.content.into()] {
                while number >= 0x80 {
                    last.push(number as u8 | 0x80);
                    number >>= 7;
                }
                last.push(number as u8);
            }
        }
        runs.push(start..*filed + last.len() as u64);
    }
}

/// Rows of the same time keep the order of the file. It ends early if the temporary file fails.
pub struct Replay {
    spool: Arc<Spool>,
    cursors: Vec<Cursor>,
    /// The time of each run's next row, with the run.
    order: BinaryHeap<Reverse<(u64, usize)>>,
}

impl Replay {
    pub fn new(spool: Arc<Spool>) -> Self {
        let cursor = |run: &Range<u64>| Cursor { unread: run.clone(), ..Cursor::default() };
        let mut cursors: Vec<_> = spool.runs.iter().map(cursor).collect();
        let firsts = cursors.iter_mut().enumerate();
        let firsts =
            firsts.filter_map(|(run, cursor)| Some(Reverse((cursor.advance(&spool)?, run))));
        Self { order: firsts.collect(), spool, cursors }
    }
}

impl Iterator for Replay {
    type Item = Row;

    #[inline]
    fn next(&mut self) -> Option<Row> {
        let mut soonest = self.order.peek_mut()?;
        let cursor = &mut self.cursors[soonest.0.1];
        let row = cursor.row;
        match cursor.advance(&self.spool) {
            Some(micros) => soonest.0.0 = micros,
            None => _ = PeekMut::pop(soonest),
        }
        Some(row)
    }
}

#[derive(Default)]
struct Cursor {
    unread: Range<u64>,
    buffer: Vec<u8>,
    at: usize,
    row: Row,
}

impl Cursor {
    /// Moves to the run's next row, and returns its time.
    #[inline]
    fn advance(&mut self, spool: &Spool) -> Option<u64> {
        while self.buffer.len() - self.at < MAX_PACKED && !self.unread.is_empty() {
            self.refill(spool)?;
        }
        let micros = self.row.micros + self.number()?;
        self.row = Row { micros, client: self.number()? as u32, content: self.number()? as u32 };
        Some(micros)
    }

    #[inline]
    fn number(&mut self) -> Option<u64> {
        let mut number = 0;
        for shift in (0..64).step_by(7) {
            let byte = *self.buffer.get(self.at)?;
            (number, self.at) = (number | u64::from(byte & 0x7f) << shift, self.at + 1);
            if byte < 0x80 {
                break;
            }
        }
        Some(number)
    }

    fn refill(&mut self, spool: &Spool) -> Option<()> {
        self.buffer.drain(..std::mem::take(&mut self.at));
        let (start, kept) = (self.unread.start, self.buffer.len());
        let mut length = (self.unread.end - start).min(BUFFER);
        match start.checked_sub(spool.filed) {
            Some(at) => self.buffer.extend(&spool.last[at as usize..][..length as usize]),
            None => {
                length = length.min(spool.filed - start);
                self.buffer.resize(kept + length as usize, 0);
                spool.file.as_ref()?.read_exact_at(&mut self.buffer[kept..], start).ok()?;
            }
        }
        self.unread.start += length;
        Some(())
    }
}

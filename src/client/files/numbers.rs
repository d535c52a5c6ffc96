//! Version numbers that last.
//!
//! The upper half of a number is the file's time in seconds, so that versions rise. The lower half
//! is a hash of its content, the segment size and the signer, so that it follows from those alone:
//! a later process, or another server with a copy, arrives at the same one. What is remembered,
//! in memory and in a ledger on disk, only spares reading large files again and keeps numbers
//! steady or rising where a file's time does not.

use std::collections::HashMap;
use std::fs::{self, File};
use std::hash::Hasher;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;
use std::{io, mem, thread};

use rustix::fs::SeekFrom;
use rustix::io::Errno;
use siphasher::sip::SipHasher13;
use twox_hash::XxHash3_64;

use super::stamp::Stamp;
use crate::client::Answer;

/// Larger files are read on a thread, while other requests are answered.
const READ_AT_ONCE: u64 = 1 << 20;
const MOST_READERS: usize = 4;
/// From this size on, a file is not read again after a restart.
pub const LARGE: u64 = 16 << 20;
/// A file this young may change again within the second that its number names.
const YOUNG: Duration = Duration::from_secs(2);
/// Half of the most files that are remembered in memory; it just fills a table.
const GENERATION: usize = 114_000;
const BLOCK: u64 = 256 << 10;
const WAIT: Duration = Duration::from_millis(10);

/// Whether two numbers of one file name the same segments. Their times do not matter, so that a
/// copy whose time was not kept can still stand in for its original.
pub fn are_alike(one: u64, other: u64) -> bool {
    one as u32 == other as u32
}

/// A hash that stays the same in every release and on every machine.
pub fn hash(parts: &[&[u8]]) -> u64 {
    let mut hasher = SipHasher13::new();
    parts.iter().for_each(|part| hasher.write(part));
    hasher.finish()
}

/// One state of one served file.
#[derive(Clone, Copy)]
pub struct Subject {
    /// A hash of its name and of where it is served from.
    pub key: u64,
    pub stamp: Stamp,
    pub segment_size: usize,
    /// Stands for the certificate that its packets name, if they have more than a digest.
    pub signer: Option<u64>,
}

impl Subject {
    fn state(&self) -> u64 {
        let words = self.stamp.words().map(u64::to_le_bytes);
        hash(&[words.as_flattened(), &self.cut()])
    }

    fn cut(&self) -> [u8; 8] {
        (self.segment_size as u64 ^ self.signer.unwrap_or(0)).to_le_bytes()
    }

    /// Blocks of zeros add nothing to the hash, so a sparse file's holes need no reading.
    fn read(&self, file: &File) -> io::Result<u64> {
        let (mut hasher, size) = (SipHasher13::new(), self.stamp.size);
        let (mut block, mut offset) = (vec![0; size.min(BLOCK) as usize], 0);
        hasher.write([self.cut(), size.to_le_bytes()].as_flattened());
        while offset < size {
            let block = &mut block[..(size - offset).min(BLOCK) as usize];
            file.read_exact_at(block, offset)?;
            let is_blank = block.iter().all(|&byte| byte == 0);
            if !is_blank {
                let words = [offset, XxHash3_64::oneshot(block)];
                hasher.write(words.map(u64::to_le_bytes).as_flattened());
            }
            offset += BLOCK;
            if is_blank {
                offset = next_data(file, offset) / BLOCK * BLOCK;
            }
            if Stamp::of(file)? != self.stamp {
                return Err(io::ErrorKind::StaleNetworkFileHandle.into());
            }
        }
        Ok(hasher.finish())
    }
}

/// Where the hole at `offset` ends, if there is one.
fn next_data(file: &File, offset: u64) -> u64 {
    match rustix::fs::seek(file, SeekFrom::Data(offset)) {
        Err(Errno::NXIO) => u64::MAX,
        found => found.unwrap_or(offset).max(offset),
    }
}

/// Clones share what they know.
#[derive(Clone, Default)]
pub struct Numbers {
    memory: Arc<Mutex<Memory>>,
    /// A folder with a small file for each key that is worth keeping.
    pub ledger: Option<PathBuf>,
}

#[derive(Default)]
struct Memory {
    /// Each key's latest state and its number, in a young generation and an old one.
    known: [HashMap<u64, (u64, u64)>; 2],
    reading: Vec<u64>,
    /// States that a thread could not read, until that has been told.
    unreadable: Vec<u64>,
}

impl Numbers {
    /// The number of a file, or [`Answer::Later`] while it is being written or read.
    pub fn of_file(&self, subject: Subject, file: &File) -> Result<u64, Answer> {
        if self.is_reading(subject.key) {
            return Err(Answer::Later);
        }
        match self.recall(subject.key) {
            Some((state, number)) if state == subject.state() => Ok(number),
            _ if !subject.stamp.has_settled() => Err(Answer::Later),
            _ if subject.stamp.size <= READ_AT_ONCE => self.read(subject, file),
            _ => Err(self.read_aside(subject, file)),
        }
    }

    /// Like [`Self::of_file`], but waits.
    pub fn wait_for(&self, subject: Subject, file: &File) -> Option<u64> {
        loop {
            match self.of_file(subject, file) {
                Err(Answer::Later) if Stamp::of(file).ok()? == subject.stamp => thread::sleep(WAIT),
                result => return result.ok(),
            }
        }
    }

    /// The number of a folder's listing.
    pub fn of_bytes(&self, subject: Subject, bytes: &[u8]) -> u64 {
        self.assign(subject, hash(&[&subject.cut(), bytes]))
    }

    pub fn is_reading_any(&self) -> bool {
        !self.memory().reading.is_empty()
    }

    fn is_reading(&self, key: u64) -> bool {
        self.memory().reading.contains(&key)
    }

    fn read(&self, subject: Subject, file: &File) -> Result<u64, Answer> {
        match subject.read(file) {
            Ok(content) => Ok(self.assign(subject, content)),
            Err(_) if Stamp::of(file).is_ok_and(|now| now != subject.stamp) => Err(Answer::Later),
            Err(_) => Err(Answer::NotFound),
        }
    }

    fn read_aside(&self, subject: Subject, file: &File) -> Answer {
        let mut memory = self.memory();
        if let Some(index) = memory.unreadable.iter().position(|&state| state == subject.state()) {
            memory.unreadable.swap_remove(index);
            return Answer::NotFound;
        }
        if memory.reading.len() < MOST_READERS
            && !memory.reading.contains(&subject.key)
            && let Ok(file) = file.try_clone()
        {
            let numbers = self.clone();
            let reader = thread::Builder::new().spawn(move || {
                let has_failed = numbers.read(subject, &file) == Err(Answer::NotFound);
                let mut memory = numbers.memory();
                memory.reading.retain(|&key| key != subject.key);
                memory.unreadable.truncate(MOST_READERS);
                memory.unreadable.splice(..0, has_failed.then(|| subject.state()));
            });
            memory.reading.extend(reader.ok().map(|_| subject.key));
        }
        Answer::Later
    }

    fn assign(&self, subject: Subject, content: u64) -> u64 {
        let with_time = |seconds: u64| seconds.min(u32::MAX.into()) << 32 | content & 0xFFFF_FFFF;
        let plain = with_time(subject.stamp.modified() / 1_000_000_000);
        let earlier = self.recall(subject.key);
        let number = match earlier {
            Some((_, earlier)) if are_alike(earlier, plain) => earlier,
            Some((_, earlier)) => plain.max(with_time((earlier >> 32) + 1)),
            None => plain,
        };
        let known = (subject.state(), number);
        self.memory().remember(subject.key, known);
        if let Some(path) = self.page(subject.key).filter(|_| earlier != Some(known)) {
            // Without the ledger, all that is lost is time.
            if subject.stamp.size >= LARGE || number != plain || subject.stamp.age() < YOUNG {
                let _ = path.parent().map(fs::create_dir_all);
                let _ = fs::write(path, format!("{} {}\n", known.0, known.1));
            } else if earlier.is_some() {
                let _ = fs::remove_file(path);
            }
        }
        number
    }

    fn recall(&self, key: u64) -> Option<(u64, u64)> {
        let remembered = self.memory().known.iter().find_map(|known| known.get(&key).copied());
        remembered.or_else(|| {
            // A page that was cut short lacks its last byte.
            let text = fs::read_to_string(self.page(key)?).ok()?;
            let (state, number) = text.strip_suffix('\n')?.split_once(' ')?;
            let known = (state.parse().ok()?, number.parse().ok()?);
            self.memory().remember(key, known);
            Some(known)
        })
    }

    fn page(&self, key: u64) -> Option<PathBuf> {
        Some(self.ledger.as_ref()?.join(format!("{key:016x}")))
    }

    fn memory(&self) -> MutexGuard<'_, Memory> {
        self.memory.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Memory {
    fn remember(&mut self, key: u64, known: (u64, u64)) {
        if self.known[0].len() >= GENERATION {
            self.known[1] = mem::take(&mut self.known[0]);
        }
        self.known[0].insert(key, known);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn hash_of(size: u64, ones: &[u64], is_sparse: bool) -> u64 {
        let file = tempfile::tempfile().unwrap();
        file.set_len(size).unwrap();
        if !is_sparse {
            file.write_all_at(&vec![0; size as usize], 0).unwrap();
        }
        ones.iter().for_each(|&offset| file.write_all_at(&[1], offset).unwrap());
        let stamp = Stamp::of(&file).unwrap();
        Subject { key: 0, stamp, segment_size: 8000, signer: None }.read(&file).unwrap()
    }

    #[test]
    fn a_hash_follows_from_the_content_however_that_is_stored() {
        let size = 9 * BLOCK + 5;
        let contents: [(u64, &[u64]); 7] = [
            (size, &[]),
            (size + 1, &[]),
            (size, &[0]),
            (size, &[BLOCK]),
            (size, &[4 * BLOCK - 1]),
            (size, &[4 * BLOCK - 1, size - 1]),
            (size, &[size - 1]),
        ];
        let hashes = |is_sparse| contents.map(|(size, ones)| hash_of(size, ones, is_sparse));
        assert_eq!(hashes(true), hashes(false));
        assert_eq!(std::collections::HashSet::from(hashes(true)).len(), contents.len());
    }
}

//! The index, in SQLite: a record for each piece, the bytes of small pieces, and the memos.
//!
//! SQLite notices damage to its own structures but not to values, so each record has a checksum.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::time::Duration;

use rusqlite::{Connection, ErrorCode, OpenFlags, OptionalExtension, Row, params};
use twox_hash::XxHash3_64;

use super::folder::Key;
use super::record::Record;

const SCHEMA: &str = "
    PRAGMA auto_vacuum = INCREMENTAL;
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = NORMAL;
    CREATE TABLE IF NOT EXISTS pieces (
        object INTEGER, run INTEGER, part INTEGER, record BLOB, PRIMARY KEY (object, run, part)
    ) WITHOUT ROWID;
    CREATE TABLE IF NOT EXISTS bodies (id INTEGER PRIMARY KEY, body BLOB);
    CREATE TABLE IF NOT EXISTS memos (key BLOB PRIMARY KEY, record BLOB) WITHOUT ROWID;";
const PAGE: u64 = 4096;
/// The greatest number that SQLite holds.
pub const HIGHEST: u64 = i64::MAX as u64;

pub struct Index {
    db: Connection,
    log: PathBuf,
}

/// Whether an error of the index says that it has to be rebuilt.
pub fn is_damage(error: &io::Error) -> bool {
    error.kind() == ErrorKind::InvalidData
}

impl Index {
    pub fn create(path: &Path) -> io::Result<Self> {
        let index = Self::connect(path, OpenFlags::SQLITE_OPEN_CREATE)?;
        index.run(SCHEMA)?;
        // A damaged header can say that only a later SQLite may write the file.
        match index.run("BEGIN IMMEDIATE; COMMIT") {
            Err(error)
                if error.kind() == ErrorKind::ReadOnlyFilesystem && !index.is_read_only() =>
            {
                Err(damage("its header forbids writing"))
            }
            outcome => outcome.map(|()| index),
        }
    }

    pub fn open(path: &Path) -> io::Result<Self> {
        Self::connect(path, OpenFlags::empty())
    }

    /// Keeps the log, and the pages that are free, each within this many bytes.
    pub fn bound_slack(&self, bytes: u64) -> io::Result<()> {
        let pages = bytes / PAGE;
        self.run(&format!(
            "PRAGMA wal_autocheckpoint = {pages}; PRAGMA journal_size_limit = {bytes}"
        ))
    }

    /// Gives free pages back to the file system, if there are more than so many bytes of them.
    pub fn shrink(&self, slack: u64) -> io::Result<()> {
        if self.number("PRAGMA freelist_count")? * PAGE > slack {
            let mut vacuum = sql(self.db.prepare_cached("PRAGMA incremental_vacuum(2048)"))?;
            sql(sql(vacuum.query_map([], |_| Ok(())))?.collect())?
        }
        Ok(())
    }

    /// What it takes, without the pages that are free. One large write swells the log for a
    /// moment, which is no reason to evict, so that counts only up to `slack`.
    pub fn size(&self, slack: u64) -> io::Result<u64> {
        let pages =
            self.number("PRAGMA page_count")?.saturating_sub(self.number("PRAGMA freelist_count")?);
        Ok(pages * PAGE + std::fs::metadata(&self.log).map_or(0, |log| log.len().min(slack)))
    }

    /// Does all of `work` or nothing, and shows it one state of the index.
    pub fn atomically<T>(&self, work: impl FnOnce() -> io::Result<T>) -> io::Result<T> {
        self.execute("BEGIN", [])?;
        let outcome = work().and_then(|value| self.execute("COMMIT", []).map(|()| value));
        if !self.db.is_autocommit() {
            self.execute("ROLLBACK", [])?;
        }
        outcome
    }

    /// Up to `limit` pieces in order, from `first` on and at most to this object and run.
    pub fn pieces(
        &self,
        first: Key,
        (object, run): (u64, u64),
        limit: usize,
        mut take: impl FnMut(Key, Record),
    ) -> io::Result<()> {
        let query = "SELECT object, run, part, record FROM pieces
            WHERE (object, run, part) >= (?, ?, ?) AND (object, run) <= (?, ?)";
        let bounds = [first.object, first.run, first.part, object, run].map(|it| it as i64);
        let mut statement = sql(self.db.prepare_cached(query))?;
        let (mut rows, mut least) = (sql(statement.query(bounds))?, first);
        for _ in 0..limit {
            let Some(row) = sql(rows.next())? else { break };
            let sound = piece(row).filter(|&(key, _)| key >= least);
            let (key, record) = sound.ok_or_else(|| damage("a record is wrong"))?;
            least = Key { part: key.part + 1, ..key };
            take(key, record);
        }
        Ok(())
    }

    /// The pieces of one run, or of all.
    pub fn pieces_of(&self, object: u64, run: Option<u64>) -> io::Result<Vec<(Key, Record)>> {
        let (first, mut found) = (Key { object, run: run.unwrap_or(0), part: 0 }, Vec::new());
        let last = (object, run.unwrap_or(HIGHEST));
        self.pieces(first, last, usize::MAX, |key, record| found.push((key, record)))?;
        Ok(found)
    }

    pub fn highest_object(&self) -> io::Result<u64> {
        let query = "SELECT object, run, part, record FROM pieces ORDER BY object DESC LIMIT 1";
        let last = sql(self.db.query_row(query, [], |row| Ok(piece(row))).optional())?;
        last.map_or(Some(0), |it| Some(it?.0.object)).ok_or_else(|| damage("a record is wrong"))
    }

    pub fn put_piece(&self, key: Key, record: &Record) -> io::Result<()> {
        let [object, run, part] = numbers(key);
        let record = seal(&key_bytes(key), record.encode());
        self.execute(
            "INSERT OR REPLACE INTO pieces VALUES (?, ?, ?, ?)",
            params![object, run, part, record],
        )
    }

    pub fn delete_piece(&self, key: Key, record: &Record) -> io::Result<()> {
        if record.body != 0 {
            self.execute("DELETE FROM bodies WHERE id = ?", [record.body as i64])?;
        }
        self.execute("DELETE FROM pieces WHERE object = ? AND run = ? AND part = ?", numbers(key))
    }

    /// Returns its row.
    pub fn put_body(&self, body: &[u8]) -> io::Result<u64> {
        self.execute("INSERT INTO bodies (body) VALUES (?)", [body])?;
        Ok(self.db.last_insert_rowid() as u64)
    }

    /// It is empty if it is gone.
    pub fn body(&self, row: u64) -> io::Result<Vec<u8>> {
        self.blob("SELECT body FROM bodies WHERE id = ?", [row as i64])
            .map(Option::unwrap_or_default)
    }

    pub fn memo(&self, key: &[u8]) -> io::Result<Option<Vec<u8>>> {
        let record = self.blob("SELECT record FROM memos WHERE key = ?", [key])?;
        Ok(record.and_then(|record| Some(unseal(key, &record)?.to_vec())))
    }

    /// Up to `limit` memos in order, after a key.
    pub fn memos(
        &self,
        after: &[u8],
        limit: usize,
        mut take: impl FnMut(Vec<u8>, Vec<u8>),
    ) -> io::Result<()> {
        let mut statement =
            sql(self.db.prepare_cached("SELECT key, record FROM memos WHERE key > ?"))?;
        let (mut rows, mut least) = (sql(statement.query([after]))?, after.to_vec());
        for _ in 0..limit {
            let Some(row) = sql(rows.next())? else { break };
            let key = bytes(row, 0).filter(|&key| key > &least[..]);
            let sound = key.and_then(|key| Some((key, unseal(key, bytes(row, 1)?)?)));
            let (key, value) = sound.ok_or_else(|| damage("a memo is wrong"))?;
            least = key.into();
            take(key.into(), value.into());
        }
        Ok(())
    }

    pub fn set_memo(&self, key: &[u8], value: Option<&[u8]>) -> io::Result<()> {
        match value.map(|value| seal(key, value.into())) {
            Some(record) => {
                self.execute("INSERT OR REPLACE INTO memos VALUES (?, ?)", params![key, record])
            }
            None => self.execute("DELETE FROM memos WHERE key = ?", [key]),
        }
    }

    fn connect(path: &Path, flags: OpenFlags) -> io::Result<Self> {
        let flags = flags | OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        let db = sql(Connection::open_with_flags(path, flags))?;
        sql(db.busy_timeout(Duration::from_secs(2)))?;
        let index = Self { db, log: path.with_extension("sqlite-wal") };
        // A damaged page is then an error at once, and nothing goes to another folder.
        index.run("PRAGMA cell_size_check = ON; PRAGMA temp_store = MEMORY")?;
        Ok(index)
    }

    fn is_read_only(&self) -> bool {
        self.db.is_readonly(rusqlite::MAIN_DB).unwrap_or(true)
    }

    fn run(&self, statements: &str) -> io::Result<()> {
        sql(self.db.execute_batch(statements))
    }

    fn execute(&self, statement: &str, values: impl rusqlite::Params) -> io::Result<()> {
        sql(sql(self.db.prepare_cached(statement))?.execute(values)).map(drop)
    }

    fn number(&self, query: &str) -> io::Result<u64> {
        let number = sql(self.db.prepare_cached(query))?.query_row([], |row| row.get::<_, u32>(0));
        sql(number).map(Into::into)
    }

    fn blob(&self, query: &str, key: impl rusqlite::Params) -> io::Result<Option<Vec<u8>>> {
        let mut statement = sql(self.db.prepare_cached(query))?;
        let found = statement.query_row(key, |row| Ok(bytes(row, 0).map(<[u8]>::to_vec)));
        sql(found.optional()).map(Option::flatten)
    }
}

fn piece(row: &Row<'_>) -> Option<(Key, Record)> {
    let number =
        |column| row.get::<_, i64>(column).ok()?.try_into().ok().filter(|&it| it < HIGHEST);
    let key = Key { object: number(0)?, run: number(1)?, part: number(2)? };
    Some((key, Record::parse(key, unseal(&key_bytes(key), bytes(row, 3)?)?)?))
}

fn bytes<'a>(row: &'a Row<'_>, column: usize) -> Option<&'a [u8]> {
    row.get_ref(column).ok()?.as_blob().ok()
}

fn numbers(key: Key) -> [i64; 3] {
    [key.object, key.run, key.part].map(|number| number as i64)
}

fn key_bytes(key: Key) -> Vec<u8> {
    numbers(key).map(i64::to_be_bytes).concat()
}

fn checksum(key: &[u8], value: &[u8]) -> [u8; 8] {
    (XxHash3_64::oneshot(key).rotate_left(1) ^ XxHash3_64::oneshot(value)).to_be_bytes()
}

fn seal(key: &[u8], mut value: Vec<u8>) -> Vec<u8> {
    value.extend(checksum(key, &value));
    value
}

fn unseal<'a>(key: &[u8], record: &'a [u8]) -> Option<&'a [u8]> {
    record.split_last_chunk().filter(|(value, sum)| checksum(key, value) == **sum).map(|it| it.0)
}

fn damage(what: &str) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, what)
}

/// Whatever does not come from the system comes from the file: the statements are all sound.
fn sql<T>(outcome: rusqlite::Result<T>) -> io::Result<T> {
    outcome.map_err(|error| {
        let kind = match error.sqlite_error_code() {
            Some(ErrorCode::DiskFull) => ErrorKind::StorageFull,
            Some(ErrorCode::ReadOnly | ErrorCode::PermissionDenied) => {
                ErrorKind::ReadOnlyFilesystem
            }
            Some(
                ErrorCode::DatabaseBusy
                | ErrorCode::DatabaseLocked
                | ErrorCode::OutOfMemory
                | ErrorCode::SystemIoFailure
                | ErrorCode::CannotOpen
                | ErrorCode::FileLockingProtocolFailed,
            ) => ErrorKind::Other,
            _ => ErrorKind::InvalidData,
        };
        io::Error::new(kind, error.to_string())
    })
}

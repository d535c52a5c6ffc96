//! Putting files and folders in place, so that a final name never holds anything unfinished.

use std::fs::{self, File, Metadata as Stat, Permissions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use rustix::fs::XattrFlags;
use sha2::{Digest, Sha256};

use crate::client::unfinished;
use crate::wire::Component;
use crate::wire::rdr::Metadata;

/// From this size on, an interrupted file is kept to be resumed.
const RESUMABLE: u64 = 1 << 20;
/// Holds a copy's version and time, where the file system has extended attributes. It shows a
/// change that kept size and time, and a new time that changed nothing.
const ORIGIN: &str = "user.hansel.origin";
/// The same, on a copy whose signatures were verified.
const VERIFIED: &str = "user.hansel.verified";

/// What a run gives to the files that it places.
#[derive(Clone, Copy)]
pub struct Labels {
    pub umask: Umask,
    /// Such a run builds on nothing that another has left unverified.
    pub is_verified: bool,
}

/// The permissions that new files do not get.
#[derive(Clone, Copy)]
pub struct Umask(u32);

impl Umask {
    /// The system call cannot read it without changing it for every thread.
    pub fn of_process() -> Self {
        let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
        let value = status.lines().find_map(|line| line.strip_prefix("Umask:"));
        Self(value.and_then(|value| u32::from_str_radix(value.trim(), 8).ok()).unwrap_or(0o022))
    }

    /// Set-user-id and the like are not a stranger's to give.
    fn permissions(self, metadata: &Metadata, always: u32) -> Permissions {
        let mode = metadata.mode.map_or(0o666, |mode| mode as u32);
        Permissions::from_mode((mode & 0o777 & !self.0) | always)
    }
}

/// A folder of the copy. Each new file changes its time, so that is set when it is dropped.
pub struct Folder {
    pub path: PathBuf,
    modified: Option<SystemTime>,
}

impl Folder {
    /// Only the top of a copy may be a link; any other could lead outside.
    pub fn make(
        path: PathBuf,
        metadata: &Metadata,
        umask: Umask,
        is_top: bool,
    ) -> io::Result<Self> {
        match if is_top { fs::metadata(&path) } else { fs::symlink_metadata(&path) } {
            Ok(found) if found.is_dir() => {}
            Ok(_) => {
                return Err(io::Error::other("something that is not a folder is in its place"));
            }
            Err(error) if error.kind() == ErrorKind::NotFound => {
                fs::create_dir_all(&path)?;
                if metadata.mode.is_some() {
                    let _ = fs::set_permissions(&path, umask.permissions(metadata, 0o700));
                }
            }
            Err(error) => return Err(error),
        }
        Ok(Self { path, modified: modified(metadata) })
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        if let (Some(time), Ok(folder)) = (self.modified, File::open(&self.path)) {
            let _ = folder.set_modified(time);
        }
    }
}

/// Whether `path` has this content already. If so, it gets the time and the permissions too.
/// With `keeps_later`, a later version counts as well, and is left as it is.
pub fn is_current(path: &Path, metadata: &Metadata, labels: Labels, keeps_later: bool) -> bool {
    let Some(found) = fs::symlink_metadata(path).ok().filter(Stat::is_file) else { return false };
    let mut origin = [0; 16];
    let attribute = if labels.is_verified { VERIFIED } else { ORIGIN };
    let has_origin = rustix::fs::lgetxattr(path, attribute, &mut origin) == Ok(origin.len());
    let origin = u128::from_be_bytes(origin);
    let is_untouched = has_origin && has_time(&found, origin as u64);
    let own_version = is_untouched.then_some((origin >> 64) as u64);
    if keeps_later && own_version > version(metadata) && version(metadata).is_some() {
        return true;
    }
    let is_as_old = metadata.modified.is_some_and(|time| has_time(&found, time));
    let is_same =
        own_version.map_or(is_as_old && !labels.is_verified, |own| Some(own) == version(metadata));
    if !is_same || metadata.size.is_some_and(|size| size != found.size()) {
        return false;
    }
    let has_mode = found.mode() & 0o777 == labels.umask.permissions(metadata, 0).mode();
    if (metadata.modified.is_some() && !is_as_old) || (metadata.mode.is_some() && !has_mode) {
        return File::open(path).and_then(|file| label(&file, metadata, labels)).is_ok();
    }
    true
}

/// A file that is being fetched, under a hidden name beside its own.
pub struct Part {
    file: File,
    path: PathBuf,
    /// Says what the part is a part of. Without one, the part goes when it is dropped.
    note: Option<PathBuf>,
    is_placed: bool,
    pub length: u64,
}

impl Part {
    /// Opens the part for `target`, with the whole segments that an earlier run left of this
    /// very version, and returns their number.
    pub fn open(target: &Path, metadata: &Metadata, labels: Labels) -> io::Result<(Self, u64)> {
        let name = Sha256::digest(target.file_name().unwrap_or_default().as_bytes());
        let [path, note] = unfinished::names(&name[..12]).map(|name| target.with_file_name(name));
        let file = open_plainly(&path)?;
        // The other run may have renamed it between the opening and the lock.
        let is_taken = matches!(file.try_lock(), Err(fs::TryLockError::WouldBlock));
        let found = file.metadata()?;
        if is_taken || fs::symlink_metadata(&path)?.ino() != found.ino() || found.nlink() > 1 {
            return Err(io::Error::other("another program is fetching it"));
        }
        let cut = metadata.size.zip(metadata.segment_size);
        let cut = cut.filter(|&(size, segment)| size >= RESUMABLE && segment > 0);
        let mark = if labels.is_verified { " verified" } else { "" };
        let text = cut.map(|(size, segment)| format!("{} {size} {segment}{mark}\n", metadata.name));
        let mut kept = (0, 0);
        if let Some((size, segment)) = cut.filter(|_| fs::read_to_string(&note).ok() == text) {
            // The last segment always comes again, so that there is something to fetch.
            let segments = found.size().min(size - 1) / segment;
            kept = (segments, segments * segment);
        }
        if found.size() != kept.1 {
            file.set_len(kept.1)?;
        }
        if kept.0 == 0 && (found.size() > 0 || text.is_some()) {
            let _ = fs::remove_file(&note);
            text.iter().try_for_each(|text| open_plainly(&note)?.write_all(text.as_bytes()))?;
        }
        let note = text.map(|_| note);
        Ok((Self { file, path, note, is_placed: false, length: kept.1 }, kept.0))
    }

    pub fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.length += bytes.len() as u64;
        self.file.write_all(bytes)
    }

    /// Leaves nothing to be resumed.
    pub fn give_up(&mut self) {
        self.length = 0;
    }

    pub fn finish(mut self, target: &Path, metadata: &Metadata, labels: Labels) -> io::Result<()> {
        if let Some(note) = self.note.take() {
            // Some file systems report a full disk only now.
            let _ = fs::remove_file(note);
            self.file.sync_data()?;
        }
        if let Some(size) = metadata.size.filter(|&size| size != self.length) {
            return Err(io::Error::other(format!("{} bytes came instead of {size}", self.length)));
        }
        label(&self.file, metadata, labels)?;
        fs::rename(&self.path, target)?;
        self.is_placed = true;
        Ok(())
    }
}

impl Drop for Part {
    fn drop(&mut self) {
        if !self.is_placed && (self.note.is_none() || self.length == 0) {
            self.note.iter().chain([&self.path]).for_each(|path| drop(fs::remove_file(path)));
        }
    }
}

fn open_plainly(path: &Path) -> io::Result<File> {
    let flags = libc::O_NOFOLLOW | libc::O_NONBLOCK;
    File::options().append(true).create(true).mode(0o600).custom_flags(flags).open(path)
}

/// Gives a file its time, its origin and its permissions, as far as the file system has them.
fn label(file: &File, metadata: &Metadata, labels: Labels) -> io::Result<()> {
    if let Some(time) = modified(metadata) {
        file.set_modified(time)?;
    }
    if let Some(version) = version(metadata) {
        let time =
            metadata.modified.map_or_else(|| file.metadata().map(|found| time_of(&found)), Ok)?;
        let origin = (u128::from(version) << 64 | u128::from(time)).to_be_bytes();
        for attribute in std::iter::once(ORIGIN).chain(labels.is_verified.then_some(VERIFIED)) {
            let _ = rustix::fs::fsetxattr(file, attribute, &origin, XattrFlags::empty());
        }
    }
    let _ = file.set_permissions(labels.umask.permissions(metadata, 0));
    Ok(())
}

fn version(metadata: &Metadata) -> Option<u64> {
    Some(metadata.name.view().split_number(Component::VERSION)?.1)
}

fn modified(metadata: &Metadata) -> Option<SystemTime> {
    SystemTime::UNIX_EPOCH.checked_add(Duration::from_nanos(metadata.modified?))
}

fn time_of(found: &Stat) -> u64 {
    (found.mtime() as u64).wrapping_mul(1_000_000_000).wrapping_add(found.mtime_nsec() as u64)
}

/// Some file systems keep only whole seconds, or steps of 100 ns.
fn has_time(found: &Stat, nanos: u64) -> bool {
    [1, 100, 1_000_000_000].iter().any(|step| time_of(found) == nanos - nanos % step)
}

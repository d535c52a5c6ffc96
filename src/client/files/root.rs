//! From a name to an open file, without ever leaving the served directory.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use nix::fcntl::{AT_FDCWD, OFlag, openat};
use nix::sys::stat::Mode;

use crate::wire::{Component, NameRef};

/// Without O_NONBLOCK, opening a FIFO would wait for a writer.
const READ: OFlag = OFlag::O_CLOEXEC.union(OFlag::O_NONBLOCK).union(OFlag::O_NOCTTY);

/// What is served. The path is looked up for each file, so it may be replaced meanwhile.
pub enum Root {
    File(PathBuf),
    Directory(PathBuf),
}

impl Root {
    /// Opens the regular file to which these components lead.
    pub fn open(&self, path: NameRef<'_>) -> io::Result<File> {
        let file = match self {
            Self::File(file) if path.is_empty() => {
                openat(AT_FDCWD, file, READ, Mode::empty())?.into()
            }
            Self::File(_) => return Err(ErrorKind::NotFound.into()),
            Self::Directory(root) => {
                let path = path.components().map(file_name).collect::<Option<PathBuf>>();
                open_beneath(&fs::canonicalize(root)?, &path.ok_or(ErrorKind::NotFound)?)?
            }
        };
        if file.metadata()?.is_file() { Ok(file) } else { Err(ErrorKind::NotFound.into()) }
    }
}

fn file_name(Component { kind, value }: Component<'_>) -> Option<&OsStr> {
    let is_plain = !matches!(value, b"" | b"." | b"..") && !value.contains(&b'/');
    (kind == Component::GENERIC && is_plain).then(|| OsStr::from_bytes(value))
}

/// Resolves links first, and then walks down without following any. A link that appears in
/// between makes it fail rather than escape.
fn open_beneath(root: &Path, path: &Path) -> io::Result<File> {
    let resolved = fs::canonicalize(root.join(path))?;
    // Merely opening a device can have effects.
    let inside = resolved.strip_prefix(root).ok().filter(|_| resolved.is_file());
    let mut at = openat(AT_FDCWD, root, READ, Mode::empty())?;
    for part in inside.ok_or(ErrorKind::NotFound)? {
        at = openat(&at, part, READ | OFlag::O_NOFOLLOW, Mode::empty())?;
    }
    Ok(at.into())
}

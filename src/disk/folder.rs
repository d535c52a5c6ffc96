//! The cache's folder: whose it is, and where its files lie.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};

use crate::input::text::printable;

/// All files lie in a folder of this name and the format's number. No damage to a file can
/// therefore make the cache look like somebody else's.
const STEM: &str = "hansel-cache-";
const FORMAT: u64 = 1;
pub const DRAWERS: u64 = 16;

/// Why a folder is not used.
#[derive(Debug, thiserror::Error)]
pub enum Refusal {
    /// Nothing in it has been touched, and the router does not start.
    #[error("{0}")]
    Foreign(String),
    /// The router does without it.
    #[error("it cannot be opened: {0}")]
    Broken(#[from] io::Error),
}

/// Names a piece, in the index and as a file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Key {
    pub object: u64,
    pub run: u64,
    pub part: u64,
}

impl Key {
    pub fn of_file(name: &str) -> Option<Self> {
        let mut numbers = name.split('-').map(|number| u64::from_str_radix(number, 16).ok());
        Some(Self { object: numbers.next()??, run: numbers.next()??, part: numbers.next()?? })
    }
}

#[derive(Clone, Debug)]
pub struct Layout(PathBuf);

impl Layout {
    pub fn index(&self) -> PathBuf {
        self.0.join("index.sqlite")
    }

    pub fn new_index(&self) -> PathBuf {
        self.0.join("new.sqlite")
    }

    pub fn drawer(&self, number: u64) -> PathBuf {
        self.0.join(format!("{:x}", number % DRAWERS))
    }

    pub fn piece(&self, Key { object, run, part }: Key) -> PathBuf {
        self.drawer(object.wrapping_add(run / 1024)).join(format!("{object:x}-{run:x}-{part:x}"))
    }
}

/// A folder that this process has locked.
pub struct Folder {
    path: PathBuf,
    lock: File,
    pub layout: Layout,
}

impl Folder {
    pub fn claim(path: &Path) -> Result<Self, Refusal> {
        inspect(path)?;
        make(path)?;
        let (lock, path) = (File::open(path)?, std::path::absolute(path)?);
        match lock.try_lock() {
            Err(TryLockError::WouldBlock) => {
                return Err(foreign(&path, "is in use by another router"));
            }
            Err(TryLockError::Error(error)) => return Err(error.into()),
            Ok(()) => {}
        }
        let folder = Self { layout: Layout(path.join(format!("{STEM}{FORMAT}"))), path, lock };
        folder.furnish()?;
        Ok(folder)
    }

    /// Makes the folders inside. Where the folder itself is gone, a disk may have been unmounted,
    /// and a new one would fill whatever lies beneath.
    pub fn furnish(&self) -> io::Result<()> {
        if identity(fs::metadata(&self.path)) != identity(self.lock.metadata()) {
            return Err(io::Error::other("its folder is gone"));
        }
        (0..DRAWERS).try_for_each(|number| make(&self.layout.drawer(number)))
    }

    /// What the file system has left.
    pub fn free(&self) -> u64 {
        let facts = rustix::fs::fstatvfs(&self.lock).ok().filter(|facts| facts.f_blocks > 0);
        facts.map_or(u64::MAX, |facts| facts.f_bavail.saturating_mul(facts.f_frsize))
    }
}

/// Tells one file from another that has taken its name.
pub fn identity(metadata: io::Result<fs::Metadata>) -> Option<(u64, u64)> {
    metadata.ok().map(|metadata| (metadata.dev(), metadata.ino()))
}

/// Checks that a folder is missing, empty or a cache of this format. It changes nothing.
pub fn inspect(path: &Path) -> Result<(), Refusal> {
    let entries = match fs::read_dir(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(()),
        Err(error) if error.kind() == ErrorKind::NotADirectory => {
            return Err(foreign(path, "is not a folder"));
        }
        entries => entries?,
    };
    for entry in entries {
        let name = entry?.file_name().to_string_lossy().into_owned();
        let problem = match name.strip_prefix(STEM).and_then(|format| format.parse::<u64>().ok()) {
            Some(FORMAT) => continue,
            // The root of a file system has it.
            None if name == "lost+found" => continue,
            Some(format) => format!(
                "holds a cache of format {format}, and this version knows format {FORMAT}; \
                 use a later Hansel, or another folder"
            ),
            None => {
                format!("holds {name:?}, which is not Hansel's; give the cache a folder of its own")
            }
        };
        return Err(foreign(path, &problem));
    }
    Ok(())
}

fn foreign(path: &Path, problem: &str) -> Refusal {
    Refusal::Foreign(printable(&format!("{} {problem}", path.display())))
}

/// What a router has cached tells what its users read.
fn make(path: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(path)
}

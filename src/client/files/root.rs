//! From a name to an open file or a listing, without ever leaving the served directory.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use glob::{MatchOptions, Pattern, PatternError};
use nix::fcntl::{AT_FDCWD, OFlag, openat};
use nix::sys::stat::Mode;

use crate::client::unfinished::is_unfinished;
use crate::wire::listing::{self, Entry};
use crate::wire::{Component, NameRef};

/// Without O_NONBLOCK, opening a FIFO would wait for a writer.
const READ: OFlag = OFlag::O_CLOEXEC.union(OFlag::O_NONBLOCK).union(OFlag::O_NOCTTY);
const BY_COMPONENT: MatchOptions = MatchOptions {
    case_sensitive: true,
    require_literal_separator: true,
    require_literal_leading_dot: false,
};

/// What is served. The path is looked up for each file, so it may be replaced meanwhile.
#[derive(Clone)]
pub struct Root {
    pub path: PathBuf,
    is_directory: bool,
    excluded: Vec<Pattern>,
}

impl Root {
    pub fn new(path: &Path, is_directory: bool) -> io::Result<Self> {
        Ok(Self { path: std::path::absolute(path)?, is_directory, excluded: Vec::new() })
    }

    /// As in `.gitignore`, a pattern without a slash before its end holds at every depth.
    pub fn exclude(&mut self, pattern: &str) -> Result<(), PatternError> {
        let pattern = pattern.trim_end_matches('/');
        let anywhere = if pattern.contains('/') { "" } else { "**/" };
        let pattern = pattern.strip_prefix("./").unwrap_or(pattern).trim_start_matches('/');
        self.excluded.push(Pattern::new(&format!("{anywhere}{pattern}"))?);
        Ok(())
    }

    /// Opens the regular file or the folder to which these components lead.
    pub fn open(&self, path: NameRef<'_>) -> io::Result<File> {
        let file: File = match self.is_directory {
            false if path.is_empty() => openat(AT_FDCWD, &self.path, READ, Mode::empty())?.into(),
            false => return Err(ErrorKind::NotFound.into()),
            true => {
                // Links are resolved first, and the way down follows none. So a link that
                // appears in between makes this fail rather than escape.
                let root = fs::canonicalize(&self.path)?;
                let (inside, _) = self.resolve(&root, &relative(path)?)?;
                let mut at = openat(AT_FDCWD, &root, READ, Mode::empty())?;
                for part in &inside {
                    at = openat(&at, part, READ | OFlag::O_NOFOLLOW, Mode::empty())?;
                }
                at.into()
            }
        };
        let kind = file.metadata()?.file_type();
        let is_served = kind.is_file() || (kind.is_dir() && self.is_directory);
        if is_served { Ok(file) } else { Err(ErrorKind::NotFound.into()) }
    }

    /// The listing of a folder: all that [`Self::open`] would open in it, by name.
    pub fn list(&self, path: NameRef<'_>) -> io::Result<Vec<u8>> {
        let (root, path) = (fs::canonicalize(&self.path)?, relative(path)?);
        let (inside, _) = self.resolve(&root, &path)?;
        // A link back to a folder on the way here would make the tree endless.
        let is_on_the_way = |target: &Path| {
            path.ancestors()
                .any(|up| self.resolve(&root, up).is_ok_and(|up| up.0.starts_with(target)))
        };
        let mut entries = Vec::new();
        for entry in fs::read_dir(root.join(&inside))? {
            let entry = entry?;
            let (name, Ok(kind)) = (entry.file_name(), entry.file_type()) else { continue };
            let is_folder = if kind.is_symlink() {
                match self.resolve(&root, &path.join(&name)) {
                    Ok((target, is_folder)) if !is_on_the_way(&target) => is_folder,
                    _ => continue,
                }
            } else if (kind.is_file() || kind.is_dir())
                && ![&path, &inside].iter().any(|folder| self.is_hidden(&folder.join(&name)))
            {
                kind.is_dir()
            } else {
                continue;
            };
            entries.push((name, is_folder));
        }
        entries.sort_unstable();
        let mut bytes = Vec::new();
        for (name, is_folder) in entries {
            Entry { name: name.as_bytes(), is_folder }.encode(&mut bytes);
        }
        Ok(bytes)
    }

    /// Where a path leads below the root once its links are followed, and whether to a folder.
    fn resolve(&self, root: &Path, path: &Path) -> io::Result<(PathBuf, bool)> {
        let resolved = fs::canonicalize(root.join(path))?;
        let inside = resolved.strip_prefix(root).map_err(|_| ErrorKind::NotFound)?;
        // Merely opening a device can have effects.
        let kind = fs::metadata(&resolved)?.file_type();
        let is_hidden = path.ancestors().chain(inside.ancestors()).any(|part| self.is_hidden(part));
        if is_hidden || !(kind.is_file() || kind.is_dir()) {
            return Err(ErrorKind::NotFound.into());
        }
        Ok((inside.into(), kind.is_dir()))
    }

    fn is_hidden(&self, path: &Path) -> bool {
        let matches =
            |pattern: &Pattern| pattern.matches_with(&path.to_string_lossy(), BY_COMPONENT);
        path.file_name()
            .is_some_and(|name| is_unfinished(name.as_bytes()) || self.excluded.iter().any(matches))
    }
}

fn relative(path: NameRef<'_>) -> io::Result<PathBuf> {
    let parts = path.components().map(|Component { kind, value }| {
        (kind == Component::GENERIC && listing::is_plain(value)).then(|| OsStr::from_bytes(value))
    });
    parts.collect::<Option<_>>().ok_or(ErrorKind::NotFound.into())
}

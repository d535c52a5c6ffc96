//! Files as versioned, segmented objects with RDR metadata.

mod root;
#[cfg(test)]
mod tests;
mod version;

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::Path;
use std::time::{Duration, Instant};
use std::{collections::HashMap, env, mem};

use super::{Answer, unix_ms};
use crate::wire::{Component, Data, Interest, MAX_PACKET, Name, NameRef, rdr};
use root::Root;
use version::{Stamp, Version};

/// Files that are open at once. One that has been replaced can be fetched while it is open.
const MAX_OPEN: usize = 128;
/// How long an open file outlives its latest request.
const IDLE: Duration = Duration::from_secs(60);
/// Half of the most bytes for remembering versions. A forgotten file gets a new one.
const GENERATION: usize = 8 << 20;
/// What a Data adds to its prefix and content, with room for link headers.
const OVERHEAD: usize = 200;

/// How files are cut into Data.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct FilesOptions {
    /// The FreshnessPeriod of segments. The default is 10 s.
    pub freshness: Duration,
    /// Bytes of content in a segment; fewer where a long name leaves no room. The default is 8000.
    pub segment_size: usize,
}

impl Default for FilesOptions {
    fn default() -> Self {
        Self { freshness: Duration::from_secs(10), segment_size: 8000 }
    }
}

/// A producer of files: pass [`Files::answer`] to [`Client::serve`](super::Client::serve).
///
/// A file's version is the time at which its present content was first asked for, so versions
/// rise, and none is used twice even by a later process.
pub struct Files {
    prefix: Name,
    options: FilesOptions,
    source: Source,
    /// The latest version of each file, in a young generation and an old one.
    latest: [HashMap<Name, (Stamp, u64)>; 2],
    young_bytes: usize,
    /// By versioned name.
    open: HashMap<Name, Version>,
    scratch: Vec<u8>,
}

enum Source {
    Disk(Root),
    /// The one version in `open`, of a private copy.
    Copy(Name),
}

impl Files {
    /// Serves a file as `prefix`, or each file in a directory as `prefix` followed by its path.
    /// A pipe, or a file whose prefix ends in a version, is copied as by [`Self::from_reader`].
    pub fn open(prefix: NameRef<'_>, path: &Path, options: FilesOptions) -> io::Result<Self> {
        let kind = fs::metadata(path)?.file_type();
        let is_versioned = prefix.split_number(Component::VERSION).is_some();
        let file = File::open(path)?;
        let root = match (kind.is_dir(), is_versioned) {
            (true, true) => return Err(io::Error::other("a directory's prefix takes no version")),
            (true, false) => Root::Directory(std::path::absolute(path)?),
            (false, false) if kind.is_file() => Root::File(std::path::absolute(path)?),
            (false, _) => return Self::from_reader(prefix, file, options),
        };
        Self::new(prefix, Source::Disk(root), options)
    }

    /// Copies a stream to a temporary file, and serves that as `prefix`. A version at the end
    /// of `prefix` is used as it is.
    pub fn from_reader(
        prefix: NameRef<'_>,
        mut reader: impl Read,
        options: FilesOptions,
    ) -> io::Result<Self> {
        // /tmp is often held in memory.
        let folder = env::var_os("TMPDIR").unwrap_or("/var/tmp".into());
        let mut file = tempfile::tempfile_in(folder).or_else(|_| tempfile::tempfile())?;
        io::copy(&mut reader, &mut file)?;
        let (prefix, number) =
            prefix.split_number(Component::VERSION).unwrap_or((prefix, unix_ms()));
        let name = prefix.numbered(Component::VERSION, number);
        let mut files = Self::new(prefix, Source::Copy(name.clone()), options)?;
        let stamp = Stamp::of(&file)?;
        files.open.insert(name, files.version(prefix, file, stamp));
        Ok(files)
    }

    /// The prefix to register.
    pub fn prefix(&self) -> NameRef<'_> {
        self.prefix.view()
    }

    /// Answers requests for metadata and for segments. With CanBePrefix, a file's name or its
    /// versioned name gets the first segment.
    pub fn answer(&mut self, interest: &Interest<'_>, out: &mut Vec<u8>) -> Answer {
        match self.produce(interest, out) {
            Err(answer) => answer,
            Ok(()) if interest.by_digest => match Data::parse(out) {
                Ok(data) if interest.matches(&data) => Answer::Data,
                _ => Answer::NotFound,
            },
            Ok(()) => Answer::Data,
        }
    }

    /// The versioned name of the file that is served as `name`.
    pub(crate) fn current(&mut self, name: NameRef<'_>) -> Result<Name, Answer> {
        let path = name.strip_prefix(self.prefix.view()).ok_or(Answer::NotFound)?;
        let root = match &self.source {
            Source::Disk(root) if self.segment_size(name) > 0 => root,
            Source::Copy(versioned) if path.is_empty() => return Ok(versioned.clone()),
            _ => return Err(Answer::NotFound),
        };
        let file = root.open(path).map_err(|_| Answer::NotFound)?;
        let stamp = Stamp::of(&file).map_err(|_| Answer::NotFound)?;
        let number = match self.latest.iter().find_map(|known| known.get(name.as_bytes())) {
            Some(&(known, number)) if known == stamp => number,
            _ if !stamp.has_settled() => return Err(Answer::Later),
            earlier => unix_ms().max(earlier.map_or(0, |(_, number)| number + 1)),
        };
        self.remember(name, stamp, number);
        let versioned = name.numbered(Component::VERSION, number);
        if !self.open.contains_key(&versioned) {
            self.close_idle();
            self.make_room();
            self.open.insert(versioned.clone(), self.version(name, file, stamp));
        }
        Ok(versioned)
    }

    fn new(prefix: NameRef<'_>, source: Source, options: FilesOptions) -> io::Result<Self> {
        let files = Self {
            prefix: prefix.to_name(),
            options,
            source,
            latest: Default::default(),
            young_bytes: 0,
            open: HashMap::new(),
            scratch: Vec::new(),
        };
        match files.segment_size(prefix) {
            0 => Err(io::Error::other("the prefix and the segment size leave no room for content")),
            _ => Ok(files),
        }
    }

    fn produce(&mut self, interest: &Interest<'_>, out: &mut Vec<u8>) -> Result<(), Answer> {
        let name = interest.data_name();
        if let Some((versioned, segment)) = name.split_number(Component::SEGMENT) {
            return self.segment(name, versioned, segment, out);
        }
        if !interest.can_be_prefix {
            return Err(Answer::NotFound);
        }
        if let Some(prefix) = rdr::requested_prefix(name) {
            out.extend(rdr::reply(prefix, self.current(prefix)?.view(), unix_ms()));
            return Ok(());
        }
        let versioned = match name.split_number(Component::VERSION) {
            Some(_) => name.to_name(),
            None => self.current(name)?,
        };
        let first = versioned.view().numbered(Component::SEGMENT, 0);
        self.segment(first.view(), versioned.view(), 0, out)
    }

    fn segment(
        &mut self,
        name: NameRef<'_>,
        versioned: NameRef<'_>,
        segment: u64,
        out: &mut Vec<u8>,
    ) -> Result<(), Answer> {
        let (file, _) = versioned.split_number(Component::VERSION).ok_or(Answer::NotFound)?;
        // One segment has one encoding of its number.
        let number_size = name.as_bytes().len() - versioned.as_bytes().len() - 2;
        if number_size != crate::wire::tlv::number_size(segment) {
            return Err(Answer::NotFound);
        }
        if self.open.get(versioned.as_bytes()).is_none_or(|open| open.used.elapsed() > IDLE) {
            self.close_idle();
            self.current(file).map_err(|_| Answer::NotFound)?;
        }
        let version = self.open.get_mut(versioned.as_bytes()).ok_or(Answer::NotFound)?;
        let data = version.segment(versioned, segment, &mut self.scratch);
        out.extend_from_slice(data.ok_or(Answer::NotFound)?);
        Ok(())
    }

    fn version(&self, name: NameRef<'_>, file: File, stamp: Stamp) -> Version {
        Version::new(file, stamp, self.segment_size(name), self.options.freshness)
    }

    fn segment_size(&self, name: NameRef<'_>) -> usize {
        let room = (MAX_PACKET - OVERHEAD).saturating_sub(name.as_bytes().len());
        // The metadata holds the name twice.
        if room < name.as_bytes().len() { 0 } else { room.min(self.options.segment_size) }
    }

    fn remember(&mut self, name: NameRef<'_>, stamp: Stamp, number: u64) {
        if self.young_bytes > GENERATION {
            self.latest[1] = mem::take(&mut self.latest[0]);
            self.young_bytes = 0;
        }
        if self.latest[0].insert(name.to_name(), (stamp, number)).is_none() {
            self.young_bytes += name.as_bytes().len() + 2 * size_of::<(Name, Stamp, u64)>();
        }
    }

    fn close_idle(&mut self) {
        if let Source::Disk(_) = self.source {
            let now = Instant::now();
            self.open.retain(|_, version| now - version.used < IDLE);
        }
    }

    fn make_room(&mut self) {
        let oldest = self.open.iter().min_by_key(|(_, version)| version.used);
        if let Some((name, _)) = oldest.filter(|_| self.open.len() >= MAX_OPEN) {
            self.open.remove(&name.clone());
        }
    }
}

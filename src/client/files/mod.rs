//! Files and folders as versioned, segmented objects, by the protocol of ndn6-file-server.

mod numbers;
mod root;
mod site;
mod stamp;
mod survey;
#[cfg(test)]
mod tests;
mod version;

use std::collections::HashMap;
use std::env;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::{Answer, unix_ms};
use crate::trust::Key;
use crate::wire::{Component, Data, DataBuilder, Interest, Name, NameRef, rdr, tlv};
use numbers::{Numbers, are_alike, hash};
use root::Root;
use site::{Signer, Site};
use stamp::Stamp;
use version::{Content, Version};

/// Files that are open at once. One that has been replaced can be fetched while it is open.
const MAX_OPEN: usize = 128;
/// The bytes of listings that are kept besides the one that was made last.
const MAX_LISTINGS: usize = 32 << 20;
/// How long an open file outlives its latest request.
const IDLE: Duration = Duration::from_secs(60);

/// How files are cut into Data.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct FilesOptions {
    /// The FreshnessPeriod of segments. The default is 10 s.
    pub freshness: Duration,
    /// Bytes of content in a segment; fewer where a long name leaves no room. The default is 8000.
    pub segment_size: usize,
    signer: Option<Signer>,
}

impl FilesOptions {
    /// For a client that [signs with](super::Client::sign_with) this key, and for no other: it
    /// leaves room for the signature, and spends no time on digests. Versions then also depend on
    /// the key's certificate, so that what caches hold from another signer is not in the way.
    #[must_use]
    pub fn signed_by(self, key: &Key) -> Self {
        let mark = hash(&[key.certificate().name().as_bytes()]);
        Self { signer: Some(Signer { mark, overhead: key.overhead() }), ..self }
    }
}

impl Default for FilesOptions {
    fn default() -> Self {
        Self { freshness: Duration::from_secs(10), segment_size: 8000, signer: None }
    }
}

/// A producer of files: pass [`Files::answer`] to [`Client::serve`](super::Client::serve).
///
/// A file's version follows from its time, its content and the segment size. So it outlasts the
/// process, and servers with copies of a file can stand in for each other.
pub struct Files {
    site: Site,
    freshness: Duration,
    numbers: Numbers,
    /// The one version of a private copy, which stays in `open`.
    copy: Option<Name>,
    /// By versioned name.
    open: HashMap<Name, Version>,
    scratch: Vec<u8>,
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
            (_, false) if kind.is_dir() || kind.is_file() => Root::new(path, kind.is_dir())?,
            _ => return Self::from_reader(prefix, file, options),
        };
        Self::new(prefix, Some(root), options)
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
        let given = prefix.split_number(Component::VERSION);
        let prefix = given.map_or(prefix, |(prefix, _)| prefix);
        let mut files = Self::new(prefix, None, options)?;
        let stamp = Stamp::of(&file)?;
        let mut subject = files.site.subject(prefix, stamp);
        let number =
            given.map(|(_, number)| number).or_else(|| files.numbers.wait_for(subject, &file));
        let number = number.ok_or_else(|| io::Error::other("its temporary copy is unreadable"))?;
        subject.stamp.mode = libc::S_IFREG | 0o644;
        let name = prefix.numbered(Component::VERSION, number);
        files
            .open
            .insert(name.clone(), Version::new(Content::File(file), subject, files.freshness));
        Ok(Self { copy: Some(name), ..files })
    }

    /// Leaves out the files and folders that match a pattern, such as `*.tmp` or `/raw/**/old`.
    /// One without a slash holds at every depth.
    pub fn exclude(&mut self, pattern: &str) -> io::Result<()> {
        let excluded = self.site.root.as_mut().map_or(Ok(()), |root| root.exclude(pattern));
        excluded.map_err(|error| io::Error::other(error.msg))
    }

    /// Keeps notes in this folder, which spare a later process reading large files again.
    pub fn keep_notes_in(&mut self, folder: PathBuf) {
        self.numbers.ledger = Some(folder);
    }

    /// Starts a thread that reads the large files, so that their versions are ready when asked for.
    pub fn prepare(&self) {
        survey::start(self.site.clone(), self.numbers.clone());
    }

    /// The prefix to register.
    pub fn prefix(&self) -> NameRef<'_> {
        self.site.prefix.view()
    }

    /// Answers requests for metadata and for segments. With CanBePrefix, a file's name or its
    /// versioned name gets the first segment.
    pub fn answer(&mut self, interest: &Interest<'_>, out: &mut Vec<u8>) -> Answer {
        match self.produce(interest, out) {
            Err(answer) => answer,
            Ok(()) if interest.by_digest && self.site.signer.is_none() => match Data::parse(out) {
                Ok(data) if interest.matches(&data) => Answer::Data,
                _ => Answer::NotFound,
            },
            Ok(()) => Answer::Data,
        }
    }

    /// The versioned name of the file that is served as `name`, or of a folder's listing.
    pub(crate) fn current(&mut self, name: NameRef<'_>) -> Result<Name, Answer> {
        if let Some(copy) = &self.copy {
            return (name == self.prefix()).then(|| copy.clone()).ok_or(Answer::NotFound);
        }
        self.load(name, None)
    }

    fn new(prefix: NameRef<'_>, root: Option<Root>, options: FilesOptions) -> io::Result<Self> {
        let FilesOptions { segment_size, signer, .. } = options;
        let site = Site { prefix: prefix.to_name(), root, segment_size, signer };
        if site.segment_size(prefix) == 0 {
            return Err(io::Error::other(
                "the prefix and the segment size leave no room for content",
            ));
        }
        Ok(Self {
            site,
            freshness: options.freshness,
            numbers: Numbers::default(),
            copy: None,
            open: HashMap::new(),
            scratch: Vec::new(),
        })
    }

    /// Opens what is at `name` now: under its own number, or under `wanted` if that is as good.
    fn load(&mut self, name: NameRef<'_>, wanted: Option<u64>) -> Result<Name, Answer> {
        let listed = rdr::without(name, rdr::LISTING);
        let path = listed.unwrap_or(name);
        let file = self.site.open(path).map_err(|_| Answer::NotFound)?;
        let stamp = Stamp::of(&file).map_err(|_| Answer::NotFound)?;
        let name = match (stamp.is_folder(), listed) {
            (true, _) => path.join(rdr::LISTING),
            (false, None) => path.to_name(),
            (false, Some(_)) => return Err(Answer::NotFound),
        };
        let subject = self.site.subject(name.view(), stamp);
        let (number, content) = match stamp.is_folder() {
            _ if subject.segment_size == 0 => return Err(Answer::NotFound),
            false => (self.numbers.of_file(subject, &file)?, Content::File(file)),
            true => {
                if let Some(recent) = self.recent_listing(name.view(), stamp, wanted) {
                    return recent;
                }
                let bytes = self.site.list(path).map_err(|_| Answer::NotFound)?;
                (self.numbers.of_bytes(subject, &bytes), Content::Listing(bytes))
            }
        };
        if wanted.is_some_and(|wanted| !are_alike(wanted, number)) {
            return Err(Answer::NotFound);
        }
        let versioned = name.view().numbered(Component::VERSION, wanted.unwrap_or(number));
        match self.open.get_mut(&versioned) {
            Some(open) if open.stamp == stamp && !open.is_in_doubt => open.used = Instant::now(),
            _ => {
                self.make_room();
                self.open.insert(versioned.clone(), Version::new(content, subject, self.freshness));
            }
        }
        Ok(versioned)
    }

    /// Spares reading a large folder again for each of a burst of requests.
    fn recent_listing(
        &self,
        name: NameRef<'_>,
        stamp: Stamp,
        wanted: Option<u64>,
    ) -> Option<Result<Name, Answer>> {
        let (versioned, number) = self.open.iter().find_map(|(versioned, open)| {
            let (of, number) = versioned.view().split_number(Component::VERSION)?;
            (of == name && open.stamp == stamp && open.is_recent()).then_some((versioned, number))
        })?;
        match wanted {
            None => Some(Ok(versioned.clone())),
            Some(wanted) => (!are_alike(wanted, number)).then_some(Err(Answer::NotFound)),
        }
    }

    fn produce(&mut self, interest: &Interest<'_>, out: &mut Vec<u8>) -> Result<(), Answer> {
        let name = interest.data_name();
        if let Some((versioned, segment)) = name.split_number(Component::SEGMENT) {
            return self.segment(name, versioned, segment, out);
        }
        if let Some(file) = rdr::without(name, rdr::BUSY) {
            // It may be waiting for its turn, so this asks rather than looks.
            let is_busy = self.current(file) == Err(Answer::Later) && self.numbers.is_reading_any();
            return is_busy
                .then(|| DataBuilder::new(name, rdr::BUSY.as_bytes()).encode_into(out))
                .ok_or(Answer::NotFound);
        }
        if !interest.can_be_prefix {
            return Err(Answer::NotFound);
        }
        if let Some(prefix) = rdr::requested_prefix(name) {
            let versioned = self.current(prefix)?;
            let version = self.open.get(&versioned).ok_or(Answer::NotFound)?;
            out.extend(version.metadata(versioned).reply(prefix, unix_ms()));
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
        let (file, number) = versioned.split_number(Component::VERSION).ok_or(Answer::NotFound)?;
        // One segment has one encoding of its number.
        if name.as_bytes().len() - versioned.as_bytes().len() - 2 != tlv::number_size(segment) {
            return Err(Answer::NotFound);
        }
        // A read can raise the doubt that a second look at the file then settles.
        for is_last_try in [false, true] {
            let is_usable = |open: &Version| {
                self.copy.is_some() || (!open.is_in_doubt && open.used.elapsed() < IDLE)
            };
            let open = self.open.get(versioned.as_bytes());
            if open.is_some_and(Version::has_other_size) {
                break;
            }
            if !open.is_some_and(is_usable) {
                self.load(file, Some(number))?;
            }
            let version = self.open.get_mut(versioned.as_bytes()).ok_or(Answer::NotFound)?;
            if let Some(data) = version.segment(versioned, segment, &mut self.scratch) {
                out.extend_from_slice(data);
                return Ok(());
            }
            if !version.is_in_doubt || is_last_try {
                break;
            }
        }
        Err(Answer::NotFound)
    }

    fn make_room(&mut self) {
        let now = Instant::now();
        self.open.retain(|_, version| now - version.used < IDLE);
        while self.open.len() >= MAX_OPEN
            || self.open.values().map(Version::memory).sum::<usize>() > MAX_LISTINGS
        {
            let oldest = self.open.iter().min_by_key(|(_, version)| version.used);
            let Some(name) = oldest.map(|(name, _)| name.clone()) else { return };
            self.open.remove(&name);
        }
    }
}

//! Copying a folder: many files at once, in memory that does not grow with their number.

mod place;

use std::collections::VecDeque;
use std::ffi::OsStr;
use std::io::{self, ErrorKind};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::time::Instant;

use super::batch::{Batch, Ended};
use super::folders::append_to_listing;
use super::unfinished::is_unfinished;
use super::{Client, Error, FetchOptions, Sources};
use crate::pace::{Download, Find, Object, Options};
use crate::wire::rdr::{self, Metadata};
use crate::wire::{Component, Data, Name, NameRef, listing};
use place::{Folder, Labels, Part, Umask};

/// How often a file starts again because it has changed.
const RESTARTS: u8 = 3;
/// A server that follows links can have a tree without an end.
const DEEPEST: usize = 128;

/// How far a copy has come.
#[derive(Clone, Debug, Default)]
pub(crate) struct Copied {
    /// Files that the listings so far have named.
    pub listed: u64,
    pub fetched: u64,
    pub unchanged: u64,
    /// Files and folders that could not be copied.
    pub failed: u64,
    /// Those of them that failed verification.
    pub untrusted: u64,
    pub bytes: u64,
    /// Bytes that an earlier run had fetched of unfinished files.
    pub resumed: u64,
    pub sources: Sources,
    /// The producer could not be reached, so cached copies were taken.
    pub is_from_caches: bool,
}

/// A file or a folder that is yet to be copied.
struct Item {
    name: Name,
    path: PathBuf,
    is_folder: bool,
    /// Keeps it from getting its time too early. The top has none.
    parent: Option<Rc<Folder>>,
    depth: usize,
    restarts: u8,
    /// The version that failed to come, and why.
    failed: Option<(Name, Error)>,
}

enum Step {
    Find(Find),
    List(Metadata, Vec<u8>),
    Fetch(Metadata, Part),
}

/// A listing whose entries are being worked through.
struct Cursor {
    name: Name,
    folder: Rc<Folder>,
    depth: usize,
    listing: Vec<u8>,
    position: usize,
}

struct Copy<'a, F> {
    options: &'a FetchOptions,
    takes_cached: bool,
    labels: Labels,
    batch: Batch<(Item, Step)>,
    /// Work in the order of urgency: what has been found, what is to be tried again, and the rest.
    found: VecDeque<(Item, Object, Metadata)>,
    again: Vec<Item>,
    cursors: Vec<Cursor>,
    copied: Copied,
    last_success: Instant,
    on_failure: F,
}

impl Client {
    /// Copies what the folder `name` holds into `path`, and leaves alone what is there already.
    /// Single failures go to `on_failure`; it fails as a whole if nothing more can be expected.
    pub(crate) async fn copy_folder(
        &mut self,
        name: NameRef<'_>,
        path: &Path,
        options: &FetchOptions,
        takes_cached: bool,
        mut on_progress: impl FnMut(&Copied),
        on_failure: impl FnMut(&Path, &Error),
    ) -> Result<Copied, Error> {
        let mut copy = Copy {
            options,
            takes_cached,
            labels: Labels { umask: Umask::of_process(), is_verified: options.trust.is_some() },
            batch: Batch::new(options.window, options.timeout, options.guard()),
            found: VecDeque::new(),
            again: vec![Item::new(name.to_name(), path.into(), true, None, 0)],
            cursors: Vec::new(),
            copied: Copied::default(),
            last_success: Instant::now(),
            on_failure,
        };
        loop {
            copy.start_more()?;
            if copy.batch.is_empty() {
                return Ok(copy.copied);
            }
            let (bytes, before) = (copy.copied.bytes, &mut copy.copied.bytes);
            let ended = self.advance(&mut copy.batch, |(_, step), data| step.take(data, before));
            let ended = ended.await?;
            if copy.copied.bytes > bytes {
                copy.last_success = Instant::now();
            }
            ended.into_iter().try_for_each(|ended| copy.on_ended(ended))?;
            on_progress(&copy.copied);
        }
    }
}

impl Item {
    fn new(
        name: Name,
        path: PathBuf,
        is_folder: bool,
        parent: Option<Rc<Folder>>,
        depth: usize,
    ) -> Self {
        Self { name, path, is_folder, parent, depth, restarts: 0, failed: None }
    }
}

impl Step {
    fn take(&mut self, data: &Data<'_>, bytes: &mut u64) -> io::Result<()> {
        match self {
            Self::Find(_) => Ok(()),
            Self::List(_, listing) => append_to_listing(listing, data),
            Self::Fetch(metadata, part) => {
                *bytes += data.content.len() as u64;
                if metadata.size.is_some_and(|size| part.length + data.content.len() as u64 > size)
                {
                    return Err(io::Error::other("it is longer than its metadata says"));
                }
                part.write(data.content)
            }
        }
    }
}

impl<F: FnMut(&Path, &Error)> Copy<'_, F> {
    fn start_more(&mut self) -> Result<(), Error> {
        while self.batch.has_room() {
            if let Some((item, object, metadata)) = self.found.pop_front() {
                self.start_transfer(item, object, metadata)?;
            } else if let Some(item) = self.again.pop().or_else(|| self.next_listed()) {
                self.start_discovery(item);
            } else {
                break;
            }
        }
        Ok(())
    }

    fn next_listed(&mut self) -> Option<Item> {
        loop {
            let cursor = self.cursors.last_mut()?;
            let mut rest = &cursor.listing[cursor.position..];
            let Some(entry) = listing::next(&mut rest) else {
                self.cursors.pop();
                continue;
            };
            cursor.position = cursor.listing.len() - rest.len();
            match entry {
                Ok(entry) if is_unfinished(entry.name) => {}
                Ok(entry) => {
                    let name = cursor.name.view().child(Component::generic(entry.name));
                    let path = cursor.folder.path.join(OsStr::from_bytes(entry.name));
                    let parent = Some(cursor.folder.clone());
                    return Some(Item::new(name, path, entry.is_folder, parent, cursor.depth + 1));
                }
                Err(wrong) => {
                    self.copied.failed += 1;
                    (self.on_failure)(&cursor.folder.path, &Error::Protocol(wrong.0.into()));
                }
            }
        }
    }

    fn start_discovery(&mut self, item: Item) {
        let name =
            if item.is_folder { item.name.view().join(rdr::LISTING) } else { item.name.clone() };
        let find = if self.copied.is_from_caches { Find::Cached } else { Find::Metadata };
        let mut options = self.options_for(&item, FetchOptions::NONE);
        let was_silent = item.failed.as_ref().is_some_and(|(_, error)| error.is_out_of_reach());
        if was_silent || (self.takes_cached && find == Find::Metadata) {
            options.timeout = options.timeout.min(FetchOptions::BEFORE_CACHES);
        }
        let download = Download::new(name.clone(), find, options, self.batch.now());
        self.batch.add(name, download, (item, Step::Find(find)));
    }

    fn start_transfer(
        &mut self,
        item: Item,
        object: Object,
        metadata: Metadata,
    ) -> Result<(), Error> {
        let (step, first) = if item.is_folder {
            (Step::List(metadata, Vec::new()), 0)
        } else {
            match Part::open(&item.path, &metadata, self.labels) {
                Ok((part, first)) => {
                    self.copied.resumed += part.length;
                    (Step::Fetch(metadata, part), first)
                }
                Err(error) => return self.fail(&item, Error::Output(error)),
            }
        };
        let (name, options) = (object.name.clone(), self.options_for(&item, first..u64::MAX));
        self.batch.add(name, Download::of(object, options, self.batch.now()), (item, step));
        Ok(())
    }

    fn options_for(&self, item: &Item, segments: std::ops::Range<u64>) -> Options {
        let waits_for_route = item.parent.is_some() && !self.takes_cached;
        Options { waits_for_route, ..self.options.of(segments) }
    }

    fn on_ended(&mut self, ended: Ended<(Item, Step)>) -> Result<(), Error> {
        let Ended { tag: (mut item, mut step), download, sources, result } = ended;
        let object = download.object().cloned();
        let (Ok(()), Some(object)) = (&result, object.clone()) else {
            let error = result.err().unwrap_or_else(|| Error::NotFound(item.name.clone()));
            if let (Error::Untrusted(..), Step::Fetch(_, part)) = (&error, &mut step) {
                part.give_up();
            }
            return self.on_error(item, &step, object, error);
        };
        self.last_success = Instant::now();
        let done = match step {
            Step::Find(_) => {
                if let Some((_, error)) = item.failed.take().filter(|(old, _)| *old == object.name)
                {
                    return self.fail(&item, error);
                }
                let bare = || Metadata { name: object.name.clone(), ..Metadata::default() };
                let metadata = download.metadata().cloned().unwrap_or_else(bare);
                return self.on_found(item, object, metadata);
            }
            Step::List(metadata, listing) => self.on_listing(&item, &metadata, listing),
            Step::Fetch(metadata, part) => {
                self.copied.sources.add(sources);
                part.finish(&item.path, &metadata, self.labels).map(|()| self.copied.fetched += 1)
            }
        };
        done.or_else(|error| self.fail(&item, Error::Output(error)))
    }

    fn on_found(
        &mut self,
        mut item: Item,
        object: Object,
        metadata: Metadata,
    ) -> Result<(), Error> {
        // A file may have become a folder since it was listed.
        item.is_folder |= metadata.is_folder();
        if item.depth > DEEPEST {
            return self.fail(&item, Error::Protocol(format!("folders {DEEPEST} deep")));
        }
        let keeps_later = self.copied.is_from_caches;
        if !item.is_folder && place::is_current(&item.path, &metadata, self.labels, keeps_later) {
            self.copied.unchanged += 1;
        } else {
            self.found.push_back((item, object, metadata));
        }
        Ok(())
    }

    fn on_listing(&mut self, item: &Item, metadata: &Metadata, listing: Vec<u8>) -> io::Result<()> {
        let folder =
            Folder::make(item.path.clone(), metadata, self.labels.umask, item.parent.is_none())?;
        let files = listing::entries(&listing).flatten().filter(|entry| !entry.is_folder);
        self.copied.listed += files.count() as u64;
        let (name, folder) = (item.name.clone(), Rc::new(folder));
        self.cursors.push(Cursor { name, folder, depth: item.depth, listing, position: 0 });
        Ok(())
    }

    fn on_error(
        &mut self,
        mut item: Item,
        step: &Step,
        object: Option<Object>,
        error: Error,
    ) -> Result<(), Error> {
        let is_cached = self.copied.is_from_caches;
        let was_live = matches!(step, Step::Find(Find::Metadata)) || !is_cached;
        if error.is_out_of_reach() && self.takes_cached && was_live {
            self.copied.is_from_caches = true;
        } else if error.is_out_of_reach() && !is_cached && object.is_none() && self.is_cut_off() {
            return Err(error);
        } else if let Some(object) = object.filter(|_| item.restarts < RESTARTS)
            && matches!(error, Error::NotFound(_) | Error::NoAnswer(..) | Error::NoRoute(_))
        {
            // Its version may have ended, which some servers tell by silence.
            (item.restarts, item.failed) = (item.restarts + 1, Some((object.name, error)));
        } else {
            return self.fail(&item, error);
        }
        self.again.push(item);
        Ok(())
    }

    /// Whether others have been failing too, so that the rest would only fail one by one.
    fn is_cut_off(&self) -> bool {
        self.last_success.elapsed() > self.options.timeout / 2
    }

    fn fail(&mut self, item: &Item, error: Error) -> Result<(), Error> {
        use ErrorKind::{QuotaExceeded, ReadOnlyFilesystem, StorageFull};
        match error {
            Error::Output(cause)
                if item.parent.is_none()
                    || matches!(cause.kind(), StorageFull | QuotaExceeded | ReadOnlyFilesystem) =>
            {
                let text = format!("cannot write {}: {cause}", item.path.display());
                Err(Error::Output(io::Error::new(cause.kind(), text)))
            }
            _ if item.parent.is_none() => Err(error),
            _ => {
                self.copied.failed += 1;
                self.copied.untrusted += u64::from(matches!(error, Error::Untrusted(..)));
                (self.on_failure)(&item.path, &error);
                Ok(())
            }
        }
    }
}

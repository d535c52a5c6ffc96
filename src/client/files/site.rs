//! What is served under which names, and how it is cut.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::unix::ffi::OsStrExt;

use super::numbers::{Subject, hash};
use super::root::Root;
use super::stamp::Stamp;
use crate::wire::{MAX_PACKET, Name, NameRef};

/// What a Data adds to its prefix and content, with room for link headers.
const OVERHEAD: usize = 200;

#[derive(Clone)]
pub struct Site {
    pub prefix: Name,
    /// Nothing for a private copy of a stream.
    pub root: Option<Root>,
    pub segment_size: usize,
    pub signer: Option<Signer>,
}

/// What matters here of the key that signs the packets afterwards.
#[derive(Clone, Copy, Debug)]
pub struct Signer {
    /// A hash of its certificate's name.
    pub mark: u64,
    pub overhead: usize,
}

impl Site {
    pub fn open(&self, name: NameRef<'_>) -> io::Result<File> {
        self.locate(name).and_then(|(root, path)| root.open(path))
    }

    pub fn list(&self, name: NameRef<'_>) -> io::Result<Vec<u8>> {
        self.locate(name).and_then(|(root, path)| root.list(path))
    }

    pub fn subject(&self, name: NameRef<'_>, stamp: Stamp) -> Subject {
        let signer = self.signer.map(|signer| signer.mark);
        Subject { key: self.key(name), stamp, segment_size: self.segment_size(name), signer }
    }

    fn key(&self, name: NameRef<'_>) -> u64 {
        let place = self.root.as_ref().map(|root| root.path.as_os_str().as_bytes());
        hash(&[place.unwrap_or_default(), b"\0", name.as_bytes()])
    }

    pub fn segment_size(&self, name: NameRef<'_>) -> usize {
        let signature = self.signer.map_or(0, |signer| signer.overhead);
        let room = (MAX_PACKET - OVERHEAD).saturating_sub(name.as_bytes().len() + signature);
        // The metadata holds the name twice.
        if room < name.as_bytes().len() { 0 } else { room.min(self.segment_size) }
    }

    fn locate<'a>(&self, name: NameRef<'a>) -> io::Result<(&Root, NameRef<'a>)> {
        let path = name.strip_prefix(self.prefix.view()).filter(|_| self.segment_size(name) > 0);
        self.root.as_ref().zip(path).ok_or(ErrorKind::NotFound.into())
    }
}

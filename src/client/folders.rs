//! Listing a folder.

use std::io;

use super::batch::Batch;
use super::{Client, Error, FetchOptions};
use crate::Time;
use crate::pace::{Download, Find};
use crate::wire::rdr::{self, Metadata};
use crate::wire::{Data, Name, NameRef};

/// Millions of names.
const LONGEST_LISTING: usize = 64 << 20;

impl Client {
    /// A folder's encoded listing.
    pub(crate) async fn listing(
        &mut self,
        folder: NameRef<'_>,
        find: Find,
        options: &FetchOptions,
    ) -> Result<Vec<u8>, Error> {
        let (name, mut listing) = (folder.join(rdr::LISTING), Vec::new());
        let download = Download::new(name.clone(), find, options.of(FetchOptions::ALL), Time::ZERO);
        let keep = |data: &Data<'_>| append_to_listing(&mut listing, data);
        self.complete(name.view(), download, options, keep).await?.result?;
        Ok(listing)
    }

    /// Asks for the metadata of many names at once, and passes on each answer with its position.
    pub(crate) async fn describe(
        &mut self,
        names: impl Iterator<Item = Name>,
        find: Find,
        options: &FetchOptions,
        mut take: impl FnMut(usize, &Metadata),
    ) -> Result<(), Error> {
        let (mut names, mut batch) =
            (names.enumerate(), Batch::new(options.window, options.timeout, options.guard()));
        loop {
            while batch.has_room()
                && let Some((index, name)) = names.next()
            {
                let options = options.of(FetchOptions::NONE);
                batch.add(name.clone(), Download::new(name, find, options, batch.now()), index);
            }
            if batch.is_empty() {
                return Ok(());
            }
            for ended in self.advance(&mut batch, |_, _| Ok(())).await? {
                match (ended.result, ended.download.metadata()) {
                    (_, Some(metadata)) => take(ended.tag, metadata),
                    (Err(error @ Error::Untrusted(..)), _) => return Err(error),
                    (Err(error), _) if error.is_out_of_reach() && find != Find::Cached => {
                        return Err(error);
                    }
                    _ => {}
                }
            }
        }
    }
}

pub(super) fn append_to_listing(listing: &mut Vec<u8>, data: &Data<'_>) -> io::Result<()> {
    listing.extend_from_slice(data.content);
    match listing.len() {
        ..=LONGEST_LISTING => Ok(()),
        _ => Err(io::Error::other(format!("its listing is longer than {LONGEST_LISTING} bytes"))),
    }
}

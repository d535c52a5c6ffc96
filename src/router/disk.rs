//! What the driver of a disk calls.

use super::Router;
use crate::Time;
use crate::config::Disk;
use crate::control::Depot;
use crate::forward::Notice;
use crate::input::text::printable;
use crate::table::store::orders::{Order, Report};

impl Router {
    /// Must come before any packet. `opened` is the first number that no object on the disk has,
    /// or why the router has to do without it.
    pub(crate) fn attach_disk(&mut self, now: Time, disk: &Disk, opened: Result<u64, String>) {
        let mut depot = Depot::new(printable(&disk.path.to_string_lossy()), disk.capacity);
        let shards = &mut self.parts.shards;
        match opened {
            Ok(first) => {
                let (room, count) = (depot.room(now, shards.settings().capacity), shards.count());
                for (store, first) in shards.stores_mut().zip(first..) {
                    store.attach_disk(first, count as u64, room);
                }
                depot.is_open = true;
            }
            Err(reason) => depot.complain(now, format!("{reason}; it is not used until a restart")),
        }
        self.parts.control.depot = Some(depot);
    }

    /// The next thing for the disk to do, and the shard that wants it. Call it after each batch
    /// of calls until it returns `None`, and read the deadline after that.
    #[inline]
    pub(crate) fn poll_disk(&mut self, now: Time) -> Option<(usize, Order)> {
        let depot = self.parts.control.depot.as_mut().filter(|depot| depot.is_open)?;
        for trouble in self.parts.shards.stores_mut().filter_map(|store| store.tier.trouble.take())
        {
            depot.notice(now, trouble);
        }
        self.parts.shards.poll_order(now)
    }

    pub(crate) fn on_disk(&mut self, now: Time, report: Report) {
        self.step(now, |router| {
            let now = router.parts.now;
            if let (Some(text), Some(depot)) =
                (router.take_report(report), &mut router.parts.control.depot)
            {
                depot.complain(now, text);
            }
            router.manager.release_replies(&mut router.parts);
        });
    }

    /// Has all that waits written at once. Returns whether anything is left to wait for.
    pub(crate) fn drain_disk(&mut self) -> bool {
        self.parts.shards.stores_mut().fold(false, |is_left, store| is_left | store.drain())
    }

    pub(crate) fn is_loading_disk(&self) -> bool {
        self.parts.shards.store().tier.is_loading
    }

    /// Tells the stores how much the disk may take.
    pub(super) fn share_room(&mut self) {
        let (memory, parts) = (self.parts.shards.settings().capacity, &mut self.parts);
        if let Some(room) = parts.control.depot.as_mut().map(|depot| depot.room(parts.now, memory))
        {
            parts.shards.stores_mut().for_each(|store| store.tier.room = room);
        }
    }

    /// Returns what is wrong with the disk, if the report says that.
    fn take_report(&mut self, report: Report) -> Option<String> {
        let (shards, mut io) = self.parts.shards();
        let (io, mut trouble) = (&mut io, None);
        let now = io.now;
        match report {
            Report::Found(labels) => shards.restore(io, &labels),
            Report::Memos(memos) => {
                for (key, value) in memos {
                    shards.notify(io, &Notice::Memo { key, value });
                }
            }
            Report::Loaded => {
                shards.stores_mut().for_each(|store| store.tier.is_loading = false);
                shards.notify(io, &Notice::Restored);
            }
            Report::Written { shard, outcome } => {
                trouble = outcome.err().map(|error| format!("it cannot be written: {error}"));
                shards.on_disk(io, shard, |store| {
                    store.on_written(now, trouble.is_none());
                    None
                });
            }
            Report::Read { shard, ticket, outcome } => {
                trouble = outcome.as_ref().err().map(|error| format!("it cannot be read: {error}"));
                shards.on_disk(io, shard, |store| store.on_read(now, ticket, outcome.ok()));
            }
            Report::Space(space) => {
                self.parts.control.depot.as_mut()?.space = Some(space);
                self.share_room();
            }
            Report::Damage(text) => trouble = Some(text),
        }
        trouble
    }
}

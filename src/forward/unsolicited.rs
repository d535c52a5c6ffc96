//! Data that no pending Interest wants.

use super::events::{Ingress, Whence};
use super::io::Io;
use super::memory::Memory;
use super::shard::Shard;
use crate::DropReason;
use crate::config::Unsolicited;
use crate::table::store::Details;
use crate::wire::{Data, Headers};

impl Shard {
    #[cold]
    pub(super) fn on_unsolicited(
        &mut self,
        io: &mut Io<'_>,
        from: Ingress,
        data: &Data<'_>,
        headers: &Headers<'_>,
        is_verified: bool,
    ) {
        let is_believed = is_verified || self.store().rules().find(data.name).is_none();
        if is_believed {
            let strategy = io.strategies.get(io.routes.strategy(data.name));
            strategy.after_late_data(&mut Memory::new(&mut self.measurements, io), data, from.face);
        }
        let is_admitted = match io.profile.unsolicited {
            Unsolicited::DropAll => false,
            Unsolicited::AdmitLocal => from.local,
            Unsolicited::AdmitNetwork => !from.local,
            Unsolicited::AdmitAll => true,
        };
        if !is_admitted || headers.no_cache || !self.caches || !self.store().settings.admits {
            io.drops.count(DropReason::Unsolicited);
        } else if is_believed {
            self.store_unsolicited(io, data);
        } else {
            self.reach.outbox.suspect(data.wire, Whence::Unsolicited(from.face));
        }
    }

    /// It takes the place of another of its name only if that is stale and it is not.
    pub(super) fn store_unsolicited(&mut self, io: &mut Io<'_>, data: &Data<'_>) {
        let store = &mut self.reach.store;
        let located = store.locate(io.profile.hasher.key(data.name));
        let address = located.address();
        let is_new_object = store.find(address.object).is_none();
        let has_place = store.packet(address).is_none_or(|(.., held)| {
            data.freshness_ms > 0 && !held.is_fresh(io.now) && !held.is_pinned()
        });
        match has_place.then(|| store.insert(io.now, data, address, Details::default())).flatten() {
            Some(handle) if is_new_object => store.mark_unsolicited(handle),
            Some(_) => {}
            None => io.drops.count(DropReason::Unsolicited),
        }
    }
}

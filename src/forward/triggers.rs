//! Where the pipelines hand over to a strategy.

use super::events::Request;
use super::io::Io;
use super::memory::Memory;
use super::pending::{Pending, Upstream};
use super::shard::Shard;
use super::strategy::Strategy;
use crate::face::FaceId;
use crate::table::Slot;
use crate::wire::{Data, NackReason, Name, NameRef};

impl Shard {
    #[inline]
    pub(super) fn run_strategy(
        &mut self,
        io: &mut Io<'_>,
        slot: Slot,
        request: &Request<'_>,
        congestion_mark: u64,
    ) {
        let id = io.routes.strategy(request.interest.name);
        let entry = &mut self.pit[slot];
        if entry.strategy.replace(id).is_some_and(|earlier| earlier != id) {
            entry.scratch = 0;
            entry.outs.iter_mut().for_each(|out| out.scratch = 0);
        }
        let (strategy, arrived) = (io.strategies.get(id), Some((request, congestion_mark)));
        strategy.after_interest(
            &mut Pending { shard: self, io: io.reborrow(), slot, arrived },
            request.face,
        );
    }

    #[inline]
    pub(super) fn after_store_hit(&mut self, io: &mut Io<'_>, request: &Request<'_>) {
        if io.strategies.any_sees_store_hits() {
            let strategy = io.strategies.get(io.routes.strategy(request.interest.name));
            let memory = &mut Memory::new(&mut self.measurements, io);
            strategy.after_store_hit(memory, request.interest, request.face);
        }
    }

    #[inline]
    pub(super) fn before_satisfy(
        &mut self,
        io: &mut Io<'_>,
        slot: Slot,
        data: &Data<'_>,
        from: FaceId,
    ) {
        let entry = &self.pit[slot];
        if let Some(id) = entry.strategy {
            let (strategy, upstream) =
                (io.strategies.get(id), entry.out(from).map(|out| Upstream::of(out, io)));
            strategy.before_satisfy(&mut Memory::new(&mut self.measurements, io), data, upstream);
        }
    }

    pub(super) fn after_nack(
        &mut self,
        io: &mut Io<'_>,
        slot: Slot,
        from: FaceId,
        reason: NackReason,
    ) {
        self.trigger(io, slot, |strategy, pending| strategy.after_nack(pending, from, reason));
    }

    pub(super) fn on_timer(&mut self, io: &mut Io<'_>, slot: Slot) {
        self.pit[slot].timer = None;
        self.pit.schedule(slot);
        self.trigger(io, slot, |strategy, pending| strategy.on_timer(pending));
    }

    /// Wakes the entries under these prefixes that watch their next hops.
    pub(super) fn on_new_routes(&mut self, io: &mut Io<'_>, prefixes: &[Name]) {
        if self.listening.is_empty() {
            return;
        }
        // Among prefixes of which none extends another, only the last one up to a name can match it.
        let mut outermost: Vec<_> = prefixes.iter().map(Name::view).collect();
        outermost.sort_unstable();
        outermost.dedup_by(|later, earlier| later.starts_with(*earlier));
        let is_concerned = |name: NameRef<'_>| {
            outermost[..outermost.partition_point(|&prefix| prefix <= name)]
                .last()
                .is_some_and(|&prefix| name.starts_with(prefix))
        };
        let waiting =
            self.listening.iter().copied().filter(|&slot| is_concerned(self.pit[slot].name()));
        for slot in waiting.collect::<Vec<_>>() {
            self.trigger(io, slot, |strategy, pending| strategy.after_new_next_hop(pending));
        }
    }

    /// An entry that no strategy has seen, such as a detour's, gets the default one.
    pub(super) fn trigger(
        &mut self,
        io: &mut Io<'_>,
        slot: Slot,
        call: impl FnOnce(&dyn Strategy, &mut Pending<'_>),
    ) {
        let strategy = io.strategies.get(self.pit[slot].strategy.unwrap_or_default());
        call(strategy, &mut Pending { shard: self, io: io.reborrow(), slot, arrived: None });
    }
}

//! A shard's work between packets: timers, what hooks have left to do, and changes of schemes.

use std::any::Any;

use super::context::{Context, Upkeep};
use super::events::{Ingress, Notice};
use super::hooks::Scheme;
use super::io::Io;
use super::shard::Shard;
use crate::config::Config;
use crate::table::store::{Handle, Offer, Store};
use crate::wire::{Headers, Interest};

impl Shard {
    pub(super) fn handle_timeout(&mut self, io: &mut Io<'_>) {
        let now = io.now;
        self.expire_entries(io);
        self.measurements.expire(now);
        self.serve_waiting(io);
        self.reach.store.tidy();
        for scheme in self.schemes.iter_mut().filter(|scheme| scheme.deadline() <= now) {
            scheme.on_timeout(&mut self.reach.upkeep(io));
        }
    }

    #[inline]
    pub(super) fn is_settled(&self) -> bool {
        let outbox = &self.reach.outbox;
        !self.reach.store.has_changes()
            && outbox.notices.is_empty()
            && outbox.expressed.is_empty()
            && outbox.discards.is_empty()
    }

    /// Ends every step.
    #[inline]
    pub(super) fn finish(&mut self, io: &mut Io<'_>) {
        if !self.is_settled() {
            self.settle(io);
        }
    }

    /// Gives the store an answer of the disk. That returns the object that may be waited for.
    pub(super) fn on_disk(
        &mut self,
        io: &mut Io<'_>,
        act: impl FnOnce(&mut Store) -> Option<Handle>,
    ) {
        let object = act(&mut self.reach.store);
        self.end_wait(io, object);
        self.reach.store.shed();
    }

    /// Does what the last step left for later.
    pub(super) fn settle(&mut self, io: &mut Io<'_>) {
        while !self.is_settled() {
            self.reach.carry_out_discards();
            self.deliver_store_changes(io);
            if let Some(notice) = self.reach.outbox.notices.pop_front() {
                self.notify(io, &notice);
            } else if let Some((face, wire, fields)) = self.reach.outbox.expressed.pop_front()
                && let Ok(interest) = Interest::parse(&wire)
            {
                let ingress = Ingress { face, local: true, local_fields: false, peer: None };
                self.on_interest(io, ingress, &interest, &Headers { fields, ..Headers::default() });
            }
        }
    }

    pub(super) fn notify(&mut self, io: &mut Io<'_>, notice: &Notice) {
        self.with_schemes(io, |scheme, cx| scheme.on_notice(cx, notice));
    }

    /// What this shard would give up next.
    pub(super) fn cheapest(&mut self, io: &mut Io<'_>) -> Option<(Offer, Handle)> {
        let cx = &mut self.reach.context(io);
        let mut by_scheme =
            |cx: &mut Context<'_>| self.schemes.iter_mut().find_map(|scheme| scheme.cheapest(cx));
        if let Some(worthless) = cx.store().worthless() {
            return Some(worthless);
        }
        let appraised = by_scheme(cx);
        let cheapest = appraised.or_else(|| cx.victim());
        self.reach.store.is_appraised = appraised.is_some();
        cheapest
    }

    /// What the other shards were told of, if it is still as it was. A scheme may choose by a
    /// sample, and a second one could find only what is worth more than the newcomer.
    pub(super) fn payment(&mut self, io: &mut Io<'_>) -> Option<(Offer, Handle)> {
        let store = &self.reach.store;
        let stands = |&(offer, handle): &(Offer, Handle)| {
            store.get(handle).is_some_and(|it| it.used() == offer.used && it.loose().packets > 0)
        };
        let offered = self.offered.take().filter(|it| store.is_appraised && stands(it));
        offered.or_else(|| self.cheapest(io))
    }

    pub(super) fn with_schemes(
        &mut self,
        io: &mut Io<'_>,
        mut act: impl FnMut(&mut dyn Scheme, &mut Upkeep<'_>),
    ) {
        let cx = &mut self.reach.upkeep(io);
        self.schemes.iter_mut().for_each(|scheme| act(scheme.as_mut(), cx));
    }

    pub(super) fn visit<S: Scheme>(
        &mut self,
        io: &mut Io<'_>,
        mut act: impl FnMut(&mut S, &mut Upkeep<'_>),
    ) {
        self.with_schemes(io, |scheme, cx| {
            if let Some(scheme) = (scheme as &mut dyn Any).downcast_mut() {
                act(scheme, cx);
            }
        });
    }

    /// Replaces the schemes. `Ok` names the position of a running one that stays.
    pub(super) fn set_schemes(
        &mut self,
        io: &mut Io<'_>,
        config: &Config,
        wanted: Vec<Result<usize, Box<dyn Scheme>>>,
    ) {
        let places = wanted.iter().map(|scheme| scheme.as_ref().ok().copied());
        if !places.eq((0..self.schemes.len()).map(Some)) {
            self.forget_schemes();
        }
        let mut running: Vec<_> = self.schemes.drain(..).map(Some).collect();
        self.schemes = wanted
            .into_iter()
            .filter_map(|scheme| scheme.map_or_else(Some, |place| running[place].take()))
            .collect();
        let cx = &mut self.reach.upkeep(io);
        running.into_iter().flatten().for_each(|mut scheme| scheme.stop(cx));
        self.schemes.iter_mut().for_each(|scheme| scheme.configure(cx, config));
        self.reach.store.watch(self.schemes.iter().any(|scheme| scheme.watches_store()));
    }

    /// Makes the pending entries forget the schemes, which are about to be replaced.
    fn forget_schemes(&mut self) {
        for slot in 0..self.pit.slot_limit() {
            let memo = std::mem::take(&mut self.pit[slot].memo);
            if memo != 0 && self.pit.get(slot).is_some() {
                self.schemes.iter_mut().for_each(|scheme| scheme.on_release(memo));
            }
        }
    }

    fn deliver_store_changes(&mut self, io: &mut Io<'_>) {
        let mut changes = std::mem::take(&mut self.changes);
        self.reach.store.take_changes(&mut changes);
        for change in changes.drain(..) {
            self.with_schemes(io, |scheme, cx| scheme.on_store_change(cx, &change));
            if let Some((stored, _)) = change.left {
                self.reach.store.recycle(stored);
            }
        }
        self.changes = changes;
    }
}

//! A shard that runs beside the others, on a thread of its own.
//!
//! It learns how they stand from a board, once for each batch of packets. So the capacity may be
//! overdrawn by a batch or so, until the shard with least to lose has evicted.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::events::Ingress;
use super::io::Io;
use super::portion::{shard_of, stem};
use super::shard::Shard;
use crate::Time;
use crate::table::store::{EVICTION_LIMIT, Handle, Share, Store};
use crate::table::{NameHasher, Usage};
use crate::wire::{Data, Headers, Interest, NameRef};

/// Waking another worker costs as much as several packets, so a small overdraft may wait.
const GRACE: Duration = Duration::from_millis(5);
const SMALL_OVERDRAFT: u64 = 128;
/// Worth fades, also in a shard to which no packet comes.
const STALE: Duration = Duration::from_millis(100);

/// How one shard stands.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Standing {
    pub share: Share,
    /// The weight of its PIT.
    pub pending: usize,
    pub at: Time,
}

pub(super) type Board = Arc<Mutex<Vec<Standing>>>;

/// A set of workers, as bits.
pub type Workers = u64;

pub struct Solo {
    pub(super) shard: Shard,
    board: Board,
    /// When the capacity is next seen to, if it is overdrawn.
    balance_due: Time,
    /// Packets come in runs, and the rest of a run needs no hash.
    latest: (Vec<u8>, usize),
}

impl Solo {
    pub(super) fn new(shard: Shard, board: Board) -> Self {
        let balance_due = if shard.store().is_overfull() { Time::ZERO } else { Time::NEVER };
        Self { shard, board, balance_due, latest: Default::default() }
    }

    #[inline]
    pub fn index(&self) -> usize {
        self.shard.reach.portion.index
    }

    pub fn store(&self) -> &Store {
        self.shard.store()
    }

    pub fn store_mut(&mut self) -> &mut Store {
        &mut self.shard.reach.store
    }

    /// The shard of an Interest or its Nack, unless what answers it may lie in any.
    #[inline]
    pub fn home_of_interest(&mut self, hasher: &NameHasher, it: &Interest<'_>) -> Option<usize> {
        if self.is_alone() {
            return Some(0);
        }
        let stem = stem(it.data_name());
        (!it.can_be_prefix || stem != it.name).then(|| self.home(hasher, stem))
    }

    /// The shard of a Data, unless an Interest may wait for it in another.
    #[inline]
    pub fn home_of_data(&mut self, hasher: &NameHasher, name: NameRef<'_>) -> Option<usize> {
        let Some(filter) = &self.shard.pit.filter else { return Some(0) };
        let stem = stem(name);
        (!filter.may_hold_prefix_of(stem, hasher)).then(|| self.home(hasher, stem))
    }

    /// It is a Nack if `headers` say so.
    #[inline]
    pub fn on_interest(
        &mut self,
        io: &mut Io<'_>,
        from: Ingress,
        interest: &Interest<'_>,
        headers: &Headers<'_>,
    ) {
        match headers.nack {
            None => self.shard.on_interest(io, from, interest, headers),
            Some(reason) => self.shard.on_nack(io, from, interest, reason),
        }
        self.shard.finish(io);
    }

    #[inline]
    pub fn on_data(&mut self, io: &mut Io<'_>, from: Ingress, data: &Data<'_>, with: &Headers<'_>) {
        if io.is_in_scope(from, data) {
            self.shard.on_data(io, from, data, with, false);
            self.shard.finish(io);
        }
    }

    pub fn on_disk(&mut self, io: &mut Io<'_>, act: impl FnOnce(&mut Store) -> Option<Handle>) {
        self.shard.on_disk(io, act);
        self.shard.finish(io);
    }

    /// Whether it has left something for Control.
    #[inline]
    pub fn has_alert(&self) -> bool {
        self.shard.reach.outbox.has_alert || self.shard.store().tier.trouble.is_some()
    }

    #[inline]
    pub fn deadline(&self) -> Time {
        self.shard.deadline().min(self.balance_due)
    }

    pub fn handle_timeout(&mut self, io: &mut Io<'_>) {
        self.shard.handle_timeout(io);
        self.shard.finish(io);
    }

    /// Ends a batch: evicts if it is this shard's turn to, and says who else should look at the board.
    #[inline]
    pub fn balance(&mut self, io: &mut Io<'_>) -> Workers {
        if self.is_alone() && !self.shard.store().is_overfull() {
            self.balance_due = Time::NEVER;
            return 0;
        }
        let (mut payer, stale) = self.exchange(io);
        if payer == Some(self.index()) {
            self.pay(io);
            payer = self.exchange(io).0;
        }
        let store = self.shard.store();
        let small = store.usage().part(store.usage().packets / SMALL_OVERDRAFT);
        let is_small = store.usage().minus(small).fits(store.capacity());
        let (due, woken) = match payer {
            None => (Time::NEVER, 0),
            Some(payer) if payer == self.index() => (Time::ZERO, 0),
            Some(_) if is_small && io.now < self.balance_due => {
                (self.balance_due.min(io.now + GRACE), 0)
            }
            Some(payer) => (Time::NEVER, 1 << payer),
        };
        self.balance_due = due;
        woken | stale
    }

    /// Learns how the others stand, as after a sleep.
    pub fn read_board(&mut self) {
        self.shard.learn(&self.board.lock());
    }

    #[inline]
    fn is_alone(&self) -> bool {
        self.shard.reach.portion.count == 1
    }

    fn home(&mut self, hasher: &NameHasher, stem: NameRef<'_>) -> usize {
        let (bytes, home) = &mut self.latest;
        if bytes.is_empty() || *bytes != stem.as_bytes() {
            stem.as_bytes().clone_into(bytes);
            *home = shard_of(stem, hasher, self.shard.reach.portion.count);
        }
        *home
    }

    /// Writes to the board and reads it. Returns who must evict, and whose standing is stale.
    fn exchange(&mut self, io: &mut Io<'_>) -> (Option<usize>, Workers) {
        let (own, index) = (self.shard.standing(io), self.index());
        let (mut board, mut stale) = (self.board.lock(), 0);
        let has_changed = std::mem::replace(&mut board[index], own).share.usage != own.share.usage;
        self.shard.learn(&board);
        let store = self.shard.store();
        if has_changed && !store.has_room(Usage::of(crate::wire::MAX_PACKET)) {
            for (other, standing) in board.iter_mut().enumerate() {
                if standing.share.offer.is_some() && standing.at + STALE < io.now {
                    (standing.at, stale) = (io.now, stale | 1 << other);
                }
            }
        }
        let offers = board.iter().enumerate().filter_map(|(at, it)| Some((it.share.offer?, at)));
        let least = offers.reduce(|least, offer| if offer < least { offer } else { least });
        (least.map(|(_, payer)| payer).filter(|_| store.is_overfull()), stale)
    }

    fn pay(&mut self, io: &mut Io<'_>) {
        for _ in 0..EVICTION_LIMIT {
            let Some((offer, victim)) = self.shard.payment(io) else { return };
            let store = self.store_mut();
            if !store.is_overfull() || store.elsewhere.offer.is_some_and(|other| other < offer) {
                return;
            }
            store.evict(victim);
            self.shard.settle(io);
        }
    }
}

impl Shard {
    pub(super) fn standing(&mut self, io: &mut Io<'_>) -> Standing {
        self.offered = self.cheapest(io);
        let share = Share { offer: self.offered.map(|(it, _)| it), ..self.store().share() };
        Standing { share, pending: self.pit.weight, at: io.now }
    }

    pub(super) fn learn(&mut self, all: &[Standing]) {
        let own = self.reach.portion.index;
        let others = || all.iter().enumerate().filter(|&(index, _)| index != own).map(|(_, it)| it);
        self.reach.store.elsewhere = others().map(|it| it.share).fold(<_>::default(), Share::plus);
        self.pending_elsewhere = others().map(|it| it.pending).sum();
    }
}

//! All shards of a router: which of them gets a packet, and how they share the limits.
//!
//! A shard never looks into another. What it must know about them comes as a [`Standing`] between
//! its steps, and what crosses between them is moved whole.

use std::sync::Arc;

use super::context::Upkeep;
use super::events::{Ingress, Lesson, Notice, Suspect};
use super::hooks::Scheme;
use super::io::Io;
use super::portion::{Portion, shard_of, stem};
use super::profile::Profile;
use super::shard::Shard;
use super::solo::{Board, Solo, Standing};
use crate::Time;
use crate::config::{Config, Replacement, Unit};
use crate::face::{Peer, Record};
use crate::table::store::orders::{Label, Order};
use crate::table::store::{self, Address, EVICTION_LIMIT, Handle, Store};
use crate::table::{Named, PrefixFilter, Protected, Rules};
use crate::wire::tlv::Reader;
use crate::wire::{Data, Headers, Interest, NackReason, NameRef};

pub struct Shards {
    pub(super) all: Vec<Shard>,
    standings: Vec<Standing>,
    /// Where they keep those while they run apart.
    board: Board,
    /// The shard whose offer is renewed next. Worth fades, also where no packet comes.
    turn: usize,
}

impl Shards {
    pub fn new(profile: &Profile, count: usize, unit: Unit) -> Self {
        let filter = (count > 1).then(Arc::<PrefixFilter>::default);
        let mut all = Vec::from_iter(
            (0..count).map(|index| Shard::new(profile, Portion { index, count }, unit)),
        );
        all.iter_mut().for_each(|shard| shard.pit.filter = filter.clone());
        Self { all, standings: vec![Standing::default(); count], board: Board::default(), turn: 0 }
    }

    /// They must all be given to [`Self::join`], in their order, before anything else.
    pub fn split(&mut self) -> impl Iterator<Item = Solo> {
        self.board.lock().clone_from(&self.standings);
        self.all.drain(..).map(|shard| Solo::new(shard, self.board.clone()))
    }

    pub fn join(&mut self, solo: Solo) {
        self.all.push(solo.shard);
    }

    /// Brings the shards that have been joined up to date with each other.
    pub fn compare(&mut self, io: &mut Io<'_>) {
        if self.count() > 1 {
            self.standings.clear();
            self.standings.extend(self.all.iter_mut().map(|shard| shard.standing(io)));
            self.all.iter_mut().for_each(|shard| shard.learn(&self.standings));
            self.reclaim(io, None);
        }
    }

    pub fn count(&self) -> usize {
        self.all.len()
    }

    #[inline]
    pub fn on_interest(
        &mut self,
        io: &mut Io<'_>,
        from: Ingress,
        interest: &Interest<'_>,
        headers: &Headers<'_>,
    ) {
        let mut index = self.home(io, interest.data_name());
        if self.count() > 1 && interest.can_be_prefix {
            index = self.holder(io, index, interest).unwrap_or(index);
        }
        self.all[index].on_interest(io, from, interest, headers);
        self.finish(io, index);
    }

    #[inline]
    pub fn on_data(
        &mut self,
        io: &mut Io<'_>,
        from: Ingress,
        data: &Data<'_>,
        headers: &Headers<'_>,
    ) {
        if !io.is_in_scope(from, data) {
            return;
        }
        let home = self.home(io, data.name);
        // An Interest that is shorter than the stem waits in the shard of its own name.
        for other in (0..self.count()).filter(|&other| other != home) {
            for entry in self.all[other].hand_over(io, from, data) {
                self.all[home].pit.adopt(entry);
            }
        }
        self.all[home].on_data(io, from, data, headers, false);
        self.finish(io, home);
    }

    pub fn on_nack(
        &mut self,
        io: &mut Io<'_>,
        from: Ingress,
        interest: &Interest<'_>,
        reason: NackReason,
    ) {
        let home = self.home(io, interest.data_name());
        self.all[home].on_nack(io, from, interest, reason);
        self.finish(io, home);
    }

    pub fn on_record(&mut self, io: &mut Io<'_>, peer: Peer, record: Record, body: &[u8]) {
        self.each(io, |shard, io| {
            shard.with_schemes(io, |scheme, cx| scheme.on_record(cx, peer, record, Reader(body)));
        });
    }

    pub fn notify(&mut self, io: &mut Io<'_>, notice: &Notice) {
        self.each(io, |shard, io| {
            if let Notice::Routes(prefixes) = notice {
                shard.on_new_routes(io, prefixes);
            }
            shard.notify(io, notice);
        });
    }

    /// Calls `act` on a scheme's part in each shard.
    pub fn visit<S: Scheme>(
        &mut self,
        io: &mut Io<'_>,
        mut act: impl FnMut(&mut S, &mut Upkeep<'_>),
    ) {
        self.each(io, |shard, io| shard.visit(io, &mut act));
    }

    /// Whether a scheme has asked for the agents since the last call.
    #[inline]
    pub fn take_alert(&mut self) -> bool {
        let alerts = self.all.iter_mut().map(|shard| &mut shard.reach.outbox.has_alert);
        alerts.fold(false, |any, alert| any | std::mem::take(alert))
    }

    #[inline]
    pub fn deadline(&self) -> Time {
        if self.all[0].store().is_overfull() {
            return Time::ZERO;
        }
        self.all.iter().fold(Time::NEVER, |earliest, shard| earliest.min(shard.deadline()))
    }

    pub fn handle_timeout(&mut self, io: &mut Io<'_>) {
        self.reclaim(io, None);
        self.each(io, Shard::handle_timeout);
    }

    pub fn settings(&self) -> store::Settings {
        self.all[0].store().settings
    }

    /// A capacity that is lowered far is reached over several steps.
    pub fn set_settings(&mut self, io: &mut Io<'_>, settings: store::Settings) {
        self.all.iter_mut().for_each(|shard| shard.reach.store.settings = settings);
        self.reclaim(io, None);
    }

    pub fn set_tables(
        &mut self,
        config: &Config,
        replacement: (Replacement, Protected),
        caches: bool,
    ) {
        for shard in &mut self.all {
            shard.dead_nonces.limit = shard.reach.portion.of(config.limits.dead_nonces);
            shard.measurements.limit = shard.reach.portion.of(config.limits.measurements);
            shard.reach.store.set_replacement(replacement.0, replacement.1);
            shard.caches = caches;
        }
    }

    /// Replaces each shard's schemes by those of `wanted`, where `Ok` keeps a running one.
    pub fn set_schemes(
        &mut self,
        io: &mut Io<'_>,
        config: &Config,
        mut wanted: impl FnMut() -> Vec<Result<usize, Box<dyn Scheme>>>,
    ) {
        self.each(io, |shard, io| shard.set_schemes(io, config, wanted()));
    }

    pub fn needs_centrality(&self) -> bool {
        self.all[0].schemes.iter().any(|scheme| scheme.needs_centrality())
    }

    pub fn with_stores(&mut self, io: &mut Io<'_>, mut act: impl FnMut(&mut Store)) {
        self.each(io, |shard, _| act(&mut shard.reach.store));
    }

    /// The next thing that a shard needs of the disk.
    #[inline]
    pub fn poll_order(&mut self, now: Time) -> Option<(usize, Order)> {
        let mut shards = self.all.iter_mut().enumerate();
        shards.find_map(|(index, shard)| Some((index, shard.reach.store.poll_order(now)?)))
    }

    pub fn on_disk(
        &mut self,
        io: &mut Io<'_>,
        index: usize,
        act: impl FnOnce(&mut Store) -> Option<Handle>,
    ) {
        self.all[index].on_disk(io, act);
        self.finish(io, index);
    }

    pub fn set_rules(&mut self, rules: &Rules) {
        for shard in &mut self.all {
            shard.trials.clear();
            shard.reach.store.set_rules(rules.clone());
        }
    }

    pub fn next_suspect(&mut self) -> Option<Suspect> {
        self.all.iter_mut().enumerate().find_map(|(index, shard)| {
            let (wire, whence) = shard.reach.outbox.suspects.pop_front()?;
            Some(Suspect { wire, whence, shard: index })
        })
    }

    pub fn has_lessons(&self) -> bool {
        self.all.iter().any(|shard| !shard.reach.outbox.lessons.is_empty())
    }

    pub fn next_lesson(&mut self) -> Option<Lesson> {
        self.all.iter_mut().find_map(|shard| shard.reach.outbox.lessons.pop_front())
    }

    pub fn on_verdict(&mut self, io: &mut Io<'_>, suspect: &Suspect, is_trusted: bool) {
        let Ok(data) = Data::parse(&suspect.wire) else { return };
        let act = if is_trusted { Shard::on_trusted } else { Shard::on_refused };
        act(&mut self.all[suspect.shard], io, &data, &suspect.whence);
        self.finish(io, suspect.shard);
    }

    /// Enters pieces that the disk held at the start.
    pub fn restore(&mut self, io: &mut Io<'_>, labels: &[Label]) {
        for label in labels {
            let home = self.home(io, label.name.view());
            self.all[home].reach.store.restore(io.now, label);
        }
        self.each(io, |_, _| ());
    }

    pub fn stores(&self) -> impl Iterator<Item = &Store> {
        self.all.iter().map(Shard::store)
    }

    #[inline]
    pub fn stores_mut(&mut self) -> impl Iterator<Item = &mut Store> {
        self.all.iter_mut().map(|shard| &mut shard.reach.store)
    }

    #[inline]
    pub(super) fn home(&self, io: &Io<'_>, name: NameRef<'_>) -> usize {
        shard_of(name, &io.profile.hasher, self.count())
    }

    /// The shard with the first packet that answers an Interest whose matches may lie in any.
    /// One that its own shard would join or refuse stays there.
    fn holder(&mut self, io: &Io<'_>, home: usize, interest: &Interest<'_>) -> Option<usize> {
        let key = io.profile.hasher.key(interest.name);
        if interest.by_digest
            || stem(interest.name) != interest.name
            || !self.settings().serves
            || self.all[home].has_seen(io.now, interest, key)
        {
            return None;
        }
        let answers = self.all.iter().enumerate().filter_map(|(index, shard)| {
            let store = shard.store();
            let (handle, ..) =
                store.answer(io.now, interest, Address { object: key, segment: None })?;
            Some((store.get(handle)?.name(), index))
        });
        answers.min().map(|(_, index)| index)
    }

    fn each(&mut self, io: &mut Io<'_>, mut act: impl FnMut(&mut Shard, &mut Io<'_>)) {
        for index in 0..self.count() {
            act(&mut self.all[index], io);
            self.finish(io, index);
        }
    }

    /// Ends every step of a shard.
    #[inline]
    fn finish(&mut self, io: &mut Io<'_>, index: usize) {
        self.all[index].finish(io);
        if self.count() > 1 {
            self.turn = (self.turn + 1) % self.count();
            self.publish(io, self.turn);
            self.publish(io, index);
            self.reclaim(io, Some(index));
        }
    }

    /// Tells the others how one shard stands.
    fn publish(&mut self, io: &mut Io<'_>, index: usize) {
        self.standings[index] = self.all[index].standing(io);
        for (standing, shard) in self.standings.iter_mut().zip(&self.all) {
            standing.pending = shard.pit.weight;
        }
        self.all.iter_mut().for_each(|shard| shard.learn(&self.standings));
    }

    /// Evicts, for one step, until the capacity holds. A shard that has just overdrawn did so
    /// because others had less to lose, so it pays last.
    fn reclaim(&mut self, io: &mut Io<'_>, debtor: Option<usize>) {
        for _ in 0..EVICTION_LIMIT {
            if !self.all[0].store().is_overfull() {
                return;
            }
            let offers = self.standings.iter().enumerate();
            let offers = offers
                .filter_map(|(index, it)| Some((Some(index) == debtor, it.share.offer?, index)));
            let least = offers.reduce(|least, offer| if offer < least { offer } else { least });
            let payer = least.map_or(0, |(.., index)| index);
            let Some((_, victim)) = self.all[payer].payment(io) else { return };
            self.all[payer].reach.store.evict(victim);
            self.all[payer].settle(io);
            if self.count() > 1 {
                self.publish(io, payer);
            }
        }
    }
}

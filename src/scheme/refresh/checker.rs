//! One shard's part of the refresher: it checks its objects, and drops outdated versions.

use std::collections::VecDeque;
use std::time::Duration;

use super::settings::Settings;
use super::table::Fit;
use crate::config::Config;
use crate::face::FaceId;
use crate::forward::{Arrival, Context, Hit, Notice, Request, Scheme, Upkeep};
use crate::scheme::sweep::Sweep;
use crate::status::{FitEntry, LIST_LIMIT, Status};
use crate::table::store::{Change, Event};
use crate::table::{Named, Slot};
use crate::wire::{
    Component, Data, Field, Fields, InterestBuilder, Name, NameRef, background, rdr,
};
use crate::{DropReason, Time};

const FACE: FaceId = FaceId(12);
const LONGEST_WAIT: Duration = Duration::from_secs(2);
const REMOVALS_PER_TURN: usize = 1024;
const MOST_PURGES: usize = 1024;

pub struct Checker {
    pub fit: Fit,
    /// Enters what the store held when the refresher was switched on.
    census: Sweep,
    has_started: bool,
    next_check_allowed: Time,
    /// New versions whose predecessors are not all gone yet, each with the name to go on from.
    purges: VecDeque<(Name, Name)>,
    checks: u64,
    unanswered: u64,
    outdated: u64,
}

/// A name up to its version, and the rest of it. Metadata has versions too, but is no object.
fn split_object(name: NameRef<'_>) -> Option<(NameRef<'_>, NameRef<'_>)> {
    let mut length = 0;
    let mut follows_keyword = false;
    for component in name.components() {
        length += component.size();
        if component.number(Component::VERSION).is_some() {
            let (object, rest) = name.as_bytes().split_at(length);
            return (!follows_keyword)
                .then_some((NameRef::trusted(object), NameRef::trusted(rest)));
        }
        follows_keyword = component.kind == Component::KEYWORD;
    }
    None
}

fn prefix_of(versioned: NameRef<'_>) -> NameRef<'_> {
    versioned.split_last().map(|(prefix, _)| prefix).unwrap_or_default()
}

/// The version that an RDR reply names. A producer speaks only for the prefix that it was asked about.
fn latest_version<'a>(data: &Data<'a>) -> Option<NameRef<'a>> {
    rdr::parse_reply(data)
        .filter(|&(prefix, versioned)| prefix_of(versioned) == prefix)
        .map(|(_, versioned)| versioned)
}

impl Checker {
    pub fn new(settings: Settings) -> Self {
        Self {
            fit: Fit::new(settings),
            census: Sweep::default(),
            has_started: false,
            next_check_allowed: Time::ZERO,
            purges: VecDeque::new(),
            checks: 0,
            unanswered: 0,
            outdated: 0,
        }
    }

    fn on_stored(&mut self, cx: &mut Context<'_>, object: NameRef<'_>) {
        let key = cx.key(object);
        match self.fit.entries.find(key) {
            Some(slot) => self.fit.entries[slot].objects += 1,
            None if self.fit.entries.len() >= cx.limit(|limits| limits.fit) => {
                cx.count_drop(DropReason::FitLimit)
            }
            None => self.fit.insert(cx, key),
        }
    }

    /// The count of stored objects is a hint that saves searching; the store has the last word.
    fn remove_if_gone(&mut self, cx: &Context<'_>, slot: Slot) -> bool {
        let is_gone = cx.store().under(self.fit.entries[slot].name()).next().is_none();
        if is_gone {
            self.fit.remove(slot);
        }
        is_gone
    }

    fn check(&mut self, cx: &mut Context<'_>, slot: Slot) -> Duration {
        let name = rdr::request_name(prefix_of(self.fit.entries[slot].name()));
        let wait = LONGEST_WAIT.min(self.fit.settings.interval / 2);
        let interest = InterestBuilder::new(name.view())
            .can_be_prefix(true)
            .must_be_fresh(true)
            .lifetime(LONGEST_WAIT);
        cx.express(FACE, interest, Fields::NONE.with(Field::BACKGROUND, background::CHECK));
        self.checks += 1;
        self.next_check_allowed =
            cx.now() + Duration::from_secs(cx.shard_count() as u64) / self.fit.settings.rate as u32;
        wait
    }

    /// Removes a slice of the objects that are older than `versioned`, and notes where to go on.
    fn purge(&mut self, cx: &mut Context<'_>, versioned: Name, from: NameRef<'_>) {
        let older = cx.store().iter_from(from);
        let mut older = older.take_while(|(_, stored)| stored.name() < versioned.view());
        let loose = older.by_ref().take(REMOVALS_PER_TURN);
        let outdated: Vec<_> =
            loose.map(|(handle, stored)| (handle, stored.loose().packets)).collect();
        let rest = older.next().map(|(_, stored)| stored.name().to_name());
        drop(older);
        for (handle, packets) in outdated {
            self.outdated += packets;
            cx.discard(handle);
        }
        if let Some(rest) = rest.filter(|_| self.purges.len() < MOST_PURGES) {
            self.purges.push_back((versioned, rest));
        }
    }
}

impl Scheme for Checker {
    fn configure(&mut self, cx: &mut Upkeep<'_>, _: &Config) {
        if !std::mem::replace(&mut self.has_started, true) {
            self.census.request(cx.now());
        }
    }

    fn on_hit(&mut self, cx: &mut Context<'_>, request: &Request<'_>, hit: &mut Hit) {
        let is_first = |(_, rest): &(_, NameRef<'_>)| {
            rest.components().all(|component| component.number(Component::SEGMENT) == Some(0))
        };
        let name = cx.store().key(hit.handle).map(|key| key.name);
        if let Some((object, _)) =
            name.and_then(split_object).filter(is_first).filter(|_| hit.progress.begins)
            && let Some(entry) = self.fit.entries.find(cx.key(object))
        {
            self.fit.entries[entry].requests += u64::from(request.is_from_consumer());
        }
    }

    fn on_data(&mut self, cx: &mut Context<'_>, arrival: &mut Arrival<'_>) {
        let was_asked_for = arrival.round_trip.is_some();
        let Some(versioned) = latest_version(arrival.data).filter(|_| was_asked_for) else {
            return;
        };
        let oldest = prefix_of(versioned).numbered(Component::VERSION, 0);
        self.purge(cx, versioned.to_name(), oldest.view());
        cx.notify(Notice::NewVersion(versioned.to_name()));
    }

    fn watches_store(&self) -> bool {
        true
    }

    fn on_store_change(&mut self, cx: &mut Upkeep<'_>, change: &Change) {
        let Some((object, _)) = split_object(change.name.key().name) else { return };
        if change.event == Event::Added {
            return self.on_stored(cx, object);
        }
        if let Some(slot) = self.fit.entries.find(cx.key(object)).filter(|_| change.left.is_some())
        {
            let objects = &mut self.fit.entries[slot].objects;
            *objects = objects.saturating_sub(1);
            if *objects == 0 {
                self.remove_if_gone(cx, slot);
            }
        }
    }

    fn on_notice(&mut self, cx: &mut Upkeep<'_>, notice: &Notice) {
        if let Notice::Restored = notice {
            self.census.request(cx.now());
        }
        let Notice::Reply { face: FACE, wire, .. } = notice else { return };
        let Some(prefix) = Data::parse(wire).ok().as_ref().and_then(latest_version).map(prefix_of)
        else {
            return;
        };
        let (first, beyond) =
            (prefix.numbered(Component::VERSION, 0), prefix.numbered(Component::VERSION, u64::MAX));
        let entries = &self.fit.entries;
        let versions =
            entries.iter_from(first.view()).take_while(|&slot| entries[slot].name <= beyond);
        let answered = versions.take(REMOVALS_PER_TURN).map(|slot| entries[slot].address);
        self.fit.answered.extend(answered.collect::<Vec<_>>());
        cx.alert();
    }

    fn deadline(&self) -> Time {
        if !self.purges.is_empty() {
            return Time::ZERO;
        }
        let gift = self.fit.gifts.first().map_or(Time::NEVER, |&(time, _)| time);
        gift.min(self.fit.deadlines.earliest())
            .max(self.next_check_allowed)
            .min(self.census.deadline())
    }

    fn on_timeout(&mut self, cx: &mut Upkeep<'_>) {
        let now = cx.now();
        if let Some((versioned, from)) = self.purges.pop_front() {
            self.purge(cx, versioned, from.view());
        }
        for at in self.census.slice(now, cx.store().positions()) {
            let stored = cx.store().at(at..at + 1).find(|(_, stored)| !stored.is_private());
            let name = stored.map(|(_, stored)| stored.name());
            if let Some(object) = name.and_then(split_object).map(|(object, _)| object.to_name()) {
                self.on_stored(cx, object.view());
            }
        }
        if now < self.next_check_allowed {
            return;
        }
        if let Some(slot) = self.fit.deadlines.due(now) {
            if let Some(asked) = self.fit.entries[slot].asked {
                self.unanswered += 1;
                self.fit.on_silence(cx, slot, asked);
            } else if !self.remove_if_gone(cx, slot) {
                let wait = self.check(cx, slot);
                self.fit.entries[slot].asked = Some(now);
                self.fit.deadlines.set(slot, now + wait);
            }
        } else if let Some(&gift) = self.fit.gifts.first().filter(|(time, _)| *time <= now) {
            self.fit.gifts.remove(&gift);
            if let Some(slot) = self.fit.resolve(gift.1) {
                self.check(cx, slot);
            }
        }
    }

    fn report(&self, now: Time, status: &mut Status) {
        status.add_counters(&[
            ("checks", self.checks),
            ("checks_unanswered", self.unanswered),
            ("outdated_packets_removed", self.outdated),
        ]);
        status.add_gauge("fit_entries", self.fit.entries.len());
        for slot in self.fit.entries.iter_from(NameRef::default()).take(LIST_LIMIT) {
            let entry = &self.fit.entries[slot];
            let (prefix, version) =
                entry.name().split_number(Component::VERSION).unwrap_or_default();
            let next_check_ms = self
                .fit
                .deadlines
                .get(slot)
                .map(|due| entry.asked.unwrap_or(due).millis_since(now));
            status.fit.push(FitEntry {
                prefix: prefix.to_name(),
                version,
                requests: entry.requests,
                next_check_ms,
            });
        }
    }
}

//! Trails that lead to copies which are known to exist. A [`Rule`] says when to follow one.
//!
//! This file follows trails. `book` keeps them true, and `copies` and `push` move the copies.

mod book;
mod copies;
mod known;
mod push;
mod spelling;

use std::time::Duration;

use super::detours::{CacheInterests, may_follow_trails};
use crate::config::Config;
use crate::face::{FaceId, Peer, Record};
use crate::forward::{
    Arrival, Context, Failure, Hit, Notice, Request, Scheme, Steer, Upkeep, View,
};
use crate::scheme::recipe::{Implies, Part, Setup};
use crate::status::{self, Status};
use crate::table::store::Change;
use crate::table::{Distance, Key};
use crate::wire::tlv::Reader;
use crate::wire::{Field, Fields, lane};
use crate::{DropReason, Time};
use book::Book;
use known::{CopyNotes, PRODUCER_DELAY, PRODUCER_HOPS};
pub use known::{Scale, Way};
use push::Pusher;

/// Under Move Copy Down, moving copies is the trails' own work.
pub const IMPLIES: Implies = Implies { partner: Some("mcd"), ..Implies::PEERS };

pub trait Rule: Copy + std::fmt::Debug + Send + 'static {
    fn scale(&self) -> Scale;

    /// The way to take. They come in the order in which they were reported.
    fn pick(&self, ways: impl Iterator<Item = Way>) -> Option<Way>;

    /// Whether to leave the route to the producer. Once on a trail, an Interest stays on it.
    fn is_worth_it(&self, copy: Distance, producer: Distance, travelled: u32) -> bool;

    /// Whether `travelled` is used: the links between peers that the Interest has crossed.
    fn counts_hops(&self) -> bool {
        false
    }
}

pub fn make(setup: &Setup<'_>, rule: impl Rule) -> Part {
    setup.part((rule, setup.does_placement), || Trails {
        rule,
        book: Book::new(rule.scale()),
        moves_copies: setup.does_placement,
        heir: None,
        pusher: Pusher::default(),
        has_started: false,
        interests: CacheInterests::default(),
    })
}

struct Trails<R> {
    rule: R,
    book: Book,
    /// Whether there is one copy per path.
    moves_copies: bool,
    /// The peer to which the copy goes that is leaving in this step.
    heir: Option<Peer>,
    pusher: Pusher,
    has_started: bool,
    interests: CacheInterests,
}

impl<R: Rule> Trails<R> {
    fn put_producer(&self, producer: Distance, fields: &mut Fields) {
        fields.set(PRODUCER_HOPS, producer.hops.into());
        if self.rule.scale() == Scale::Delay {
            fields.set(PRODUCER_DELAY, producer.delay);
        } else {
            fields.take(PRODUCER_DELAY);
        }
    }

    fn distance_to_producer(&mut self, cx: &mut Context<'_>, arrival: &Arrival<'_>) -> Distance {
        let trail = self.book.find_mut(arrival.address.object);
        if let (Some(trail), Some(_)) = (&trail, arrival.detour) {
            return trail.producer;
        }
        let delay = cx.link_delay(arrival);
        let producer = if arrival.peer.is_some() {
            let hops =
                arrival.fields.get(PRODUCER_HOPS).unwrap_or(arrival.hops - 1).min(u8::MAX.into());
            let above = arrival.fields.get(PRODUCER_DELAY).unwrap_or(delay.saturating_mul(hops));
            Distance { hops: hops as u8, delay: above }.plus_link(delay)
        } else {
            Distance { hops: cx.faces().get(arrival.face).map_or(1, |face| face.distance), delay }
        };
        if let Some(trail) = trail {
            trail.producer = producer;
        }
        producer
    }
}

impl<R: Rule> Scheme for Trails<R> {
    fn configure(&mut self, cx: &mut Upkeep<'_>, _: &Config) {
        if !std::mem::replace(&mut self.has_started, true) {
            self.book.start(cx);
        }
        cx.store_mut().hands_over = self.moves_copies;
    }

    fn stop(&mut self, cx: &mut Upkeep<'_>) {
        cx.store_mut().hands_over = false;
        self.pusher.stop(cx);
    }

    fn on_hit(&mut self, cx: &mut Context<'_>, request: &Request<'_>, hit: &mut Hit) {
        self.put_producer(hit.notes.producer(), &mut hit.reply);
        if self.moves_copies {
            self.heir = copies::move_down(&self.book, cx, request, hit);
        }
    }

    fn on_miss(
        &mut self,
        cx: &mut Context<'_>,
        request: &Request<'_>,
        onward: &mut Fields,
        _: &mut u32,
    ) {
        if self.moves_copies {
            copies::mark_interest(&self.book, cx, request, onward);
        }
        if self.rule.counts_hops() {
            onward.set(Field::HOPS, onward.value(Field::HOPS).saturating_add(1));
        }
    }

    fn steer(&mut self, cx: &mut Context<'_>, request: &Request<'_>, _: &mut Fields) -> Steer {
        if let Some(steer) = self.pusher.steer(cx, request) {
            return steer;
        }
        let is_following = request.lane() == lane::TRAIL;
        // A copy that is too old for those who are led to it would draw them again and again.
        if is_following
            && let Some((handle, _, packet)) = cx.store().packet(request.address)
            && !packet.is_fresh(cx.now())
        {
            cx.discard(handle);
        }
        let Some(trail) =
            self.book.find(request.address.object).filter(|_| may_follow_trails(request))
        else {
            return Steer::Pass;
        };
        let way = self.rule.pick(trail.ways(cx.faces(), Some(request.face)));
        let way = way.filter(|&(_, copy)| {
            is_following
                || self.rule.is_worth_it(copy, trail.producer, request.fields.value(Field::HOPS))
        });
        let Some((peer, distance)) = way else { return Steer::Pass };
        self.interests.send(request, peer, Duration::from_micros(2 * u64::from(distance.delay)))
    }

    fn on_detour_failed(&mut self, cx: &mut Upkeep<'_>, failure: Failure<'_>) {
        let is_wrong = self.interests.on_failure(&failure);
        // The Interests of a download fail together, and one query does for all.
        let is_news = failure.address.index() == 0
            || self.book.leads_on(cx.faces(), failure.address.object, None);
        if let Some(peer) = cx.faces().peer_on(failure.face).filter(|_| is_wrong && is_news) {
            self.book.doubt(cx, failure.address.object, peer);
        }
    }

    fn on_data(&mut self, cx: &mut Context<'_>, arrival: &mut Arrival<'_>) {
        self.interests.on_data(arrival);
        let pulled = self.pusher.pulled(arrival);
        if self.moves_copies {
            let is_to_store = copies::is_to_store(arrival) || pulled.is_some();
            arrival.store |= arrival.follows.unwrap_or(is_to_store);
            arrival.details.notes.is_handed_over =
                arrival.store && push::above(cx, arrival.data.name).is_some();
        }
        let producer = pulled.unwrap_or_else(|| self.distance_to_producer(cx, arrival));
        arrival.details.notes.set_producer(producer);
        self.put_producer(producer, &mut arrival.fields);
    }

    fn on_send(
        &mut self,
        _: &mut Context<'_>,
        arrival: &Arrival<'_>,
        asked: &Fields,
        _: Peer,
        fields: &mut Fields,
    ) {
        if self.moves_copies {
            copies::mark_data(arrival, asked, fields);
        }
    }

    fn watches_store(&self) -> bool {
        true
    }

    fn on_store_change(&mut self, cx: &mut Upkeep<'_>, change: &Change) {
        if let (Some(peer), Some((_, notes))) = (self.heir.take(), &change.left) {
            self.book.expect(cx, change.name.key(), *notes, peer);
        }
        let was_pushed = self.moves_copies && self.pusher.on_store_change(&self.book, cx, change);
        self.book.on_copy_changed(cx, change, was_pushed);
    }

    fn on_record(&mut self, cx: &mut Upkeep<'_>, peer: Peer, record: Record, body: Reader<'_>) {
        let understood = match record {
            push::PUSH_UP | push::TAKE | push::TAKEN => {
                self.pusher.on_record(&mut self.book, cx, peer, (record, body), self.moves_copies)
            }
            _ => self.book.on_update(cx, peer, record, body),
        };
        if understood.is_none() && cx.is_first() {
            cx.count_drop(DropReason::Malformed);
        }
    }

    fn on_notice(&mut self, cx: &mut Upkeep<'_>, notice: &Notice) {
        self.book.on_notice(cx, notice);
        self.pusher.on_notice(cx, notice);
    }

    fn deadline(&self) -> Time {
        self.book.deadline().min(self.pusher.deadline())
    }

    fn on_timeout(&mut self, cx: &mut Upkeep<'_>) {
        self.book.on_timeout(cx);
        self.pusher.on_timeout(cx);
    }

    fn report(&self, _: Time, status: &mut Status) {
        self.interests.report(status);
        status.add_counters(&[
            ("trail_updates", self.book.updates),
            ("push_ups", self.pusher.push_ups),
            ("push_ups_lost", self.pusher.lost),
        ]);
        status.add_gauge("trails", self.book.len());
    }

    fn describe_trail(&self, view: View<'_>, key: Key<'_>, report: &mut status::Trail) {
        let (trail, scale) = (self.book.find(key), self.rule.scale());
        let stored = view.store.find(key).map(|(handle, _)| view.store.notes(handle).producer());
        if let Some(way) = &mut report.toward_producer {
            *way = view.way_through(FaceId(way.face), trail.map(|trail| trail.producer).or(stored));
            way.delay_ms = way.delay_ms.filter(|_| scale == Scale::Delay);
        }
        for (peer, distance) in trail.into_iter().flat_map(|trail| trail.ways(view.faces, None)) {
            report
                .outs
                .push(view.way_through(peer.face, (scale != Scale::Presence).then_some(distance)));
        }
    }
}

//! Requests for contents with segments. Each is one run of `hansel get`: [`crate::pace`] decides
//! what to ask and when, and this file only carries packets and takes notes.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use foldhash::fast::FixedState;
use hashbrown::HashMap;
use smallvec::SmallVec;

use super::asking::{Framer, Manner, Outlet};
use crate::Time;
use crate::lab::measure::{Delivery, Sighting, Ticket, Witness};
use crate::lab::plan::{Catalog, Chance, Piece};
use crate::pace::{Download, Find, Options, Pace};
use crate::wire::{Component, Data, Field, Headers, Interest, NackReason};

/// A consumer and a content.
type Key = (u32, u32);

struct Get {
    ticket: Ticket,
    download: Download,
    /// Like separate processes, downloads learn nothing from each other.
    pace: Pace,
    /// When each outstanding segment was first asked for; `None` stands for the discovery.
    asked: HashMap<Option<u64>, Time, FixedState>,
    /// That of its segments, once one has come.
    version: u32,
    is_all_cached: bool,
    /// Its one entry among the timers. Most packets move a deadline later, and then it stays.
    armed: Time,
}

pub struct Downloads {
    catalog: Arc<Catalog>,
    options: Options,
    window: usize,
    /// Those of one key share a face, so each is shown all packets of that content.
    running: HashMap<Key, SmallVec<[Box<Get>; 1]>, FixedState>,
    /// The last part is the request's number.
    timers: BTreeSet<(Time, Key, u64)>,
    framer: Framer,
}

impl Downloads {
    pub fn new(catalog: Arc<Catalog>, manner: Manner) -> Self {
        // Patience covers a missing route too, as it does for one packet.
        let options =
            Options { timeout: manner.patience, waits_for_route: true, ..Options::default() };
        Self {
            catalog,
            options,
            window: manner.window,
            running: HashMap::default(),
            timers: BTreeSet::new(),
            framer: Framer::new(Chance::DownloadNonces, manner.seed),
        }
    }

    pub fn is_idle(&self) -> bool {
        self.running.is_empty()
    }

    #[inline]
    pub fn deadline(&self) -> Time {
        self.timers.first().map_or(Time::NEVER, |timer| timer.0)
    }

    pub fn start(&mut self, ticket: Ticket, witness: &mut impl Witness, outlet: &mut impl Outlet) {
        let mut name = self.catalog.prefix_of(ticket.content);
        if !self.catalog.is_asked_by_prefix(ticket.content) {
            name = name.view().numbered(Component::VERSION, 1);
        }
        let key = (ticket.consumer, ticket.content);
        self.running.entry(key).or_default().push(Box::new(Get {
            ticket,
            download: Download::new(name, Find::Latest, self.options.clone(), ticket.made),
            pace: Pace::new(self.window),
            asked: HashMap::default(),
            version: 0,
            is_all_cached: true,
            armed: Time::NEVER,
        }));
        self.drive(ticket.made, key, witness, outlet, |_, _| {});
    }

    #[inline]
    pub fn handle_timeout(
        &mut self,
        now: Time,
        witness: &mut impl Witness,
        outlet: &mut impl Outlet,
    ) {
        while let Some(&(_, key, _)) = self.timers.first().filter(|timer| timer.0 <= now) {
            self.drive(now, key, witness, outlet, |_, _| {});
        }
    }

    /// Takes metadata, or the segment `piece`, whose bytes have been checked.
    pub fn on_data(
        &mut self,
        now: Time,
        key: Key,
        (data, headers): (&Data<'_>, &Headers<'_>),
        piece: Option<Piece>,
        witness: &mut impl Witness,
        outlet: &mut impl Outlet,
    ) {
        self.drive(now, key, witness, outlet, |get, witness| {
            let taken = get.download.on_data(now, &mut get.pace, data, headers.congestion_mark > 0);
            let (Some(segment), Some(piece)) = (taken, piece) else { return };
            // One that was never asked for by its number has answered the discovery.
            let asked = get.asked.remove(&Some(segment)).unwrap_or(get.ticket.made);
            let (bytes, fields) = (data.content.len() as u64, &headers.fields);
            witness.see(Sighting::Delivered(get.ticket, Delivery::new(now, asked, bytes, fields)));
            get.version = piece.version;
            get.is_all_cached &= fields.has(Field::SOURCE);
        });
    }

    pub fn on_nack(
        &mut self,
        now: Time,
        key: Key,
        (interest, reason): (&Interest<'_>, NackReason),
        witness: &mut impl Witness,
        outlet: &mut impl Outlet,
    ) {
        self.drive(now, key, witness, outlet, |get, _| {
            get.download.on_nack(now, &mut get.pace, interest, reason);
        });
    }

    /// Shows an event to each download of a key, and sends what that then wants. Afterwards each
    /// has either been reported or has a timer that lies after `now`.
    fn drive<W: Witness>(
        &mut self,
        now: Time,
        key: Key,
        witness: &mut W,
        outlet: &mut impl Outlet,
        mut event: impl FnMut(&mut Get, &mut W),
    ) {
        let Some(gets) = self.running.get_mut(&key) else { return };
        gets.retain(|get| {
            event(get, witness);
            get.ask(now, &mut self.framer, witness, outlet);
            let deadline = get.download.deadline(&get.pace).max(now + Duration::from_micros(1));
            let outcome = get.download.outcome();
            if outcome.is_some() || get.armed <= now || deadline < get.armed {
                self.timers.remove(&(get.armed, key, get.ticket.number));
                get.armed = deadline;
                self.timers.extend(outcome.is_none().then_some((deadline, key, get.ticket.number)));
            }
            let Get { ticket, version, is_all_cached, .. } = **get;
            match outcome {
                Some(Ok(())) => {
                    witness.see(Sighting::Completed { ticket, at: now, version, is_all_cached })
                }
                Some(Err(_)) => witness.see(Sighting::Unanswered(ticket)),
                None => {}
            }
            outcome.is_none()
        });
        if gets.is_empty() {
            self.running.remove(&key);
        }
    }
}

impl Get {
    fn ask(
        &mut self,
        now: Time,
        framer: &mut Framer,
        witness: &mut impl Witness,
        outlet: &mut impl Outlet,
    ) {
        while let Some(interest) = self.download.poll(now, &mut self.pace) {
            let (_, wire) = framer.send(self.ticket.consumer, interest, outlet);
            let name = Interest::parse(wire).map(|interest| interest.name).unwrap_or_default();
            let segment = name.split_number(Component::SEGMENT).map(|(_, segment)| segment);
            if self.asked.try_insert(segment, now).is_err() {
                witness.see(Sighting::Retransmitted(self.ticket));
            }
        }
    }
}

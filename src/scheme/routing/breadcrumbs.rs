//! Breadcrumbs (Rosensweig and Kurose, 2009): each router remembers where it last sent an object,
//! and guesses for a while that a copy is still there.

use std::time::Duration;

use serde::Deserialize;

use super::bounds::{Hand, LONGEST_NAME, SUPERSEDED_AT_ONCE};
use super::detours::{CacheInterests, may_follow_trails};
use crate::Time;
use crate::config::Mistake;
use crate::face::{Peer, PeerId};
use crate::forward::{
    Arrival, Context, Failure, Hit, Notice, Request, Scheme, Steer, Upkeep, View,
};
use crate::input::units;
use crate::scheme::recipe::{Implies, Part, Recipe, Setup};
use crate::scheme::sweep::Sweep;
use crate::status::{Status, Trail};
use crate::table::{Key, NameTable, Named, Slot};
use crate::wire::{Field, Fields, NameRef, lane};

/// A crumb does not tell how long its trail is, so the timer allows for this many links.
const ASSUMED_LINKS: u32 = 5;

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Settings {
    /// For how long a crumb is followed after Data has passed, and after an Interest has.
    #[serde(deserialize_with = "units::interval")]
    data_time: Duration,
    #[serde(deserialize_with = "units::duration")]
    interest_time: Duration,
}

impl Default for Settings {
    fn default() -> Self {
        Self { data_time: Duration::from_secs(30), interest_time: Duration::from_secs(10) }
    }
}

struct Crumb {
    name: Box<[u8]>,
    out: PeerId,
    expiry: Time,
}

impl Named for Crumb {
    fn name(&self) -> NameRef<'_> {
        NameRef::trusted(&self.name)
    }
}

pub struct Breadcrumbs {
    settings: Settings,
    crumbs: NameTable<Crumb>,
    hand: Hand,
    sweep: Sweep,
    interests: CacheInterests,
}

impl Recipe for Breadcrumbs {
    const IMPLIES: Implies = Implies::PEERS;

    fn make(setup: &Setup<'_>) -> Result<Part, Mistake> {
        let settings = setup.settings()?;
        Ok(setup.part(settings, || Self::new(settings)))
    }
}

impl Breadcrumbs {
    fn new(settings: Settings) -> Self {
        Self {
            settings,
            crumbs: NameTable::default(),
            hand: Hand::default(),
            sweep: Sweep::default(),
            interests: CacheInterests::default(),
        }
    }

    fn leave(&mut self, cx: &mut Context<'_>, key: Key<'_>, peer: Peer) {
        if key.name.as_bytes().len() > LONGEST_NAME {
            return;
        }
        let expiry = cx.now() + self.settings.data_time;
        if let Some(slot) = self.crumbs.find(key) {
            let crumb = &mut self.crumbs[slot];
            (crumb.out, crumb.expiry) = (peer.id, expiry);
            return;
        }
        if let Some(victim) = self.hand.victim(cx, &self.crumbs) {
            self.crumbs.remove(victim);
        }
        self.crumbs
            .insert(key.hash, Crumb { name: key.name.as_bytes().into(), out: peer.id, expiry });
        self.sweep.request(expiry);
    }

    fn way(&self, view: View<'_>, slot: Slot) -> Option<Peer> {
        view.faces.peer(self.crumbs.get(slot).filter(|crumb| crumb.expiry > view.now)?.out)
    }
}

impl Scheme for Breadcrumbs {
    fn on_hit(&mut self, cx: &mut Context<'_>, request: &Request<'_>, hit: &mut Hit) {
        let is_exact =
            cx.store().key(hit.handle).is_some_and(|key| key.name == request.address.object.name);
        if let Some(peer) =
            request.peer.filter(|_| is_exact && hit.progress.ends && request.is_ordinary())
        {
            self.leave(cx, request.address.object, peer);
        }
    }

    fn steer(&mut self, cx: &mut Context<'_>, request: &Request<'_>, _: &mut Fields) -> Steer {
        let Some(slot) =
            self.crumbs.find(request.address.object).filter(|_| may_follow_trails(request))
        else {
            return Steer::Pass;
        };
        // After a change of routes, the old way down may be the way up.
        let leads_down = |peer: &Peer| {
            peer.face != request.face && Some(peer.face) != cx.upstream(request.key.name)
        };
        let Some(peer) = self.way(cx.view(), slot).filter(leads_down) else { return Steer::Pass };
        let crumb = &mut self.crumbs[slot];
        crumb.expiry = crumb.expiry.max(cx.now() + self.settings.interest_time);
        self.interests.send(request, peer, ASSUMED_LINKS * peer.round_trip())
    }

    fn on_detour_failed(&mut self, cx: &mut Upkeep<'_>, failure: Failure<'_>) {
        // Data may have gone another way in the meantime.
        if self.interests.on_failure(&failure)
            && let Some(slot) = self.crumbs.find(failure.address.object)
            && self.way(cx.view(), slot).is_none_or(|peer| peer.face == failure.face)
        {
            self.crumbs.remove(slot);
        }
    }

    fn on_data(&mut self, _: &mut Context<'_>, arrival: &mut Arrival<'_>) {
        self.interests.on_data(arrival);
    }

    fn on_send(
        &mut self,
        cx: &mut Context<'_>,
        arrival: &Arrival<'_>,
        asked: &Fields,
        peer: Peer,
        _: &mut Fields,
    ) {
        // The answer to a cache Interest goes up, not down.
        let goes_down = asked.value(Field::LANE) == lane::ORDINARY && asked.is_from_consumer();
        // Before the end of a download, a crumb would lead to a part of the file.
        if goes_down && arrival.details.progress.ends {
            self.leave(cx, arrival.address.object, peer);
        }
    }

    fn on_notice(&mut self, cx: &mut Upkeep<'_>, notice: &Notice) {
        match notice {
            Notice::PeersChanged => self.sweep.request(cx.now()),
            Notice::NewVersion(versioned) => {
                for slot in self
                    .crumbs
                    .older_than(versioned.view())
                    .take(SUPERSEDED_AT_ONCE)
                    .collect::<Vec<_>>()
                {
                    self.crumbs.remove(slot);
                }
            }
            _ => {}
        }
    }

    fn deadline(&self) -> Time {
        self.sweep.deadline()
    }

    fn on_timeout(&mut self, cx: &mut Upkeep<'_>) {
        for slot in self.sweep.slice(cx.now(), self.crumbs.slot_limit()) {
            if self.crumbs.get(slot).is_some() && self.way(cx.view(), slot).is_none() {
                self.crumbs.remove(slot);
            }
        }
        if !self.crumbs.is_empty() {
            self.sweep.request(cx.now() + self.settings.data_time);
        }
    }

    fn report(&self, _: Time, status: &mut Status) {
        self.interests.report(status);
        status.add_gauge("trails", self.crumbs.len());
    }

    fn describe_trail(&self, view: View<'_>, key: Key<'_>, trail: &mut Trail) {
        let way = self.crumbs.find(key).and_then(|slot| self.way(view, slot));
        trail.outs.extend(way.map(|peer| view.way_through(peer.face, None)));
    }
}

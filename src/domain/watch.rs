//! What lets any router show the whole domain: each one's figures, and who was lost.
//!
//! The figures travel as link state, and only when they have changed. The more routers there are,
//! the less often each one reports, so what a link carries does not grow with the domain.

use std::collections::BTreeMap;
use std::time::Duration;

use super::grammar::{front, number};
use super::local::Local;
use crate::Time;
use crate::status::{self, LIST_LIMIT, LostRouter, StoreUse};
use crate::table::link_state::{Origin, Topic};
use crate::table::topology::Topology;
use crate::wire::tlv::Put;

/// `domain.report_interval` holds for this many routers, and grows in step beyond.
const SMALL_DOMAIN: u32 = 5;
const SHORTEST_PAUSE: Duration = Duration::from_millis(100);
/// A router that was renamed or retired never comes back.
const REMEMBERED: Duration = Duration::from_secs(7 * 24 * 3600);
/// A router's pages can come this long before the links that lead to it.
const ARRIVING: Duration = Duration::from_secs(10);

pub struct Watch {
    interval: Duration,
    /// When the figures are next looked at.
    pub due: Time,
    told: Option<StoreUse>,
    /// Outlasts their link state.
    lost: BTreeMap<Box<str>, (Time, Option<StoreUse>)>,
}

impl Default for Watch {
    fn default() -> Self {
        Self { interval: Duration::ZERO, due: Time::NEVER, told: None, lost: BTreeMap::new() }
    }
}

impl Watch {
    /// An interval of zero takes back what was reported.
    pub fn configure(&mut self, node: &mut Local<'_>, interval: Duration) {
        self.interval = interval;
        self.due = if interval.is_zero() { Time::NEVER } else { node.now + self.pause(1) };
        if interval.is_zero() && self.told.take().is_some() {
            node.publish(Topic::FIGURES, Vec::new());
        }
    }

    /// To be called when it is [`due`](Self::due).
    pub fn tell(&mut self, node: &mut Local<'_>, figures: StoreUse) {
        self.due = node.now + self.pause(1);
        if self.told.as_ref() != Some(&figures) {
            node.publish(Topic::FIGURES, vec![encode(&figures)]);
            (self.told, self.due) = (Some(figures), node.now + self.period(node.topology));
        }
    }

    pub fn on_lost(&mut self, now: Time, origin: &Origin) {
        if self.lost.len() >= LIST_LIMIT {
            let oldest = self.lost.iter().min_by_key(|(_, (since, _))| *since);
            oldest.map(|(name, _)| name.clone()).map(|name| self.lost.remove(&name));
        }
        self.lost.insert(origin.name.clone(), (now, figures_of(origin)));
    }

    pub fn on_found(&mut self, name: &str) {
        self.lost.remove(name);
    }

    /// Adds the figures and the lost routers. `own` are this router's figures as they are now.
    pub fn report(&self, now: Time, topology: &Topology, own: StoreUse, to: &mut status::Domain) {
        for (vertex, origin) in topology.routers() {
            let store = if vertex == topology.own { Some(own.clone()) } else { figures_of(origin) };
            let saved = store.as_ref().map_or(0, |store| store.hit_bytes);
            to.saved_bytes = to.saved_bytes.saturating_add(saved);
            to.routers.get_mut(vertex).into_iter().for_each(|router| router.store = store.clone());
        }
        let seen =
            self.lost.iter().map(|(name, (since, store))| (name, *since, store.clone(), true));
        let heard_of = topology.link_state.origins.iter().filter_map(|(_, origin)| {
            let since = origin.unreachable_since.filter(|&since| now - since >= ARRIVING)?;
            let is_new = !self.lost.contains_key(&origin.name);
            is_new.then(|| (&origin.name, since, figures_of(origin), false))
        });
        let lost = seen.chain(heard_of).filter(|&(_, since, ..)| now - since < REMEMBERED);
        to.lost.extend(lost.map(|(name, since, store, was_seen)| LostRouter {
            name: name.to_string(),
            lost_ms: now.millis_since(since),
            was_seen,
            store,
        }));
        to.lost.sort_by_key(|router| router.lost_ms);
        to.lost_count = to.lost.len() as u64;
        to.lost.truncate(LIST_LIMIT);
        let saved = to.lost.iter().flat_map(|router| &router.store).map(|store| store.hit_bytes);
        to.saved_bytes = saved.fold(to.saved_bytes, u64::saturating_add);
        if !self.interval.is_zero() {
            to.report_interval_ms = (Time::ZERO + self.period(topology)).millis_since(Time::ZERO);
        }
    }

    fn period(&self, topology: &Topology) -> Duration {
        self.pause(u32::try_from(topology.len()).unwrap_or(u32::MAX).max(SMALL_DOMAIN))
    }

    fn pause(&self, routers: u32) -> Duration {
        (self.interval / SMALL_DOMAIN).max(SHORTEST_PAUSE).saturating_mul(routers)
    }
}

fn encode(store: &StoreUse) -> Vec<u8> {
    let StoreUse { packets, bytes, requests, hits, hit_bytes, .. } = *store;
    let capacity = store.capacity_bytes.or(store.capacity_packets).unwrap_or(0);
    let memory = [store.capacity_bytes.is_some().into(), capacity, packets, bytes];
    let disk = [store.disk_capacity_bytes, store.disk_used_bytes].map(|it| it.unwrap_or(0));
    let mut item = Vec::new();
    let numbers = memory.into_iter().chain(disk).chain([requests, hits, hit_bytes]);
    numbers.for_each(|number| item.put_varnum(number));
    item
}

fn figures_of(origin: &Origin) -> Option<StoreUse> {
    let n = number::<u64>;
    let item = origin.items(Topic::FIGURES).next()?;
    let (unit, capacity, packets, bytes, disk, used, requests, hits, hit_bytes) =
        front((n, n, n, n, n, n, n, n, n), item.0)?;
    Some(StoreUse {
        capacity_packets: (unit == 0).then_some(capacity),
        capacity_bytes: (unit == 1).then_some(capacity),
        packets,
        bytes,
        disk_capacity_bytes: (disk > 0).then_some(disk),
        disk_used_bytes: (disk > 0).then_some(used),
        requests,
        hits,
        hit_bytes,
    })
}

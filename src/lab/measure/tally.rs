//! What the consumers saw.

use std::sync::Arc;

use foldhash::fast::FixedState;
use hashbrown::HashMap;

use super::groups::Tier;
use super::histogram::Histogram;
use super::witness::{Delivery, Sighting, Ticket, Witness};
use super::{Figures, Groups, Meter, Metrics, Moment, Outage, belady};
use crate::lab::plan::{Catalog, Plan, Target};
use crate::wire::{Name, lane};
use crate::{Time, router_tag};

const MOMENTS: u64 = 100;
/// The requests of a step in a short run. Far fewer would plot as noise, so all steps are equal
/// and none is a remainder.
const STRETCH: u64 = 250;

#[derive(Clone, Copy, Debug, Default)]
struct Stretch {
    end: Time,
    packets: u64,
    hits: u64,
    rtt_micros: u64,
}

#[derive(Debug, Default)]
struct Counts {
    hits: u64,
    delivered_bytes: u64,
    hit_bytes: u64,
    whole_hits: u64,
    by_trail: u64,
    by_mirror: u64,
    by_tier: [u64; 3],
    hops_saved: i64,
    /// Of the requests that were completed.
    content_bytes: u64,
    stale: u64,
    unanswered: u64,
    wrong: u64,
    retransmissions: u64,
}

pub struct Tally {
    warmup: u64,
    total: u64,
    catalog: Arc<Catalog>,
    consumers: Vec<usize>,
    groups: Groups,
    routers_by_tag: HashMap<u32, usize, FixedState>,
    /// For each producer: its distance, and the hops from each router to its nearest gateway.
    producers: Vec<(u32, Vec<u32>)>,
    start: Time,
    measuring_from: Time,
    stretches: Vec<Stretch>,
    hits_by_router: Vec<u64>,
    hops: Histogram,
    rtt_micros: Histogram,
    download_micros: Histogram,
    counts: Counts,
}

impl Tally {
    pub fn new(plan: &Plan, start: Time) -> Self {
        let producers = plan.producers.iter().map(|producer| {
            let reached = plan.graph.search(&producer.routers).into_iter();
            (producer.distance.into(), reached.map(|r| r.map_or(0, |r| r.hops)).collect())
        });
        let stretches = plan.demand.total().div_ceil(STRETCH).min(MOMENTS);
        let tags = plan.graph.nodes.iter().map(|node| router_tag(&node.name));
        Self {
            warmup: plan.demand.warmup,
            total: plan.demand.total(),
            catalog: plan.catalog.clone(),
            consumers: plan.consumers.clone(),
            groups: Groups::new(plan),
            routers_by_tag: tags.zip(0..).collect(),
            producers: producers.collect(),
            start,
            measuring_from: start,
            stretches: vec![Stretch::default(); stretches as usize],
            hits_by_router: vec![0; plan.graph.nodes.len()],
            hops: Histogram::default(),
            rtt_micros: Histogram::default(),
            download_micros: Histogram::default(),
            counts: Counts::default(),
        }
    }

    pub fn start_measuring(&mut self, now: Time) {
        self.measuring_from = now;
        if self.warmup == 0 {
            self.start = now;
        }
    }

    #[inline]
    fn delivered(&mut self, ticket: &Ticket, delivery: &Delivery) {
        let source = delivery.source;
        let rtt = (delivery.at - delivery.asked).as_micros() as u64;
        let step = ticket.number * self.stretches.len() as u64 / self.total;
        let stretch = &mut self.stretches[step as usize];
        stretch.end = stretch.end.max(delivery.at);
        stretch.packets += 1;
        stretch.hits += u64::from(source.is_some());
        stretch.rtt_micros += rtt;
        if ticket.number < self.warmup {
            return;
        }
        self.rtt_micros.add(rtt);
        self.counts.delivered_bytes += delivery.bytes;
        let passed = u64::from(delivery.hops);
        let (distance, to_gateway) = &self.producers[self.catalog.producer_of(ticket.content)];
        let Some(source) = source else {
            // Routers count a producer as one hop from the first of them, wherever it is.
            return self.hops.add((passed + u64::from(*distance)).saturating_sub(1));
        };
        self.hops.add(passed);
        let (counts, asking) = (&mut self.counts, self.consumers[ticket.consumer as usize]);
        counts.hits += 1;
        counts.hit_bytes += delivery.bytes;
        counts.hops_saved += i64::from(to_gateway[asking] + distance) - passed as i64;
        counts.by_trail += u64::from(delivery.lane == lane::TRAIL);
        counts.by_mirror += u64::from(delivery.lane == lane::MIRROR);
        if let Some(&answering) = self.routers_by_tag.get(&source) {
            self.hits_by_router[answering] += 1;
            counts.by_tier[self.groups.tier(asking, answering) as usize] += 1;
        }
    }

    #[inline]
    fn completed(&mut self, ticket: &Ticket, now: Time, version: u32, is_all_cached: bool) {
        if ticket.number >= self.warmup {
            let latest = self.catalog.version(ticket.content, ticket.made);
            self.download_micros.add((now - ticket.made).as_micros() as u64);
            self.counts.content_bytes += self.catalog.size(ticket.content);
            self.counts.stale += u64::from(version < latest);
            self.counts.whole_hits += u64::from(is_all_cached);
        }
    }

    /// The results of a run that ended at `end`. `stored` gives the names in a router's store;
    /// it is asked only about routers below a border.
    pub fn finish(
        &self,
        plan: &Plan,
        end: Time,
        meter: Meter,
        stored: impl FnMut(usize) -> Vec<Name>,
    ) -> Metrics {
        let (counts, mut routers) = (&self.counts, meter.total);
        let share = |count: u64| count as f64 / self.hops.count() as f64;
        let tier = |tier: Tier| {
            if self.groups.has_borders() { share(counts.by_tier[tier as usize]) } else { f64::NAN }
        };
        let completed = self.download_micros.count() as f64;
        let mean_hops_saved = counts.hops_saved as f64 / counts.hits as f64;
        // A request that joins a pending one can be stale although no cache ever answers.
        let stale_cost = match (counts.stale, counts.hits) {
            (0, _) | (_, 0) => 0.0,
            (stale, _) => {
                stale as f64 * (counts.content_bytes as f64 / completed) * mean_hops_saved
            }
        };
        let seconds = (end - self.measuring_from).as_secs_f64();
        let warmup_seconds = (self.measuring_from - self.start).as_secs_f64();
        let link_loads = meter.links.loads(plan, seconds);
        let figures = Figures {
            routers: plan.graph.nodes.len() as u64,
            links: plan.graph.links.len() as u64,
            consumers: plan.consumers.len() as u64,
            requests: self.download_micros.count() + counts.unanswered,
            packets: self.hops.count(),
            seconds,
            hit_ratio: share(counts.hits),
            mean_hops: self.hops.mean(),
            p50_hops: self.hops.percentile(50),
            p90_hops: self.hops.percentile(90),
            p99_hops: self.hops.percentile(99),
            mean_rtt_ms: self.rtt_micros.mean() / 1000.0,
            p50_rtt_ms: self.rtt_micros.percentile(50) / 1000.0,
            p90_rtt_ms: self.rtt_micros.percentile(90) / 1000.0,
            p99_rtt_ms: self.rtt_micros.percentile(99) / 1000.0,
            mean_download_ms: self.download_micros.mean() / 1000.0,
            unanswered: counts.unanswered,
            wrong: counts.wrong,
            retransmissions: counts.retransmissions,
            bytes: routers.bytes,
            control_bytes: routers.control_bytes,
            pushed_bytes: routers.pushed_bytes,
            check_bytes: routers.check_bytes,
            outside_bytes: meter.outside_bytes,
            producer_interests: meter.producer_interests,
            messages: routers.messages,
            trail_hit_ratio: share(counts.by_trail),
            mirror_hit_ratio: share(counts.by_mirror),
            group_hit_ratio: tier(Tier::Group),
            border_hit_ratio: tier(Tier::Border),
            above_hit_ratio: tier(Tier::Above),
            within_border_hit_ratio: tier(Tier::Group) + tier(Tier::Border),
            duplicates: self.groups.duplicates(stored),
            relocations: routers.counters.get("relocations").copied().unwrap_or(0),
            stale: counts.stale,
            stale_ratio: counts.stale as f64 / completed,
            mean_hops_saved,
            f_score: routers.bytes as f64 + stale_cost,
            byte_hit_ratio: counts.hit_bytes as f64 / counts.delivered_bytes as f64,
            whole_hit_ratio: counts.whole_hits as f64 / completed,
            control_ratio: routers.control_bytes as f64 / routers.bytes as f64,
            belady_hit_ratio: belady::bound(plan).unwrap_or(f64::NAN),
            max_link_bytes: link_loads.iter().map(|load| load.bytes).max().unwrap_or(0),
            max_link_utilisation: link_loads
                .iter()
                .filter_map(|load| load.utilisation)
                .fold(f64::NAN, f64::max),
        };
        routers.drops.retain(|_, count| *count > 0);
        let hits = plan.graph.nodes.iter().zip(&self.hits_by_router).filter(|(_, hits)| **hits > 0);
        Metrics {
            figures,
            counters: routers.counters,
            drops: routers.drops,
            hits_by_router: hits.map(|(node, hits)| (node.name.clone(), *hits)).collect(),
            link_loads,
            outages: outages(plan, warmup_seconds, seconds),
            warmup_seconds,
            timeline: self.timeline(),
            warnings: Vec::new(),
        }
    }

    fn timeline(&self) -> Vec<Moment> {
        let filled = (1..).zip(&self.stretches).filter(|(_, stretch)| stretch.packets > 0);
        let moments = filled.map(|(number, stretch)| Moment {
            seconds: (stretch.end - self.start).as_secs_f64(),
            requests: (number * self.total).div_ceil(self.stretches.len() as u64),
            hit_ratio: stretch.hits as f64 / stretch.packets as f64,
            mean_rtt_ms: stretch.rtt_micros as f64 / stretch.packets as f64 / 1000.0,
        });
        moments.collect()
    }
}

impl Witness for Tally {
    #[inline]
    fn see(&mut self, sighting: Sighting) {
        let is_measured = |ticket: Ticket| u64::from(ticket.number >= self.warmup);
        match sighting {
            Sighting::Delivered(ticket, delivery) => self.delivered(&ticket, &delivery),
            Sighting::Completed { ticket, at, version, is_all_cached } => {
                self.completed(&ticket, at, version, is_all_cached);
            }
            Sighting::Unanswered(ticket) => self.counts.unanswered += is_measured(ticket),
            Sighting::Retransmitted(ticket) => self.counts.retransmissions += is_measured(ticket),
            // It is a fault at any time, so those of the warm-up count too.
            Sighting::Wrong => self.counts.wrong += 1,
        }
    }
}

/// Those that began within the measured `seconds`.
fn outages(plan: &Plan, warmup_seconds: f64, seconds: f64) -> Vec<Outage> {
    let (mut outages, mut open) =
        (Vec::<Outage>::new(), std::collections::HashMap::<_, usize>::new());
    for event in plan.events.iter().take_while(|event| event.after.as_secs_f64() <= seconds) {
        let at = warmup_seconds + event.after.as_secs_f64();
        if let Some(index) = open.remove(&event.target) {
            outages[index].up_seconds = Some(at);
            continue;
        }
        let routers = match &event.target {
            Target::Router(router) => std::slice::from_ref(router),
            Target::Link(link) => &plan.graph.links[*link].0,
        };
        let routers = routers.iter().map(|&router| plan.graph.nodes[router].name.clone()).collect();
        open.insert(event.target, outages.len());
        outages.push(Outage { routers, down_seconds: at, up_seconds: None });
    }
    outages
}

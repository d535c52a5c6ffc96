//! What routers and producers counted between the start and the end of measuring.

use std::collections::BTreeMap;

use super::links::Links;
use crate::lab::plan::Plan;
use crate::status::Status;

/// What has reached and left a producer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Load {
    /// Interests that it answered, whoever sent them.
    pub interests: u64,
    /// The bytes of those Interests.
    pub in_bytes: u64,
    pub out_bytes: u64,
}

impl std::ops::AddAssign for Load {
    fn add_assign(&mut self, other: Self) {
        self.interests += other.interests;
        self.in_bytes += other.in_bytes;
        self.out_bytes += other.out_bytes;
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Reading {
    pub bytes: u64,
    pub control_bytes: u64,
    pub pushed_bytes: u64,
    pub check_bytes: u64,
    pub messages: u64,
    pub counters: BTreeMap<String, u64>,
    pub drops: BTreeMap<String, u64>,
}

impl Reading {
    fn of(status: &Status) -> Self {
        let links = || status.faces.iter().filter(|face| !face.local);
        Self {
            bytes: links().map(|face| face.traffic.out_bytes).sum(),
            control_bytes: links().map(|face| face.control_bytes).sum(),
            pushed_bytes: links().map(|face| face.pushed_bytes).sum(),
            check_bytes: links().map(|face| face.check_bytes).sum(),
            messages: status.traffic.in_interests + status.traffic.in_data,
            counters: status.counters.clone(),
            drops: status.drops.clone(),
        }
    }

    fn add_growth(&mut self, from: &Self, to: &Self) {
        self.bytes += to.bytes.saturating_sub(from.bytes);
        self.control_bytes += to.control_bytes.saturating_sub(from.control_bytes);
        self.pushed_bytes += to.pushed_bytes.saturating_sub(from.pushed_bytes);
        self.check_bytes += to.check_bytes.saturating_sub(from.check_bytes);
        self.messages += to.messages.saturating_sub(from.messages);
        for (sums, from, to) in [
            (&mut self.counters, &from.counters, &to.counters),
            (&mut self.drops, &from.drops, &to.drops),
        ] {
            for (key, count) in to {
                *sums.entry(key.clone()).or_default() +=
                    count.saturating_sub(*from.get(key).unwrap_or(&0));
            }
        }
    }
}

#[derive(Debug)]
pub struct Meter {
    pub(super) total: Reading,
    pub(super) outside_bytes: u64,
    pub(super) producer_interests: u64,
    pub(super) links: Links,
    starts: Vec<Reading>,
}

impl Meter {
    pub fn new(plan: &Plan) -> Self {
        let starts = vec![Reading::default(); plan.graph.nodes.len()];
        let links = Links::new(plan);
        Self { total: Reading::default(), outside_bytes: 0, producer_interests: 0, links, starts }
    }

    /// Takes a router's status at the start of measuring.
    pub fn open(&mut self, router: usize, status: &Status) {
        self.starts[router] = Reading::of(status);
        self.links.open(router, status);
    }

    /// Takes a router's status at the end, or before it is stopped. It restarts from zero.
    pub fn close(&mut self, router: usize, status: &Status) {
        let start = std::mem::take(&mut self.starts[router]);
        self.total.add_growth(&start, &Reading::of(status));
        self.links.close(router, status);
    }

    /// Takes what a producer counted while measuring. Routers count only what they send.
    pub fn add_producer(&mut self, load: Load, has_link: bool) {
        self.producer_interests += load.interests;
        if has_link {
            self.total.bytes += load.out_bytes;
            self.outside_bytes += load.in_bytes + load.out_bytes;
        }
    }

    /// Adds the keepalives that the driver spared the routers: the bytes on each link between two
    /// of them, and on each to a producer.
    pub fn add_spared(&mut self, plan: &Plan, [to_peer, to_producer]: [f64; 2]) {
        let inner = plan.graph.links.len();
        let outside = plan.producers.iter().filter(|producer| producer.link.is_some());
        let outer: usize = outside.map(|producer| producer.routers.len()).sum();
        let bytes = (to_peer * inner as f64 + to_producer * outer as f64) as u64;
        self.links.spared = [(to_peer / 2.0) as u64, to_producer as u64];
        self.total.bytes += bytes;
        self.total.control_bytes += bytes;
    }
}

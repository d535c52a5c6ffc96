//! The deciding gateway's work: merge the counts, pick the popular objects and place them.

use std::collections::BTreeMap;

use super::board::{self, Heading, Listing, MOST_OBJECTS, Order, Shape};
use super::place;
use super::settings::Settings;
use crate::config::Capacity;
use crate::table::Usage;
use crate::table::topology::{Topology, Vertex};
use crate::wire::NameRef;

/// Roughly, the steps of arithmetic in one turn.
const WORK_PER_TURN: usize = 500_000;
/// Keeps an order within one page of link state.
const MOST_COPIES: usize = 64;

/// The live gateway with the lowest name.
pub fn decider(topology: &Topology) -> Option<Vertex> {
    (0..topology.len()).find(|&vertex| {
        board::space_of(topology.origin(vertex)).is_some() && topology.is_gateway(vertex)
    })
}

/// A plan in the making. It is void once the topology is renumbered.
pub struct Planner {
    copies: usize,
    /// The most popular first, each with the routers that are to hold it.
    orders: Vec<(Order, Vec<Vertex>)>,
    placed: usize,
    /// For each router, its space and how much of it the plan has taken.
    rooms: Vec<(Capacity, Usage)>,
    hops: Vec<Vec<u16>>,
}

impl Planner {
    pub fn new(topology: &Topology, settings: &Settings, round: u64) -> Self {
        let space = |(_, origin)| {
            (board::space_of(origin).unwrap_or(Capacity::Packets(0)), Usage::default())
        };
        let mut planner = Self {
            copies: settings.copies.min(MOST_COPIES),
            orders: Vec::new(),
            placed: 0,
            rooms: topology.routers().map(space).collect(),
            hops: Vec::new(),
        };
        let mut holders = BTreeMap::<_, Vec<_>>::new();
        for (vertex, origin) in topology.routers() {
            Listing::held_by(origin)
                .for_each(|held| holders.entry(held.object).or_default().push(vertex));
        }
        // An object stays where it is, but only if all more popular ones could have room too.
        let mut trial = planner.rooms.clone();
        for (object, shape) in popular(topology, settings, round) {
            let has_room = |room: &&mut (Capacity, Usage)| room.1.plus(shape.size).fits(room.0);
            let copies = trial
                .iter_mut()
                .filter(has_room)
                .take(planner.copies)
                .map(|room| room.1 = room.1.plus(shape.size))
                .count();
            if copies > 0 {
                let known = holders.remove(&object).unwrap_or_default();
                let kept = known
                    .into_iter()
                    .filter(|&vertex| planner.take_room(vertex, shape))
                    .take(copies)
                    .collect();
                planner.orders.push((Order { round, object: object.to_name(), shape }, kept));
            }
        }
        planner
    }

    /// Does one turn of the work, and returns the plan's items once it is complete.
    pub fn advance(&mut self, topology: &Topology) -> Option<Vec<Vec<u8>>> {
        let (routers, mut work) = (self.rooms.len(), 0);
        while let Some((order, holders)) = self.orders.get(self.placed) {
            if work > WORK_PER_TURN {
                return None;
            }
            if holders.len() >= self.copies {
                self.placed += 1;
            } else if self.hops.len() < routers {
                self.hops.push(topology.hops_from(self.hops.len()));
                work += 16 * (routers + topology.link_count());
            } else {
                let shape = order.shape;
                let is_eligible: Vec<_> = self
                    .rooms
                    .iter()
                    .map(|&(space, taken)| taken.plus(shape.size).fits(space))
                    .collect();
                for vertex in place::choose(&self.hops, holders, &is_eligible, self.copies) {
                    self.take_room(vertex, shape);
                    self.orders[self.placed].1.push(vertex);
                }
                self.placed += 1;
                work += self.copies * routers * routers;
            }
        }
        let items = self.orders.iter().map(|(order, holders)| {
            order.item(holders.iter().map(|&vertex| &*topology.origin(vertex).name))
        });
        Some(items.collect())
    }

    fn take_room(&mut self, vertex: Vertex, shape: Shape) -> bool {
        let (space, taken) = &mut self.rooms[vertex];
        let fits = taken.plus(shape.size).fits(*space);
        if fits {
            *taken = taken.plus(shape.size);
        }
        fits
    }
}

/// The top share of the objects that were asked for in a round, the most popular first.
fn popular<'a>(
    topology: &'a Topology,
    settings: &Settings,
    round: u64,
) -> Vec<(NameRef<'a>, Shape)> {
    let (mut merged, mut seen) = (BTreeMap::<_, (u64, Shape)>::new(), 0);
    for (_, origin) in topology.routers() {
        let Some(heading) = Heading::of(origin).filter(|heading| heading.round == round) else {
            continue;
        };
        seen = heading.objects_seen.max(seen);
        for listing in Listing::counted_by(origin) {
            let (requests, _) = merged.entry(listing.object).or_insert((0, listing.shape));
            *requests = requests.saturating_add(listing.requests);
        }
    }
    // Without the epsilon, a tenth of 30 would round up to 4.
    let top = (seen.max(merged.len() as u64) as f64 * settings.top - 1e-9).ceil() as usize;
    let mut ranked: Vec<_> = merged
        .into_iter()
        .filter(|(_, (requests, _))| *requests >= settings.min_requests as u64)
        .collect();
    ranked.sort_by_key(|&(_, (requests, _))| std::cmp::Reverse(requests));
    ranked
        .into_iter()
        .take(top.min(MOST_OBJECTS))
        .map(|(object, (_, shape))| (object, shape))
        .collect()
}

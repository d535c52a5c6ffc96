//! Betweenness centrality by Brandes's algorithm (2001), a few sources at a time.

use std::time::Duration;

use super::local::Local;
use crate::Time;
use crate::table::topology::{Topology, Vertex};

/// The work grows with routers times links, so a larger domain does it only for a policy.
const ALWAYS_UP_TO: usize = 200;
/// Lets the topology come to rest first.
const PAUSE: Duration = Duration::from_millis(250);
const EDGES_PER_TURN: usize = 50_000;

pub struct Centrality {
    pub is_needed: bool,
    pub due: Time,
    /// For each vertex of the current topology, once complete.
    pub values: Vec<f64>,
    sums: Vec<f64>,
    next_source: Vertex,
}

impl Default for Centrality {
    fn default() -> Self {
        Self {
            is_needed: false,
            due: Time::NEVER,
            values: Vec::new(),
            sums: Vec::new(),
            next_source: 0,
        }
    }
}

impl Centrality {
    /// The router keeps its old value until the new one is ready.
    pub fn restart(&mut self, node: &mut Local<'_>, fixed: Option<u32>) {
        let size = node.topology.len();
        let is_wanted = size > 0 && (self.is_needed || size <= ALWAYS_UP_TO);
        self.due = if is_wanted { node.now + PAUSE } else { Time::NEVER };
        (self.values, self.sums, self.next_source) = (Vec::new(), Vec::new(), 0);
        node.topology.centrality =
            fixed.unwrap_or(if size > 0 { node.topology.centrality } else { 0 });
    }

    pub fn advance(&mut self, node: &mut Local<'_>, fixed: Option<u32>) {
        let topology = &node.topology;
        self.sums.resize(topology.len(), 0.0);
        let end = (self.next_source + 1 + EDGES_PER_TURN / (2 * topology.link_count() + 1))
            .min(topology.len());
        let mut search = Search::default();
        (self.next_source..end)
            .for_each(|source| search.add_paths_from(topology, source, &mut self.sums));
        self.next_source = end;
        if end == topology.len() {
            // Each path was counted from both of its ends.
            self.values = std::mem::take(&mut self.sums).into_iter().map(|sum| sum / 2.0).collect();
            node.topology.centrality =
                fixed.unwrap_or(self.values.get(topology.own).map_or(0, |own| own.round() as u32));
            self.due = Time::NEVER;
        }
    }
}

#[derive(Clone, Copy)]
struct Visit {
    depth: u32,
    paths: f64,
    dependency: f64,
}

#[derive(Default)]
struct Search {
    visits: Vec<Visit>,
    order: Vec<Vertex>,
}

impl Search {
    fn add_paths_from(&mut self, topology: &Topology, source: Vertex, sums: &mut [f64]) {
        let Self { visits, order } = self;
        visits.clear();
        visits.resize(topology.len(), Visit { depth: u32::MAX, paths: 0.0, dependency: 0.0 });
        visits[source] = Visit { depth: 0, paths: 1.0, dependency: 0.0 };
        order.clear();
        order.push(source);
        let mut next = 0;
        while let Some(&vertex) = order.get(next) {
            next += 1;
            let here = visits[vertex];
            for edge in topology.edges(vertex) {
                let there = &mut visits[edge.to as usize];
                if there.depth == u32::MAX {
                    there.depth = here.depth + 1;
                    order.push(edge.to as usize);
                }
                if there.depth == here.depth + 1 {
                    there.paths += here.paths;
                }
            }
        }
        for &vertex in order[1..].iter().rev() {
            let here = visits[vertex];
            let share = (1.0 + here.dependency) / here.paths;
            for edge in topology.edges(vertex) {
                let there = &mut visits[edge.to as usize];
                if there.depth + 1 == here.depth {
                    there.dependency += there.paths * share;
                }
            }
            sums[vertex] += here.dependency;
        }
    }
}

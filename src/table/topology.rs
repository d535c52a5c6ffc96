//! The routers that can be reached from here and the links between them.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::distance::Distance;
use super::link_state::{LinkState, Origin, Topic};
use crate::config::Metric;
use crate::face::FaceId;

/// A router's place in the topology. They are in order of name, so ties fall the same way everywhere.
pub type Vertex = usize;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Edge {
    pub to: u32,
    /// One way, in microseconds.
    pub delay: u32,
}

/// The best way from here to another router.
#[derive(Clone, Copy, Debug, Default)]
pub struct Path {
    /// Unset for this router itself.
    pub face: Option<FaceId>,
    pub cost: u64,
    pub distance: Distance,
}

#[derive(Debug, Default)]
pub struct Topology {
    pub link_state: LinkState,
    /// For each vertex, its position in the link state.
    origins: Vec<usize>,
    /// The edges of vertex `v` are `edges[starts[v]..starts[v + 1]]`.
    starts: Vec<u32>,
    edges: Vec<Edge>,
    pub paths: Vec<Path>,
    pub own: Vertex,
    /// How many shortest paths between other routers pass this one.
    pub centrality: u32,
}

impl Topology {
    pub fn len(&self) -> usize {
        self.origins.len()
    }

    pub fn link_count(&self) -> usize {
        self.edges.len() / 2
    }

    pub fn origin(&self, vertex: Vertex) -> &Origin {
        &self.link_state.origins[self.origins[vertex]]
    }

    pub fn routers(&self) -> impl Iterator<Item = (Vertex, &Origin)> {
        (0..self.len()).map(|vertex| (vertex, self.origin(vertex)))
    }

    /// For each position in the link state, whether that router is in the topology.
    pub fn reachable(&self) -> Vec<bool> {
        let mut reachable = vec![false; self.link_state.origins.capacity()];
        self.origins.iter().for_each(|&position| reachable[position] = true);
        reachable
    }

    pub fn vertex(&self, name: &str) -> Option<Vertex> {
        self.origins
            .binary_search_by(|&position| (*self.link_state.origins[position].name).cmp(name))
            .ok()
    }

    #[inline]
    pub fn edges(&self, vertex: Vertex) -> &[Edge] {
        &self.edges[self.starts[vertex] as usize..self.starts[vertex + 1] as usize]
    }

    /// Whether a router has a route that leaves the domain.
    pub fn is_gateway(&self, vertex: Vertex) -> bool {
        self.origin(vertex).items(Topic::PREFIXES).any(|mut item| item.number::<u8>() == Some(1))
    }

    /// The hops from one router to each.
    pub fn hops_from(&self, source: Vertex) -> Vec<u16> {
        let mut hops = vec![u16::MAX; self.len()];
        let mut order = vec![source];
        hops[source] = 0;
        let mut next = 0;
        while let Some(&vertex) = order.get(next) {
            next += 1;
            for edge in self.edges(vertex) {
                if hops[edge.to as usize] == u16::MAX {
                    hops[edge.to as usize] = hops[vertex].saturating_add(1).min(u16::MAX - 1);
                    order.push(edge.to as usize);
                }
            }
        }
        hops
    }

    /// Reads the link state again, and returns whether routers or links came or went. A link
    /// counts only if both ends list it, so a dead router's last word is void.
    pub fn rebuild(&mut self, own_name: &str) -> bool {
        let state = &self.link_state;
        let size = state.origins.iter().next_back().map_or(0, |(last, _)| last + 1);
        let mut listed = vec![Vec::new(); size];
        for (position, origin) in &state.origins {
            let links = origin.items(Topic::LINKS).filter_map(|mut item| {
                Some((state.position(item.text()?)?, item.number::<u32>()?))
            });
            listed[position].extend(links.filter(|&(other, _)| other != position));
            listed[position].sort_unstable();
            listed[position].dedup_by_key(|&mut (other, _)| other);
        }
        let links_of = |position: usize| {
            let listed = &listed;
            listed[position].iter().filter_map(move |&(other, delay)| {
                let back = listed[other].binary_search_by_key(&position, |&(end, _)| end).ok()?;
                Some((other, delay.midpoint(listed[other][back].1)))
            })
        };

        let mut origins: Vec<_> = state.position(own_name).into_iter().collect();
        let mut is_found = vec![false; size];
        origins.iter().for_each(|&own| is_found[own] = true);
        let mut next = 0;
        while let Some(&position) = origins.get(next) {
            next += 1;
            origins.extend(
                links_of(position)
                    .map(|(other, _)| other)
                    .filter(|&other| !std::mem::replace(&mut is_found[other], true)),
            );
        }
        origins.sort_unstable_by_key(|&position| &state.origins[position].name);
        let mut vertices = vec![0; size];
        origins
            .iter()
            .enumerate()
            .for_each(|(vertex, &position)| vertices[position] = vertex as u32);
        let (mut starts, mut edges) = (vec![0], Vec::new());
        for &position in &origins {
            let start = edges.len();
            edges.extend(
                links_of(position).map(|(other, delay)| Edge { to: vertices[other], delay }),
            );
            edges[start..].sort_unstable_by_key(|edge| edge.to);
            starts.push(edges.len() as u32);
        }

        let has_same_ends =
            edges.iter().map(|edge| edge.to).eq(self.edges.iter().map(|edge| edge.to));
        let is_same = has_same_ends && origins == self.origins && starts == self.starts;
        (self.origins, self.starts, self.edges) = (origins, starts, edges);
        self.own = self.vertex(own_name).unwrap_or_default();
        !is_same
    }

    /// Dijkstra's algorithm. `face_to` gives the face that leads to a neighbour.
    pub fn find_paths(&mut self, metric: Metric, face_to: impl Fn(&str) -> Option<FaceId>) {
        let mut paths = vec![Path { cost: u64::MAX, ..Path::default() }; self.len()];
        let mut frontier = BinaryHeap::new();
        if let Some(own) = paths.get_mut(self.own) {
            own.cost = 0;
            frontier.push(Reverse((0, self.own)));
        }
        while let Some(Reverse((cost, vertex))) = frontier.pop() {
            let path = paths[vertex];
            for edge in self.edges(vertex).iter().filter(|_| cost == path.cost) {
                let to = edge.to as usize;
                let cost =
                    cost + if metric == Metric::Hops { 1 } else { u64::from(edge.delay.max(1)) };
                if cost < paths[to].cost
                    && let face @ Some(_) = path.face.or_else(|| face_to(&self.origin(to).name))
                {
                    paths[to] = Path { face, cost, distance: path.distance.plus_link(edge.delay) };
                    frontier.push(Reverse((cost, to)));
                }
            }
        }
        self.paths = paths;
    }
}

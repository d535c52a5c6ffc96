//! A finished topology, and searches in it.

use std::collections::VecDeque;

use crate::lab::LinkSpec;

/// What a generator meant a router to be.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Role {
    #[default]
    Core,
    /// Joins an organisation to the core.
    Border,
    /// Inside an organisation.
    Member,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Node {
    pub name: String,
    pub role: Role,
    /// At the top of a tree.
    pub root: bool,
    /// At the bottom of a tree or of an organisation.
    pub leaf: bool,
    /// Latitude and longitude, in degrees.
    pub place: Option<(f64, f64)>,
}

/// Routers and the links between them.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Graph {
    pub nodes: Vec<Node>,
    pub links: Vec<([usize; 2], LinkSpec)>,
    pub neighbors: Vec<Vec<usize>>,
}

/// A router's place in a breadth-first search.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Reached {
    pub hops: u32,
    /// The next router toward the nearest start.
    pub parent: Option<usize>,
}

impl Graph {
    pub(super) fn new(nodes: Vec<Node>, links: Vec<([usize; 2], LinkSpec)>) -> Self {
        let mut neighbors = vec![Vec::new(); nodes.len()];
        for &([a, b], _) in &links {
            neighbors[a].push(b);
            neighbors[b].push(a);
        }
        Self { nodes, links, neighbors }
    }

    /// How each router is reached from the nearest of `starts`, if it is.
    pub fn search(&self, starts: &[usize]) -> Vec<Option<Reached>> {
        let mut reached = vec![None; self.nodes.len()];
        let mut queue: VecDeque<_> =
            starts.iter().map(|&start| (start, Reached { hops: 0, parent: None })).collect();
        while let Some((node, how)) = queue.pop_front() {
            if reached[node].is_none() {
                reached[node] = Some(how);
                let onward = Reached { hops: how.hops + 1, parent: Some(node) };
                queue.extend(self.neighbors[node].iter().map(|&next| (next, onward)));
            }
        }
        reached
    }

    /// The connected parts, each as its routers in order.
    pub fn parts(&self) -> Vec<Vec<usize>> {
        let mut seen = vec![false; self.nodes.len()];
        let mut parts = Vec::new();
        for start in 0..seen.len() {
            if !seen[start] {
                let reached = self.search(&[start]);
                let part: Vec<_> = (0..seen.len()).filter(|&n| reached[n].is_some()).collect();
                part.iter().for_each(|&node| seen[node] = true);
                parts.push(part);
            }
        }
        parts
    }

    /// The largest connected part, with a warning if that is not all.
    pub fn largest_part(self, warnings: &mut Vec<String>) -> Self {
        let kept = self.parts().into_iter().rev().max_by_key(Vec::len).unwrap_or_default();
        let total = self.nodes.len();
        let Some(outsider) = (0..total).find(|node| kept.binary_search(node).is_err()) else {
            return self;
        };
        warnings.push(format!(
            "the topology is not connected; using its largest part, {} of {total} routers (`{}` is one of those left out)",
            kept.len(),
            self.nodes[outsider].name
        ));
        let links = self.links.iter().filter_map(|([a, b], link)| {
            Some(([kept.binary_search(a).ok()?, kept.binary_search(b).ok()?], *link))
        });
        Self::new(kept.iter().map(|&node| self.nodes[node].clone()).collect(), links.collect())
    }

    /// All routers, those with the most links first.
    pub fn by_degree(&self) -> Vec<usize> {
        let mut order: Vec<_> = (0..self.nodes.len()).collect();
        order.sort_by_key(|&node| std::cmp::Reverse(self.neighbors[node].len()));
        order
    }
}

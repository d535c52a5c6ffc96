//! A topology while it is read or generated. Its limits hold for every source.

use std::collections::hash_map::Entry;
use std::collections::{HashMap, HashSet};
use std::time::Duration;

use super::graph::{Graph, Node};
use crate::input::text;
use crate::lab::LinkSpec;

pub const MAX_ROUTERS: usize = 4000;
pub const MAX_LINKS: usize = 40_000;
pub const MAX_DELAY: Duration = Duration::from_secs(60);

/// What a topology says about a link; the scenario has defaults for the rest.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Stated {
    pub delay: Option<Duration>,
    pub bandwidth: Option<u64>,
    pub loss: Option<f64>,
}

/// Routers and links as they are met, in any order and any number of times.
#[derive(Clone, Debug, Default)]
pub struct Draft {
    pub nodes: Vec<Node>,
    pub warnings: Vec<String>,
    links: Vec<([usize; 2], Stated)>,
    by_key: HashMap<String, usize>,
    by_ends: HashMap<[usize; 2], usize>,
}

impl Draft {
    /// A slip in a name makes a router of its own, which nothing else would show.
    pub(super) fn warning_of_near_twins(mut self) -> Self {
        let mut keys: Vec<_> = self.by_key.keys().map(|key| (key.to_lowercase(), key)).collect();
        keys.sort_unstable();
        if let Some([(_, a), (_, b)]) = keys.array_windows().find(|[a, b]| a.0 == b.0) {
            let warning =
                format!("`{a}` and `{b}` differ only in letter case, and are two routers");
            self.warnings.push(warning);
        }
        self
    }

    /// The router that goes by `key`, which is added if it is new.
    pub fn node(&mut self, key: &str) -> Result<usize, String> {
        if let Some(index) = self.find(key) {
            return Ok(index);
        }
        if key.is_empty() {
            return Err("a router has no name".into());
        }
        if self.nodes.len() == MAX_ROUTERS {
            return Err(format!("has more than the limit of {MAX_ROUTERS} routers"));
        }
        self.by_key.insert(key.into(), self.nodes.len());
        self.nodes.push(Node { name: key.into(), ..Node::default() });
        Ok(self.nodes.len() - 1)
    }

    pub fn find(&self, key: &str) -> Option<usize> {
        self.by_key.get(key).copied()
    }

    /// Adds a link. Parallel links merge into one with the best of each property.
    pub fn link(&mut self, a: usize, b: usize, stated: Stated) -> Result<(), String> {
        fn best<T: Copy>(a: Option<T>, b: Option<T>, pick: fn(T, T) -> T) -> Option<T> {
            a.zip(b).map(|(a, b)| pick(a, b)).or(a).or(b)
        }
        match self.by_ends.entry([a.min(b), a.max(b)]) {
            _ if a == b => {}
            Entry::Occupied(known) => {
                let link = &mut self.links[*known.get()].1;
                link.delay = best(link.delay, stated.delay, Ord::min);
                link.bandwidth = best(link.bandwidth, stated.bandwidth, Ord::max);
                link.loss = best(link.loss, stated.loss, f64::min);
            }
            Entry::Vacant(_) if self.links.len() == MAX_LINKS => {
                return Err(format!("has more than the limit of {MAX_LINKS} links"));
            }
            Entry::Vacant(new) => {
                new.insert(self.links.len());
                self.links.push(([a, b], stated));
            }
        }
        Ok(())
    }

    /// Fills in what was not stated, and gives each router a name that it can have.
    pub fn finish(&self, default: LinkSpec) -> Graph {
        let links = self.links.iter().map(|&(ends, stated)| {
            let [a, b] = ends.map(|end| self.nodes[end].place);
            let delay = stated.delay.or(a.zip(b).map(|(a, b)| delay_in_fibre(a, b)));
            let link = LinkSpec {
                delay: delay.unwrap_or(default.delay),
                jitter: default.jitter,
                loss: stated.loss.unwrap_or(default.loss),
                bandwidth: stated.bandwidth.or(default.bandwidth),
            };
            (ends, link)
        });
        let mut nodes = self.nodes.clone();
        let mut taken = HashSet::new();
        for node in &mut nodes {
            let name = text::printable(&node.name);
            let base = &name[..name.floor_char_boundary(56)];
            let others = (2..).map(|copy| format!("{base}-{copy}"));
            let mut names = (name.len() <= 64).then(|| name.clone()).into_iter().chain(others);
            node.name = names.find(|name| taken.insert(name.clone())).unwrap_or_default();
        }
        Graph::new(nodes, links.collect())
    }
}

/// A delay from a file, to the microsecond.
pub fn delay(seconds: f64) -> Result<Duration, String> {
    if seconds > MAX_DELAY.as_secs_f64() {
        return Err(format!("a link's delay is over the limit of {} s", MAX_DELAY.as_secs()));
    }
    Ok(Duration::from_micros((seconds * 1e6).round() as u64))
}

/// Along the great circle at 200 km per millisecond, and at least 0.1 ms within one city.
fn delay_in_fibre(a: (f64, f64), b: (f64, f64)) -> Duration {
    let half_sine = |degrees: f64| (degrees.to_radians() / 2.0).sin().powi(2);
    let haversine = half_sine(a.0 - b.0)
        + a.0.to_radians().cos() * b.0.to_radians().cos() * half_sine(a.1 - b.1);
    let kilometres = 2.0 * 6371.0 * haversine.clamp(0.0, 1.0).sqrt().asin();
    Duration::from_micros(((kilometres * 5.0).round() as u64).max(100))
}

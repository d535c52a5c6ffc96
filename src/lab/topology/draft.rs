//! A topology while it is read or generated. Its limits hold for every source.

use std::collections::hash_map::Entry;
use std::collections::{BTreeSet, HashMap, HashSet};
use std::time::Duration;

use super::graph::{Graph, Node};
use crate::input::text;
use crate::lab::LinkSpec;
use crate::lab::remarks::{Remarks, counted, listed, quoted};

pub const MAX_ROUTERS: usize = 4000;
pub const MAX_LINKS: usize = 40_000;
pub const MAX_DELAY: Duration = Duration::from_secs(60);

/// What a topology says about a link; the scenario has defaults for the rest.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Stated {
    pub delay: Option<Duration>,
    pub bandwidth: Option<u64>,
    pub loss: Option<f64>,
    /// The chance that each byte of a frame ruins it.
    pub byte_loss: Option<f64>,
}

/// Routers and links as they are met, in any order and any number of times.
#[derive(Clone, Debug, Default)]
pub struct Draft {
    pub nodes: Vec<Node>,
    pub remarks: Remarks,
    /// What its file gave, and what else it holds.
    pub(super) used: Vec<String>,
    pub(super) ignored: BTreeSet<String>,
    /// The first link that was given again with other values.
    disputed: Option<[usize; 2]>,
    links: Vec<([usize; 2], Stated)>,
    by_key: HashMap<String, usize>,
    by_ends: HashMap<[usize; 2], usize>,
}

impl Draft {
    /// Sums up what was read from a file in this format.
    pub(super) fn accounted_for(mut self, format: &str) -> Self {
        let is_placed = |ends: &[usize; 2]| ends.iter().all(|&end| self.nodes[end].place.is_some());
        let without = self.links.iter().filter(|(_, stated)| stated.delay.is_none());
        let placed = without.clone().filter(|(ends, _)| is_placed(ends)).count();
        for (count, source) in
            [(placed, "coordinates"), (without.count() - placed, "topology.link_delay")]
        {
            self.used.extend(
                (count > 0).then(|| format!("{} from {source}", counted(count as u64, "delay"))),
            );
        }
        let (routers, links) = (self.nodes.len() as u64, self.links.len() as u64);
        let mut parts = vec![format!(
            "{} and {} in {format}",
            counted(routers, "router"),
            counted(links, "link")
        )];
        parts.extend((!self.used.is_empty()).then(|| listed(self.used.iter().cloned())));
        parts.extend(
            (!self.ignored.is_empty())
                .then(|| format!("ignored: {}", listed(self.ignored.iter().cloned()))),
        );
        self.remarks.note(parts.join("; "));
        if let Some(ends) = self.disputed {
            let [a, b] = ends.map(|end| quoted(&self.nodes[end].name));
            self.remarks.warn(format!(
                "links such as that of {a} and {b} are given more than once with different values; each becomes one link with the best of them, in both directions"
            ));
        }
        // A slip in a name makes a router of its own, which nothing else would show.
        let mut keys: Vec<_> = self.by_key.keys().map(|key| (key.to_lowercase(), key)).collect();
        keys.sort_unstable();
        if let Some([(_, a), (_, b)]) = keys.array_windows().find(|[a, b]| a.0 == b.0) {
            self.remarks
                .warn(format!("`{a}` and `{b}` differ only in letter case, and are two routers"));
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
            _ if a == b => _ = self.ignored.insert("links from a router to itself".into()),
            Entry::Occupied(known) => {
                let link = &mut self.links[*known.get()].1;
                self.disputed = self.disputed.or((*link != stated).then_some([a, b]));
                self.ignored.insert("repeated links".into());
                link.delay = best(link.delay, stated.delay, Ord::min);
                link.bandwidth = best(link.bandwidth, stated.bandwidth, Ord::max);
                link.loss = best(link.loss, stated.loss, f64::min);
                link.byte_loss = best(link.byte_loss, stated.byte_loss, f64::min);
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
                loss: stated.loss.or(stated.byte_loss.map(|_| 0.0)).unwrap_or(default.loss),
                byte_loss: stated.byte_loss.filter(|_| stated.loss.is_none()).unwrap_or(0.0),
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

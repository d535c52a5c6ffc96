//! Graphs of routers: generated, listed in a scenario or read from a file.

mod edges;
mod emulators;
mod generate;
mod graphml;
#[cfg(test)]
mod tests;

use std::collections::hash_map::Entry;
use std::collections::{HashMap, HashSet, VecDeque};
use std::path::Path;
use std::time::Duration;

use super::Link;
use super::sheet::{self, Flaw};
use crate::input::{InputError, text};
pub(super) use generate::{barabasi_albert, organisations, tree};

pub(super) const MAX_ROUTERS: usize = 4000;
pub(super) const MAX_LINKS: usize = 40_000;
pub(super) const MAX_FILE_SIZE: u64 = 32 << 20;
pub(super) const MAX_DELAY: Duration = Duration::from_secs(60);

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

/// What a topology says about a link; the scenario has defaults for the rest.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Stated {
    pub delay: Option<Duration>,
    pub bandwidth: Option<u64>,
    pub loss: Option<f64>,
}

/// Routers and links as they are met, in any order and any number of times.
#[derive(Clone, Debug, Default)]
pub(super) struct Draft {
    pub nodes: Vec<Node>,
    pub warnings: Vec<String>,
    links: Vec<([usize; 2], Stated)>,
    by_key: HashMap<String, usize>,
    by_ends: HashMap<[usize; 2], usize>,
}

impl Draft {
    /// Reads a file in any of the known formats, which it tells apart by their content.
    pub fn parse(file: &Path, bytes: &[u8]) -> Result<Self, InputError> {
        let text = graphml::decode_as_declared(bytes).map_or_else(|| text::decode(bytes), Ok);
        let text = text.map_err(|(line, message)| InputError::at(file, line, message))?;
        let draft = Self::detect(&text).and_then(|draft| match draft.nodes.len() {
            0 => Err((None, "holds no routers".into())),
            _ => Ok(draft.warning_of_near_twins()),
        });
        draft.map_err(|(line, message)| InputError::at(file, line, message))
    }

    /// A slip in a name makes a router of its own, which nothing else would show.
    fn warning_of_near_twins(mut self) -> Self {
        let mut keys: Vec<_> = self.by_key.keys().map(|key| (key.to_lowercase(), key)).collect();
        keys.sort_unstable();
        if let Some([(_, a), (_, b)]) = keys.array_windows().find(|[a, b]| a.0 == b.0) {
            let warning =
                format!("`{a}` and `{b}` differ only in letter case, and are two routers");
            self.warnings.push(warning);
        }
        self
    }

    fn detect(text: &str) -> Result<Self, Flaw> {
        let has_line = |wanted: &[&str]| {
            sheet::lines(text).any(|(_, line)| {
                wanted.iter().any(|word| emulators::content(line).eq_ignore_ascii_case(word))
            })
        };
        if text.trim_start().starts_with('<') {
            graphml::parse(text)
        } else if has_line(&["[nodes]", "[links]"]) {
            emulators::mini_ndn(text)
        } else if has_line(&["router"]) && has_line(&["link"]) {
            emulators::ndnsim(text)
        } else if has_line(&["graph [", "node ["]) {
            Err((None, "is in GML, which is not read; use the GraphML form of the graph".into()))
        } else if sheet::lines(text).any(|(_, line)| line.contains(" @") && line.contains("-> <")) {
            edges::rocketfuel_map(text)
        } else {
            edges::parse(text)
        }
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
    pub fn finish(&self, default: Link) -> Graph {
        let links = self.links.iter().map(|&(ends, stated)| {
            let [a, b] = ends.map(|end| self.nodes[end].place);
            let delay = stated.delay.or(a.zip(b).map(|(a, b)| delay_in_fibre(a, b)));
            let link = Link {
                delay: delay.unwrap_or(default.delay),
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
fn delay(seconds: f64) -> Result<Duration, String> {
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

/// Routers and the links between them.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Graph {
    pub nodes: Vec<Node>,
    pub links: Vec<([usize; 2], Link)>,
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
    fn new(nodes: Vec<Node>, links: Vec<([usize; 2], Link)>) -> Self {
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
    pub(super) fn largest_part(self, warnings: &mut Vec<String>) -> Self {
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

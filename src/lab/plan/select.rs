//! Choosing routers by name, level or role.

use rand::Rng;
use rand::seq::index::sample;

use crate::input::Mistake;
use crate::lab::topology::{Graph, Node, Role};

const WORDS: [&str; 11] = [
    "all",
    "roots",
    "leaves",
    "core",
    "borders",
    "members",
    "gateways",
    "consumers",
    "level:N",
    "best:N",
    "random:N",
];

pub struct Selector<'a> {
    pub graph: &'a Graph,
    /// `None` until they have been chosen.
    pub gateways: Option<Vec<usize>>,
    pub consumers: Option<Vec<usize>>,
}

impl<'a> Selector<'a> {
    pub fn new(graph: &'a Graph) -> Self {
        Self { graph, gateways: None, consumers: None }
    }

    /// The routers that any of the terms names, in order.
    pub fn select(
        &self,
        key: &str,
        terms: &[String],
        rng: &mut impl Rng,
    ) -> Result<Vec<usize>, Mistake> {
        let mut chosen = Vec::new();
        for term in terms {
            chosen.extend(self.term(key, term, rng)?);
            chosen.sort_unstable();
            chosen.dedup();
        }
        Ok(chosen)
    }

    /// For each consumer, given by its router: whether the terms name that. Some must.
    pub fn consumers_on(
        &self,
        key: &str,
        terms: &[String],
        consumers: &[usize],
        rng: &mut impl Rng,
    ) -> Result<Vec<bool>, Mistake> {
        let chosen = self.select(key, terms, rng)?;
        let members: Vec<_> = consumers.iter().map(|at| chosen.binary_search(at).is_ok()).collect();
        if !members.contains(&true) {
            return Err(Mistake::new(key, "selects no router that has a consumer"));
        }
        Ok(members)
    }

    /// The top of a tree, and of any other graph its best-connected router.
    pub fn roots(&self) -> Vec<usize> {
        let roots = self.those(|node| node.root);
        if roots.is_empty() { self.graph.by_degree().into_iter().take(1).collect() } else { roots }
    }

    pub fn those(&self, wanted: impl Fn(&Node) -> bool) -> Vec<usize> {
        (0..self.graph.nodes.len()).filter(|&node| wanted(&self.graph.nodes[node])).collect()
    }

    pub fn named(&self, key: &str, name: &str) -> Result<usize, Mistake> {
        let names = || self.graph.nodes.iter().map(|node| &*node.name);
        let in_any_case = || names().position(|known| known.to_lowercase() == name.to_lowercase());
        names().position(|known| known == name).or_else(in_any_case).ok_or_else(|| {
            let mistake =
                Mistake::unknown(key, "router", name, &names().chain(WORDS).collect::<Vec<_>>());
            if mistake.message.contains("did you mean") {
                return mistake;
            }
            let (example, words) = (names().next().unwrap_or_default(), WORDS.join(", "));
            Mistake::new(
                key,
                format!("unknown router `{name}`; use a name such as `{example}`, or {words}"),
            )
        })
    }

    fn term(&self, key: &str, term: &str, rng: &mut impl Rng) -> Result<Vec<usize>, Mistake> {
        let Graph { nodes, neighbors, .. } = self.graph;
        if let Some(node) = nodes.iter().position(|node| node.name == term) {
            return Ok(vec![node]);
        }
        let lower = term.to_lowercase();
        let (word, number) =
            lower.split_once(':').map_or((&*lower, None), |(a, b)| (a.trim(), Some(b)));
        let count = || {
            let count = number.and_then(|number| number.trim().parse::<usize>().ok());
            count.filter(|count| (1..=nodes.len()).contains(count)).ok_or_else(|| {
                Mistake::new(
                    key,
                    format!("`{term}` needs a number from 1 to {}, as in `{word}:1`", nodes.len()),
                )
            })
        };
        let chosen = |routers: &Option<Vec<usize>>| {
            routers
                .clone()
                .ok_or_else(|| Mistake::new(key, format!("`{word}` are chosen later than this")))
        };
        Ok(match (word, number) {
            ("all", None) => self.those(|_| true),
            ("roots", None) => self.roots(),
            ("leaves", None) if nodes.iter().any(|node| node.leaf) => self.those(|node| node.leaf),
            ("leaves", None) => (0..nodes.len()).filter(|&n| neighbors[n].len() <= 1).collect(),
            ("core", None) => self.those(|node| node.role == Role::Core),
            ("borders", None) => self.those(|node| node.role == Role::Border),
            ("members", None) => self.those(|node| node.role == Role::Member),
            ("gateways", None) => chosen(&self.gateways)?,
            ("consumers", None) => chosen(&self.consumers)?,
            ("best", _) => self.graph.by_degree()[..count()?].to_vec(),
            ("random", _) => sample(rng, nodes.len(), count()?).into_vec(),
            ("level", _) => {
                let (level, reached) = (count()?, self.graph.search(&self.roots()));
                let is_on_it =
                    |&n: &usize| reached[n].is_some_and(|r| r.hops as usize + 1 == level);
                (0..nodes.len()).filter(is_on_it).collect()
            }
            _ => match lower.split_once('*') {
                Some((start, end)) => self.those(|node| {
                    node.name
                        .to_lowercase()
                        .strip_prefix(start)
                        .is_some_and(|rest| rest.ends_with(end))
                }),
                None => vec![self.named(key, term)?],
            },
        })
    }
}

/// The same routers, which must not be none.
pub fn some(key: &str, routers: Vec<usize>) -> Result<Vec<usize>, Mistake> {
    if routers.is_empty() {
        return Err(Mistake::new(key, "selects no router of this topology"));
    }
    Ok(routers)
}

//! The routers below a border, by which hits fall into tiers.

use std::collections::HashSet;

use crate::lab::plan::Plan;
use crate::wire::Name;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tier {
    Group,
    Border,
    Above,
}

#[derive(Debug)]
pub struct Groups {
    /// For each router: the first border on its way to the first producer, itself included.
    borders: Vec<Option<usize>>,
    /// The routers from each consumer up to its border, without the border.
    chains: Vec<Vec<usize>>,
}

impl Groups {
    pub fn new(plan: &Plan) -> Self {
        let reached = plan.graph.search(&plan.producers[0].routers);
        let upward =
            |from| std::iter::successors(Some(from), |&router: &usize| reached[router]?.parent);
        let is_border = |&router: &usize| plan.setups[router].config.cache.border;
        let borders: Vec<_> =
            (0..reached.len()).map(|router| upward(router).find(is_border)).collect();
        let mut lowest = plan.consumers.clone();
        lowest.dedup();
        lowest.retain(|&router| borders[router].is_some_and(|border| border != router));
        let chain = |router| upward(router).take_while(|router| !is_border(router)).collect();
        Self { chains: lowest.into_iter().map(chain).collect(), borders }
    }

    pub fn has_borders(&self) -> bool {
        self.borders.iter().any(Option::is_some)
    }

    /// Where a cache stands, as seen from a consumer's router.
    #[inline]
    pub fn tier(&self, asking: usize, answering: usize) -> Tier {
        match self.borders[asking] {
            Some(border) if border == answering => Tier::Border,
            own @ Some(_) if own == self.borders[answering] => Tier::Group,
            _ => Tier::Above,
        }
    }

    /// The mean number of surplus copies in a chain, given the names that a router stores.
    pub fn duplicates(&self, mut stored: impl FnMut(usize) -> Vec<Name>) -> f64 {
        let surplus = self.chains.iter().map(|chain| {
            let mut seen = HashSet::new();
            let names = chain.iter().flat_map(|&router| stored(router));
            names.filter(|name| !seen.insert(name.clone())).count()
        });
        surplus.sum::<usize>() as f64 / self.chains.len() as f64
    }
}

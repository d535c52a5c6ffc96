//! Control: what a router has once. Shards read its tables, and hear from it between packets.

mod checks;
mod depot;
mod gate;
mod parts;
mod plea;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;

use crate::domain::Domain;
use crate::forward::{Agent, Bulletins, Chosen, Notice, Profile, Strategies};
use crate::lent::Lent;
use crate::strategy::Catalog;
use crate::table::Routes;
use crate::table::topology::Topology;
use crate::wire::Name;
pub use checks::{Batch, Checked};
pub use depot::Depot;
pub use parts::Parts;
pub use plea::Plea;

pub struct Control {
    pub profile: Lent<Profile>,
    pub routes: Routes,
    pub topology: Lent<Topology>,
    pub domain: Domain,
    /// Set once the driver has tried to open `[disk]`.
    pub depot: Option<Depot>,
    /// The strategies that could be chosen, and those that are.
    pub catalog: Catalog,
    pub strategies: Lent<Strategies>,
    /// Each with the recipe of its scheme.
    agents: Vec<(String, Box<dyn Agent>)>,
    bulletins: Bulletins,
    /// For the shards and the agents, once the current step is over.
    notices: VecDeque<Notice>,
}

impl Control {
    pub fn new(name: String, seed: [u8; 32], default_strategy: Chosen) -> Self {
        let profile = Profile::new(name, seed);
        Self {
            routes: Routes::new(profile.hasher),
            profile: Lent::new(profile),
            topology: Lent::default(),
            domain: Domain::new(seed),
            depot: None,
            catalog: Catalog::default(),
            strategies: Lent::new(Strategies::new(default_strategy)),
            agents: Vec::new(),
            bulletins: Bulletins::new(),
            notices: VecDeque::new(),
        }
    }

    pub fn strategies(&self) -> &Strategies {
        &self.strategies
    }

    /// Chooses a prefix's strategy, or lets it inherit one again.
    pub fn set_strategy(&mut self, prefix: &Name, chosen: Option<Chosen>) {
        let id = chosen.map(|chosen| self.strategies.acquire(chosen));
        if let Some(earlier) = self.routes.set_strategy(prefix, id) {
            self.strategies.release(earlier);
        }
    }
}

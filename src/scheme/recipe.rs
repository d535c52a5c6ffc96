//! How a scheme is made from a config, and what it asks of the others.

use std::fmt::Debug;

use serde::de::DeserializeOwned;

use crate::config::{Config, Metric, Mistake};
use crate::forward::{Agent, Scheme};
use crate::input::typed;

/// What a policy or a routing implies for the settings that a config leaves out.
#[derive(Clone, Copy, Debug)]
pub struct Implies {
    /// For a policy: a routing. For a routing: a policy, whose work it then does itself.
    pub partner: Option<&'static str>,
    pub metric: Option<Metric>,
    pub needs_peers: bool,
}

impl Implies {
    pub const NOTHING: Self = Self { partner: None, metric: None, needs_peers: false };
    pub const PEERS: Self = Self { needs_peers: true, ..Self::NOTHING };
}

/// A policy or a routing that a config can name.
pub trait Recipe {
    const IMPLIES: Implies = Implies::NOTHING;

    fn make(setup: &Setup<'_>) -> Result<Part, Mistake>;
}

#[derive(Clone, Copy)]
pub struct Setup<'a> {
    pub name: &'a str,
    /// The scheme's own table.
    pub table: &'a toml::Table,
    pub config: &'a Config,
    pub metric: Metric,
    /// Whether the policy is the routing's partner.
    pub does_placement: bool,
    pub shards: usize,
}

impl Setup<'_> {
    pub fn settings<T: DeserializeOwned>(&self) -> Result<T, Mistake> {
        typed(self.table)
    }

    /// A scheme that `make` gives each shard. `inputs` are all that it is made from.
    pub fn part<S: Scheme>(&self, inputs: impl Debug, mut make: impl FnMut() -> S) -> Part {
        Part {
            recipe: format!("{} {} {inputs:?}", self.name, std::any::type_name::<S>()),
            schemes: (0..self.shards).map(|_| Box::new(make()) as Box<dyn Scheme>).collect(),
            agent: None,
        }
    }
}

/// A scheme that is ready to run.
pub struct Part {
    /// A reload keeps a running scheme whose recipe is the same.
    pub recipe: String,
    /// One for each shard, or none for a choice that does nothing.
    pub schemes: Vec<Box<dyn Scheme>>,
    pub agent: Option<Box<dyn Agent>>,
}

impl Part {
    pub fn with_agent(self, agent: impl Agent + 'static) -> Self {
        Self { agent: Some(Box::new(agent)), ..self }
    }
}

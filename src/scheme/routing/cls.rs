//! CLS (Li, Lin, Tang and Sun, 2012): a router far enough from the producer follows its latest trail.

use serde::Deserialize;

use super::trails::{self, Rule, Scale, Way};
use crate::config::Mistake;
use crate::scheme::recipe::{Implies, Part, Recipe, Setup};
use crate::table::Distance;

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Cls {
    /// A router goes down a trail if it is at least this many hops from the producer.
    threshold: u8,
}

impl Default for Cls {
    fn default() -> Self {
        Self { threshold: 3 }
    }
}

impl Recipe for Cls {
    const IMPLIES: Implies = trails::IMPLIES;

    fn make(setup: &Setup<'_>) -> Result<Part, Mistake> {
        Ok(trails::make(setup, setup.settings::<Self>()?))
    }
}

impl Rule for Cls {
    fn scale(&self) -> Scale {
        Scale::Presence
    }

    fn pick(&self, ways: impl Iterator<Item = Way>) -> Option<Way> {
        ways.last()
    }

    fn is_worth_it(&self, _: Distance, producer: Distance) -> bool {
        producer.hops >= self.threshold
    }
}

//! CCD: a router follows the trail to its nearest copy, unless the producer is nearer.

use serde::Deserialize;

use super::trails::{self, Rule, Scale, Way};
use crate::config::{Metric, Mistake};
use crate::scheme::recipe::{Implies, Part, Recipe, Setup};
use crate::table::Distance;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Settings {}

#[derive(Clone, Copy, Debug)]
pub struct Ccd(Scale);

impl Recipe for Ccd {
    const IMPLIES: Implies = trails::IMPLIES;

    fn make(setup: &Setup<'_>) -> Result<Part, Mistake> {
        setup.settings::<Settings>()?;
        let scale = if setup.metric == Metric::Delay { Scale::Delay } else { Scale::Hops };
        Ok(trails::make(setup, Self(scale)))
    }
}

impl Rule for Ccd {
    fn scale(&self) -> Scale {
        self.0
    }

    fn pick(&self, ways: impl Iterator<Item = Way>) -> Option<Way> {
        ways.min_by_key(|&(_, distance)| self.0.measure(distance))
    }

    fn is_worth_it(&self, copy: Distance, producer: Distance, _: u32) -> bool {
        self.0.measure(producer) >= self.0.measure(copy)
    }
}

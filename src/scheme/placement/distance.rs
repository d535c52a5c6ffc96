//! Stores with probability 1/x at the x-th router below the source.

use serde::Deserialize;

use super::policy::{Here, Passing, Placement};
use crate::wire::Fields;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Distance {}

impl Placement for Distance {
    fn admit(&mut self, here: &mut Here<'_>, passing: &Passing<'_>, _: &mut Fields) -> bool {
        here.chance(1.0 / f64::from(passing.hops))
    }
}

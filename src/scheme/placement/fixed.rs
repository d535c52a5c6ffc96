//! Each router stores with the same probability.

use serde::Deserialize;

use super::policy::{Here, Passing, Placement};
use crate::input::units;
use crate::wire::Fields;

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Fixed {
    #[serde(deserialize_with = "units::fraction")]
    probability: f64,
}

impl Default for Fixed {
    fn default() -> Self {
        Self { probability: 0.1 }
    }
}

impl Placement for Fixed {
    fn admit(&mut self, here: &mut Here<'_>, _: &Passing<'_>, _: &mut Fields) -> bool {
        here.chance(self.probability)
    }
}

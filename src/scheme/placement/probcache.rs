//! ProbCache (Psaras, Chai and Pavlou, 2012): a router stores more readily the more room the
//! rest of the path has, and the nearer it is to the consumer.

use serde::Deserialize;

use super::policy::{Here, Passing, Placement};
use crate::input::units;
use crate::wire::{Field, Fields, Interest};

/// On an Interest: the routers that it has passed, and the sum of their capacities.
const ROUTERS: Field = Field::of(892);
const CAPACITY: Field = Field::of(896);

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ProbCache {
    /// The paper's target time window, T.
    #[serde(deserialize_with = "units::count")]
    window: usize,
    /// The authors' later variant, which raises x/c to the power c.
    power: bool,
}

impl Default for ProbCache {
    fn default() -> Self {
        Self { window: 10, power: false }
    }
}

impl Placement for ProbCache {
    fn on_miss(&mut self, here: &mut Here<'_>, _: &Interest<'_>, fields: &mut Fields) {
        let capacity = here.capacity().try_into().unwrap_or(u32::MAX);
        fields.set(ROUTERS, fields.value(ROUTERS).saturating_add(1));
        fields.set(CAPACITY, fields.value(CAPACITY).saturating_add(capacity));
    }

    fn admit(&mut self, here: &mut Here<'_>, passing: &Passing<'_>, _: &mut Fields) -> bool {
        let x = f64::from(passing.hops);
        let c = x + f64::from(passing.sent.value(ROUTERS).saturating_sub(1));
        let room = f64::from(passing.sent.value(CAPACITY))
            / (self.window as f64 * here.capacity().max(1) as f64);
        let weight = if self.power { (x / c).powf(c) } else { x / c };
        here.chance(room * weight)
    }
}

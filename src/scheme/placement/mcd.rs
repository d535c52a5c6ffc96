//! Move Copy Down: each hit moves the copy one router nearer to the consumer.

use serde::Deserialize;

use super::policy::{Here, Hit, Passing, Placement};
use crate::wire::{Field, Fields, Interest};

/// On an Interest: its sender will store an object of up to so many packets if the next router answers.
const WILL_STORE: Field = Field::of(888);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Mcd {}

impl Placement for Mcd {
    fn on_miss(&mut self, here: &mut Here<'_>, _: &Interest<'_>, fields: &mut Fields) {
        fields.set(WILL_STORE, here.capacity().try_into().unwrap_or(u32::MAX));
    }

    fn on_hit(&mut self, _: &mut Here<'_>, hit: &Hit<'_>, _: &mut Fields) -> bool {
        u64::from(hit.asked.value(WILL_STORE)) < hit.packets
    }

    fn admit(&mut self, _: &mut Here<'_>, passing: &Passing<'_>, _: &mut Fields) -> bool {
        passing.hops == 1
    }
}

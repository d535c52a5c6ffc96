//! Move Copy Down: each hit moves the copy one router nearer to the consumer.

use serde::Deserialize;

use super::policy::{Here, Hit, Passing, Placement};
use crate::wire::{Field, Fields, Interest};

/// On an Interest: its sender will store the Data if the next router answers.
const WILL_STORE: Field = Field::of(888);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Mcd {}

impl Placement for Mcd {
    fn on_miss(&mut self, here: &mut Here<'_>, _: &Interest<'_>, fields: &mut Fields) {
        fields.set(WILL_STORE, u32::from(here.capacity() > 0));
    }

    fn on_hit(&mut self, _: &mut Here<'_>, hit: &Hit<'_>, _: &mut Fields) -> bool {
        hit.asked.value(WILL_STORE) == 0
    }

    fn admit(&mut self, _: &mut Here<'_>, passing: &Passing<'_>, _: &mut Fields) -> bool {
        passing.hops == 1
    }
}

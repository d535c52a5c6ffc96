//! "Cache less for more" (Chai, He, Psaras and Pavlou, 2012): only the most central router
//! below the source stores.

use serde::Deserialize;

use super::policy::{Here, Passing, Placement};
use crate::wire::{Field, Fields, Interest};

/// The highest centrality so far: on an Interest from the consumer up, on Data from the source down.
const HIGHEST: Field = Field::of(900);
/// On an Interest: whether the latest router set that value. A tie leaves it with the lower one.
const RAISED: Field = Field::of(904);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Betweenness {}

impl Placement for Betweenness {
    fn on_miss(&mut self, here: &mut Here<'_>, _: &Interest<'_>, fields: &mut Fields) {
        fields.take(RAISED);
        if fields.get(HIGHEST) < Some(here.centrality()) {
            fields.set(HIGHEST, here.centrality());
            fields.set(RAISED, 1);
        }
    }

    fn admit(&mut self, here: &mut Here<'_>, passing: &Passing<'_>, fields: &mut Fields) -> bool {
        let above = fields.value(HIGHEST);
        fields.set(HIGHEST, above.max(here.centrality()));
        passing.sent.has(RAISED) && here.centrality() >= above
    }

    fn needs_centrality(&self) -> bool {
        true
    }
}

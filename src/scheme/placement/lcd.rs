//! Leave Copy Down: each hit puts a copy one router nearer to the consumer.

use serde::Deserialize;

use super::policy::{Here, Passing, Placement};
use crate::wire::Fields;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Lcd {}

impl Placement for Lcd {
    fn admit(&mut self, _: &mut Here<'_>, passing: &Passing<'_>, _: &mut Fields) -> bool {
        passing.hops == 1
    }
}

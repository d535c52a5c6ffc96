//! Leave Copy Everywhere, as NFD does.

use serde::Deserialize;

use super::policy::{Here, Passing, Placement};
use crate::wire::Fields;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Lce {}

impl Placement for Lce {
    fn admit(&mut self, _: &mut Here<'_>, _: &Passing<'_>, _: &mut Fields) -> bool {
        true
    }
}

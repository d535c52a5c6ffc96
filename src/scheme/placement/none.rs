//! Stores nothing that passes. Preloads and mirrors are still held.

use serde::Deserialize;

use super::policy::{Here, Passing, Placement};
use crate::wire::Fields;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Nowhere {}

impl Placement for Nowhere {
    fn admit(&mut self, _: &mut Here<'_>, _: &Passing<'_>, _: &mut Fields) -> bool {
        false
    }
}

//! Cache routing: what leads an Interest to a copy off its way to the producer.

mod bounds;
mod breadcrumbs;
mod ccd;
mod cls;
mod detours;
mod hash;
mod trails;

use super::recipe::{Part, Recipe, Setup};
use super::registry::Registry;
use crate::config::Mistake;

/// The first is the default.
pub(super) fn built_in() -> Registry {
    Registry::default()
        .with::<Plain>("none")
        .with::<breadcrumbs::Breadcrumbs>("breadcrumbs")
        .with::<cls::Cls>("cls")
        .with::<ccd::Ccd>("ccd")
        .with::<hash::Hash>("hash")
}

/// Every Interest follows the FIB.
struct Plain;

impl Recipe for Plain {
    fn make(_: &Setup<'_>) -> Result<Part, Mistake> {
        Ok(Part { recipe: String::new(), schemes: Vec::new(), agent: None })
    }
}

//! EDC (Nakata and Shigeyasu): the routers between a consumer and the border store each Data once.

mod bidder;
mod refresh;

use std::sync::Arc;
use std::time::Duration;

use serde::Deserialize;

use crate::config::Mistake;
use crate::input::units;
use crate::scheme::recipe::{Implies, Part, Recipe, Setup};
use bidder::Bidder;
use refresh::Refresh;

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Settings {
    /// How often the border has duplicates removed.
    #[serde(deserialize_with = "units::interval")]
    refresh: Duration,
}

impl Default for Settings {
    fn default() -> Self {
        Self { refresh: Duration::from_secs(10) }
    }
}

pub struct Edc;

impl Recipe for Edc {
    const IMPLIES: Implies = Implies::PEERS;

    fn make(setup: &Setup<'_>) -> Result<Part, Mistake> {
        let (interval, is_border) =
            (setup.settings::<Settings>()?.refresh, setup.config.cache.border);
        let bids = Arc::default();
        let part = setup.part((interval, is_border), || Bidder::new(is_border, Arc::clone(&bids)));
        Ok(part.with_agent(Refresh::new(is_border.then_some(interval))))
    }
}

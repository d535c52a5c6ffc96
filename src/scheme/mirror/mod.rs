//! The mirror agent: copies popular objects from outside into the domain.
//!
//! Time passes in rounds. Whichever gateway or mirror first reaches the end of its cycle
//! publishes its counts under the next round's number, and the others follow. The deciding
//! gateway then publishes a plan, the chosen routers fetch, and each announces what it holds.
//! No router's loss stops the rounds.

mod board;
mod guide;
mod host;
mod keeper;
mod place;
mod plan;
mod rounds;
mod settings;

use std::sync::Arc;

use super::recipe::{Part, Setup};
use crate::config::Mistake;
use keeper::Keeper;
use rounds::Rounds;
use settings::Settings;

pub fn make(setup: &Setup<'_>) -> Result<Option<Part>, Mistake> {
    let (settings, requests) = (setup.settings::<Settings>()?, Arc::default());
    let part = setup.part(settings, || Keeper::new(settings, Arc::clone(&requests)));
    Ok(settings.enabled.then(|| part.with_agent(Rounds::new(settings, requests))))
}

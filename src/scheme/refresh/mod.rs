//! The FIT refresher: asks producers by RDR whether cached objects have a newer version, and
//! drops the old ones.

mod checker;
mod pairing;
mod settings;
mod table;

use super::recipe::{Part, Setup};
use crate::config::Mistake;
use checker::Checker;
use pairing::Pairing;
use settings::Settings;

pub fn make(setup: &Setup<'_>) -> Result<Option<Part>, Mistake> {
    let settings = Settings::read(setup.table)?;
    let part = setup.part(settings, || Checker::new(settings)).with_agent(Pairing::new(settings));
    Ok(settings.is_on().then_some(part))
}

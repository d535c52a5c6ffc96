//! Advance delivery: packets, files and folders that are fetched and pinned, under any policy.

mod copies;
mod herald;
mod job;
mod keyring;
mod member;
mod memos;
pub(super) mod popular;
mod preloader;
mod walk;

use super::recipe::{Part, Setup};
use crate::config::Mistake;
pub use preloader::{Preloader, objection};

pub(super) fn make(setup: &Setup<'_>) -> Result<Part, Mistake> {
    let mut names = setup.config.cache.preload.iter().enumerate();
    match names.find_map(|(index, name)| Some((index, objection(name.view(), index)?))) {
        Some((index, reason)) => Err(Mistake::new(format!("cache.preload.{index}"), reason)),
        None => Ok(setup.part((), Preloader::default).with_agent(herald::Herald::default())),
    }
}

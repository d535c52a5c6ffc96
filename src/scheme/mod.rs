//! The caching schemes, and the choice among them that a config makes.

mod choice;
mod errand;
mod holding;
mod mirror;
pub mod placement;
pub mod preload;
mod recipe;
mod refresh;
mod registry;
mod rescue;
mod routing;
mod sweep;

use std::path::Path;

use serde::de::DeserializeOwned;

use crate::config::{Config, InputError, Mistake};
use crate::input::Document;
use crate::strategy::{self, Catalog, Strategy};
pub(crate) use choice::Choice;
use placement::{Placed, Placement};
pub(crate) use recipe::Part;
use registry::Registry;

/// The placement policies and the strategies that a config can name. The default has the
/// built-in ones.
#[derive(Clone)]
pub struct Schemes {
    policies: Registry,
    routings: Registry,
    pub(crate) strategies: Catalog,
}

impl Default for Schemes {
    fn default() -> Self {
        let (policies, routings) = (placement::built_in(), routing::built_in());
        Self { policies, routings, strategies: strategy::built_in() }
    }
}

impl std::fmt::Debug for Schemes {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_list().entries(self.policies()).finish()
    }
}

impl Schemes {
    /// Adds a policy, or replaces the one of that name. Each shard of a router gets its own value
    /// of `P`, read from the table `[cache.NAME]`, which is empty if the config has none.
    #[must_use]
    pub fn with_policy<P: Placement + DeserializeOwned>(self, name: &str) -> Self {
        Self { policies: self.policies.with::<Placed<P>>(name), ..self }
    }

    /// Adds a forwarding strategy, or replaces the one of that name. `[strategy]` knows it as
    /// `NAME`, and management as `/localhost/nfd/strategy/NAME`.
    #[must_use]
    pub fn with_strategy<S: Strategy>(self, name: &str) -> Self {
        Self { strategies: self.strategies.with::<S>(name), ..self }
    }

    /// The names of the policies.
    pub fn policies(&self) -> impl Iterator<Item = &str> {
        self.policies.names()
    }

    pub(crate) fn choose(&self, config: &Config, shards: usize) -> Result<Choice, Mistake> {
        Choice::new((&self.policies, &self.routings), &self.strategies, config, shards)
    }

    /// Reads a config file, if there is one, with `KEY=VALUE` overrides and the files that it
    /// names. It may be TOML or an nfd.conf.
    ///
    /// # Errors
    /// The first mistake, with its file, line and key.
    pub fn load_config(
        &self,
        file: Option<&Path>,
        overrides: &[String],
    ) -> Result<Config, InputError> {
        self.load_document(file, overrides).map(|(config, _)| config)
    }

    pub(crate) fn load_document(
        &self,
        file: Option<&Path>,
        overrides: &[String],
    ) -> Result<(Config, Document), InputError> {
        let document = crate::nfd::load(file, overrides, &self.strategies)?;
        let config = Config::from_document(&document)?;
        self.check(&config).map_err(|mistake| document.locate(mistake))?;
        Ok((config, document))
    }

    /// Checks the settings that belong to schemes, also those of schemes that are not in use.
    pub fn check(&self, config: &Config) -> Result<(), Mistake> {
        self.choose(config, 1).map(drop)
    }
}

//! The caching schemes, and the choice among them that a config makes.

mod choice;
mod holding;
mod mirror;
pub mod placement;
pub mod preload;
mod refresh;
mod routing;
mod sweep;

use std::any::Any;
use std::path::Path;
use std::sync::Arc;

use serde::de::DeserializeOwned;

use crate::config::{Config, InputError, Mistake};
use crate::forward::Scheme;
use crate::input::{Document, typed};
pub(crate) use choice::Choice;
use placement::{Placed, Placement};

/// Makes a scheme from its own table of settings.
type Factory = Arc<dyn Fn(&toml::Table, &Config) -> Result<Box<dyn Scheme>, Mistake> + Send + Sync>;

/// The placement policies that `cache.policy` can name. The default has the built-in ones.
#[derive(Clone)]
pub struct Schemes {
    policies: Vec<(String, Factory)>,
}

impl Default for Schemes {
    fn default() -> Self {
        placement::built_in(Self { policies: Vec::new() })
    }
}

impl std::fmt::Debug for Schemes {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_list().entries(self.policies()).finish()
    }
}

impl Schemes {
    /// Adds a policy, or replaces the one of that name. Each router gets its own value of `P`,
    /// read from the table `[cache.NAME]`, which is empty if the config has none.
    #[must_use]
    pub fn with_policy<P: Placement + DeserializeOwned>(self, name: &str) -> Self {
        self.with_scheme(name, |settings, _| Ok(Placed::<P>(typed(settings)?)))
    }

    pub(crate) fn with_scheme<S: Scheme>(
        mut self,
        name: &str,
        make: fn(&toml::Table, &Config) -> Result<S, Mistake>,
    ) -> Self {
        let name = name.to_lowercase();
        self.policies.retain(|(known, _)| *known != name);
        self.policies
            .push((name, Arc::new(move |settings, config| Ok(Box::new(make(settings, config)?)))));
        self
    }

    /// The names of the policies.
    pub fn policies(&self) -> impl Iterator<Item = &str> {
        self.policies.iter().map(|(name, _)| name.as_str())
    }

    /// Reads a config file, if there is one, with `KEY=VALUE` overrides and its key file.
    ///
    /// # Errors
    /// The first mistake, with its file, line and key.
    pub fn load_config(
        &self,
        file: Option<&Path>,
        overrides: &[String],
    ) -> Result<Config, InputError> {
        let document = Document::load(file, overrides)?;
        let config = Config::from_document(&document)?;
        self.check(&config).map_err(|mistake| document.locate(mistake))?;
        Ok(config)
    }

    /// Checks the settings that belong to schemes, also those of schemes that are not in use.
    pub fn check(&self, config: &Config) -> Result<(), Mistake> {
        Choice::new(self, config).map(drop)
    }
}

/// The running scheme of a given type.
pub(crate) fn find_mut<S: Scheme>(schemes: &mut [Box<dyn Scheme>]) -> Option<&mut S> {
    schemes.iter_mut().find_map(|scheme| (scheme.as_mut() as &mut dyn Any).downcast_mut())
}

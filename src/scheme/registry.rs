//! The policies or the routings that a config can name.

use super::recipe::{Implies, Part, Recipe, Setup};
use crate::config::Mistake;

#[derive(Clone)]
pub struct Listed {
    pub name: String,
    pub implies: Implies,
    pub make: fn(&Setup<'_>) -> Result<Part, Mistake>,
}

/// The first is the default.
#[derive(Clone, Default)]
pub struct Registry(pub Vec<Listed>);

impl Registry {
    /// One that replaces another takes its place in the order.
    pub fn with<R: Recipe>(mut self, name: &str) -> Self {
        let listed = Listed { name: name.to_lowercase(), implies: R::IMPLIES, make: R::make };
        match self.0.iter_mut().find(|known| known.name == listed.name) {
            Some(known) => *known = listed,
            None => self.0.push(listed),
        }
        self
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|listed| listed.name.as_str())
    }

    /// The one that `cache.KEY` names, if it is set.
    pub fn find(&self, key: &str, word: Option<&str>) -> Result<Option<&Listed>, Mistake> {
        let find = |word: &str| {
            let unknown = || {
                Mistake::unknown(
                    format!("cache.{key}"),
                    "value",
                    word,
                    &Vec::from_iter(self.names()),
                )
            };
            self.0.iter().find(|listed| listed.name.eq_ignore_ascii_case(word)).ok_or_else(unknown)
        };
        word.map(find).transpose()
    }
}

//! CLS (Li, Lin, Tang and Sun, 2012): a router far enough from the producer follows its latest trail.

use serde::de::Error;
use serde::{Deserialize, Deserializer};

use super::trails::{self, Rule, Scale, Way};
use crate::config::Mistake;
use crate::scheme::recipe::{Implies, Part, Recipe, Setup};
use crate::table::Distance;

/// A router goes down a trail if it is at least this far from the producer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Threshold {
    Hops(u8),
    /// Of the way from the consumer's router to the producer, as in the paper.
    Half,
}

impl<'de> Deserialize<'de> for Threshold {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = match toml::Value::deserialize(deserializer)? {
            toml::Value::String(text) => text.trim().to_lowercase(),
            other => other.to_string().trim_end_matches(".0").into(),
        };
        let wrong = |_| {
            Error::custom(format!("`{text}` is neither \"half\" nor a number of hops up to 255"))
        };
        if text == "half" { Ok(Self::Half) } else { text.parse().map(Self::Hops).map_err(wrong) }
    }
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Cls {
    threshold: Threshold,
}

impl Default for Cls {
    fn default() -> Self {
        Self { threshold: Threshold::Hops(3) }
    }
}

impl Recipe for Cls {
    const IMPLIES: Implies = trails::IMPLIES;

    fn make(setup: &Setup<'_>) -> Result<Part, Mistake> {
        Ok(trails::make(setup, setup.settings::<Self>()?))
    }
}

impl Rule for Cls {
    fn scale(&self) -> Scale {
        Scale::Presence
    }

    fn pick(&self, ways: impl Iterator<Item = Way>) -> Option<Way> {
        ways.last()
    }

    fn is_worth_it(&self, _: Distance, producer: Distance, travelled: u32) -> bool {
        match self.threshold {
            Threshold::Hops(hops) => producer.hops >= hops,
            Threshold::Half => u32::from(producer.hops) >= travelled,
        }
    }

    fn counts_hops(&self) -> bool {
        self.threshold == Threshold::Half
    }
}

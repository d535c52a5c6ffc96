//! `[mirror]`.

use std::time::Duration;

use serde::de::Error;
use serde::{Deserialize, Deserializer};

use crate::input::units;

#[derive(Clone, Copy, Debug)]
pub enum Cycle {
    Time(Duration),
    /// It ends when one gateway or mirror has counted this many.
    Requests(u64),
}

impl<'de> Deserialize<'de> for Cycle {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let cycle = match toml::Value::deserialize(deserializer)? {
            time @ toml::Value::String(_) => units::interval(time).map(Self::Time),
            number => units::count(number).map(|requests| Self::Requests(requests as u64)),
        };
        cycle.map_err(|error| Error::custom(error.message()))
    }
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub enabled: bool,
    pub cycle: Cycle,
    /// Mirrors of each object.
    #[serde(deserialize_with = "units::count")]
    pub copies: usize,
    /// The share of the objects seen that is mirrored.
    #[serde(deserialize_with = "units::fraction")]
    pub top: f64,
    #[serde(deserialize_with = "units::count")]
    pub min_requests: usize,
    /// The share of this router's store that mirrors may take.
    #[serde(deserialize_with = "units::fraction")]
    pub space: f64,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            enabled: false,
            cycle: Cycle::Time(Duration::from_secs(60)),
            copies: 1,
            top: 0.1,
            min_requests: 3,
            space: 0.4,
        }
    }
}

//! `[refresh]`.

use std::time::Duration;

use serde::Deserialize;

use crate::config::Mistake;
use crate::input::{typed, units};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Mode {
    Off,
    Periodic,
    Backoff,
    Popularity,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub mode: Mode,
    /// The paper's T.
    #[serde(deserialize_with = "units::interval")]
    pub interval: Duration,
    /// The paper's k.
    factor: f64,
    #[serde(deserialize_with = "units::interval")]
    max_interval: Duration,
    /// A check comes early by up to this share of its wait, so that routers do not keep step.
    #[serde(deserialize_with = "units::fraction")]
    pub jitter: f64,
    /// The most checks in a second.
    #[serde(deserialize_with = "units::count")]
    pub rate: usize,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            mode: Mode::Off,
            interval: Duration::from_secs(270),
            factor: 2.0,
            max_interval: Duration::from_secs(86_400),
            jitter: 0.1,
            rate: 100,
        }
    }
}

impl Settings {
    pub fn read(table: &toml::Table) -> Result<Self, Mistake> {
        let settings: Self = typed(table)?;
        if (1.0..=100.0).contains(&settings.factor) {
            Ok(settings)
        } else {
            Err(Mistake::new("factor", "must lie between 1 and 100"))
        }
    }

    pub fn is_on(&self) -> bool {
        self.mode != Mode::Off
    }

    pub fn backed_off(&self, interval: Duration) -> Duration {
        interval.mul_f64(self.factor).min(self.max_interval.max(self.interval))
    }
}

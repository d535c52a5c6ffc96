//! Turns a config into running schemes.

use serde::Deserialize;
use toml::{Table, Value};

use super::Schemes;
use crate::config::{Cache, Config, Metric, Mistake};
use crate::forward::Scheme;
use crate::input::typed;
use crate::table::Protected;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Slru {
    protected: Protected,
}

/// A scheme, with all that it was made from: a reload keeps one whose recipe is unchanged.
pub struct Part {
    pub recipe: String,
    pub scheme: Box<dyn Scheme>,
}

pub struct Choice {
    pub policy: String,
    pub routing: String,
    pub metric: Metric,
    pub protected: Protected,
    /// In the order in which they see packets.
    pub parts: Vec<Part>,
}

impl Choice {
    pub fn new(schemes: &Schemes, config: &Config) -> Result<Self, Mistake> {
        let cache = &config.cache;
        let policies: Vec<_> = schemes.policies().collect();
        let policy = chosen("policy", cache.policy.as_deref(), &policies)?.unwrap_or("lce");
        let routing = chosen("routing", cache.routing.as_deref(), &["none"])?.unwrap_or("none");
        let metric = cache.metric.unwrap_or_default();
        check_tables(cache, &[&policies[..], &["slru"]].concat())?;

        let mut parts = Vec::new();
        for (name, make) in &schemes.policies {
            if name == policy || cache.schemes.contains_key(name) {
                let part = with_settings(cache, name, |settings| {
                    let recipe = format!("{name} {settings:?} {}", cache.border);
                    Ok(Part { recipe, scheme: make(settings, config)? })
                })?;
                parts.extend((name == policy).then_some(part));
            }
        }
        let protected = with_settings(cache, "slru", typed::<Slru>)?.protected;
        Ok(Self { policy: policy.into(), routing: routing.into(), metric, protected, parts })
    }
}

fn chosen<'a>(
    key: &str,
    word: Option<&str>,
    known: &[&'a str],
) -> Result<Option<&'a str>, Mistake> {
    let find = |word: &str| known.iter().copied().find(|name| name.eq_ignore_ascii_case(word));
    word.map(|word| {
        find(word).ok_or_else(|| Mistake::unknown(format!("cache.{key}"), "value", word, known))
    })
    .transpose()
}

fn check_tables(cache: &Cache, tables: &[&str]) -> Result<(), Mistake> {
    match cache.schemes.keys().find(|key| !tables.contains(&key.as_str())) {
        Some(key) => {
            let known = if cache.schemes[key].is_table() { tables } else { &Cache::KEYS[..] };
            Err(Mistake::unknown(format!("cache.{key}"), "key", key, known))
        }
        None => Ok(()),
    }
}

fn with_settings<T>(
    cache: &Cache,
    name: &str,
    read: impl FnOnce(&Table) -> Result<T, Mistake>,
) -> Result<T, Mistake> {
    let result = match cache.schemes.get(name) {
        None => read(&Table::new()),
        Some(Value::Table(settings)) => read(settings),
        Some(_) => Err(Mistake::new("", "expected a table of settings")),
    };
    result.map_err(|mistake| mistake.under(&format!("cache.{name}")))
}

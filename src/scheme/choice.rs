//! Turns a config into running schemes.

use serde::Deserialize;
use toml::{Table, Value};

use super::routing::{Breadcrumbs, Rule, Trails};
use super::{Schemes, mirror, preload, refresh};
use crate::config::{Cache, Config, Metric, Mistake};
use crate::forward::Scheme;
use crate::input::typed;
use crate::table::Protected;

const ROUTINGS: [&str; 4] = ["none", "breadcrumbs", "cls", "ccd"];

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

impl Part {
    fn new<T: std::fmt::Debug, S: Scheme>(settings: T, make: impl FnOnce(T) -> S) -> Self {
        Self {
            recipe: format!("{} {settings:?}", std::any::type_name::<S>()),
            scheme: Box::new(make(settings)),
        }
    }
}

pub struct Choice {
    pub policy: String,
    pub routing: String,
    pub metric: Metric,
    pub protected: Protected,
    pub needs_peers: bool,
    /// In the order in which they see packets.
    pub parts: Vec<Part>,
}

impl Choice {
    pub fn new(schemes: &Schemes, config: &Config) -> Result<Self, Mistake> {
        let cache = &config.cache;
        let policies: Vec<_> = schemes.policies().collect();
        let policy = chosen("policy", cache.policy.as_deref(), &policies)?;
        let routing = chosen("routing", cache.routing.as_deref(), &ROUTINGS)?;
        let is_gain = policy == Some("gain");
        let routing = routing.unwrap_or(if is_gain { "ccd" } else { "none" });
        let keeps_trails = matches!(routing, "cls" | "ccd");
        let policy = policy.unwrap_or(if keeps_trails { "mcd" } else { "lce" });
        let metric = cache.metric.unwrap_or(if is_gain { Metric::Delay } else { Metric::Hops });
        check_tables(cache, &[&policies[..], &["slru", "breadcrumbs", "cls"]].concat())?;

        // Under CLS and CCD, moving copies is the trails' own work.
        let moves_copies = keeps_trails && policy == "mcd";
        let breadcrumbs = with_settings(cache, "breadcrumbs", typed)?;
        let cls = with_settings(cache, "cls", typed)?;
        let mut parts = Vec::from_iter(match routing {
            "breadcrumbs" => Some(Part::new(breadcrumbs, Breadcrumbs::new)),
            "cls" => Some(Part::new((Rule::Cls(cls), moves_copies), Trails::new)),
            "ccd" => Some(Part::new((Rule::Ccd(metric), moves_copies), Trails::new)),
            _ => None,
        });

        let mirror: mirror::Settings =
            typed(&config.mirror).map_err(|mistake| mistake.under("mirror"))?;
        parts.extend(mirror.enabled.then(|| Part::new(mirror, mirror::Mirrors::new)));
        for (name, make) in schemes
            .policies
            .iter()
            .filter(|(name, _)| name == policy || cache.schemes.contains_key(name))
        {
            let part = with_settings(cache, name, |settings| {
                Ok(Part {
                    recipe: format!("{name} {settings:?} {}", cache.border),
                    scheme: make(settings, config)?,
                })
            })?;
            parts.extend((name == policy && !moves_copies).then_some(part));
        }
        let refresh =
            refresh::Settings::read(&config.refresh).map_err(|mistake| mistake.under("refresh"))?;
        parts.extend(refresh.is_on().then(|| Part::new(refresh, refresh::Refresher::new)));
        preload::check(&cache.preload)?;
        parts.push(Part::new("preload", |_| preload::Preloader::default()));

        let protected = with_settings(cache, "slru", typed::<Slru>)?.protected;
        let needs_peers = routing != "none" || policy == "edc" || mirror.enabled;
        Ok(Self {
            policy: policy.into(),
            routing: routing.into(),
            metric,
            protected,
            needs_peers,
            parts,
        })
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

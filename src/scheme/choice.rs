//! Turns a config into schemes and strategies that are ready to run.

use std::collections::BTreeMap;

use serde::Deserialize;
use toml::{Table, Value};

use super::recipe::{Part, Setup};
use super::registry::{Listed, Registry};
use super::{mirror, preload, refresh, rescue};
use crate::config::{Cache, Config, Metric, Mistake};
use crate::forward::Chosen;
use crate::input::typed;
use crate::strategy::{Catalog, Refusal};
use crate::table::Protected;
use crate::wire::Name;

/// NFD's choices.
const USUAL_STRATEGIES: [(&str, &str); 4] = [
    ("/", "best-route"),
    ("/localhost", "multicast"),
    ("/localhost/nfd", "best-route"),
    ("/ndn/broadcast", "multicast"),
];

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Slru {
    protected: Protected,
}

pub struct Choice {
    pub policy: String,
    pub routing: String,
    pub metric: Metric,
    pub protected: Protected,
    pub needs_peers: bool,
    /// In the order in which they see packets.
    pub parts: Vec<Part>,
    pub default_strategy: Chosen,
    pub strategies: BTreeMap<Name, Chosen>,
}

impl Choice {
    pub fn new(
        (policies, routings): (&Registry, &Registry),
        catalog: &Catalog,
        config: &Config,
        shards: usize,
    ) -> Result<Self, Mistake> {
        let cache = &config.cache;
        let policy = policies.find("policy", cache.policy.as_deref())?;
        let routing = cache.routing.as_deref().or(policy.and_then(|policy| policy.implies.partner));
        let routing = routings.find("routing", routing)?.unwrap_or(&routings.0[0]);
        let implied = || policies.find("policy", routing.implies.partner).ok().flatten();
        let policy = policy.or_else(implied).unwrap_or(&policies.0[0]);
        let metric = cache.metric.or(policy.implies.metric).unwrap_or_default();
        check_tables(
            cache,
            &Vec::from_iter(policies.names().chain(["slru", "auto_pin"]).chain(routings.names())),
        )?;

        let does_placement = routing.implies.partner == Some(&policy.name);
        let setup =
            Setup { name: "", table: &Table::new(), config, metric, does_placement, shards };
        let routing_part = make(routings, routing, setup)?;
        let mirrors = mirror::make(&Setup { table: &config.mirror, ..setup })
            .map_err(|mistake| mistake.under("mirror"))?;
        let policy_part = make(policies, policy, setup)?.filter(|_| !does_placement);
        let refresher = refresh::make(&Setup { table: &config.refresh, ..setup })
            .map_err(|mistake| mistake.under("refresh"))?;
        let needs_peers =
            routing.implies.needs_peers || policy.implies.needs_peers || mirrors.is_some();
        let popular = with_settings(cache, "auto_pin", |table| {
            preload::popular::make(&Setup { table, ..setup })
        })?;
        let (preloads, rescue) = (preload::make(&setup)?, rescue::make(&setup));
        let parts =
            [routing_part, mirrors, policy_part, refresher, popular, Some(preloads), Some(rescue)];

        Ok(Self {
            policy: policy.name.clone(),
            routing: routing.name.clone(),
            metric,
            protected: with_settings(cache, "slru", typed::<Slru>)?.protected,
            needs_peers,
            parts: parts.into_iter().flatten().filter(|part| !part.schemes.is_empty()).collect(),
            default_strategy: strategy(catalog, &Name::default(), USUAL_STRATEGIES[0].1)?,
            strategies: strategies(catalog, config)?,
        })
    }
}

/// Makes the chosen one, and checks the settings of the others.
fn make(registry: &Registry, chosen: &Listed, setup: Setup<'_>) -> Result<Option<Part>, Mistake> {
    let (cache, mut made) = (&setup.config.cache, None);
    for Listed { name, make, .. } in &registry.0 {
        if *name == chosen.name || cache.schemes.contains_key(name) {
            let part = with_settings(cache, name, |table| make(&Setup { name, table, ..setup }))?;
            made = made.or((*name == chosen.name).then_some(part));
        }
    }
    Ok(made)
}

fn strategies(catalog: &Catalog, config: &Config) -> Result<BTreeMap<Name, Chosen>, Mistake> {
    let usual =
        USUAL_STRATEGIES.iter().filter_map(|&(prefix, text)| Some((prefix.parse().ok()?, text)));
    let wanted = usual.chain(config.strategies().map(|(prefix, text)| (prefix.clone(), text)));
    wanted
        .map(|(prefix, text)| strategy(catalog, &prefix, text).map(|chosen| (prefix, chosen)))
        .collect()
}

fn strategy(catalog: &Catalog, prefix: &Name, text: &str) -> Result<Chosen, Mistake> {
    let key = format!("strategy.{prefix}");
    catalog.by_text(text).map_err(|refusal| match refusal {
        Refusal::Unknown => Mistake::unknown(key, "value", text, &Vec::from_iter(catalog.words())),
        Refusal::Unfit(reason) => Mistake::new(key, reason),
    })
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

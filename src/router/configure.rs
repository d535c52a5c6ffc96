//! Applies a config, at the start and again on every reload.

use std::collections::BTreeMap;

use super::Router;
use crate::config::{Capacity, Config, Mistake, StrategyName};
use crate::manage::InUse;
use crate::scheme::Choice;
use crate::table::routes::Strategy;
use crate::wire::Name;
use crate::{Schemes, Time};

/// NFD's choices.
const USUAL_STRATEGIES: [(&str, StrategyName); 3] = [
    ("/localhost", StrategyName::Multicast),
    ("/localhost/nfd", StrategyName::BestRoute),
    ("/ndn/broadcast", StrategyName::Multicast),
];

/// What the last config said. A setting that a reload leaves alone keeps any value that a
/// management command has given it since.
#[derive(Default)]
pub struct Applied {
    capacity: Option<Capacity>,
    strategies: BTreeMap<Name, StrategyName>,
    recipes: Vec<String>,
}

impl Router {
    /// Applies everything but `router.name`, `[log]`, `[listen]` and `[[neighbor]]`. Faces and
    /// stored Data stay, and so does the state of each scheme whose settings are unchanged.
    ///
    /// # Errors
    /// A mistake in a scheme's settings. Nothing has changed then.
    pub fn reconfigure(
        &mut self,
        now: Time,
        config: &Config,
        schemes: &Schemes,
    ) -> Result<(), Mistake> {
        let choice = Choice::new(schemes, config)?;
        self.step(now, |router| {
            router.apply_settings(config);
            router.apply_strategies(config);
            router.apply_schemes(config, choice);
            router.domain.configure(&mut router.forwarder, config);
        });
        Ok(())
    }

    fn apply_settings(&mut self, config: &Config) {
        self.manager.is_open = config.management.open;
        self.reassembly.limit = config.limits.reassembly;
        self.forwarder.dead_nonces.limit = config.limits.dead_nonces;
        let node = &mut self.forwarder.node;
        node.limits = config.limits.clone();
        node.faces.set_limits(&config.limits);
        node.regions = config.router.regions.clone();
        if self.applied.capacity.replace(config.cache.capacity) != Some(config.cache.capacity) {
            node.store.capacity = config.cache.capacity;
        }
    }

    fn apply_strategies(&mut self, config: &Config) {
        let usual = USUAL_STRATEGIES
            .iter()
            .filter_map(|&(prefix, kind)| Some((prefix.parse().ok()?, kind)));
        let wanted: BTreeMap<Name, _> = usual.chain(config.strategy.clone()).collect();
        let earlier = &self.applied.strategies;
        for prefix in earlier
            .keys()
            .chain(wanted.keys())
            .filter(|&prefix| earlier.get(prefix) != wanted.get(prefix))
        {
            self.forwarder
                .node
                .routes
                .set_strategy(prefix, wanted.get(prefix).copied().map(Strategy::new));
        }
        self.applied.strategies = wanted;
    }

    fn apply_schemes(&mut self, config: &Config, choice: Choice) {
        let Choice { policy, routing, metric, protected, needs_peers, parts } = choice;
        let (forwarder, replacement) = (&mut self.forwarder, config.cache.replacement);
        forwarder.node.store.set_replacement(replacement, protected);
        forwarder.caches_scoped = policy != "none";

        if needs_peers && config.domain.keys.is_empty() {
            tracing::warn!(
                "cache routing, edc and mirrors work between peers, and without domain.key_file there are none"
            );
        }
        self.manager.in_use = InUse { policy, routing, metric, replacement };

        if !parts.iter().map(|part| &part.recipe).eq(&self.applied.recipes) {
            forwarder.forget_schemes();
        }
        let mut running: BTreeMap<_, _> =
            self.applied.recipes.drain(..).zip(forwarder.schemes.drain(..)).collect();
        let kept: Vec<_> = parts.iter().map(|part| running.remove(&part.recipe)).collect();
        running.into_values().for_each(|mut scheme| scheme.stop(&mut forwarder.node));
        for (part, kept) in parts.into_iter().zip(kept) {
            let mut scheme = kept.unwrap_or(part.scheme);
            scheme.configure(&mut forwarder.node, config);
            forwarder.schemes.push(scheme);
            self.applied.recipes.push(part.recipe);
        }
        forwarder.on_path = forwarder.schemes.partition_point(|scheme| scheme.sees_packets());
        forwarder.node.store.is_watched =
            forwarder.schemes.iter().any(|scheme| scheme.watches_store());
    }
}

//! Applies a config, at the start and again on every reload.

use std::collections::BTreeMap;

use super::Router;
use crate::config::{Config, Mistake};
use crate::forward::Chosen;
use crate::manage::InUse;
use crate::scheme::Choice;
use crate::status::Reload;
use crate::table::Rules;
use crate::table::store::Settings;
use crate::wire::Name;
use crate::{Schemes, Time};

impl Router {
    /// Applies everything but `router.name`, `router.workers`, `cache.unit`, `disk.path`, `[log]`, the addresses
    /// of `[listen]` and `[[neighbor]]`. Faces and stored Data stay, and so does the state of each
    /// scheme whose settings are unchanged.
    ///
    /// # Errors
    /// A mistake in a scheme's settings. Nothing has changed then.
    pub fn reconfigure(
        &mut self,
        now: Time,
        config: &Config,
        schemes: &Schemes,
    ) -> Result<(), Mistake> {
        let choice = schemes.choose(config, self.parts.shards.count())?;
        self.step(now, |router| router.apply(config, schemes, choice));
        Ok(())
    }

    /// Reports what an [`Action::Reload`](crate::Action::Reload) did, or the mistake.
    pub fn reloaded(&mut self, now: Time, ticket: u64, result: Result<Reload, String>) {
        self.step(now, |router| router.manager.reloaded(&mut router.parts, ticket, result));
    }

    pub(super) fn apply(&mut self, config: &Config, schemes: &Schemes, choice: Choice) {
        let Choice { policy, routing, metric, protected, needs_peers, parts, strategies, .. } =
            choice;
        if needs_peers && config.domain.keys.is_empty() {
            tracing::warn!(
                "cache routing, edc and mirrors work between peers, and without domain.key_file there are none"
            );
        }
        let replacement = config.cache.replacement;
        self.parts.shards.set_tables(config, (replacement, protected), policy != "none");
        self.manager.in_use = InUse { policy, routing, metric, replacement };
        self.parts.control.catalog = schemes.strategies.clone();
        self.apply_settings(config);
        self.apply_strategies(strategies);
        self.parts.set_schemes(config, parts);
        let needs_centrality = self.parts.shards.needs_centrality();
        self.parts.with_domain(|domain, local| domain.configure(local, config, needs_centrality));
    }

    fn apply_settings(&mut self, config: &Config) {
        self.manager.configure(&mut self.parts, config);
        self.parts.faces.configure(config);
        self.parts.gate.configure(&mut self.parts.shards, Rules::new(&config.trust));
        let profile = &mut *self.parts.control.profile;
        (profile.limits, profile.regions) = (config.limits.clone(), config.router.regions.clone());
        (profile.hop_limit, profile.unsolicited) =
            (config.router.hop_limit, config.cache.unsolicited);
        let capacity = config.cache.capacity;
        if self.applied.capacity.replace(capacity) != Some(capacity) {
            let (shards, mut io) = self.parts.shards();
            shards.set_settings(&mut io, Settings { capacity, ..shards.settings() });
        }
        if let Some((depot, disk)) = self.parts.control.depot.as_mut().zip(config.disk.as_ref()) {
            depot.capacity = disk.capacity;
            self.share_room();
        }
    }

    fn apply_strategies(&mut self, wanted: BTreeMap<Name, Chosen>) {
        let earlier = std::mem::take(&mut self.applied.strategies);
        for prefix in earlier.keys().filter(|&prefix| !wanted.contains_key(prefix)) {
            self.parts.control.set_strategy(prefix, None);
        }
        for (prefix, chosen) in wanted {
            let name = chosen.name.clone();
            if earlier.get(&prefix) != Some(&name) {
                self.parts.control.set_strategy(&prefix, Some(chosen));
            }
            self.applied.strategies.insert(prefix, name);
        }
    }
}

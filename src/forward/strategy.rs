//! What a forwarding strategy is, and the ones that a router has in use.

use std::collections::BTreeMap;
use std::str::FromStr;
use std::sync::Arc;

use super::memory::Memory;
use super::pending::{Pending, Upstream};
use crate::face::FaceId;
use crate::table::routes::StrategyId;
use crate::wire::{Data, Interest, NackReason, Name};

/// Decides where the Interests under a prefix go. Its triggers are those of NFD.
///
/// One value serves all shards, so it holds only settings. What it learns belongs in the
/// pending entry or in [`Memory`], both of which the router bounds.
#[allow(unused_variables)]
pub trait Strategy: Send + Sync + 'static {
    /// Reads its parameters. The error is shown to whoever chose it.
    fn new(parameters: &Parameters) -> Result<Self, String>
    where
        Self: Sized;

    /// The version in its name, `/localhost/nfd/strategy/NAME/v=VERSION`.
    fn version() -> u64
    where
        Self: Sized,
    {
        1
    }

    /// An Interest from `from` is not in the store, and no cache routing has taken it.
    fn after_interest(&self, pending: &mut Pending<'_>, from: FaceId);

    /// Whether an Interest that comes back in a loop gets a Nack.
    fn nacks_loops(&self) -> bool {
        true
    }

    /// Whether [`Self::after_store_hit`] is wanted. It costs each hit a look-up.
    fn sees_store_hits(&self) -> bool {
        false
    }

    /// The store answers an Interest.
    fn after_store_hit(&self, memory: &mut Memory<'_>, interest: &Interest<'_>, from: FaceId) {}

    /// Data is about to end the entry. `upstream` is the record of its face, if that was asked.
    fn before_satisfy(&self, memory: &mut Memory<'_>, data: &Data<'_>, upstream: Option<Upstream>) {
    }

    /// Data has come for which no entry waits, perhaps because a faster upstream has ended it.
    fn after_late_data(&self, memory: &mut Memory<'_>, data: &Data<'_>, from: FaceId) {}

    /// Whether routes are learnt from its Data. What answers [`Pending::forward`] may then bring
    /// an announcement, and what answers [`Pending::forward_on_route`] gets one for those who
    /// are searching.
    fn learns_routes(&self) -> bool {
        false
    }

    /// An upstream has sent a Nack. Unless this is replaced, the mildest one is passed on once
    /// no upstream is left to wait for.
    fn after_nack(&self, pending: &mut Pending<'_>, from: FaceId, reason: NackReason) {
        pending.pass_on_nacks();
    }

    /// The next hops have changed, after [`Pending::watch_next_hops`].
    fn after_new_next_hop(&self, pending: &mut Pending<'_>) {}

    /// The time of [`Pending::set_timer`] has come.
    fn on_timer(&self, pending: &mut Pending<'_>) {}
}

/// The `KEY~VALUE` components after a strategy's name.
#[derive(Clone, Debug, Default)]
pub struct Parameters(pub(crate) BTreeMap<String, String>);

impl Parameters {
    /// For a strategy that takes none.
    ///
    /// # Errors
    /// A message that names one that is given.
    pub fn expect_none(&self) -> Result<(), String> {
        let refuse = |key| Err(format!("this strategy takes no parameters, and was given {key:?}"));
        self.0.keys().next().map_or(Ok(()), refuse)
    }

    /// A parameter's value, or `default` if it is not given.
    ///
    /// # Errors
    /// A message that names the parameter.
    pub fn get<T: FromStr>(&self, key: &str, default: T) -> Result<T, String> {
        let parse = |text: &String| text.parse().map_err(|_| format!("{key} cannot be {text:?}"));
        self.0.get(key).map_or(Ok(default), parse)
    }
}

/// A strategy with its parameters.
#[derive(Clone)]
pub struct Chosen {
    /// With the version and the parameters.
    pub name: Name,
    pub strategy: Arc<dyn Strategy>,
}

/// The strategies that some prefix has chosen. The first is the default, and always there.
pub struct Strategies {
    /// Each with the number of prefixes that have it.
    all: slab::Slab<(Chosen, usize)>,
    by_name: BTreeMap<Name, StrategyId>,
    /// How many of them see store hits, and how many learn routes.
    hit_watchers: usize,
    learners: usize,
}

impl Strategies {
    pub fn new(default: Chosen) -> Self {
        let mut strategies =
            Self { all: slab::Slab::new(), by_name: BTreeMap::new(), hit_watchers: 0, learners: 0 };
        strategies.acquire(default);
        strategies
    }

    /// A pending entry may outlive its strategy, and then gets another.
    #[inline]
    pub fn get(&self, id: StrategyId) -> &dyn Strategy {
        self.chosen(id).strategy.as_ref()
    }

    #[inline]
    pub fn chosen(&self, id: StrategyId) -> &Chosen {
        &self.all.get(id.0 as usize).unwrap_or_else(|| &self.all[0]).0
    }

    #[inline]
    pub fn any_sees_store_hits(&self) -> bool {
        self.hit_watchers > 0
    }

    #[inline]
    pub fn any_learns_routes(&self) -> bool {
        self.learners > 0
    }

    /// Each call needs its own [`Self::release`].
    pub fn acquire(&mut self, chosen: Chosen) -> StrategyId {
        let id = *self.by_name.entry(chosen.name.clone()).or_insert_with(|| {
            self.hit_watchers += usize::from(chosen.strategy.sees_store_hits());
            self.learners += usize::from(chosen.strategy.learns_routes());
            StrategyId(self.all.insert((chosen, 0)) as u32)
        });
        self.all[id.0 as usize].1 += 1;
        id
    }

    pub fn release(&mut self, id: StrategyId) {
        let index = id.0 as usize;
        let Some((_, users)) = self.all.get_mut(index).filter(|_| index > 0) else { return };
        *users -= 1;
        if *users == 0 {
            let (chosen, _) = self.all.remove(index);
            self.hit_watchers -= usize::from(chosen.strategy.sees_store_hits());
            self.learners -= usize::from(chosen.strategy.learns_routes());
            self.by_name.remove(&chosen.name);
        }
    }
}

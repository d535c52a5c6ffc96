//! What a forwarding strategy is, and the ones that a router has in use.

use std::collections::BTreeMap;
use std::str::FromStr;
use std::sync::Arc;

use super::pending::{Memory, Pending, Upstream};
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

    /// An upstream has sent a Nack. Unless this is replaced, the mildest one is passed on once
    /// no upstream is left to wait for.
    fn after_nack(&self, pending: &mut Pending<'_>, from: FaceId, reason: NackReason) {
        let mildest = pending.upstreams().filter_map(|out| out.nack).min().unwrap_or(reason);
        let mut awaited = pending.upstreams().filter(|out| out.is_pending).map(|out| out.face);
        let awaited_first = (awaited.next(), awaited.next());
        drop(awaited);
        match awaited_first {
            (None, _) => pending.nack_all(mildest),
            // That neighbour and this router would otherwise wait for each other.
            (Some(last), None) => pending.nack(last, mildest),
            _ => {}
        }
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
    /// How many of them see store hits.
    hit_watchers: usize,
}

impl Strategies {
    pub fn new(default: Chosen) -> Self {
        let mut strategies =
            Self { all: slab::Slab::new(), by_name: BTreeMap::new(), hit_watchers: 0 };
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

    /// Each call needs its own [`Self::release`].
    pub fn acquire(&mut self, chosen: Chosen) -> StrategyId {
        let id = *self.by_name.entry(chosen.name.clone()).or_insert_with(|| {
            self.hit_watchers += usize::from(chosen.strategy.sees_store_hits());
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
            self.by_name.remove(&chosen.name);
        }
    }
}

//! The whole `hansel` program with one more forwarding strategy, `sticky`. It stays with the next
//! hop that answered last under a prefix, and tries another when that one takes too long.
//!
//! ```sh
//! cargo run --release --example own_strategy -- run --set 'strategy./video=sticky/patience~50'
//! ```

use std::process::ExitCode;
use std::time::Duration;

use hansel::strategy::{Memory, Parameters, Pending, Strategy, Upstream};
use hansel::wire::{Data, NackReason};
use hansel::{FaceId, Schemes};

/// The settings, which all shards share.
pub struct Sticky {
    patience: Duration,
}

/// What is remembered about a prefix of one component.
#[derive(Default)]
struct Favourite(FaceId);

impl Sticky {
    /// Returns false if every next hop has been tried.
    fn try_another(&self, pending: &mut Pending<'_>) -> bool {
        let name = pending.name().to_name();
        let favourite = pending.memory().longest::<Favourite>(name.view()).map(|it| it.0);
        let hops = pending.next_hops().into_iter().map(|hop| hop.face);
        let untried = hops.filter(|&face| pending.upstream(face).is_none());
        let Some(face) = untried.min_by_key(|&face| Some(face) != favourite) else { return false };
        pending.forward(face);
        pending.set_timer(self.patience);
        true
    }
}

impl Strategy for Sticky {
    fn new(parameters: &Parameters) -> Result<Self, String> {
        Ok(Self { patience: Duration::from_millis(parameters.get("patience", 200)?) })
    }

    fn after_interest(&self, pending: &mut Pending<'_>, from: FaceId) {
        if !self.try_another(pending) {
            match pending.best_hop() {
                Some(face) => pending.forward(face),
                None => pending.nack(from, NackReason::NoRoute),
            }
        }
    }

    fn on_timer(&self, pending: &mut Pending<'_>) {
        self.try_another(pending);
    }

    fn after_nack(&self, pending: &mut Pending<'_>, _: FaceId, reason: NackReason) {
        if !self.try_another(pending) && pending.upstreams().all(|out| !out.is_pending) {
            pending.nack_all(reason);
        }
    }

    fn before_satisfy(&self, memory: &mut Memory<'_>, data: &Data<'_>, from: Option<Upstream>) {
        if let (Some(upstream), Some(prefix)) = (from, data.name.prefixes().nth(1)) {
            *memory.entry(prefix, Duration::from_secs(60)) = Favourite(upstream.face);
        }
    }
}

fn main() -> ExitCode {
    hansel::cli::main(Schemes::default().with_strategy::<Sticky>("sticky"))
}

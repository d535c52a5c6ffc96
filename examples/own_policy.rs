//! The whole `hansel` program with one more placement policy, `spaced`, which leaves a copy at
//! every n-th router below the source.
//!
//! ```sh
//! cargo run --release --example own_policy -- sim config/scenarios/tree-15.toml --sweep cache.policy=lce,spaced
//! cargo run --release --example own_policy -- run --set cache.policy=spaced --set cache.spaced.gap=3
//! ```

use std::num::NonZeroU32;
use std::process::ExitCode;

use hansel::Schemes;
use hansel::placement::{Here, Passing, Placement};
use hansel::wire::{Field, Fields};
use serde::Deserialize;

/// On Data: how many more routers are to let it pass.
const SKIP: Field = Field::USER[0];

/// Read from the table `[cache.spaced]`.
#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Spaced {
    gap: NonZeroU32,
}

impl Default for Spaced {
    fn default() -> Self {
        Self { gap: NonZeroU32::MIN.saturating_add(1) }
    }
}

impl Placement for Spaced {
    fn admit(&mut self, _: &mut Here<'_>, _: &Passing<'_>, fields: &mut Fields) -> bool {
        // Data that comes straight from its source has no such field, which reads as 0.
        let skip = fields.value(SKIP);
        fields.set(SKIP, skip.checked_sub(1).unwrap_or(self.gap.get() - 1));
        skip == 0
    }
}

fn main() -> ExitCode {
    hansel::cli::main(Schemes::default().with_policy::<Spaced>("spaced"))
}

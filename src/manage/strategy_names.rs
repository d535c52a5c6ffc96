//! Strategies as NFD names them, with a version and parameters.

use super::caller::failure;
use crate::config::StrategyName;
use crate::table::routes::Strategy;
use crate::wire::mgmt::{NFD, Response};
use crate::wire::{Component, Name, NameRef};

const VERSION: u64 = 5;

/// The versioned name, with the parameters that differ from the defaults.
pub fn name_of(strategy: Strategy) -> Name {
    let usual = Strategy::new(strategy.kind);
    let parameters = [
        (strategy.initial_ms != usual.initial_ms)
            .then(|| format!("retx-suppression-initial~{}", strategy.initial_ms)),
        (strategy.max_ms != usual.max_ms)
            .then(|| format!("retx-suppression-max~{}", strategy.max_ms)),
        (strategy.multiplier != usual.multiplier)
            .then(|| format!("retx-suppression-multiplier~{}", strategy.multiplier)),
    ];
    let versioned = unversioned(strategy.kind).view().numbered(Component::VERSION, VERSION);
    parameters.iter().flatten().fold(versioned, |name, parameter| {
        name.view().child(Component::generic(parameter.as_bytes()))
    })
}

fn unversioned(kind: StrategyName) -> Name {
    let word: &[u8] = match kind {
        StrategyName::BestRoute => b"best-route",
        StrategyName::Multicast => b"multicast",
    };
    NFD.child(Component::generic(b"strategy")).view().child(Component::generic(word))
}

pub fn parse(name: NameRef<'_>) -> Result<Strategy, Box<Response>> {
    let unknown = || failure(404, "the strategies are best-route and multicast, both in version 5");
    let kinds = [StrategyName::BestRoute, StrategyName::Multicast];
    let found = kinds
        .into_iter()
        .find_map(|kind| Some((kind, name.strip_prefix(unversioned(kind).view())?)));
    let (kind, rest) = found.ok_or_else(unknown)?;
    let mut components = rest.components();
    match components.next().map_or(Some(VERSION), |version| version.number(Component::VERSION)) {
        Some(VERSION) => {}
        Some(..VERSION) => {
            return Err(failure(409, "that version of the strategy is not supported"));
        }
        _ => return Err(unknown()),
    }
    let tuned = components.try_fold(Strategy::new(kind), |strategy, component| {
        Some(match str::from_utf8(component.value).ok()?.split_once('~')? {
            ("retx-suppression-initial", value) => {
                Strategy { initial_ms: value.parse().ok()?, ..strategy }
            }
            ("retx-suppression-max", value) => Strategy { max_ms: value.parse().ok()?, ..strategy },
            ("retx-suppression-multiplier", value) => {
                Strategy { multiplier: value.parse().ok()?, ..strategy }
            }
            _ => strategy,
        })
    });
    let is_sound = |tuned: &Strategy| {
        (1..=tuned.max_ms).contains(&tuned.initial_ms) && (1.0..1e6).contains(&tuned.multiplier)
    };
    tuned.filter(is_sound).ok_or_else(|| failure(409, "the strategy's parameters are not valid"))
}

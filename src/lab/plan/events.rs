//! The failures of a run.

use std::collections::HashMap;
use std::time::Duration;

use rand::Rng;

use super::select::{Selector, some};
use crate::input::Mistake;
use crate::lab::settings;
use crate::lab::topology::Graph;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct PlannedEvent {
    /// From the start of measuring.
    pub after: Duration,
    pub target: Target,
    pub up: bool,
}

/// A position among the graph's nodes or links.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Target {
    Router(usize),
    Link(usize),
}

/// In order of time.
pub fn plan(
    listed: &[settings::Event],
    graph: &Graph,
    selector: &Selector<'_>,
    rng: &mut impl Rng,
) -> Result<Vec<PlannedEvent>, Mistake> {
    let mut events = Vec::new();
    for (index, event) in listed.iter().enumerate() {
        let key = |name: &str| format!("event.{index}.{name}");
        let targets = match (&event.router[..], &event.link[..]) {
            ([_, ..], []) => {
                let routers = selector.select(&key("router"), &event.router, rng)?;
                some(&key("router"), routers)?.into_iter().map(Target::Router).collect()
            }
            ([], [a, b]) => {
                let ends = [selector.named(&key("link"), a)?, selector.named(&key("link"), b)?];
                let link =
                    graph.links.iter().position(|&([a, b], _)| ends == [a, b] || ends == [b, a]);
                let missing =
                    || Mistake::new(key("link"), format!("no link joins `{a}` and `{b}`"));
                vec![Target::Link(link.ok_or_else(missing)?)]
            }
            _ => {
                let message = "needs either `router = \"a\"` or `link = [\"a\", \"b\"]`";
                return Err(Mistake::new(format!("event.{index}"), message));
            }
        };
        if event.up.is_some_and(|up| up.0 <= event.down.0) {
            return Err(Mistake::new(
                key("up"),
                "must be later than `down`; both count from the start of measuring",
            ));
        }
        for target in targets {
            events.push(PlannedEvent { after: event.down.0, target, up: false });
            events.extend(event.up.map(|up| PlannedEvent { after: up.0, target, up: true }));
        }
    }
    events.sort_by_key(|event| (event.after, event.up));
    // Outages that overlap become one.
    let mut outages = HashMap::new();
    events.retain(|event| {
        let open: &mut i32 = outages.entry(event.target).or_default();
        *open += if event.up { -1 } else { 1 };
        *open == i32::from(!event.up)
    });
    Ok(events)
}

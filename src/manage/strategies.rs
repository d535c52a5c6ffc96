//! The `strategy-choice` commands.

use super::call::Call;
use super::caller::{Outcome, failure};
use super::strategy_names::{name_of, parse};
use crate::DropReason;
use crate::wire::mgmt::Parameters;

pub fn set(call: &mut Call<'_>) -> Outcome {
    let name = call.prefix()?;
    let strategy = parse(call.parameters.strategy.clone().unwrap_or_default().view())?;
    let node = &mut call.forwarder.node;
    if node.routes.get(name.view()).is_none() && node.routes.prefix_count() >= node.limits.routes {
        node.drops.count(DropReason::RouteLimit);
        return Err(failure(507, "the router's limits.routes is reached"));
    }
    node.routes.set_strategy(&name, Some(strategy));
    Ok(Some(Parameters {
        name: Some(name),
        strategy: Some(name_of(strategy)),
        ..Parameters::default()
    }))
}

pub fn unset(call: &mut Call<'_>) -> Outcome {
    let name = call.name();
    if name.view().is_empty() {
        return Err(failure(400, "the root always has a strategy"));
    }
    call.forwarder.node.routes.set_strategy(&name, None);
    Ok(Some(Parameters { name: Some(name), ..Parameters::default() }))
}

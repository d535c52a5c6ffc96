//! The `strategy-choice` commands.

use super::call::Call;
use super::caller::{Outcome, failure};
use crate::DropReason;
use crate::strategy::Refusal;
use crate::wire::mgmt::Parameters;

pub fn set(call: &mut Call<'_>) -> Outcome {
    let name = call.prefix()?;
    let catalog = &call.parts.control.catalog;
    let chosen = catalog.by_name(call.parameters.strategy.clone().unwrap_or_default().view());
    let chosen = chosen.map_err(|refusal| match refusal {
        Refusal::Unknown => failure(
            404,
            format!(
                "no such strategy or version; there are {}",
                Vec::from_iter(catalog.words()).join(", ")
            ),
        ),
        Refusal::Unfit(reason) => failure(409, reason),
    })?;
    let parts = &mut *call.parts;
    if parts.control.routes.get(name.view()).is_none()
        && parts.control.routes.prefix_count() >= parts.control.profile.limits.routes
    {
        parts.drops.count(DropReason::RouteLimit);
        return Err(failure(507, "the router's limits.routes is reached"));
    }
    let strategy = Some(chosen.name.clone());
    parts.control.set_strategy(&name, Some(chosen));
    Ok(Some(Parameters { name: Some(name), strategy, ..Parameters::default() }))
}

pub fn unset(call: &mut Call<'_>) -> Outcome {
    let name = call.name();
    if name.view().is_empty() {
        return Err(failure(400, "the root always has a strategy"));
    }
    call.parts.control.set_strategy(&name, None);
    Ok(Some(Parameters { name: Some(name), ..Parameters::default() }))
}

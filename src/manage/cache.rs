//! The commands that concern the store.

use super::call::Call;
use super::caller::{Outcome, failure};
use super::records::{ADMIT, SERVE, store_flags};
use crate::config::Capacity;
use crate::forward::Upkeep;
use crate::scheme::preload::Preloader;
use crate::table::store::Settings;
use crate::wire::Name;
use crate::wire::mgmt::{Parameters, Response};

/// NFD's limit. A reply that names it makes the client ask again.
const ERASE_LIMIT: u64 = 256;

pub fn configure(call: &mut Call<'_>) -> Outcome {
    let Parameters { capacity, flags: given, mask, .. } = call.parameters;
    let (shards, mut io) = call.parts.shards();
    let (mask, earlier) = (mask.unwrap_or(0), shards.settings());
    let flags = (store_flags(earlier) & !mask) | (given.unwrap_or(0) & mask);
    let capacity = capacity.map_or(earlier.capacity, Capacity::Packets);
    shards.set_settings(
        &mut io,
        Settings { capacity, admits: flags & ADMIT != 0, serves: flags & SERVE != 0 },
    );
    let (capacity, flags) = (Some(shards.store().slots()), Some(store_flags(shards.settings())));
    Ok(Some(Parameters { capacity, flags, ..Parameters::default() }))
}

/// Pinned packets stay: they are released by whoever pinned them.
pub fn erase(call: &mut Call<'_>) -> Outcome {
    let (name, wanted) = (call.name(), call.parameters.count.unwrap_or(u64::MAX));
    if wanted == 0 {
        return Err(failure(400, "the count must be above 0"));
    }
    let (shards, mut io) = call.parts.shards();
    let (mut erased, mut has_more) = (0, false);
    shards.with_stores(&mut io, |store| {
        let left = wanted.min(ERASE_LIMIT + 1) - erased;
        let unpinned = store.under(name.view()).filter(|(_, stored)| !stored.is_pinned());
        for handle in unpinned.take(left as usize).map(|(handle, _)| handle).collect::<Vec<_>>() {
            has_more |= erased == ERASE_LIMIT;
            erased += u64::from(!has_more && store.remove(handle));
        }
    });
    let (capacity, count) = (has_more.then_some(ERASE_LIMIT), Some(erased));
    Ok(Some(Parameters { name: Some(name), capacity, count, ..Parameters::default() }))
}

pub fn preload(call: &mut Call<'_>) -> Outcome {
    with_preloader(call, |preloader, cx, name| {
        preloader.add(cx, name).map_err(|reason| failure(400, reason))
    })
}

pub fn unpin(call: &mut Call<'_>) -> Outcome {
    with_preloader(call, |preloader, cx, name| {
        preloader
            .remove(cx, name)
            .then_some(())
            .ok_or_else(|| failure(404, "that name is not preloaded"))
    })
}

fn with_preloader(
    call: &mut Call<'_>,
    act: impl Fn(&mut Preloader, &mut Upkeep<'_>, &Name) -> Result<(), Box<Response>>,
) -> Outcome {
    let name = call.name();
    let (shards, mut io) = call.parts.shards();
    let mut result = Err(failure(501, "advance delivery is not running"));
    shards.visit(&mut io, |preloader, cx| {
        if cx.owns(name.view()) {
            result = act(preloader, cx, &name);
        }
    });
    result?;
    Ok(Some(Parameters { name: Some(name), ..Parameters::default() }))
}

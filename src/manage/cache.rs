//! The commands that concern the store.

use super::call::Call;
use super::caller::{Outcome, failure};
use super::records::{ADMIT, SERVE, store_flags};
use crate::config::Capacity;
use crate::forward::Node;
use crate::scheme::find_mut;
use crate::scheme::preload::Preloader;
use crate::table::store::Usage;
use crate::wire::Name;
use crate::wire::mgmt::{Parameters, Response};

/// NFD's limit. A reply that names it makes the client ask again.
const ERASE_LIMIT: u64 = 256;

pub fn configure(call: &mut Call<'_>) -> Outcome {
    let Parameters { capacity, flags: given, mask, .. } = call.parameters;
    let store = &mut call.forwarder.node.store;
    if let Some(packets) = capacity {
        store.capacity = Capacity::Packets(packets);
        store.make_room(Usage::default());
    }
    let mask = mask.unwrap_or(0);
    let wanted = (store_flags(store) & !mask) | (given.unwrap_or(0) & mask);
    (store.admits, store.serves) = (wanted & ADMIT != 0, wanted & SERVE != 0);
    Ok(Some(Parameters {
        capacity: Some(store.slots()),
        flags: Some(store_flags(store)),
        ..Parameters::default()
    }))
}

/// Pinned packets stay: they are released by whoever pinned them.
pub fn erase(call: &mut Call<'_>) -> Outcome {
    let (name, wanted) = (call.name(), call.parameters.count.unwrap_or(u64::MAX));
    if wanted == 0 {
        return Err(failure(400, "the count must be above 0"));
    }
    let store = &mut call.forwarder.node.store;
    let unpinned = store.table.under(name.view()).filter(|&slot| !store.table[slot].is_pinned());
    let mut slots: Vec<_> = unpinned.take(wanted.min(ERASE_LIMIT + 1) as usize).collect();
    let has_more = slots.len() as u64 > ERASE_LIMIT;
    slots.truncate(ERASE_LIMIT as usize);
    slots.iter().for_each(|&slot| store.remove(slot));
    let (capacity, count) = (has_more.then_some(ERASE_LIMIT), Some(slots.len() as u64));
    Ok(Some(Parameters { name: Some(name), capacity, count, ..Parameters::default() }))
}

pub fn preload(call: &mut Call<'_>) -> Outcome {
    with_preloader(call, |preloader, node, name| {
        preloader.add(node, name).map_err(|reason| failure(400, reason))
    })
}

pub fn unpin(call: &mut Call<'_>) -> Outcome {
    with_preloader(call, |preloader, node, name| {
        preloader
            .remove(node, name)
            .then_some(())
            .ok_or_else(|| failure(404, "that name is not preloaded"))
    })
}

fn with_preloader(
    call: &mut Call<'_>,
    act: impl FnOnce(&mut Preloader, &mut Node, &Name) -> Result<(), Box<Response>>,
) -> Outcome {
    let name = call.name();
    let preloader = find_mut(&mut call.forwarder.schemes)
        .ok_or_else(|| failure(501, "advance delivery is not running"))?;
    act(preloader, &mut call.forwarder.node, &name)?;
    Ok(Some(Parameters { name: Some(name), ..Parameters::default() }))
}

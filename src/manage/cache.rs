//! The commands that concern the store.

use super::call::Call;
use super::caller::{Outcome, failure};
use super::records::{ADMIT, SERVE, store_flags};
use crate::config::Capacity;
use crate::scheme::preload::{Preloader, objection};
use crate::table::store::Settings;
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
    let (capacity, flags) =
        (Some(shards.store().memory_slots()), Some(store_flags(shards.settings())));
    Ok(Some(Parameters { capacity, flags, ..Parameters::default() }))
}

/// NFD's command counts packets, and this one bytes.
pub fn resize(call: &mut Call<'_>) -> Outcome {
    let capacity = Capacity::Bytes(call.parameters.capacity.unwrap_or(0));
    let (shards, mut io) = call.parts.shards();
    shards.set_settings(&mut io, Settings { capacity, ..shards.settings() });
    Ok(Some(call.parameters.clone()))
}

/// Pinned packets stay: they are released by whoever pinned them.
pub fn erase(call: &mut Call<'_>) -> Outcome {
    let (name, wanted) = (call.name(), call.parameters.count.unwrap_or(u64::MAX));
    if wanted == 0 {
        return Err(failure(400, "the count must be above 0"));
    }
    need_whole_store(call)?;
    let (shards, mut io) = call.parts.shards();
    let (mut erased, mut has_more) = (0, false);
    shards.with_stores(&mut io, |store| {
        let (count, is_more) = store.erase(name.view(), wanted.min(ERASE_LIMIT) as usize - erased);
        (erased, has_more) = (erased + count, has_more || is_more);
    });
    let (capacity, count) =
        ((has_more && wanted > ERASE_LIMIT).then_some(ERASE_LIMIT), Some(erased as u64));
    confirm(call, Parameters { name: Some(name), capacity, count, ..Parameters::default() })
}

pub fn preload(call: &mut Call<'_>) -> Outcome {
    let name = call.name();
    let ((shards, mut io), mut others) = (call.parts.shards(), 0);
    shards.visit::<Preloader>(&mut io, |preloader, cx| others += preloader.others(cx, &name));
    if let Some(reason) = objection(name.view(), others) {
        return Err(failure(400, reason));
    }
    shards.visit::<Preloader>(&mut io, |preloader, cx| preloader.command(cx, &name));
    confirm(call, Parameters { name: Some(name), ..Parameters::default() })
}

pub fn unpin(call: &mut Call<'_>) -> Outcome {
    let name = call.name();
    need_whole_store(call)?;
    let ((shards, mut io), mut was_there) = (call.parts.shards(), false);
    shards.visit::<Preloader>(&mut io, |preloader, cx| was_there |= preloader.remove(cx, &name));
    if !was_there {
        return Err(failure(404, "that name is not preloaded"));
    }
    confirm(call, Parameters { name: Some(name), ..Parameters::default() })
}

/// What is taken away now would come back with the rest of the disk.
fn need_whole_store(call: &Call<'_>) -> Result<(), Box<Response>> {
    match call.parts.shards.store().tier.is_loading {
        true => {
            Err(failure(503, "the cache on disk is still being loaded; try again in a few seconds"))
        }
        false => Ok(()),
    }
}

fn confirm(call: &mut Call<'_>, body: Parameters) -> Outcome {
    call.manager.receipts.hold(call.parts, call.caller, body)
}

//! Speaking for a producer that is away: which version of a name this router can supply whole.

use crate::forward::Context;
use crate::table::Named;
use crate::table::store::Stored;
use crate::wire::rdr::{self, Metadata};
use crate::wire::{Component, Data, NameRef};

/// Earlier versions leave a store first, so few are ever there.
const MOST_SEARCHED: usize = 256;

/// The metadata of the newest whole copy above a version. `pinned` is that of a preload.
pub fn newest(
    cx: &Context<'_>,
    name: NameRef<'_>,
    above: Option<u64>,
    pinned: Option<&[u8]>,
) -> Option<Metadata> {
    let parse = |wire: &[u8]| Metadata::parse(&Data::parse(wire).ok()?);
    let pinned =
        pinned.and_then(parse).filter(|metadata| version(metadata.name.view(), name) > above);
    let first =
        name.numbered(Component::VERSION, above.map_or(Some(0), |above| above.checked_add(1))?);
    let firsts = cx.store().iter_from(first.view()).map(|(_, stored)| stored).take(MOST_SEARCHED);
    let copies = firsts.map_while(|stored| Some((stored, object_of(stored, name)?)));
    let Some((stored, object)) = copies.filter(|(stored, _)| is_complete(stored)).last() else {
        return pinned;
    };
    if pinned.as_ref().is_some_and(|pinned| pinned.name.view() >= object) {
        return pinned;
    }
    // A file's size, mode and time are known only if the reply that named it is still here.
    let request = rdr::request_name(name);
    let replies = cx.store().under(request.view()).take(MOST_SEARCHED);
    let replies = replies.filter_map(|(_, stored)| parse(stored.packet(0)?.wire()));
    let described = replies.filter(|metadata| metadata.name.view() == object).last();
    Some(described.unwrap_or_else(|| Metadata {
        name: object.to_name(),
        last: stored.last(),
        ..Metadata::default()
    }))
}

fn version(object: NameRef<'_>, name: NameRef<'_>) -> Option<u64> {
    object
        .split_number(Component::VERSION)
        .filter(|&(rest, _)| rest == name)
        .map(|(_, version)| version)
}

fn object_of<'a>(stored: &'a Stored, name: NameRef<'_>) -> Option<NameRef<'a>> {
    let object =
        stored.name().split_number(Component::SEGMENT).map_or(stored.name(), |(object, _)| object);
    version(object, name).map(|_| object)
}

/// Where each packet is an object, a first segment is whole by itself and its file is not.
fn is_complete(stored: &Stored) -> bool {
    let is_first = matches!(stored.name().split_number(Component::SEGMENT), Some((_, 0)));
    is_first && stored.is_whole() && (!stored.is_single() || stored.is_final())
}

//! One copy per path: a hit moves the copy one router down. `push` brings it back up.

use super::book::Book;
use super::known::{CopyNotes, PRODUCER_HOPS};
use crate::face::Peer;
use crate::forward::{Arrival, Context, Hit, Request};
use crate::scheme::routing::bounds::LONGEST_NAME;
use crate::table::Named;
use crate::wire::{Field, Fields};

/// On an Interest: 1 once it has passed a trail, else 0. It is missing if no router so far could take a copy.
const TRAIL_BELOW: Field = Field::of(920);
/// On Data: the router that receives it is to store it.
const STORE_NEXT: Field = Field::of(920);

/// The router just below the lowest copy or trail stores; with neither, the first below the producer.
pub fn is_to_store(arrival: &mut Arrival<'_>) -> bool {
    let is_first = arrival.hops == 1 && !arrival.fields.has(PRODUCER_HOPS);
    let is_turn = arrival.fields.take(STORE_NEXT).is_some()
        || (is_first && arrival.sent.get(TRAIL_BELOW) == Some(0));
    // A router without room passes its turn down.
    if is_turn && !arrival.storable && !arrival.is_uncacheable {
        arrival.fields.set(STORE_NEXT, 1);
    }
    is_turn
}

pub fn mark_data(arrival: &Arrival<'_>, asked: &Fields, fields: &mut Fields) {
    let has_lowest_trail =
        arrival.sent.get(TRAIL_BELOW) == Some(1) && asked.get(TRAIL_BELOW) == Some(0);
    if has_lowest_trail && !arrival.store {
        fields.set(STORE_NEXT, 1);
    }
}

pub fn mark_interest(book: &Book, cx: &Context<'_>, request: &Request<'_>, onward: &mut Fields) {
    let below = onward.take(TRAIL_BELOW);
    let can_be_stored = below.is_some() || cx.store().slots() > 0;
    if request.is_ordinary() && can_be_stored {
        let has_trail = below > Some(0)
            || book.leads_on(cx.faces(), request.address.object, Some(request.face));
        onward.set(TRAIL_BELOW, has_trail.into());
    }
}

/// Returns the peer that gets the copy, if that leaves with this answer. A file leaves only once
/// the peer has reported all of it.
pub fn move_down(
    book: &Book,
    cx: &Context<'_>,
    request: &Request<'_>,
    hit: &mut Hit,
) -> Option<Peer> {
    let is_wanted = request.is_ordinary() && request.fields.get(TRAIL_BELOW) == Some(0);
    let peer = request.peer.filter(|_| is_wanted && book.can_expect_more(cx))?;
    hit.reply.set(STORE_NEXT, 1);
    let stored = cx.store().get(hit.handle)?;
    if !stored.is_single() {
        hit.notes.set_heir(peer.id);
        return None;
    }
    let can_leave = !stored.is_pinned()
        && !stored.is_private()
        && stored.name().as_bytes().len() <= LONGEST_NAME;
    hit.keeps_copy &= !can_leave;
    can_leave.then_some(peer)
}

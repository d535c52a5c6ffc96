//! One copy per path: a hit moves the copy one router down, and an eviction pushes it back up.

use super::book::{Above, BUSY_BACKLOG, Book, GATHERING};
use super::known::{CopyNotes, PRODUCER_HOPS, put_distance, read_distance};
use crate::face::{Peer, Record};
use crate::forward::{Arrival, Context, Hit, Request, Upkeep};
use crate::scheme::routing::bounds::LONGEST_NAME;
use crate::table::Named;
use crate::table::store::{Change, Details, Event};
use crate::wire::tlv::{Put, Reader};
use crate::wire::{Data, Field, Fields, MAX_PACKET};

/// On an Interest: 1 once it has passed a trail, else 0. It is missing if no router so far could take a copy.
const TRAIL_BELOW: Field = Field::of(920);
/// On Data: the router that receives it is to store it.
const STORE_NEXT: Field = Field::of(920);

/// An age, the sender's distance to the producer, and a Data.
pub const PUSH_UP: Record = Record(6);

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
        let has_trail =
            below > Some(0) || book.leads_on(cx.faces(), request.key, Some(request.face));
        onward.set(TRAIL_BELOW, has_trail.into());
    }
}

#[derive(Default)]
pub struct Mover {
    /// The peer to which the copy goes that is leaving in this step.
    heir: Option<Peer>,
    record: Vec<u8>,
    pub push_ups: u64,
}

impl Mover {
    pub fn move_down(
        &mut self,
        book: &Book,
        cx: &Context<'_>,
        request: &Request<'_>,
        hit: &mut Hit,
    ) {
        let is_wanted = request.is_ordinary() && request.fields.get(TRAIL_BELOW) == Some(0);
        let Some(peer) = request.peer.filter(|_| is_wanted && book.can_expect_more(cx)) else {
            return;
        };
        hit.reply.set(STORE_NEXT, 1);
        let can_leave = cx.store().get(hit.handle).is_some_and(|stored| {
            !stored.is_pinned()
                && !stored.is_private()
                && stored.name().as_bytes().len() <= LONGEST_NAME
        });
        if can_leave {
            (self.heir, hit.keeps_copy) = (Some(peer), false);
        }
    }

    /// Returns whether the change was an eviction that went to the router above.
    pub fn on_store_change(
        &mut self,
        book: &mut Book,
        cx: &mut Upkeep<'_>,
        change: &Change,
    ) -> bool {
        let (key, Some(stored)) = (change.name.key(), &change.left) else { return false };
        let producer = stored.notes().producer();
        if let Some(peer) = self.heir.take() {
            book.expect(cx, key, stored.notes(), peer);
        }
        // Each push lowers the hops to the producer, so even a loop of routes comes to an end.
        if change.event != Event::Evicted
            || producer.hops == 0
            || book.leads_on(cx.faces(), key, None)
        {
            return false;
        }
        let upstream = cx.upstream(key.name).and_then(|face| cx.faces().peer_on(face));
        let Some(peer) = upstream.filter(|&peer| cx.faces().backlog(peer) < BUSY_BACKLOG) else {
            return false;
        };
        self.record.clear();
        self.record.put_varnum(stored.age_ms(cx.now()).into());
        put_distance(&mut self.record, producer);
        self.record.extend_from_slice(stored.wire());
        cx.tell(peer, PUSH_UP, &self.record, GATHERING);
        cx.count_payload(peer, stored.wire().len());
        self.push_ups += 1;
        true
    }
}

/// A router that does not move copies itself only learns that this one has gone.
pub fn on_push_up(
    book: &mut Book,
    cx: &mut Upkeep<'_>,
    peer: Peer,
    mut body: Reader<'_>,
    takes_it: bool,
) -> Option<()> {
    let under_way_ms = peer.delay.div_ceil(1000).saturating_add(GATHERING.as_millis() as u32);
    let mut details = Details {
        age_ms: body.number::<u32>()?.saturating_add(under_way_ms),
        ..Details::default()
    };
    details.notes.set_producer(read_distance(&mut body)?.minus_link(peer.delay));
    let data = Data::parse(body.0)
        .ok()
        .filter(|data| !data.name.is_scoped() && data.wire.len() <= MAX_PACKET)?;
    if !cx.owns(data.name) {
        return Some(());
    }
    let (key, now) = (cx.key(data.name), cx.now());
    book.erase_out(key, peer);
    if takes_it
        && cx.store().settings.admits
        && !book.leads_on(cx.faces(), key, None)
        && cx.store().find(key).is_none()
    {
        cx.store_mut().insert(now, &data, key, details);
    }
    book.reconcile(cx, key, Above::AsRecorded);
    Some(())
}

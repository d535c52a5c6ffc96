//! Pushing an evicted copy up to the next router.
//!
//! A packet travels in a record, once it is in memory. A file stays in the store, beyond its capacity, while the router
//! above fetches it at its own pace.

use std::time::Duration;

use super::book::{Above, Book, GATHERING};
use super::known::{CopyNotes, put_distance, read_distance};
use crate::Time;
use crate::face::{FaceId, Features, Peer, PeerId, Record};
use crate::forward::{Arrival, Context, Detour, Notice, Request, Steer, Upkeep};
use crate::scheme::errand::{Answer, Errands, PATIENCE, Sender};
use crate::table::store::{Change, Details, Event, Handle, Packet};
use crate::table::{Distance, Key, Usage};
use crate::wire::tlv::{Put, Reader};
use crate::wire::{Data, Field, Fields, MAX_PACKET, Name, NameRef, background, lane};

/// An age, the sender's distance to the producer, and a Data.
pub const PUSH_UP: Record = Record(6);
/// "Take this": an object, the sender's distance to the producer, and its packets and bytes.
pub const TAKE: Record = Record(8);
/// The answer: that object, and one of [`outcome`].
pub const TAKEN: Record = Record(9);

mod outcome {
    pub const STORED: u8 = 0;
    pub const NOT_WANTED: u8 = 1;
    pub const FAILED: u8 = 2;
}

const FACE: FaceId = FaceId(14);
/// What the files that are leaving may take beyond the store's free room, in all shards.
const OVERDRAFT: u64 = 64 << 20;
const MOST_DEPARTURES: usize = 256;
const TICK: Duration = Duration::from_millis(5);

struct Departure {
    handle: Handle,
    peer: PeerId,
    /// When it began, or last moved on.
    progress: Time,
    /// For one packet, or a peer that cannot fetch: the next segment to send in a record.
    next: Option<u64>,
}

struct Pull {
    first: Name,
    peer: PeerId,
    producer: Distance,
}

#[derive(Default)]
pub struct Pusher {
    departures: Vec<Departure>,
    tick: Time,
    pulls: Errands<Pull>,
    record: Vec<u8>,
    pub push_ups: u64,
    /// Copies that should have gone up, and did not arrive.
    pub lost: u64,
}

/// The peer toward an object's producer.
pub fn above(cx: &Context<'_>, name: NameRef<'_>) -> Option<Peer> {
    cx.faces().peer_on(cx.upstream(name)?)
}

impl Pusher {
    /// Returns whether the change was an eviction of which the router above now knows.
    pub fn on_store_change(&mut self, book: &Book, cx: &mut Upkeep<'_>, change: &Change) -> bool {
        let (key, is_leaving) = (change.name.key(), change.event == Event::Leaving);
        let stored = match (change.event, &change.left) {
            (Event::Evicted, Some((left, notes)))
                if left.only().is_some_and(|it| !it.is_suspect) =>
            {
                Some((left, *notes))
            }
            _ if is_leaving => {
                cx.store().get(change.handle).map(|it| (it, cx.store().notes(change.handle)))
            }
            _ => None,
        };
        let Some((producer, size)) = stored.map(|(it, notes)| (notes.producer(), it.held())) else {
            return false;
        };
        // Each push lowers the hops to the producer, so even a loop of routes comes to an end.
        let heir = above(cx, key.name)
            .filter(|_| producer.hops > 0 && !book.leads_on(cx.faces(), key, None));
        let has_room = |&peer: &Peer| {
            if is_leaving {
                self.departures.len() < MOST_DEPARTURES
            } else {
                !cx.faces().is_busy(peer)
            }
        };
        let Some(peer) = heir.filter(has_room) else {
            self.lost += u64::from(heir.is_some());
            cx.store_mut().dismiss(change.handle);
            return false;
        };
        self.push_ups += 1;
        if let Some(packet) = change.left.as_ref().and_then(|(left, _)| left.only()) {
            encode_packet(&mut self.record, cx.now(), packet, producer);
            cx.tell(peer, PUSH_UP, &self.record, GATHERING);
            cx.count_payload(peer, packet.wire().len());
            return true;
        }
        let can_fetch = size.packets > 1 && peer.features.has(Features::OBJECTS);
        if can_fetch {
            self.record.clear();
            self.record.put_sized(key.name.as_bytes());
            put_distance(&mut self.record, producer);
            [size.packets, size.bytes]
                .into_iter()
                .for_each(|number| self.record.put_varnum(number));
            cx.tell(peer, TAKE, &self.record, Duration::ZERO);
        }
        let next = (!can_fetch).then_some(0);
        self.departures.push(Departure {
            handle: change.handle,
            peer: peer.id,
            progress: cx.now(),
            next,
        });
        false
    }

    /// A router that does not move copies itself takes none.
    pub fn on_record(
        &mut self,
        book: &mut Book,
        cx: &mut Upkeep<'_>,
        peer: Peer,
        (record, mut body): (Record, Reader<'_>),
        moves_copies: bool,
    ) -> Option<()> {
        if record == PUSH_UP {
            return on_push_up(book, cx, peer, body, moves_copies);
        }
        let key = cx.key(body.name().filter(|name| !name.is_scoped())?);
        if record == TAKEN {
            let is_it = |it: &mut Departure| {
                it.peer == peer.id
                    && cx.store().key(it.handle).is_some_and(|own| own.name == key.name)
            };
            let (outcome, ended) =
                (body.number::<u8>()?, self.departures.extract_if(.., is_it).next());
            if let Some(departure) = ended {
                self.lost += u64::from(outcome == outcome::FAILED);
                cx.store_mut().dismiss(departure.handle);
            }
            return Some(());
        }
        let producer = read_distance(&mut body)?.minus_link(peer.delay);
        let size = Usage { packets: body.number()?, bytes: body.number()? };
        if !cx.owns(key.name) {
            return Some(());
        }
        let is_here = cx
            .store()
            .find(key)
            .is_some_and(|(_, stored)| stored.is_whole() && !stored.is_leaving());
        let pull = Pull { first: key.name.to_name(), peer: peer.id, producer };
        if is_here || !(moves_copies && wants(book, cx, key, peer) && cx.store().could_hold(size)) {
            answer(cx, &pull, outcome::NOT_WANTED);
        } else if !self.pulls.begin(cx.now(), key.name, Pull { first: pull.first.clone(), ..pull })
        {
            answer(cx, &pull, outcome::FAILED);
        }
        Some(())
    }

    /// Sends this router's own Interests for a file to the peer that has offered it.
    pub fn steer(&self, cx: &Context<'_>, request: &Request<'_>) -> Option<Steer> {
        if request.face != FACE {
            return None;
        }
        let peer = self.pulls.note(request.key.name).and_then(|pull| cx.faces().peer(pull.peer));
        Some(peer.map_or(Steer::Pass, |peer| {
            Steer::Detour(Detour { face: peer.face, lane: lane::TRAIL, patience: PATIENCE })
        }))
    }

    /// The distance to the producer, if this is a segment of a file that is being taken.
    #[inline]
    pub fn pulled(&self, arrival: &Arrival<'_>) -> Option<Distance> {
        let is_own = arrival.lane() == lane::TRAIL && !arrival.sent.is_from_consumer();
        is_own.then(|| self.pulls.note(arrival.data.name)).flatten().map(|pull| pull.producer)
    }

    pub fn on_notice(&mut self, cx: &mut Upkeep<'_>, notice: &Notice) {
        if let Some(answer) = Answer::of(notice, FACE) {
            self.pulls.take(cx.now(), &answer);
        }
    }

    pub fn deadline(&self) -> Time {
        self.pulls.deadline().min(if self.departures.is_empty() { Time::NEVER } else { self.tick })
    }

    pub fn on_timeout(&mut self, cx: &mut Upkeep<'_>) {
        let fields = Fields::NONE.with(Field::LANE, lane::TRAIL).with(Field::BUDGET, 1);
        let sender =
            Sender { face: FACE, fields: fields.with(Field::BACKGROUND, background::FETCH) };
        for (pull, _) in self.pulls.run(cx, &sender) {
            let is_here = cx
                .store()
                .find(cx.key(pull.first.view()))
                .is_some_and(|(_, stored)| stored.is_whole());
            answer(cx, &pull, if is_here { outcome::STORED } else { outcome::FAILED });
        }
        if self.tick <= cx.now() {
            self.tick = cx.now() + TICK;
            self.see_off(cx);
        }
    }

    pub fn stop(&mut self, cx: &mut Upkeep<'_>) {
        self.departures.drain(..).for_each(|departure| cx.store_mut().dismiss(departure.handle));
    }

    fn see_off(&mut self, cx: &mut Upkeep<'_>) {
        for index in (0..self.departures.len()).rev() {
            let Some(has_arrived) = self.advance(cx, index) else { continue };
            self.lost += u64::from(!has_arrived);
            cx.store_mut().dismiss(self.departures.remove(index).handle);
        }
    }

    /// Returns whether a departure has arrived, if it has ended.
    fn advance(&mut self, cx: &mut Upkeep<'_>, index: usize) -> Option<bool> {
        let (store, departure) = (cx.store(), &mut self.departures[index]);
        let Some(stored) = store.get(departure.handle).filter(|stored| stored.is_leaving()) else {
            return Some(true);
        };
        let (leaving, overdraft) = (store.leaving(), OVERDRAFT / cx.shard_count() as u64);
        let free = store
            .slots()
            .saturating_sub(store.usage().packets)
            .saturating_mul(leaving.bytes / leaving.packets);
        let is_stalled = cx.now() > departure.progress.max(stored.used()) + 2 * PATIENCE;
        let Some(peer) = cx
            .faces()
            .peer(departure.peer)
            .filter(|_| !is_stalled && leaving.bytes <= overdraft.saturating_add(free))
        else {
            return Some(false);
        };
        while let Some(next) = departure.next.filter(|_| !cx.faces().is_busy(peer)) {
            let stored = cx.store().get(departure.handle)?;
            let Some(segment) = stored.indexes_from(next).next() else { return Some(true) };
            let now = cx.now();
            let Some(packet) = stored.packet(segment) else {
                return (!cx.store_mut().summon(now, departure.handle, segment)).then_some(false);
            };
            if packet.is_suspect {
                return Some(false);
            }
            encode_packet(
                &mut self.record,
                now,
                packet,
                cx.store().notes(departure.handle).producer(),
            );
            (departure.next, departure.progress) = (Some(segment + 1), cx.now());
            let payload = packet.wire().len();
            cx.count_payload(peer, payload);
            cx.tell(peer, PUSH_UP, &self.record, Duration::ZERO);
        }
        None
    }
}

fn encode_packet(record: &mut Vec<u8>, now: Time, packet: &Packet, producer: Distance) {
    record.clear();
    record.put_varnum(packet.age_ms(now).into());
    put_distance(record, producer);
    record.extend_from_slice(packet.wire());
}

fn answer(cx: &mut Upkeep<'_>, pull: &Pull, outcome: u8) {
    if let Some(peer) = cx.faces().peer(pull.peer) {
        let mut body = Vec::new();
        body.put_sized(pull.first.view().as_bytes());
        body.put_varnum(outcome.into());
        cx.tell(peer, TAKEN, &body, Duration::ZERO);
    }
}

/// Another copy below makes this one needless.
fn wants(book: &Book, cx: &Context<'_>, object: Key<'_>, from: Peer) -> bool {
    cx.store().settings.admits && !book.leads_on(cx.faces(), object, Some(from.face))
}

fn on_push_up(
    book: &mut Book,
    cx: &mut Upkeep<'_>,
    peer: Peer,
    mut body: Reader<'_>,
    moves_copies: bool,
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
    let located = cx.store().locate(cx.key(data.name));
    let address = located.address();
    book.erase_out(address.object, peer);
    if moves_copies && wants(book, cx, address.object, peer) && cx.store().packet(address).is_none()
    {
        details.notes.is_handed_over = above(cx, data.name).is_some();
        cx.store_pushed(peer, &data, details);
    }
    book.reconcile(cx, address.object, Above::AsRecorded);
    Some(())
}

//! One shard's part in mirroring: it counts requests, holds mirrors and leads Interests to them.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::board::{LONGEST_NAME, Listing, Shape};
use super::guide::Guides;
use super::host::Host;
use super::settings::Settings;
use crate::config::Config;
use crate::face::FaceId;
use crate::forward::{Arrival, Context, Detour, Hit, Notice, Request, Scheme, Steer, Upkeep};
use crate::scheme::errand::{Answer, Sender};
use crate::status::{self, Status};
use crate::table::{Named, Tally, Usage};
use crate::wire::{
    Component, Data, Field, Fields, InterestBuilder, NameRef, background, lane, rdr,
};
use crate::{DropReason, Time};

/// On an Interest: no mirror can help it, so it follows the original routes.
const NO_MIRROR: Field = Field::of(936);
const FACE: FaceId = FaceId(11);

/// Where the domain stands in its rounds.
#[derive(Clone, Copy, Debug, Default)]
pub struct Clock {
    pub round: u64,
    pub began: Time,
    /// How long a round is expected to take.
    pub cycle: Duration,
}

impl Clock {
    pub fn describe(self, now: Time, holder: &str, held: Listing<'_>) -> status::Mirror {
        let expiry = self.began + self.cycle * held.ends.saturating_sub(self.round).min(16) as u32;
        let Usage { packets, bytes } = held.shape.size;
        let (object, holder) = (held.object.to_name(), holder.into());
        status::Mirror {
            object,
            holder,
            packets,
            bytes,
            hits: held.requests,
            expires_ms: expiry.millis_since(now),
        }
    }
}

pub struct Keeper {
    settings: Settings,
    router: String,
    /// The requests of this round in all shards, and those of this shard that came to this gateway.
    requests: Arc<AtomicU64>,
    pub arrived: Tally<Shape>,
    pub clock: Clock,
    pub is_gateway: bool,
    pub host: Host,
    pub guides: Guides,
    hits: u64,
}

/// The object to which a name belongs, and whether it is that object's first packet.
fn object_of(name: NameRef<'_>) -> (NameRef<'_>, bool) {
    name.split_number(Component::SEGMENT)
        .map_or((name, true), |(object, segment)| (object, segment == 0))
}

fn leads_outside(cx: &Context<'_>, face: FaceId) -> bool {
    cx.faces().get(face).is_some_and(|face| face.peer.is_none() && face.distance > 0)
}

fn sender() -> Sender {
    Sender {
        face: FACE,
        fields: Fields::NONE.with(Field::BACKGROUND, background::FETCH).with(NO_MIRROR, 1),
    }
}

impl Keeper {
    pub fn new(settings: Settings, requests: Arc<AtomicU64>) -> Self {
        let (router, clock, host, guides) = Default::default();
        Self {
            settings,
            router,
            requests,
            arrived: Tally::new(1),
            clock,
            is_gateway: false,
            host,
            guides,
            hits: 0,
        }
    }

    /// Counts a request for an object from outside, by its first packet. The gateway's own cache
    /// may have answered it. Returns false if another object's count had to go.
    fn count(&mut self, data: &Data<'_>) -> bool {
        let (object, is_first) = object_of(data.name);
        if !is_first
            || object.as_bytes().len() > LONGEST_NAME
            || data.content_type == Data::APPLICATION_NACK
            || rdr::parse_reply(data).is_some()
        {
            return true;
        }
        self.requests.fetch_add(1, Relaxed);
        let had_room = self.arrived.add(object);
        let is_segmented = object != data.name;
        let packets =
            data.last_segment().filter(|_| is_segmented).map_or(1, |last| last.saturating_add(1));
        if let Some(shape) = self.arrived.note_mut(object) {
            *shape = Shape { is_segmented, size: Usage::of(data.wire.len()).times(packets) };
        }
        had_room
    }

    fn pass_on_news(&self, cx: &mut Context<'_>) {
        if self.host.has_news {
            cx.alert();
        }
    }
}

impl Scheme for Keeper {
    fn configure(&mut self, cx: &mut Upkeep<'_>, _: &Config) {
        if self.router.is_empty() {
            (self.router, self.arrived) =
                (cx.router_name().into(), Tally::new(cx.limit(|limits| limits.mirror_counters)));
        }
    }

    fn stop(&mut self, cx: &mut Upkeep<'_>) {
        self.host.release_all(cx);
    }

    fn on_hit(&mut self, cx: &mut Context<'_>, request: &Request<'_>, hit: &mut Hit) {
        let Some(stored) = cx.store().get(hit.handle).filter(|_| request.is_from_consumer()) else {
            return;
        };
        let (object, is_first) = object_of(stored.name());
        let begins = is_first && hit.progress.begins;
        if let Some(mirror) = self.host.complete_mut(object).filter(|_| stored.is_pinned()) {
            self.hits += 1;
            mirror.hits += u64::from(begins);
            mirror.hits_this_round += u64::from(begins);
            self.requests.fetch_add(begins.into(), Relaxed);
        } else if begins
            && self.is_gateway
            && cx.upstream(stored.name()).is_some_and(|face| leads_outside(cx, face))
            && let Some(Ok(data)) = stored.packet(0).map(|first| Data::parse(first.wire()))
            && !self.count(&data)
        {
            cx.count_drop(DropReason::MirrorCounterLimit);
        }
    }

    fn steer(&mut self, cx: &mut Context<'_>, request: &Request<'_>, onward: &mut Fields) -> Steer {
        let is_guided = request.lane() == lane::MIRROR
            || (request.is_ordinary() && !request.fields.has(NO_MIRROR));
        if !is_guided || self.guides.is_empty() {
            return Steer::Pass;
        }
        let Some(path) = self.guides.path_to(cx, object_of(request.key.name).0) else {
            return Steer::Pass;
        };
        // If the mirror fails, the Interest goes on with this mark.
        onward.set(NO_MIRROR, 1);
        let Some(face) = path.face else {
            if request.interest.must_be_fresh && cx.store().packet(request.address).is_some() {
                cx.express(
                    FACE,
                    InterestBuilder::new(request.key.name).must_be_fresh(true),
                    sender().fields,
                );
            }
            return Steer::Pass;
        };
        let patience =
            Duration::from_micros(4 * u64::from(path.distance.delay)) + Duration::from_millis(100);
        Steer::Detour(Detour { face, lane: lane::MIRROR, patience })
    }

    fn on_data(&mut self, cx: &mut Context<'_>, arrival: &mut Arrival<'_>) {
        // A stale segment of a mirror is renewed by any Data of its name that passes.
        if !self.host.mirrors.is_empty() {
            arrival.store |=
                cx.store().packet(arrival.address).is_some_and(|(.., packet)| packet.is_pinned());
        }
        // Counting replies rather than requests gives the size at once, and ignores names that do not exist.
        let is_wanted = arrival.sent.is_from_consumer() && !arrival.is_uncacheable;
        if self.is_gateway
            && is_wanted
            && leads_outside(cx, arrival.face)
            && !self.count(arrival.data)
        {
            cx.count_drop(DropReason::MirrorCounterLimit);
        }
    }

    fn on_notice(&mut self, cx: &mut Upkeep<'_>, notice: &Notice) {
        if let Some(answer) = Answer::of(notice, FACE) {
            let space = cx.store().capacity().share(self.settings.space);
            self.host.on_answer(cx, &answer, space);
        } else if let Notice::NewVersion(versioned) = notice {
            self.host.on_new_version(cx, versioned);
        }
        self.pass_on_news(cx);
    }

    fn deadline(&self) -> Time {
        self.host.due
    }

    fn on_timeout(&mut self, cx: &mut Upkeep<'_>) {
        self.host.on_timeout(cx, &sender());
        self.pass_on_news(cx);
    }

    fn report(&self, now: Time, status: &mut Status) {
        let held = || self.host.mirrors.values().filter(|mirror| mirror.is_complete());
        status.add_counters(&[("mirror_hits", self.hits)]);
        status.add_gauge("mirrors_held", held().count());
        let described = held()
            .map(|mirror| self.clock.describe(now, &self.router, mirror.listing(mirror.hits)));
        status.mirrors.extend(described);
    }
}

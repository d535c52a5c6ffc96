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
use crate::scheme::holding::Sender;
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
    /// The requests of this round in all shards, and those of this shard that left the domain here.
    requests: Arc<AtomicU64>,
    pub leaving: Tally<Shape>,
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
            leaving: Tally::new(1),
            clock,
            is_gateway: false,
            host,
            guides,
            hits: 0,
        }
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
            (self.router, self.leaving) =
                (cx.router_name().into(), Tally::new(cx.limit(|limits| limits.mirror_counters)));
        }
    }

    fn stop(&mut self, cx: &mut Upkeep<'_>) {
        self.host.release_all(cx);
    }

    fn on_hit(&mut self, cx: &mut Context<'_>, request: &Request<'_>, hit: &mut Hit) {
        if let Some(stored) = cx.store().get(hit.handle)
            && stored.is_pinned()
            && request.is_from_consumer()
            && let (object, is_first) = object_of(stored.name())
            && let Some(mirror) = self.host.complete_mut(object)
        {
            self.hits += 1;
            mirror.hits += u64::from(is_first);
            mirror.hits_this_round += u64::from(is_first);
            self.requests.fetch_add(is_first.into(), Relaxed);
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
            if request.interest.must_be_fresh && cx.store().find(request.key).is_some() {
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
        let data = arrival.data;
        // A stale segment of a mirror is renewed by any Data of its name that passes.
        if !self.host.mirrors.is_empty()
            && cx.store().find(arrival.key).is_some_and(|(_, stored)| stored.is_pinned())
        {
            arrival.store = true;
        }
        // Counting replies rather than requests gives the size at once, and ignores names that do not exist.
        let has_left = self.is_gateway
            && arrival.peer.is_none()
            && cx.faces().get(arrival.face).is_some_and(|face| face.distance > 0);
        if !has_left || arrival.sent.has(Field::BACKGROUND) || arrival.is_uncacheable {
            return;
        }
        let (object, is_first) = object_of(data.name);
        if !is_first
            || object.as_bytes().len() > LONGEST_NAME
            || data.content_type == Data::APPLICATION_NACK
            || rdr::parse_reply(data).is_some()
        {
            return;
        }
        self.requests.fetch_add(1, Relaxed);
        if !self.leaving.add(object) {
            cx.count_drop(DropReason::MirrorCounterLimit);
        }
        let is_segmented = object != data.name;
        let packets =
            data.last_segment().filter(|_| is_segmented).map_or(1, |last| last.saturating_add(1));
        if let Some(shape) = self.leaving.note_mut(object) {
            *shape = Shape {
                is_segmented,
                size: Usage { packets, bytes: packets.saturating_mul(data.wire.len() as u64) },
            };
        }
    }

    fn on_notice(&mut self, cx: &mut Upkeep<'_>, notice: &Notice) {
        match notice {
            Notice::Reply { face: FACE, wire, age_ms } => {
                if let Ok(data) = Data::parse(wire) {
                    let space = self.settings.space_of(cx.store().settings.capacity);
                    self.host.on_reply(cx, &data, *age_ms, space);
                }
            }
            Notice::NewVersion(versioned) => self.host.on_new_version(cx, versioned),
            _ => {}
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

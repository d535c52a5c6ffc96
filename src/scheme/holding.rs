//! Fetching an object into the store and pinning it there, for preloads and mirrors.

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use super::errand::{Answer, Errand, PATIENCE, Sender};
use crate::Time;
use crate::config::Capacity;
use crate::forward::Upkeep;
use crate::input::units::format_bytes;
use crate::pace::{Download, Naming, Object, Options};
use crate::table::Usage;
use crate::table::store::Details;
use crate::wire::{Component, Data, Name, NameRef};

/// The pause after a failed try doubles between these.
const PAUSES: (Duration, Duration) = (Duration::from_millis(250), Duration::from_secs(4));
/// What is pinned cannot be skipped, so a fetch waits for a disk that is behind.
const DISK_PAUSE: Duration = Duration::from_millis(5);
const UNPINS_PER_TURN: u64 = 1024;

/// One version of an object, or one packet. It is tried again for as long as it is kept.
#[derive(Debug)]
pub struct Fetch {
    pub object: Object,
    /// The Data that described it. Its producer makes a new one for each request, so no store has it for long.
    pub metadata: Option<Box<[u8]>>,
    errand: Option<Box<Errand>>,
    retry_at: Time,
    pause: Duration,
    /// Each segment below this one is pinned, and so are those in `beyond`.
    next: u64,
    beyond: BTreeSet<u64>,
    progress: Time,
    is_complete: bool,
    /// Whether a try has failed since this was last cleared.
    pub has_failed: bool,
    pub held: Usage,
    /// The size of the whole, estimated from the first segment that names the last.
    pub size: Option<Usage>,
}

impl Fetch {
    pub fn new(object: Object, metadata: Option<Box<[u8]>>) -> Self {
        Self {
            object,
            metadata,
            errand: None,
            retry_at: Time::ZERO,
            pause: PAUSES.0,
            next: 0,
            beyond: BTreeSet::new(),
            progress: Time::ZERO,
            is_complete: false,
            has_failed: false,
            held: Usage::default(),
            size: None,
        }
    }

    pub fn of(name: Name, is_segmented: bool) -> Self {
        Self::new(if is_segmented { Object::new(name) } else { Object::whole(name) }, None)
    }

    /// Pins again what was pinned before a restart, as far as the disk has it without a gap.
    pub fn resume(cx: &mut Upkeep<'_>, object: Object, metadata: Option<Box<[u8]>>) -> Self {
        let (last, mut fetch) = (object.last.unwrap_or(0), Self::new(object, metadata));
        while fetch.next <= last
            && let Some((handle, index, _)) =
                cx.store().packet_named(fetch.object.segment_name(fetch.next).view())
        {
            let more =
                cx.store_mut().pin_saved(handle, index, index.saturating_add(last - fetch.next));
            if more.packets == 0 {
                break;
            }
            (fetch.next, fetch.held) = (fetch.next + more.packets, fetch.held.plus(more));
        }
        fetch.is_complete = fetch.next > last;
        fetch.size = Some(fetch.held).filter(|_| fetch.is_complete);
        fetch
    }

    pub fn name(&self) -> &Name {
        &self.object.name
    }

    pub fn is_complete(&self) -> bool {
        self.is_complete
    }

    pub fn is_stalled(&self, now: Time) -> bool {
        self.held.packets == 0 || now > self.progress + PATIENCE / 2
    }

    pub fn is_segmented(&self) -> bool {
        self.object.naming != Naming::Whole
    }

    /// What is still to come. A size that is false holds no room once its segments stay away.
    fn promised(&self) -> Usage {
        let is_coming = !self.is_complete && self.pause == PAUSES.0;
        self.size.filter(|_| is_coming).unwrap_or_default().minus(self.held)
    }

    fn request(&mut self, cx: &mut Upkeep<'_>, sender: &Sender, budget: &mut usize) -> Time {
        let now = cx.now();
        if self.is_complete || now < self.retry_at {
            return if self.is_complete { Time::NEVER } else { self.retry_at };
        }
        if cx.store().tier.is_on && !cx.store().disk_has_failed() && !cx.store().disk_keeps_up(now)
        {
            return now + DISK_PAUSE;
        }
        let errand = self.errand.get_or_insert_with(|| {
            let options =
                Options { timeout: PATIENCE, segments: self.next..u64::MAX, ..Options::default() };
            Box::new(Errand::new(Download::of(self.object.clone(), options, now)))
        });
        let due = errand.run(cx, sender, budget);
        self.conclude(now);
        if self.errand.is_some() || self.is_complete { due } else { self.retry_at }
    }

    fn conclude(&mut self, now: Time) {
        let Some(errand) = self.errand.take_if(|errand| errand.download.outcome().is_some()) else {
            return;
        };
        self.is_complete = matches!(errand.download.outcome(), Some(Ok(())));
        self.has_failed |= !self.is_complete;
        (self.retry_at, self.pause) = (now + self.pause, (2 * self.pause).min(PAUSES.1));
    }

    fn accept(
        &mut self,
        cx: &mut Upkeep<'_>,
        answer: &Answer<'_>,
        space: Space,
    ) -> Result<(), Refusal> {
        let Some(errand) = &mut self.errand else { return Ok(()) };
        let segment = errand.take(cx.now(), answer);
        self.object.last = errand.download.object().and_then(|object| object.last);
        let is_new = |segment: &u64| *segment >= self.next && !self.beyond.contains(segment);
        if let (Some(segment), Answer::Data { data, age_ms, .. }) = (segment.filter(is_new), answer)
        {
            self.pin(cx, segment, data, *age_ms, space)?;
        }
        self.conclude(cx.now());
        Ok(())
    }

    fn pin(
        &mut self,
        cx: &mut Upkeep<'_>,
        segment: u64,
        data: &Data<'_>,
        age_ms: u32,
        space: Space,
    ) -> Result<(), Refusal> {
        let (now, one) = (cx.now(), Usage::of(data.wire.len()));
        if self.size.is_none() {
            let size = self.object.last.map(|last| one.times(last.saturating_add(1)));
            space.admits(size.map_or(one, |size| size.minus(self.held)))?;
            self.size = size;
        }
        let located = cx.store().locate(cx.key(data.name));
        let details = Details { age_ms, pin: true, ..Details::default() };
        if cx.store_mut().insert(now, data, located.address(), details).is_none() {
            let space = Space { limit: cx.store().capacity(), taken: cx.store().pinned() };
            if cx.store().tier.is_on && space.admits(one).is_ok() {
                (self.errand, self.retry_at, self.pause) = (None, now + self.pause, PAUSES.1);
                return Ok(());
            }
            return Err(Refusal { space, needed: self.promised().plus(one) });
        }
        self.beyond.insert(segment);
        while self.beyond.remove(&self.next) {
            self.next += 1;
        }
        (self.held, self.progress, self.pause) = (self.held.plus(one), now, PAUSES.0);
        Ok(())
    }

    /// Forgets one pinned segment, and returns its name.
    fn take_last(&mut self) -> Option<Name> {
        let segment = self.beyond.pop_last().or_else(|| {
            self.next = self.next.checked_sub(1)?;
            Some(self.next)
        });
        Some(self.object.segment_name(segment?))
    }
}

/// Room for pinned packets.
#[derive(Clone, Copy, Debug)]
pub struct Space {
    pub limit: Capacity,
    /// Pinned, or promised to a fetch.
    pub taken: Usage,
}

impl Space {
    pub fn admits(self, more: Usage) -> Result<(), Refusal> {
        if self.taken.plus(more).fits(self.limit) {
            Ok(())
        } else {
            Err(Refusal { space: self, needed: more })
        }
    }
}

/// An object does not fit.
#[derive(Clone, Copy, Debug)]
pub struct Refusal {
    space: Space,
    needed: Usage,
}

impl Refusal {
    pub fn fits_without(self, other: Usage) -> bool {
        self.space.taken.minus(other).plus(self.needed).fits(self.space.limit)
    }
}

impl std::fmt::Display for Refusal {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Space { limit, taken } = self.space;
        let sized = |usage: Usage| {
            // A capacity in bytes also pays for what the store keeps about each packet.
            let bytes = match limit {
                Capacity::Bytes(_) => usage.charge(limit),
                Capacity::Packets(_) => usage.bytes,
            };
            let plural = if usage.packets == 1 { "" } else { "s" };
            format!("{} packet{plural} ({})", usage.packets, format_bytes(bytes))
        };
        write!(
            f,
            "it needs {}; the store holds {limit}, of which {} are pinned",
            sized(self.needed),
            sized(taken)
        )
    }
}

/// An object that is kept: its current version, and the next while that is being fetched.
#[derive(Debug)]
pub struct Holding {
    pub current: Fetch,
    pub successor: Option<Fetch>,
}

impl Holding {
    pub fn new(current: Fetch) -> Self {
        Self { current, successor: None }
    }

    pub fn latest(&self) -> &Fetch {
        self.successor.as_ref().unwrap_or(&self.current)
    }

    pub fn latest_mut(&mut self) -> &mut Fetch {
        self.successor.as_mut().unwrap_or(&mut self.current)
    }

    pub fn promised(&self) -> Usage {
        self.latest().promised()
    }

    /// All that it holds or will hold.
    pub fn footprint(&self) -> Usage {
        self.current
            .held
            .plus(self.successor.as_ref().map(|next| next.held).unwrap_or_default())
            .plus(self.promised())
    }

    pub fn request(&mut self, cx: &mut Upkeep<'_>, sender: &Sender, budget: &mut usize) -> Time {
        self.latest_mut().request(cx, sender, budget)
    }

    pub fn wants(&self, name: NameRef<'_>) -> bool {
        let fetch = self.latest();
        fetch.errand.is_some() && fetch.object.segment_of(name).is_some()
    }

    /// Whether the next packet has to be checked against the space that is left.
    pub fn is_unsized(&self) -> bool {
        self.latest().size.is_none()
    }

    /// Takes an answer that it [`wants`](Self::wants). If a successor does not fit, the current
    /// version stays; if that does not, the caller releases the holding.
    pub fn accept(
        &mut self,
        cx: &mut Upkeep<'_>,
        answer: &Answer<'_>,
        space: Space,
        releases: &mut Releases,
    ) -> Result<(), Refusal> {
        let fetch = self.latest_mut();
        let result = fetch.accept(cx, answer, space);
        if let Some(next) = self.successor.take_if(|next| result.is_err() || next.is_complete()) {
            let outdated =
                if result.is_ok() { std::mem::replace(&mut self.current, next) } else { next };
            releases.add(outdated, result.is_ok());
        }
        result
    }

    /// Starts to fetch `versioned` if it is a later version of this object.
    pub fn upgrade(&mut self, versioned: &Name, releases: &mut Releases) -> bool {
        let latest = self.latest();
        if !is_later_version(versioned.view(), latest.name().view()) {
            return false;
        }
        self.replace(Fetch::of(versioned.clone(), latest.is_segmented()), releases);
        true
    }

    /// A current version that is whole stays until the next is.
    pub fn replace(&mut self, next: Fetch, releases: &mut Releases) {
        let outdated = if self.current.is_complete() {
            self.successor.replace(next)
        } else {
            Some(std::mem::replace(&mut self.current, next))
        };
        outdated.into_iter().for_each(|outdated| releases.add(outdated, true));
    }

    /// Starts anew with the version that has lost a packet of the store's object `first`, and
    /// returns whether there is one. What is left of it answers from the store.
    pub fn on_lost(&mut self, first: NameRef<'_>, releases: &mut Releases) -> bool {
        let mut fetches = [Some(&mut self.current), self.successor.as_mut()].into_iter().flatten();
        let Some(fetch) = fetches.find(|it| it.object.segment_of(first).is_some()) else {
            return false;
        };
        let anew = Fetch::new(fetch.object.clone(), fetch.metadata.clone());
        releases.add(std::mem::replace(fetch, anew), false);
        true
    }

    /// Without `discard`, its packets stay in the store as ordinary ones.
    pub fn release(self, releases: &mut Releases, discard: bool) {
        [self.current]
            .into_iter()
            .chain(self.successor)
            .for_each(|fetch| releases.add(fetch, discard));
    }
}

pub fn is_later_version(later: NameRef<'_>, earlier: NameRef<'_>) -> bool {
    let versions =
        later.split_number(Component::VERSION).zip(earlier.split_number(Component::VERSION));
    versions.is_some_and(|(later, earlier)| later.0 == earlier.0 && later.1 > earlier.1)
}

/// Objects whose pins are being taken back, a slice at a time.
#[derive(Debug, Default)]
pub struct Releases(VecDeque<(Fetch, bool)>);

impl Releases {
    fn add(&mut self, fetch: Fetch, discard: bool) {
        self.0.push_back((fetch, discard));
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn advance(&mut self, cx: &mut Upkeep<'_>) {
        for _ in 0..UNPINS_PER_TURN {
            let Some((fetch, discard)) = self.0.front_mut() else { return };
            let Some(name) = fetch.take_last() else {
                self.0.pop_front();
                continue;
            };
            if let Some((handle, index, _)) = cx.store().packet_named(name.view()) {
                cx.store_mut().unpin(handle, index);
                if *discard {
                    cx.store_mut().remove_packet(handle, index);
                }
            }
        }
    }
}

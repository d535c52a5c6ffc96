//! Fetching an object into the store and pinning it there, for preloads and mirrors.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use crate::Time;
use crate::config::Capacity;
use crate::face::FaceId;
use crate::forward::Upkeep;
use crate::input::units::format_bytes;
use crate::table::Usage;
use crate::table::store::Details;
use crate::wire::{Component, Data, Fields, InterestBuilder, Name, NameRef};

/// A fetch has this many Interests out, and sends more at this pace.
const WINDOW: usize = 32;
pub const PACE: Duration = Duration::from_millis(2);
const FIRST_PATIENCE: Duration = Duration::from_millis(500);
const MOST_DOUBLINGS: u32 = 3;
const UNPINS_PER_TURN: u64 = 1024;

/// How long to wait for an answer after this many tries without one.
pub fn patience(failures: u32) -> Duration {
    FIRST_PATIENCE * (1 << failures.min(MOST_DOUBLINGS))
}

/// One version of an object, or one packet.
#[derive(Debug)]
pub struct Fetch {
    pub object: Name,
    is_segmented: bool,
    last: Option<u64>,
    /// Each segment below this one is pinned, unless it is missing.
    next: u64,
    /// The segments asked for, with the time to ask again.
    missing: BTreeMap<u64, Time>,
    failures: u32,
    pub held: Usage,
    /// The size of the whole, estimated from the first segment that names the last.
    pub size: Option<Usage>,
}

impl Fetch {
    pub fn new(object: Name, is_segmented: bool) -> Self {
        Self {
            object,
            is_segmented,
            last: (!is_segmented).then_some(0),
            next: 0,
            missing: BTreeMap::new(),
            failures: 0,
            held: Usage::default(),
            size: None,
        }
    }

    pub fn is_complete(&self) -> bool {
        self.missing.is_empty() && self.last.is_some_and(|last| self.next > last)
    }

    pub fn is_stalled(&self) -> bool {
        self.held.packets == 0 || self.failures > 1
    }

    pub fn is_segmented(&self) -> bool {
        self.is_segmented
    }

    /// What is still to come.
    fn promised(&self) -> Usage {
        self.size.filter(|_| !self.is_complete()).unwrap_or_default().minus(self.held)
    }

    fn name_of(&self, segment: u64) -> Name {
        if self.is_segmented {
            self.object.view().numbered(Component::SEGMENT, segment)
        } else {
            self.object.clone()
        }
    }

    fn segment_of(&self, name: NameRef<'_>) -> Option<u64> {
        let (object, segment) =
            if self.is_segmented { name.split_number(Component::SEGMENT)? } else { (name, 0) };
        (object == self.object.view() && self.missing.contains_key(&segment)).then_some(segment)
    }

    /// Sends the Interests that are due, as far as `budget` goes, and returns when to go on.
    fn request(&mut self, cx: &mut Upkeep<'_>, sender: &Sender, budget: &mut usize) -> Time {
        let now = cx.now();
        let is_overdue = self.missing.values().any(|&retry| Time::ZERO < retry && retry <= now);
        self.failures = self.failures.saturating_add(is_overdue.into());
        // The first segment comes alone: it shows whether the object is there, and whether it fits.
        let window = if self.held.packets == 0 { 1 } else { WINDOW };
        while self.missing.len() < window && self.last.is_none_or(|last| self.next <= last) {
            self.missing.insert(self.next, Time::ZERO);
            self.next += 1;
        }
        let due: Vec<_> = self
            .missing
            .iter()
            .filter(|(_, retry)| **retry <= now)
            .map(|(&segment, _)| segment)
            .take(*budget)
            .collect();
        *budget -= due.len();
        let patience = patience(self.failures);
        for segment in due {
            self.missing.insert(segment, now + patience);
            cx.express(
                sender.face,
                InterestBuilder::new(self.name_of(segment).view()).lifetime(2 * patience),
                sender.fields,
            );
        }
        self.missing.values().min().map_or(Time::NEVER, |&retry| retry.max(now + PACE))
    }

    fn accept(
        &mut self,
        cx: &mut Upkeep<'_>,
        segment: u64,
        data: &Data<'_>,
        age_ms: u32,
        space: Space,
    ) -> Result<(), String> {
        let one = Usage::of(data.wire.len());
        // A producer may name a last segment before one that it has already sent.
        let highest_held =
            || (0..self.next).rev().find(|held| !self.missing.contains_key(held)).unwrap_or(0);
        let named_last = || Some(data.last_segment()?.max(segment).max(highest_held()));
        if self.size.is_none()
            && let Some(last) = self.last.or_else(named_last)
        {
            let packets = last.saturating_add(1);
            let size = Usage { packets, bytes: packets.saturating_mul(one.bytes) };
            space.admits(size.minus(self.held))?;
            (self.last, self.size) = (Some(last), Some(size));
            // Interests that overshot the end stay unanswered, and must not count as pinned.
            self.missing.retain(|&asked, _| asked <= last);
            self.next = self.next.min(packets);
        } else if self.size.is_none() {
            space.admits(one)?;
        }
        let details = Details { age_ms, pin: true, ..Details::default() };
        let (now, key) = (cx.now(), cx.key(data.name));
        if cx.store_mut().insert(now, data, key, details).is_none() {
            return Err(Space { limit: cx.store().settings.capacity, taken: cx.store().pinned() }
                .refusal(self.promised().plus(one)));
        }
        self.missing.remove(&segment);
        (self.held, self.failures) = (self.held.plus(one), 0);
        Ok(())
    }
}

/// Where a scheme's own Interests come from, and what they carry.
pub struct Sender {
    pub face: FaceId,
    pub fields: Fields,
}

/// Room for pinned packets.
#[derive(Clone, Copy, Debug)]
pub struct Space {
    pub limit: Capacity,
    /// Pinned, or promised to a fetch.
    pub taken: Usage,
}

impl Space {
    pub fn admits(self, more: Usage) -> Result<(), String> {
        if self.taken.plus(more).fits(self.limit) { Ok(()) } else { Err(self.refusal(more)) }
    }

    fn refusal(self, more: Usage) -> String {
        let sized = |usage: Usage| {
            // A capacity in bytes also pays for what the store keeps about each packet.
            let bytes = match self.limit {
                Capacity::Bytes(_) => usage.charge(self.limit),
                Capacity::Packets(_) => usage.bytes,
            };
            let plural = if usage.packets == 1 { "" } else { "s" };
            format!("{} packet{plural} ({})", usage.packets, format_bytes(bytes))
        };
        format!(
            "it needs {}; the store holds {}, of which {} are pinned",
            sized(more),
            self.limit,
            sized(self.taken)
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

    pub fn promised(&self) -> Usage {
        self.successor.as_ref().unwrap_or(&self.current).promised()
    }

    /// All that it holds or will hold.
    pub fn footprint(&self) -> Usage {
        self.current
            .held
            .plus(self.successor.as_ref().map(|next| next.held).unwrap_or_default())
            .plus(self.promised())
    }

    pub fn request(&mut self, cx: &mut Upkeep<'_>, sender: &Sender, budget: &mut usize) -> Time {
        self.successor.as_mut().unwrap_or(&mut self.current).request(cx, sender, budget)
    }

    pub fn wants(&self, name: NameRef<'_>) -> bool {
        self.successor.as_ref().unwrap_or(&self.current).segment_of(name).is_some()
    }

    /// Whether the next packet has to be checked against the space that is left.
    pub fn is_unsized(&self) -> bool {
        self.successor.as_ref().unwrap_or(&self.current).size.is_none()
    }

    /// Pins a packet that it [`wants`](Self::wants). If a successor does not fit, the current
    /// version stays; if that does not, the caller releases the holding.
    pub fn accept(
        &mut self,
        cx: &mut Upkeep<'_>,
        data: &Data<'_>,
        age_ms: u32,
        space: Space,
        releases: &mut Releases,
    ) -> Result<(), String> {
        let fetch = self.successor.as_mut().unwrap_or(&mut self.current);
        let segment =
            fetch.segment_of(data.name).filter(|_| data.content_type != Data::APPLICATION_NACK);
        let result =
            segment.map_or(Ok(()), |segment| fetch.accept(cx, segment, data, age_ms, space));
        if let Some(next) = self.successor.take_if(|next| result.is_err() || next.is_complete()) {
            let outdated =
                if result.is_ok() { std::mem::replace(&mut self.current, next) } else { next };
            releases.add(outdated, result.is_ok());
        }
        result
    }

    /// Starts to fetch `versioned` if it is a later version of this object.
    pub fn upgrade(&mut self, versioned: &Name, releases: &mut Releases) -> bool {
        let latest = self.successor.as_ref().unwrap_or(&self.current);
        if !is_later_version(versioned.view(), latest.object.view()) {
            return false;
        }
        let next = Fetch::new(versioned.clone(), latest.is_segmented);
        let outdated = if self.current.is_complete() {
            self.successor.replace(next)
        } else {
            Some(std::mem::replace(&mut self.current, next))
        };
        outdated.into_iter().for_each(|outdated| releases.add(outdated, true));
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
            let Some(segment) = fetch.next.checked_sub(1) else {
                self.0.pop_front();
                continue;
            };
            fetch.next = segment;
            let name = fetch.name_of(segment);
            if let Some((handle, _)) = cx
                .store()
                .find(cx.key(name.view()))
                .filter(|_| !fetch.missing.contains_key(&segment))
            {
                cx.store_mut().unpin(handle);
                if *discard {
                    cx.store_mut().remove(handle);
                }
            }
        }
    }
}

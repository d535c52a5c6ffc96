//! From a name to an object, whatever its producer knows of metadata, freshness and conventions.
//!
//! Questions are asked in stages, the most trustworthy first. A stage begins when all earlier
//! questions have been turned down, or have gone unanswered for a while; those are still repeated.

use std::time::Duration;

use smallvec::SmallVec;

use super::{Failure, Naming, Object, Pace};
use crate::Time;
use crate::wire::rdr::{self, Metadata};
use crate::wire::tlv::Put;
use crate::wire::{Component, Data, Interest, NackReason, Name, NameRef};

/// The first stage is long enough for several tries, because a cache may answer the second with a
/// version that is fresh and yet not the latest. A short timeout shortens both.
const FIRST_STAGE: Duration = Duration::from_secs(2);
const LATER_STAGE: Duration = Duration::from_millis(600);
/// Tries at the path's own pace, before they slow down.
const QUICK_TRIES: u32 = 6;
const PAUSES: (Duration, Duration) = (Duration::from_millis(100), Duration::from_secs(1));

/// What a name stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Find {
    /// Its latest version, by any means. A name that ends in a version stands for that one.
    Latest,
    /// Its latest version, from a producer that is known to have metadata.
    Metadata,
    /// The newest whole copy on the way, or else whatever stale metadata or a segment names.
    Cached,
    /// The object of exactly this name.
    Exact,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Ask {
    Metadata,
    /// Whether the producer is still working on the metadata.
    Busy,
    /// The metadata of a whole copy at a router, newer than the best so far.
    Copy,
    /// Anything under the name.
    Prefix,
    /// The first wanted segment, directly under the name.
    Segment(Naming),
}

/// A stage, a question, and whether it has MustBeFresh.
type Plan = &'static [(u8, Ask, bool)];

const LATEST: Plan = &[
    (0, Ask::Metadata, true),
    (1, Ask::Busy, true),
    // Stale metadata shows that the producer has some, and that nothing less should be believed.
    (1, Ask::Metadata, false),
    (1, Ask::Prefix, true),
    (1, Ask::Segment(Naming::Typed), true),
    (2, Ask::Segment(Naming::Typed2019), true),
    (2, Ask::Segment(Naming::Markers), true),
    (3, Ask::Prefix, false),
    (3, Ask::Segment(Naming::Typed), false),
    (3, Ask::Segment(Naming::Typed2019), false),
    (3, Ask::Segment(Naming::Markers), false),
];
const CACHED: Plan = &[
    (0, Ask::Copy, true),
    (1, Ask::Metadata, false),
    (2, Ask::Prefix, false),
    (2, Ask::Segment(Naming::Typed), false),
];

#[derive(Debug)]
struct Probe {
    stage: u8,
    ask: Ask,
    must_be_fresh: bool,
    /// Its next try has MustBeFresh in any case.
    shuns_caches: bool,
    is_open: bool,
    tries: u32,
    first_sent: Time,
    last_sent: Time,
}

/// What a discovery ends with.
#[derive(Debug)]
pub struct Found {
    pub object: Object,
    pub metadata: Option<Metadata>,
    /// Nothing vouches that it is the latest.
    pub may_be_stale: bool,
    /// When the question was first and last asked.
    pub asked: (Time, Time),
}

#[derive(Debug)]
pub struct Discovery {
    name: Name,
    find: Find,
    segment: u64,
    probes: SmallVec<[Probe; 2]>,
    stage: u8,
    next_stage: Time,
    later_stage: Duration,
    /// The most telling thing that has come back.
    failure: Failure,
    /// A stale version, which also means that the producer has versions.
    unconfirmed: Option<Name>,
    /// The newest copy so far. It is the result if no newer one turns up.
    pub best: Option<Found>,
    /// When the producer last asked for patience.
    pub busy: Time,
}

impl Discovery {
    pub fn new(name: Name, find: Find, segment: u64, now: Time, timeout: Duration) -> Self {
        let probe = |&(stage, ask, must_be_fresh): &(u8, Ask, bool)| Probe {
            stage,
            ask,
            must_be_fresh,
            shuns_caches: false,
            is_open: true,
            tries: 0,
            first_sent: now,
            last_sent: now,
        };
        let first_stage = if find == Find::Cached { LATER_STAGE } else { FIRST_STAGE };
        let version = Naming::of_version(name.view());
        let probes = match (version, find) {
            (Some((naming, _)), _) => [(0, Ask::Segment(naming), false), (1, Ask::Prefix, false)]
                .iter()
                .map(probe)
                .collect(),
            (None, Find::Latest) => LATEST.iter().map(probe).collect(),
            (None, Find::Metadata) => LATEST[..2].iter().map(probe).collect(),
            (None, Find::Cached) => CACHED.iter().map(probe).collect(),
            (None, Find::Exact) => LATEST[3..].iter().map(probe).collect::<SmallVec<[Probe; 2]>>(),
        };
        Self {
            find: if version.is_some() { Find::Exact } else { find },
            segment,
            stage: probes[0].stage,
            probes,
            next_stage: now + first_stage.min(timeout / 4),
            later_stage: LATER_STAGE.min(timeout / 8),
            failure: Failure::Silence(name.clone()),
            unconfirmed: None,
            best: None,
            busy: now,
            name,
        }
    }

    /// Whether asking on is of no use: all was turned down, or some was and the rest is ignored.
    pub fn is_exhausted(&self) -> bool {
        !self.probes.iter().any(|probe| probe.is_open)
    }

    pub fn failure(&self) -> Failure {
        match (&self.failure, &self.unconfirmed) {
            (Failure::Silence(_) | Failure::Unrelated(_), Some(version)) => {
                Failure::Unconfirmed(version.clone())
            }
            (failure, _) => failure.clone(),
        }
    }

    pub fn deadline(&self, pace: &Pace) -> Time {
        let asked = self.probes.iter().filter(|probe| probe.is_open && probe.stage <= self.stage);
        asked.map(|probe| probe.due(pace)).fold(self.next_stage, Time::min)
    }

    /// Writes the name of a question that is due; returns its CanBePrefix and MustBeFresh.
    pub fn poll(&mut self, now: Time, pace: &Pace, name: &mut Vec<u8>) -> Option<(bool, bool)> {
        self.advance(now);
        let stage = self.stage;
        let is_due =
            |probe: &Probe| probe.is_open && probe.stage <= stage && probe.due(pace) <= now;
        let index = self.probes.iter().position(is_due)?;
        self.put_name(self.probes[index].ask, name);
        let probe = &mut self.probes[index];
        if probe.tries == 0 {
            probe.first_sent = now;
        }
        (probe.tries, probe.last_sent) = (probe.tries + 1, now);
        let must_be_fresh = std::mem::take(&mut probe.shuns_caches) || probe.must_be_fresh;
        Some((matches!(probe.ask, Ask::Metadata | Ask::Prefix), must_be_fresh))
    }

    pub fn on_false(&mut self, name: NameRef<'_>) {
        let ask = self.ask_of(name);
        for probe in self.probes.iter_mut().filter(|probe| probe.tries > 0) {
            probe.shuns_caches |= Some(probe.ask) == ask || probe.ask == Ask::Prefix;
        }
    }

    pub fn on_nack(&mut self, interest: &Interest<'_>, reason: NackReason, is_patient: bool) {
        let ask = self.ask_of(interest.name);
        let is_it = |probe: &&mut Probe| {
            Some(probe.ask) == ask
                && probe.must_be_fresh == interest.must_be_fresh
                && probe.tries > 0
        };
        let Some(probe) = self.probes.iter_mut().find(is_it) else { return };
        // Whoever does not know Hansel's own questions says nothing by turning them down.
        if matches!(probe.ask, Ask::Busy | Ask::Copy) {
            probe.is_open = matches!(reason, NackReason::Congestion | NackReason::Duplicate);
            return;
        }
        match reason {
            NackReason::Unspecified => probe.is_open = false,
            NackReason::NoRoute if !is_patient => {
                probe.is_open = false;
                // A longer name may have a route, but what is stale could only be a cache's.
                if self.find == Find::Latest {
                    self.close(|probe| !probe.must_be_fresh || probe.stage > 1);
                }
            }
            _ => {}
        }
        self.note(Failure::Nacked(self.name.clone(), reason));
    }

    pub fn on_data(&mut self, now: Time, data: &Data<'_>) -> Option<Found> {
        let ask = self.ask_of(data.name);
        if let Some(ask @ (Ask::Busy | Ask::Copy)) = ask {
            self.on_own_answer(now, ask, data);
            return None;
        }
        let is_under_name = data.name.starts_with(self.name.view());
        let answers = |probe: &Probe| {
            probe.is_open
                && probe.tries > 0
                && (Some(probe.ask) == ask || (probe.ask == Ask::Prefix && is_under_name))
        };
        // Data does not say which Interest it answers, so it is believed as little as any of them.
        let answered = self.probes.iter().filter(|probe| answers(probe));
        let probe = answered.min_by_key(|probe| (probe.must_be_fresh, Some(probe.ask) != ask))?;
        let (is_fresh, asked) = (probe.must_be_fresh, (probe.first_sent, probe.last_sent));

        // A cached "no" to one question hides the answer to the prefix until it is stale.
        let is_denied = |probe: &Probe| {
            answers(probe) && (ask.is_none_or(|ask| ask == probe.ask) || !probe.must_be_fresh)
        };
        if data.content_type == Data::APPLICATION_NACK {
            self.close(is_denied);
            self.note(Failure::Nacked(self.name.clone(), NackReason::Unspecified));
            return None;
        }
        let metadata = Metadata::parse(data).filter(|_| ask == Some(Ask::Metadata));
        let Some(mut object) = self.object_in(data, metadata.as_ref()) else {
            self.close(is_denied);
            self.note(Failure::Unrelated(data.name.to_name()));
            return None;
        };
        object.must_be_fresh = is_fresh && !object.is_versioned();
        let has_no_route = matches!(self.failure, Failure::Nacked(_, NackReason::NoRoute));
        let is_believed = self.find != Find::Latest
            || !object.is_versioned()
            || match metadata {
                Some(_) => is_fresh,
                None => !has_no_route && (is_fresh || data.freshness_ms == 0),
            };
        if !is_believed {
            self.unconfirmed = Some(object.name);
            let is_spent = |probe: &Probe| answers(probe) && probe.must_be_fresh == is_fresh;
            self.close(|probe| probe.stage > 0 && (metadata.is_some() || is_spent(probe)));
            // That may have been the producer after all. The next answer will show.
            self.probes[0].tries = 0;
            return None;
        }
        let may_be_stale = !is_fresh && Naming::of_version(self.name.view()).is_none();
        Some(Found { object, metadata, may_be_stale, asked })
    }

    fn on_own_answer(&mut self, now: Time, ask: Ask, data: &Data<'_>) {
        let mut asked = Vec::new();
        self.put_name(ask, &mut asked);
        // In a cache, it hides whatever else is under the name.
        self.close(|probe| probe.ask == Ask::Prefix && !probe.must_be_fresh && probe.tries > 0);
        let is_it = |probe: &Probe| probe.is_open && probe.ask == ask && probe.tries > 0;
        let index = self.probes.iter().position(is_it);
        let Some(index) = index.filter(|_| data.name.as_bytes() == asked) else { return };
        let version =
            |object: &Object| Some(object.name.view().split_number(Component::VERSION)?.1);
        let metadata = Metadata::parse(data).filter(|_| ask == Ask::Copy);
        let object = metadata.as_ref().and_then(|metadata| self.object_in(data, Some(metadata)));
        let best = self.best.as_ref().and_then(|best| version(&best.object));
        if let Some(object) = object.filter(|object| version(object) > best) {
            let probe = &mut self.probes[index];
            let asked = (probe.first_sent, probe.last_sent);
            probe.tries = 0;
            self.best = Some(Found { object, metadata, may_be_stale: true, asked });
            self.close(|probe| probe.ask != Ask::Copy);
        } else if ask == Ask::Busy && data.content == rdr::BUSY.as_bytes() {
            self.busy = now;
        } else {
            self.probes[index].is_open = false;
            return;
        }
        self.next_stage = now + self.later_stage * if ask == Ask::Busy { 4 } else { 1 };
    }

    fn object_in(&self, data: &Data<'_>, metadata: Option<&Metadata>) -> Option<Object> {
        if let Some(Metadata { name, last, .. }) = metadata {
            let naming = Naming::of_version(name.view()).map_or(Naming::Typed, |version| version.0);
            return Some(Object { naming, last: *last, ..Object::new(name.clone()) });
        }
        let object = match Naming::of_segment(data.name).filter(|_| data.name != self.name.view()) {
            Some((naming, name)) => Object { naming, ..Object::new(name.to_name()) },
            None => Object::whole(data.name.to_name()),
        };
        let is_version = Naming::of_version(object.name.view())
            .is_some_and(|(_, name)| name == self.name.view() && self.find != Find::Exact);
        (is_version || object.name == self.name).then_some(object)
    }

    /// Goes on to the next stage if it is time.
    fn advance(&mut self, now: Time) {
        if !self.probes[0].is_open {
            self.close(|probe| probe.ask == Ask::Busy);
        }
        if self.best.is_some() && now >= self.next_stage {
            self.close(|_| true);
        }
        let Some(earliest) =
            self.probes.iter().filter(|probe| probe.is_open).map(|p| p.stage).min()
        else {
            return;
        };
        if earliest > self.stage || now >= self.next_stage {
            let later = self.probes.iter().filter(|p| p.is_open && p.stage > self.stage);
            match later.map(|probe| probe.stage).min() {
                Some(stage) => (self.stage, self.next_stage) = (stage, now + self.later_stage),
                // A producer that says no to some questions will not get round to the others.
                None if self.was_refused() && self.stage < u8::MAX => {
                    (self.stage, self.next_stage) = (u8::MAX, now + 2 * self.later_stage);
                }
                None if self.was_refused() => self.close(|_| true),
                None => self.next_stage = Time::NEVER,
            }
        }
    }

    /// A "no" to a fallback means little while the first question is open.
    fn was_refused(&self) -> bool {
        !self.probes[0].is_open
            && matches!(self.failure, Failure::Nacked(_, NackReason::Unspecified))
    }

    /// A producer's "no" says the most, then a router's.
    fn note(&mut self, failure: Failure) {
        let weight = |failure: &Failure| match failure {
            Failure::Nacked(_, NackReason::Unspecified) => 3,
            Failure::Nacked(_, NackReason::NoRoute) => 2,
            Failure::Silence(_) => 0,
            _ => 1,
        };
        if weight(&failure) > weight(&self.failure) {
            self.failure = failure;
        }
    }

    fn close(&mut self, is_closed: impl Fn(&Probe) -> bool) {
        self.probes.iter_mut().for_each(|probe| probe.is_open &= !is_closed(probe));
    }

    fn put_name(&self, ask: Ask, name: &mut Vec<u8>) {
        name.extend_from_slice(self.name.view().as_bytes());
        match ask {
            Ask::Metadata => name.extend_from_slice(rdr::KEYWORD.as_bytes()),
            Ask::Busy => name.extend_from_slice(rdr::BUSY.as_bytes()),
            Ask::Copy => {
                name.extend_from_slice(rdr::COPY.as_bytes());
                let best = self.best.as_ref().and_then(|best| best.object.name.view().split_last());
                best.iter()
                    .for_each(|(_, version)| name.put_element(version.kind.into(), version.value));
            }
            Ask::Prefix => {}
            Ask::Segment(naming) => naming.put(self.segment, name),
        }
    }

    /// The question that a name belongs to most closely.
    fn ask_of(&self, name: NameRef<'_>) -> Option<Ask> {
        let rest = name.strip_prefix(self.name.view())?;
        match Naming::of_segment(rest) {
            _ if rest.is_empty() => Some(Ask::Prefix),
            _ if rest.starts_with(rdr::KEYWORD) => Some(Ask::Metadata),
            _ if rest == rdr::BUSY => Some(Ask::Busy),
            _ if rest.starts_with(rdr::COPY) => Some(Ask::Copy),
            Some((naming, between)) if between.is_empty() => Some(Ask::Segment(naming)),
            _ => None,
        }
    }
}

impl Probe {
    fn due(&self, pace: &Pace) -> Time {
        let pause = pace.timeout().max(PAUSES.0);
        match self.tries {
            0 => Time::ZERO,
            1..QUICK_TRIES => self.last_sent + pause,
            _ => self.last_sent + pause.max(PAUSES.1),
        }
    }
}

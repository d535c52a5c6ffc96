//! One object, from its name to its last segment.

use std::ops::Range;
use std::time::Duration;

use sha2::{Digest, Sha256};

use super::discovery::{Discovery, Found};
use super::segments::Segments;
use super::{Failure, Find, Object, Pace};
use crate::Time;
use crate::wire::rdr::Metadata;
use crate::wire::{Data, Interest, InterestBuilder, NackReason, Name, NameRef};

#[derive(Clone, Debug)]
pub struct Options {
    /// How long it may make no progress.
    pub timeout: Duration,
    /// The segments to fetch, as far as the object has them. With none, it is only discovered.
    pub segments: Range<u64>,
    /// The ForwardingHint of every Interest.
    pub hint: Option<Name>,
    /// Whether it waits for a route from the start. Once a segment has come, it always does.
    pub waits_for_route: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            timeout: Duration::from_secs(15),
            segments: 0..u64::MAX,
            hint: None,
            waits_for_route: false,
        }
    }
}

#[derive(Debug)]
pub struct Download {
    options: Options,
    /// Exactly one of these two is set.
    discovery: Option<Box<Discovery>>,
    segments: Option<Segments>,
    /// For an object without a version: a hash of its first segment, and the fetch of that
    /// segment at the end, which shows whether the object was replaced meanwhile.
    first: Option<[u8; 32]>,
    recheck: Option<Box<Segments>>,
    metadata: Option<Metadata>,
    may_be_stale: bool,
    outcome: Option<Result<(), Failure>>,
    progress: Time,
    marks: u64,
    /// The name of the latest Interest.
    name: Vec<u8>,
}

impl Download {
    /// Finds out what `name` stands for, and fetches that.
    pub fn new(name: Name, find: Find, options: Options, now: Time) -> Self {
        let discovery = Discovery::new(name, find, options.segments.start, now, options.timeout);
        Self { discovery: Some(Box::new(discovery)), ..Self::blank(options, now) }
    }

    /// Fetches an object that needs no discovery.
    pub fn of(object: Object, options: Options, now: Time) -> Self {
        let segments = Segments::new(object, options.segments.clone());
        let mut download = Self { segments: Some(segments), ..Self::blank(options, now) };
        download.conclude();
        download
    }

    /// The next Interest to send, which still needs a nonce. Call it until it gives none, after
    /// each packet or batch of packets and at the deadline; it is also what notices timeouts.
    pub fn poll(&mut self, now: Time, pace: &mut Pace) -> Option<InterestBuilder<'_>> {
        self.poll_beside(now, pace, 0)
    }

    /// Like [`Self::poll`], while other downloads with the same pace have `others` in flight.
    pub fn poll_beside(
        &mut self,
        now: Time,
        pace: &mut Pace,
        others: usize,
    ) -> Option<InterestBuilder<'_>> {
        if self.outcome.is_some() {
            return None;
        }
        self.name.clear();
        let mut question = None;
        if let Some(discovery) = &mut self.discovery {
            self.progress = discovery.busy;
            question = discovery.poll(now, pace, &mut self.name);
            if now >= self.progress + self.options.timeout || discovery.is_exhausted() {
                match discovery.best.take() {
                    Some(found) => self.begin(now, found, None),
                    None => self.outcome = Some(Err(discovery.failure())),
                }
                self.conclude();
                return self.poll_beside(now, pace, others);
            }
        }
        let is_overdue = now >= self.progress + self.options.timeout;
        let (can_be_prefix, must_be_fresh) = if self.discovery.is_some() {
            question?
        } else {
            let segments = self.recheck.as_deref_mut().or(self.segments.as_mut())?;
            if is_overdue {
                self.outcome = Some(Err(segments.failure()));
                return None;
            }
            let (segment, must_be_fresh) = segments.poll(now, pace, others)?;
            self.name.extend_from_slice(segments.object.name.view().as_bytes());
            segments.object.naming.put(segment, &mut self.name);
            (false, must_be_fresh)
        };
        let interest = InterestBuilder::new(NameRef::trusted(&self.name))
            .can_be_prefix(can_be_prefix)
            .must_be_fresh(must_be_fresh);
        Some(self.options.hint.as_ref().map_or(interest, |hint| interest.hint(hint.view())))
    }

    /// Takes any Data, whose digest is the driver's to check. If it is a wanted segment that had
    /// not come yet, returns its number. Segments come in any order.
    pub fn on_data(
        &mut self,
        now: Time,
        pace: &mut Pace,
        data: &Data<'_>,
        marked: bool,
    ) -> Option<u64> {
        if self.outcome.is_some() {
            return None;
        }
        if let Some(discovery) = &mut self.discovery {
            let found = discovery.on_data(now, data)?;
            pace.on_answer(now, found.asked.0, found.asked.1, marked);
            self.begin(now, found, Some(data));
        }
        let segment = self.take(now, pace, data, marked).unwrap_or_else(|failure| {
            self.outcome = Some(Err(failure));
            None
        });
        self.conclude();
        segment
    }

    /// Takes the name of any Data that has failed verification. The next Interest for it has
    /// MustBeFresh, which passes a cache as soon as its copy is stale.
    pub fn on_false(&mut self, name: NameRef<'_>) {
        if let Some(discovery) = &mut self.discovery {
            discovery.on_false(name);
        } else if let Some(segments) = self.recheck.as_deref_mut().or(self.segments.as_mut())
            && let Some(segment) = segments.object.segment_of(name)
        {
            segments.on_false(segment);
        }
    }

    /// Takes any Nack.
    pub fn on_nack(
        &mut self,
        now: Time,
        pace: &mut Pace,
        interest: &Interest<'_>,
        reason: NackReason,
    ) {
        let is_patient = self.options.waits_for_route || self.received() > 0;
        if let Some(discovery) = &mut self.discovery {
            discovery.on_nack(interest, reason, is_patient);
        } else if let Some(segments) = self.recheck.as_deref_mut().or(self.segments.as_mut())
            && let Some(segment) = segments.object.segment_of(interest.name)
            && self.outcome.is_none()
        {
            segments.on_nack(now, pace, segment, reason);
            if reason == NackReason::NoRoute && !is_patient {
                self.outcome = Some(Err(Failure::Nacked(segments.object.name.clone(), reason)));
            }
            self.conclude();
        }
    }

    /// When to [`poll`](Self::poll) if no packet comes.
    pub fn deadline(&self, pace: &Pace) -> Time {
        let retry = match (&self.outcome, &self.discovery, self.active()) {
            (None, Some(discovery), _) => discovery.deadline(pace),
            (None, _, Some(segments)) => segments.deadline(pace),
            _ => return Time::NEVER,
        };
        retry.min(self.progress + self.options.timeout)
    }

    /// How it has ended. Look after polling.
    pub fn outcome(&self) -> Option<&Result<(), Failure>> {
        self.outcome.as_ref()
    }

    /// What is being fetched, once that is known.
    pub fn object(&self) -> Option<&Object> {
        self.segments.as_ref().map(|segments| &segments.object)
    }

    /// The metadata by which the object was found.
    pub fn metadata(&self) -> Option<&Metadata> {
        self.metadata.as_ref()
    }

    /// Whether only Interests without MustBeFresh found the object, so that a later one may exist.
    pub fn may_be_stale(&self) -> bool {
        self.may_be_stale
    }

    /// Every wanted segment below this one has come.
    pub fn first_missing(&self) -> u64 {
        self.segments.as_ref().map_or(self.options.segments.start, |segments| segments.missing)
    }

    /// Its share of the window.
    pub fn in_flight(&self) -> usize {
        self.active().map_or(1, |segments| segments.in_flight)
    }

    /// Segments that have come.
    pub fn received(&self) -> u64 {
        self.segments.as_ref().map_or(0, |segments| segments.received)
    }

    /// Interests for segments that were sent again.
    pub fn retransmissions(&self) -> u64 {
        self.segments.as_ref().map_or(0, |segments| segments.retransmissions)
    }

    /// Segments that came with a congestion mark.
    pub fn marks(&self) -> u64 {
        self.marks
    }

    fn blank(options: Options, now: Time) -> Self {
        Self {
            options,
            discovery: None,
            segments: None,
            first: None,
            recheck: None,
            metadata: None,
            may_be_stale: false,
            outcome: None,
            progress: now,
            marks: 0,
            name: Vec::new(),
        }
    }

    fn active(&self) -> Option<&Segments> {
        self.recheck.as_deref().or(self.segments.as_ref())
    }

    fn begin(&mut self, now: Time, found: Found, data: Option<&Data<'_>>) {
        let mut segments = Segments::new(found.object, self.options.segments.clone());
        // What found the object may be its first segment, which need not come twice.
        if data.and_then(|data| segments.object.segment_of(data.name)) == Some(segments.missing) {
            segments.open(found.asked.1);
        }
        (self.discovery, self.segments, self.progress) = (None, Some(segments), now);
        (self.metadata, self.may_be_stale) = (found.metadata, found.may_be_stale);
    }

    fn take(
        &mut self,
        now: Time,
        pace: &mut Pace,
        data: &Data<'_>,
        marked: bool,
    ) -> Result<Option<u64>, Failure> {
        let is_recheck = self.recheck.is_some();
        let Some(segments) = self.recheck.as_deref_mut().or(self.segments.as_mut()) else {
            return Ok(None);
        };
        let Some(segment) = segments.object.segment_of(data.name) else { return Ok(None) };
        if data.content_type == Data::APPLICATION_NACK {
            segments.on_nack(now, pace, segment, NackReason::Unspecified);
            return Ok(None);
        }
        if !segments.on_data(now, pace, segment, data, marked)? {
            return Ok(None);
        }
        (self.progress, self.marks) = (now, self.marks + u64::from(marked));
        if segment == self.options.segments.start && segments.object.must_be_fresh {
            let hash = Sha256::digest(data.content).into();
            if *self.first.get_or_insert(hash) != hash {
                return Err(Failure::Changed(segments.object.name.clone()));
            }
        }
        Ok((!is_recheck).then_some(segment))
    }

    fn conclude(&mut self) {
        let Some(segments) = self.active().filter(|_| self.outcome.is_none()) else { return };
        if segments.is_refused() {
            self.outcome = Some(Err(segments.failure()));
        } else if segments.is_complete() && self.first.is_some() && segments.received > 1 {
            let first = self.options.segments.start;
            self.recheck = Some(Box::new(Segments::new(segments.object.clone(), first..first + 1)));
        } else if segments.is_complete() {
            self.outcome = Some(Ok(()));
        }
    }
}

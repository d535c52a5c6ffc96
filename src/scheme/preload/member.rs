//! Bringing one name of a preload up to date: finding what it stands for, and pinning that.

use std::time::Duration;

use crate::Time;
use crate::forward::Upkeep;
use crate::pace::{Download, Failure, Find, Object, Options};
use crate::scheme::errand::{Answer, Errand, PATIENCE, Sender};
use crate::scheme::holding::{Fetch, Holding, Refusal, Releases, Space, is_later_version};
use crate::wire::{Component, NackReason, Name, NameRef, rdr};

/// The pause after a failed search doubles between these.
const PAUSES: (Duration, Duration) = (Duration::from_millis(250), Duration::from_secs(8));
/// Metadata is kept beside the store, so it must be small.
const LARGEST_METADATA: usize = 2048;

/// Why an update was begun.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    /// Somebody wants the latest version, even in place of the one that is held.
    Asked,
    /// The refresher has seen a later one.
    Noticed,
}

#[derive(Debug)]
pub enum Outcome {
    Pinned,
    /// The producer says that there is no such thing.
    Missing,
    /// What is held stays, because the producer did not say what is the latest.
    Unchecked,
    Refused(Refusal),
}

#[derive(Debug)]
enum Step {
    Pause(Time),
    Search(Box<Errand>),
    Fetch,
}

/// What all updates of one step use.
pub struct Turn<'a, 'b> {
    pub cx: &'a mut Upkeep<'b>,
    pub releases: &'a mut Releases,
}

#[derive(Debug)]
pub struct Update {
    pub name: Name,
    pub holding: Option<Box<Holding>>,
    pub outcome: Option<Outcome>,
    cause: Cause,
    /// Whether a name that is missing is waited for, because its producer may yet make it.
    is_patient: bool,
    step: Step,
    pause: Duration,
}

impl Update {
    pub fn new(name: Name, holding: Option<Box<Holding>>, cause: Cause, is_patient: bool) -> Self {
        let (step, pause) = (Step::Pause(Time::ZERO), PAUSES.0);
        Self { name, holding, outcome: None, cause, is_patient, step, pause }
    }

    /// Searches again at once.
    pub fn repeat(&mut self) {
        (self.step, self.cause, self.outcome) = (Step::Pause(Time::ZERO), Cause::Asked, None);
    }

    /// Does without the search, if a whole version is held.
    pub fn keep(&mut self) {
        if self.holding.as_ref().is_some_and(|holding| holding.latest().is_complete()) {
            self.step = Step::Fetch;
        }
    }

    pub fn is_stalled(&self, now: Time) -> bool {
        match (&self.step, &self.holding) {
            (Step::Fetch, Some(holding)) => holding.latest().is_stalled(now),
            _ => true,
        }
    }

    /// Sends the Interests that are due, and returns when to go on.
    pub fn run(&mut self, turn: &mut Turn<'_, '_>, sender: &Sender, budget: &mut usize) -> Time {
        let now = turn.cx.now();
        match (&mut self.step, &mut self.holding) {
            (Step::Pause(until), _) if now < *until => return *until,
            (Step::Pause(_), _) if self.name.view().split_number(Component::SEGMENT).is_some() => {
                self.on_found(Fetch::new(Object::whole(self.name.clone()), None), turn.releases);
            }
            (Step::Pause(_), _) => {
                let options = Options { timeout: PATIENCE, segments: 0..0, ..Options::default() };
                let download = Download::new(self.name.clone(), Find::Latest, options, now);
                self.step = Step::Search(Box::new(Errand::new(download)));
            }
            (Step::Search(errand), _) => {
                let due = errand.run(turn.cx, sender, budget);
                if errand.download.outcome().is_none() {
                    return due;
                }
                self.end_search(now, None, turn.releases);
            }
            (Step::Fetch, Some(holding)) if !holding.latest().is_complete() => {
                let due = holding.request(turn.cx, sender, budget);
                if !std::mem::take(&mut holding.latest_mut().has_failed) {
                    return if holding.latest().is_complete() { now } else { due };
                }
                // That version may have ended.
                self.wait(now);
            }
            (Step::Fetch, _) => self.outcome = self.outcome.take().or(Some(Outcome::Pinned)),
        }
        now
    }

    /// Whether the next answer has to be checked against the space that is left.
    pub fn is_unsized(&self) -> bool {
        self.holding.as_ref().is_some_and(|holding| holding.is_unsized())
    }

    pub fn wants(&self, name: NameRef<'_>) -> bool {
        match (&self.step, &self.holding) {
            (Step::Search(_), _) => name.starts_with(self.name.view()),
            (Step::Fetch, Some(holding)) => self.outcome.is_none() && holding.wants(name),
            _ => false,
        }
    }

    pub fn take(&mut self, turn: &mut Turn<'_, '_>, answer: &Answer<'_>, space: Space) {
        if let Step::Search(errand) = &mut self.step {
            errand.take(turn.cx.now(), answer);
            let wire = match answer {
                Answer::Data { data, .. } if errand.download.metadata().is_some() => {
                    Some(data.wire)
                }
                _ => None,
            };
            return self.end_search(turn.cx.now(), wire, turn.releases);
        }
        let Some(holding) = &mut self.holding else { return };
        let next =
            holding.successor.as_ref().map(|next| (next.object.clone(), next.metadata.clone()));
        let Err(refusal) = holding.accept(turn.cx, answer, space, turn.releases) else { return };
        let instead = next
            .filter(|_| self.cause == Cause::Asked && refusal.fits_without(holding.current.held));
        if let Some(outdated) =
            self.holding.take_if(|it| instead.is_some() || !it.current.is_complete())
        {
            outdated.release(turn.releases, instead.is_some());
        }
        match instead {
            Some((object, metadata)) => self.on_found(Fetch::new(object, metadata), turn.releases),
            None => self.outcome = Some(Outcome::Refused(refusal)),
        }
    }

    fn end_search(&mut self, now: Time, metadata: Option<&[u8]>, releases: &mut Releases) {
        let Step::Search(errand) = &self.step else { return };
        let Some(outcome) = errand.download.outcome() else { return };
        let is_missing = matches!(outcome, Err(Failure::Nacked(_, NackReason::Unspecified)));
        // Metadata that named some other object would have any name pinned under this one.
        let object =
            errand.download.object().filter(|it| it.name.view().starts_with(self.name.view()));
        match (object.cloned(), self.holding.as_ref().map(|it| it.latest().is_complete())) {
            (Some(object), _) => {
                let metadata = metadata.filter(|wire| wire.len() <= LARGEST_METADATA);
                self.on_found(Fetch::new(object, metadata.map(Into::into)), releases);
            }
            _ if is_missing && !self.is_patient => self.outcome = Some(Outcome::Missing),
            (_, Some(true)) if self.cause == Cause::Noticed => self.outcome = Some(Outcome::Pinned),
            (_, Some(true)) => self.outcome = Some(Outcome::Unchecked),
            // The rest may be in a cache.
            (_, Some(false)) => self.step = Step::Fetch,
            (_, None) => self.wait(now),
        }
    }

    fn on_found(&mut self, found: Fetch, releases: &mut Releases) {
        self.step = Step::Fetch;
        let Some(holding) = &mut self.holding else {
            self.holding = Some(Box::new(Holding::new(found)));
            return;
        };
        let latest = holding.latest_mut();
        // Without a version, only a new fetch shows whether the content is the same.
        let is_fixed = found.object.is_versioned()
            || self.name.view().split_number(Component::SEGMENT).is_some();
        if is_fixed && latest.name() == found.name() {
            latest.metadata = found.metadata.or(latest.metadata.take());
        } else if self.cause == Cause::Asked
            || !is_later_version(latest.name().view(), found.name().view())
        {
            holding.replace(found, releases);
        }
    }

    fn wait(&mut self, now: Time) {
        (self.step, self.pause) = (Step::Pause(now + self.pause), (2 * self.pause).min(PAUSES.1));
    }
}

/// The folder of which an object is the listing.
pub fn listed_folder(object: NameRef<'_>) -> Option<NameRef<'_>> {
    rdr::without(object.split_number(Component::VERSION)?.0, rdr::LISTING)
}

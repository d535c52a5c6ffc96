//! A download that a scheme makes for itself. It finds, paces and retries as `hansel get` does.

use std::time::Duration;

use crate::Time;
use crate::face::FaceId;
use crate::forward::{Context, Notice};
use crate::pace::{Download, Object, Options, Pace};
use crate::wire::{Component, Data, Fields, Interest, NackReason, NameRef};

/// The most Interests that a scheme sends in one step, so that packets get their turn.
pub const INTERESTS_PER_TURN: usize = 256;
/// For how long an errand may make no progress.
pub const PATIENCE: Duration = Duration::from_secs(4);

/// Where a scheme's own Interests come from, and what they carry.
#[derive(Clone, Copy)]
pub struct Sender {
    pub face: FaceId,
    pub fields: Fields,
}

/// What has come back for one of them.
pub enum Answer<'a> {
    Data { data: Data<'a>, age_ms: u32, is_marked: bool },
    Nack(Interest<'a>, NackReason),
}

impl<'a> Answer<'a> {
    pub fn of(notice: &'a Notice, asker: FaceId) -> Option<Self> {
        match *notice {
            Notice::Reply { face, ref wire, age_ms, is_marked } if face == asker => {
                Some(Self::Data { data: Data::parse(wire).ok()?, age_ms, is_marked })
            }
            Notice::Refusal { face, ref wire, reason } if face == asker => {
                Some(Self::Nack(Interest::parse(wire).ok()?, reason))
            }
            _ => None,
        }
    }

    pub fn name(&self) -> NameRef<'a> {
        match self {
            Self::Data { data, .. } => data.name,
            Self::Nack(interest, _) => interest.name,
        }
    }
}

#[derive(Debug)]
pub struct Errand {
    pub download: Download,
    pace: Pace,
}

impl Errand {
    pub fn new(download: Download) -> Self {
        Self { download, pace: Pace::new(Pace::MOST) }
    }

    /// Sends the Interests that are due, as far as `budget` goes, and returns when to go on.
    ///
    /// Call it from a timer and not for each answer: what the store has would answer at once,
    /// and a whole file would pass in one step.
    pub fn run(&mut self, cx: &mut Context<'_>, sender: &Sender, budget: &mut usize) -> Time {
        let now = cx.now();
        while *budget > 0 {
            let Some(interest) = self.download.poll(now, &mut self.pace) else {
                return self.download.deadline(&self.pace);
            };
            cx.express(sender.face, interest, sender.fields);
            *budget -= 1;
        }
        now
    }

    /// Returns the segment that the answer brings, if that is new.
    pub fn take(&mut self, now: Time, answer: &Answer<'_>) -> Option<u64> {
        match answer {
            Answer::Data { data, is_marked, .. } => {
                self.download.on_data(now, &mut self.pace, data, *is_marked)
            }
            Answer::Nack(interest, reason) => {
                self.download.on_nack(now, &mut self.pace, interest, *reason);
                None
            }
        }
    }
}

/// A few errands for objects that are known, each with what its scheme wants to remember.
pub struct Errands<T> {
    all: Vec<(Errand, T)>,
    due: Time,
}

impl<T> Default for Errands<T> {
    fn default() -> Self {
        Self { all: Vec::new(), due: Time::NEVER }
    }
}

impl<T> Errands<T> {
    /// They are searched one by one.
    const MOST: usize = 64;

    /// Begins to fetch the object of this first segment. Fails if that or too much is under way.
    pub fn begin(&mut self, now: Time, first: NameRef<'_>, note: T) -> bool {
        let Some((name, 0)) = first.split_number(Component::SEGMENT) else { return false };
        let has_room = self.all.len() < Self::MOST && self.note(first).is_none();
        if has_room {
            // Without its last segment the first Interest goes alone, and shows whether more is wanted.
            let object = Object::new(name.to_name());
            let options = Options { timeout: PATIENCE, ..Options::default() };
            self.all.push((Errand::new(Download::of(object, options, now)), note));
            self.due = now;
        }
        has_room
    }

    /// The note of the errand that a segment belongs to.
    pub fn note(&self, segment: NameRef<'_>) -> Option<&T> {
        self.position(segment).map(|index| &self.all[index].1)
    }

    pub fn take(&mut self, now: Time, answer: &Answer<'_>) {
        if let Some(index) = self.position(answer.name()) {
            self.all[index].0.take(now, answer);
            self.due = now;
        }
    }

    pub fn deadline(&self) -> Time {
        self.due
    }

    /// Returns the notes of those that have ended, each with whether it got all.
    pub fn run(&mut self, cx: &mut Context<'_>, sender: &Sender) -> Vec<(T, bool)> {
        let mut budget = INTERESTS_PER_TURN;
        let dues = self.all.iter_mut().map(|(errand, _)| errand.run(cx, sender, &mut budget));
        self.due = dues.min().unwrap_or(Time::NEVER);
        let ended = self.all.extract_if(.., |(errand, _)| errand.download.outcome().is_some());
        ended
            .map(|(errand, note)| (note, matches!(errand.download.outcome(), Some(Ok(())))))
            .collect()
    }

    fn position(&self, segment: NameRef<'_>) -> Option<usize> {
        let is_for =
            |errand: &Errand| errand.download.object().and_then(|it| it.segment_of(segment));
        self.all.iter().position(|(errand, _)| is_for(errand).is_some())
    }
}

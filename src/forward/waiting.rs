//! Interests whose Data is being read from the disk, or verified.
//!
//! They wait beside the PIT: the schemes see a PIT entry as a miss, and most of these will be hits.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use smallvec::SmallVec;

use super::events::Request;
use crate::Time;
use crate::face::FaceId;
use crate::table::pit::InRecord;
use crate::table::store::Handle;
use crate::wire::{Extra, Fields, Headers};

/// In the weights of the PIT. More go to the network.
const MOST: usize = 32_768;
/// Their patience is checked this often.
const REVIEW: Duration = Duration::from_millis(50);

pub(super) struct Waiter {
    /// The packet that it waits for, and for how long.
    pub index: u64,
    pub until: Time,
    pub face: FaceId,
    pub wire: SmallVec<[u8; 96]>,
    pub token: SmallVec<[u8; 16]>,
    pub fields: Fields,
    pub next_hop_face: Option<u64>,
    pub congestion_mark: u64,
    pub extra: Extra,
}

impl Waiter {
    pub fn new(request: &Request<'_>, headers: &Headers<'_>, index: u64, until: Time) -> Self {
        Self {
            index,
            until,
            face: request.face,
            wire: SmallVec::from_slice(request.interest.wire),
            token: SmallVec::from_slice(headers.token),
            fields: *request.fields,
            next_hop_face: headers.next_hop_face,
            congestion_mark: headers.congestion_mark,
            extra: headers.extra,
        }
    }
}

/// Those of one object are answered in order, because a consumer takes disorder for loss.
#[derive(Default)]
pub(super) struct Waiting {
    lines: BTreeMap<Handle, VecDeque<Waiter>>,
    /// The objects for which a read has ended.
    moving: BTreeSet<Handle>,
    weight: usize,
    review: Time,
}

impl Waiting {
    #[inline]
    pub fn has_line(&self, object: Handle) -> bool {
        self.weight > 0 && self.lines.contains_key(&object)
    }

    pub fn is_full(&self) -> bool {
        self.weight >= MOST
    }

    pub fn add(&mut self, now: Time, object: Handle, waiter: Waiter) {
        if self.weight == 0 {
            self.review = now + REVIEW;
        }
        self.weight += InRecord::weight(waiter.wire.len());
        self.lines.entry(object).or_default().push_back(waiter);
    }

    pub fn wake(&mut self, object: Handle) {
        self.moving.extend(Some(object).filter(|it| self.lines.contains_key(it)));
    }

    pub fn wake_all(&mut self) {
        self.moving.extend(self.lines.keys());
    }

    #[inline]
    pub fn deadline(&self) -> Time {
        match (self.weight, self.moving.is_empty()) {
            (0, _) => Time::NEVER,
            (_, true) => self.review,
            (_, false) => Time::ZERO,
        }
    }

    /// The next one whose packet is no longer coming, or whose patience has ended.
    pub fn next(&mut self, now: Time, is_coming: impl Fn(Handle, u64) -> bool) -> Option<Waiter> {
        if self.weight > 0 && self.review <= now {
            self.review = now + REVIEW;
            for (&object, line) in &mut self.lines {
                if line.iter().any(|waiter| waiter.until <= now) {
                    line.make_contiguous().sort_by_key(|waiter| waiter.until > now);
                    self.moving.insert(object);
                }
            }
        }
        while let Some(&object) = self.moving.first() {
            let line = self.lines.entry(object).or_default();
            let waiter = line.pop_front_if(|it| it.until <= now || !is_coming(object, it.index));
            if line.is_empty() {
                self.lines.remove(&object);
            }
            if let Some(waiter) = waiter {
                self.weight -= InRecord::weight(waiter.wire.len());
                return Some(waiter);
            }
            self.moving.remove(&object);
        }
        None
    }
}

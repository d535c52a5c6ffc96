//! A peer of the first release knows only packets. It reads a record about an object as one about
//! the first segment, so it is told the same about each of the others, at its own pace.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

use crate::face::{Features, Peer, PeerId, Record};
use crate::forward::Upkeep;
use crate::wire::tlv::Put;
use crate::wire::{Component, Name, NameRef};
use crate::{DropReason, Time};

const MOST_OBJECTS: usize = 1024;
/// Its table would hold no more than this.
const MOST_SEGMENTS: u64 = 250_000;
const RECORDS_PER_TURN: usize = 512;
const PAUSE: Duration = Duration::from_millis(5);

struct Job {
    peer: PeerId,
    /// Without a segment.
    name: Name,
    segments: Range<u64>,
    record: Record,
    /// What follows the name in each record.
    rest: Vec<u8>,
}

#[derive(Default)]
pub struct Spelling {
    jobs: VecDeque<Job>,
    due: Time,
}

impl Spelling {
    /// Replaces whatever that peer was still to hear about the object.
    pub fn add(
        &mut self,
        cx: &mut Upkeep<'_>,
        peer: Peer,
        record: Record,
        (first, packets): (NameRef<'_>, u64),
        rest: &[u8],
    ) {
        if packets <= 1 || peer.features.has(Features::OBJECTS) {
            return;
        }
        let Some((name, _)) = first.split_number(Component::SEGMENT) else { return };
        self.jobs.retain(|job| (job.peer, job.name.view()) != (peer.id, name));
        if self.jobs.len() >= MOST_OBJECTS {
            return cx.count_drop(DropReason::TrailLimit);
        }
        let segments = 1..packets.min(MOST_SEGMENTS);
        self.jobs.push_back(Job {
            peer: peer.id,
            name: name.to_name(),
            segments,
            record,
            rest: rest.into(),
        });
    }

    pub fn deadline(&self) -> Time {
        if self.jobs.is_empty() { Time::NEVER } else { self.due }
    }

    pub fn advance(&mut self, cx: &mut Upkeep<'_>) {
        let Some(mut job) = self.jobs.pop_front_if(|_| self.due <= cx.now()) else { return };
        self.due = cx.now() + PAUSE;
        let Some(peer) = cx.faces().peer(job.peer) else { return };
        let count = if cx.faces().is_busy(peer) { 0 } else { RECORDS_PER_TURN };
        for segment in job.segments.by_ref().take(count) {
            let mut body = Vec::new();
            body.put_sized(job.name.view().numbered(Component::SEGMENT, segment).view().as_bytes());
            body.extend_from_slice(&job.rest);
            cx.tell(peer, job.record, &body, PAUSE);
        }
        if !job.segments.is_empty() {
            self.jobs.push_back(job);
        }
    }
}

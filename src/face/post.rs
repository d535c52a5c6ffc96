//! Packets on their way from one worker to another, in batches.

use super::{FaceId, Kind};
use crate::DropReason;
use crate::wire::{Frame, Headers};

/// An Interest may bring a Data of any size, so it weighs about as much as one.
const INTEREST_WEIGHT: usize = 4096;
const PACKETS_PER_BATCH: usize = 256;
/// Drivers stop reading long before this, but one packet may be sent to any number of faces.
const MOST_WEIGHT: usize = 64 << 20;
const SPARE_BATCHES: usize = 8;
const LARGEST_SPARE: usize = 1 << 20;
/// Batches go round among the workers, so each would in time keep the size of the largest burst.
const TRIPS_PER_BATCH: u8 = 128;

/// Where a batch is going. One for links sets off no other, so it can always be taken.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Bound {
    #[default]
    Shard = 0,
    Links = 1,
}

/// What goes with a packet beside its link headers.
#[derive(Clone, Copy, Debug)]
pub struct Label {
    /// The face that it came from, or that it is for.
    pub face: FaceId,
    pub kind: Kind,
    /// Whether it belongs to a freshness check.
    pub is_check: bool,
}

impl Label {
    #[inline]
    pub fn new(face: FaceId, kind: Kind) -> Self {
        Self { face, kind, is_check: false }
    }
}

/// Frames back to back, each with its label and its length.
#[derive(Debug, Default)]
pub struct Batch {
    labels: Vec<(Label, usize)>,
    bytes: Vec<u8>,
    trips: u8,
    pub bound: Bound,
    pub weight: usize,
}

impl Batch {
    #[inline]
    pub fn for_each(&self, mut take: impl FnMut(Label, &mut Frame<'_>)) {
        let mut rest = &self.bytes[..];
        for &(label, length) in &self.labels {
            let mut frame = Frame::default();
            if rest.split_off(..length).is_some_and(|wire| frame.read(wire).is_ok()) {
                take(label, &mut frame);
            }
        }
    }
}

/// One worker's outgoing batches.
#[derive(Debug, Default)]
pub struct Post {
    /// Two for each worker, by [`Bound`].
    open: Vec<Batch>,
    /// In the order in which they must arrive, each with its worker.
    closed: Vec<(usize, Batch)>,
    spare: Vec<Batch>,
    /// Of all that is here.
    pub weight: usize,
    /// Of what has been passed on and not yet taken, as the driver last said.
    pub under_way: usize,
}

impl Post {
    pub fn push(
        &mut self,
        (worker, bound): (usize, Bound),
        label: Label,
        headers: &Headers<'_>,
        packet: &[u8],
    ) -> Result<(), DropReason> {
        if self.weight + self.under_way > MOST_WEIGHT {
            return Err(DropReason::QueueFull);
        }
        let place = 2 * worker + bound as usize;
        if self.open.len() <= place {
            self.open.resize_with(place + 1, Batch::default);
        }
        let batch = &mut self.open[place];
        if batch.labels.is_empty() {
            *batch = Batch { bound, ..self.spare.pop().unwrap_or_default() };
        }
        let start = batch.bytes.len();
        headers.encode(packet, &mut batch.bytes);
        let length = batch.bytes.len() - start;
        batch.labels.push((label, length));
        let asks = (label.kind, bound) == (Kind::Interest, Bound::Shard);
        let weight = length + size_of::<(Label, usize)>() + usize::from(asks) * INTEREST_WEIGHT;
        (batch.weight, self.weight) = (batch.weight + weight, self.weight + weight);
        if batch.labels.len() == PACKETS_PER_BATCH {
            self.closed.push((worker, std::mem::take(batch)));
        }
        Ok(())
    }

    /// Hands out all batches, each with the worker that it is for.
    #[inline]
    pub fn drain(&mut self, mut pass: impl FnMut(usize, Batch)) {
        if std::mem::take(&mut self.weight) == 0 {
            return;
        }
        self.closed.drain(..).for_each(|(worker, batch)| pass(worker, batch));
        for (place, batch) in self.open.iter_mut().enumerate().filter(|(_, it)| it.weight > 0) {
            pass(place / 2, std::mem::take(batch));
        }
    }

    /// A worker sends about as many batches as it gets, and so fills those that it has emptied.
    pub fn recycle(&mut self, mut batch: Batch) {
        let is_worth_keeping =
            batch.trips < TRIPS_PER_BATCH && batch.bytes.capacity() <= LARGEST_SPARE;
        if is_worth_keeping && self.spare.len() < SPARE_BATCHES {
            batch.labels.clear();
            batch.bytes.clear();
            self.spare.push(Batch { weight: 0, trips: batch.trips + 1, ..batch });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_memory_of_a_burst_is_used_again_and_then_given_up() {
        let mut post = Post::default();
        let mut trip = |packet: &[u8]| {
            let label = Label::new(FaceId(256), Kind::Data);
            post.push((1, Bound::Links), label, &Headers::default(), packet).unwrap();
            let mut sent = Batch::default();
            post.drain(|_, batch| sent = batch);
            let room = sent.bytes.capacity();
            post.recycle(sent);
            room
        };
        trip(&[0; 8000]);
        let rooms: Vec<_> = (0..=TRIPS_PER_BATCH).map(|_| trip(&[0; 100])).collect();
        assert!(rooms[0] >= 8000 && rooms[rooms.len() - 1] < 1000, "{rooms:?}");
    }
}

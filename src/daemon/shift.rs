//! One thread's hold on the router: its own worker, or for a step of Control all of them.
//!
//! A thread keeps its worker locked while it is awake, so packets take no lock. Between two
//! turns it looks whether another thread wants all, and steps aside if so.
//!
//! Never call [`Shift::whole`], or deliver a frame, while holding any other lock: a thread that
//! waits for that lock could not step aside.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::{ArcMutexGuard, RawMutex};

use super::crew::{Crew, Errand, Signals, Toll};
use crate::drops::Drops;
use crate::face::{Bound, Faces};
use crate::router::Worker;
use crate::table::store::orders::Report;
use crate::{DropReason, FaceId, FaceSpec, Router, Time};

type Guard<T> = ArcMutexGuard<RawMutex, T>;

const PRESENT: &str = "a worker leaves its desk only while all desks are locked";
/// Batches that are taken in one turn, of each kind.
const BATCHES_PER_TURN: usize = 16;

enum Hold {
    /// The thread sleeps.
    Nothing,
    Own(Guard<Option<Worker>>),
    /// With each desk, the deadline that its thread has set its alarm for.
    All(Guard<Router>, Vec<(Guard<Option<Worker>>, Time)>),
}

pub struct Shift {
    pub crew: Arc<Crew>,
    pub index: usize,
    pub signals: Arc<Signals>,
    hold: Hold,
}

impl Shift {
    pub fn begin(crew: Arc<Crew>, index: usize) -> Self {
        let signals = crew.desks[index].signals.clone();
        let mut shift = Self { crew, index, signals, hold: Hold::Nothing };
        shift.wake();
        shift
    }

    pub fn wake(&mut self) {
        if let Hold::Nothing = self.hold {
            self.hold = Hold::Own(self.crew.desks[self.index].worker.lock_arc());
            self.own().wake();
        }
    }

    pub fn rest(&mut self) {
        if self.joined().is_some() {
            self.split();
            self.crew.ring(self.index);
        }
        self.hold = Hold::Nothing;
    }

    /// Lets another thread run Control, if one is waiting to.
    #[inline]
    pub fn give_way(&mut self) {
        if self.crew.is_wanted.load(Relaxed) {
            self.rest();
            // It is held until this worker is back, which so gets a turn between any two steps.
            let router = self.crew.router.lock_arc();
            self.wake();
            ArcMutexGuard::unlock_fair(router);
        }
    }

    /// The whole router. The other workers wait until the hub has settled.
    pub fn whole(&mut self) -> &mut Router {
        if self.joined().is_none() {
            self.join();
        }
        self.joined().expect("it has just been joined")
    }

    #[inline]
    pub fn joined(&mut self) -> Option<&mut Router> {
        match &mut self.hold {
            Hold::All(router, _) => Some(router),
            _ => None,
        }
    }

    /// This thread's worker. The others go on, if they were waiting.
    #[inline]
    pub fn own(&mut self) -> &mut Worker {
        if !matches!(self.hold, Hold::Own(_)) {
            self.split();
            self.wake();
        }
        match &mut self.hold {
            Hold::Own(desk) => desk.as_mut().expect(PRESENT),
            _ => unreachable!("it has just been split"),
        }
    }

    #[inline]
    pub fn receive(&mut self, now: Time, face: FaceId, frame: &[u8]) {
        if let Some(router) = self.joined() {
            router.receive(now, face, frame);
        } else if let Some(referral) = self.own().receive(now, face, frame) {
            self.whole().take_referral(&referral);
        }
    }

    /// Takes some of the batches that wait, and returns whether more can be taken.
    pub fn take_batches(&mut self, now: Time) -> bool {
        let (crew, mut is_left) = (self.crew.clone(), false);
        for bound in [Bound::Links, Bound::Shard] {
            for count in 1..=BATCHES_PER_TURN {
                // Interests bring Data, for which the links' workers must have room.
                if bound == Bound::Shard && self.signals.is_ahead(Bound::Links, 0) {
                    break;
                }
                let next = crew.desks[self.index].inbox.lock().batches[bound as usize].pop_front();
                let Some((batch, _toll)) = next else { break };
                self.own().take_batch(now, batch);
                if self.own().faces.post().weight > 1 << 20 {
                    self.pass_batches();
                }
                is_left |= count == BATCHES_PER_TURN;
            }
        }
        is_left
    }

    pub fn on_disk(&mut self, now: Time, report: Report) {
        let left = match self.hold {
            Hold::All(..) => Some(report),
            _ => self.own().on_disk(now, report),
        };
        left.into_iter().for_each(|report| self.whole().on_disk(now, report));
    }

    /// Lets the other workers go on, and gives them what this one has for them.
    #[inline]
    pub fn end_turn(&mut self, now: Time) {
        let needed = self.own().balance(now);
        if self.crew.desks.len() > 1 {
            self.pass_batches();
            let workers = (0..self.crew.desks.len()).filter(|worker| needed >> worker & 1 == 1);
            workers.for_each(|worker| self.crew.ring(worker));
        }
    }

    fn pass_batches(&mut self) {
        let Hold::Own(desk) = &mut self.hold else { return };
        let post = desk.as_mut().expect(PRESENT).faces.post();
        post.drain(|worker, batch| {
            let toll = Toll::new(&self.signals, batch.bound, batch.weight);
            let bound = batch.bound as usize;
            self.crew.desks[worker].inbox.lock().batches[bound].push_back((batch, toll));
            self.crew.ring(worker);
        });
        post.under_way = self.signals.under_way();
    }

    /// Has another thread do something, after all that this one has left it before.
    pub fn send(&self, worker: usize, weight: usize, errand: Errand) {
        self.crew.send(worker, errand, Some(Toll::new(&self.signals, Bound::Shard, weight)));
    }

    pub fn next_errand(&self) -> Option<(Errand, Option<Toll>)> {
        self.crew.desks[self.index].inbox.lock().errands.pop_front()
    }

    /// Whether the other workers are so far behind this one that it should read no more.
    #[inline]
    pub fn is_ahead(&self) -> bool {
        self.crew.desks.len() > 1 && {
            let waiting = self.faces().waiting_post();
            self.signals.is_ahead(Bound::Shard, waiting) || self.signals.is_ahead(Bound::Links, 0)
        }
    }

    /// All faces, and at least the links of this worker's.
    #[inline]
    pub fn faces(&self) -> &Faces {
        match &self.hold {
            Hold::Own(desk) => &desk.as_ref().expect(PRESENT).faces,
            Hold::All(router, _) => router.faces(),
            Hold::Nothing => unreachable!("no task runs while the thread sleeps"),
        }
    }

    #[inline]
    pub fn faces_mut(&mut self) -> &mut Faces {
        self.lend().0
    }

    pub fn face(&self, face: FaceId) -> Option<&FaceSpec> {
        self.faces().get(face).map(|face| &face.spec)
    }

    pub fn is_peer(&self, face: FaceId) -> bool {
        self.faces().peer_on(face).is_some()
    }

    pub fn count_drop(&mut self, reason: DropReason) {
        self.count_drops(reason, 1);
    }

    #[inline]
    pub fn count_drops(&mut self, reason: DropReason, count: usize) {
        if count > 0 {
            self.lend().1.add(reason, count);
        }
    }

    #[inline]
    fn lend(&mut self) -> (&mut Faces, &mut Drops) {
        match &mut self.hold {
            Hold::Own(desk) => {
                desk.as_mut().map(|it| (&mut it.faces, &mut it.drops)).expect(PRESENT)
            }
            Hold::All(router, _) => router.faces_and_drops(),
            Hold::Nothing => unreachable!("no task runs while the thread sleeps"),
        }
    }

    #[cold]
    fn join(&mut self) {
        // Two threads that both want all must not each hold a part.
        self.hold = Hold::Nothing;
        let mut router = self.crew.router.lock_arc();
        self.crew.is_wanted.store(true, Relaxed);
        let mut desks = Vec::from_iter(self.crew.desks.iter().map(|desk| {
            let desk = desk.worker.lock_arc();
            let deadline = desk.as_ref().map_or(Time::ZERO, Worker::deadline);
            (desk, deadline)
        }));
        self.crew.is_wanted.store(false, Relaxed);
        let mut batches = Vec::new();
        for desk in &self.crew.desks {
            let mut inbox = desk.inbox.lock();
            batches.extend(inbox.batches.iter_mut().flat_map(|it| it.drain(..)).map(|it| it.0));
        }
        router.join(desks.iter_mut().map(|(desk, _)| desk.take().expect(PRESENT)), batches);
        self.hold = Hold::All(router, desks);
    }

    fn split(&mut self) {
        let (mut router, desks) = match std::mem::replace(&mut self.hold, Hold::Nothing) {
            Hold::All(router, desks) => (router, desks),
            other => return self.hold = other,
        };
        for (index, (worker, (mut desk, deadline))) in
            router.split(self.index).zip(desks).enumerate()
        {
            let has_work = worker.faces.has_ready() || worker.deadline() < deadline;
            *desk = Some(worker);
            if index == self.index {
                self.hold = Hold::Own(desk);
            } else {
                ArcMutexGuard::unlock_fair(desk);
                has_work.then(|| self.crew.ring(index));
            }
        }
        ArcMutexGuard::unlock_fair(router);
    }
}

impl Drop for Shift {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            self.rest();
        }
    }
}

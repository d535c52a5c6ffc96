//! What the workers' threads share: a desk for each, the router that they are parts of, and the
//! registry of faces.

use std::any::Any;
use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use dashmap::DashMap;
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::task::Task;
use crate::config::{FaceUri, Neighbor};
use crate::face::{Batch, Bound};
use crate::router::Worker;
use crate::{FaceId, Router, Time};

/// A worker stops reading while it has passed on this much that has not been taken.
const MOST_UNDER_WAY: usize = 4 << 20;

pub struct Crew {
    pub desks: Box<[Desk]>,
    /// Whoever holds it may take all workers, and so run Control.
    pub router: Arc<Mutex<Router>>,
    /// Somebody is waiting for the workers.
    pub is_wanted: AtomicBool,
    pub registry: DashMap<FaceId, Listing, foldhash::fast::FixedState>,
    /// Rings when a worker has panicked.
    pub failure: Arc<Notify>,
}

/// Tokio would end only the task that panics, and leave a router with a hole in it.
pub struct Fuse(Arc<Notify>);

impl Drop for Fuse {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.0.notify_one();
        }
    }
}

/// Work for another thread's hub, whose type this file need not know.
pub struct Errand(Box<Act>);

type Act = dyn FnOnce(&mut dyn Any, Time) + Send;

impl Errand {
    pub fn new<Hub: Any>(act: impl FnOnce(&mut Hub, Time) + Send + 'static) -> Self {
        Self(Box::new(|hub, now| act(hub.downcast_mut().expect("it is run by a hub"), now)))
    }

    pub fn run(self, hub: &mut dyn Any, now: Time) {
        self.0(hub, now);
    }
}

/// What any thread may need to know about a face. It outlives the router's own record.
pub struct Listing {
    pub worker: usize,
    /// Its `[[neighbor]]`, as the router was last told, under its usual spelling.
    pub neighbor: Option<Box<(FaceUri, Neighbor)>>,
    /// Dials for it, or follows its host from address to address.
    pub keeper: Option<Task>,
}

/// On cache lines of its own, since its neighbours are other cores'.
#[repr(align(128))]
pub struct Desk {
    /// Its thread holds it for as long as it is awake, unless somebody wants all.
    pub worker: Arc<Mutex<Option<Worker>>>,
    pub inbox: Mutex<Inbox>,
    pub signals: Arc<Signals>,
}

/// Each is bounded by the tolls of its senders.
pub struct Inbox {
    /// By [`Bound`].
    pub batches: [VecDeque<(Batch, Toll)>; 2],
    pub errands: VecDeque<(Errand, Option<Toll>)>,
}

#[derive(Default)]
pub struct Signals {
    /// There is something in the inbox, or Control has left the worker something to do.
    pub bell: Notify,
    /// The worker may read again.
    pub relief: Notify,
    /// The weight that it has passed on, by [`Bound`].
    under_way: [AtomicUsize; 2],
}

impl Signals {
    #[inline]
    pub fn under_way(&self) -> usize {
        self.under_way.iter().map(|weight| weight.load(Relaxed)).sum()
    }

    /// `waiting` is what has yet to be passed on.
    #[inline]
    pub fn is_ahead(&self, bound: Bound, waiting: usize) -> bool {
        self.under_way[bound as usize].load(Relaxed) + waiting > MOST_UNDER_WAY
    }
}

/// Counts against a sender until it is dropped.
pub struct Toll {
    sender: Arc<Signals>,
    bound: Bound,
    weight: usize,
}

impl Toll {
    pub fn new(sender: &Arc<Signals>, bound: Bound, weight: usize) -> Self {
        sender.under_way[bound as usize].fetch_add(weight, Relaxed);
        Self { sender: sender.clone(), bound, weight }
    }
}

impl Drop for Toll {
    fn drop(&mut self) {
        let before = self.sender.under_way[self.bound as usize].fetch_sub(self.weight, Relaxed);
        if before > MOST_UNDER_WAY && before - self.weight <= MOST_UNDER_WAY {
            self.sender.bell.notify_one();
            self.sender.relief.notify_waiters();
        }
    }
}

impl Crew {
    pub fn new(mut router: Router) -> Arc<Self> {
        router.spread_faces();
        let desk = |worker| Desk {
            worker: Arc::new(Mutex::new(Some(worker))),
            inbox: Mutex::new(Inbox { batches: <_>::default(), errands: VecDeque::new() }),
            signals: Arc::default(),
        };
        let desks = router.split(0).map(desk).collect();
        let (is_wanted, registry, failure) = Default::default();
        Arc::new(Self { desks, router: Arc::new(Mutex::new(router)), is_wanted, registry, failure })
    }

    pub fn fuse(&self) -> Fuse {
        Fuse(self.failure.clone())
    }

    /// Leaves an errand for a worker. Without a toll, its sender must bound such errands itself.
    pub fn send(&self, worker: usize, errand: Errand, toll: Option<Toll>) {
        self.desks[worker].inbox.lock().errands.push_back((errand, toll));
        self.ring(worker);
    }

    pub fn ring(&self, worker: usize) {
        self.desks[worker].signals.bell.notify_one();
    }
}

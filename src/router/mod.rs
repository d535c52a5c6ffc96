//! The router as a plain value: frames and the time go in, frames and a deadline come out.

mod backlog;
mod configure;
mod faces;
mod receive;

use crate::config::{Config, Mistake};
use crate::domain::Domain;
use crate::face::{FaceId, Queue, Reassembly};
use crate::forward::{Forwarder, Node, Notice};
use crate::manage::{Action, Manager, report};
use crate::status::{Status, Trail};
use crate::table::Named;
use crate::wire::NameRef;
use crate::{DropReason, Schemes, Time};

/// What a router cannot find out by itself.
#[derive(Clone, Debug)]
pub struct Start {
    /// The source of all its randomness. Outside a simulation it must be secret, and a router
    /// that starts again needs a new one.
    pub seed: [u8; 32],
    /// The time.
    pub now: Time,
    /// The wall clock at that time, for NFD's datasets.
    pub unix_ms: u64,
}

/// One NDN router, without sockets, threads or a clock.
///
/// A driver hands it frames with [`receive`](Self::receive), calls
/// [`handle_timeout`](Self::handle_timeout) at its [`deadline`](Self::deadline), and after each
/// batch of calls sends what [`poll_transmit`](Self::poll_transmit) points to. The daemon and the
/// simulator are two such drivers.
pub struct Router {
    forwarder: Forwarder,
    domain: Domain,
    manager: Manager,
    reassembly: Reassembly,
    applied: configure::Applied,
    /// The earliest of the deadlines that forwarding a packet cannot move.
    chores_due: Time,
}

impl Router {
    /// Makes a router without faces: `[listen]` and `[[neighbor]]` are for the driver to open.
    pub fn new(config: &Config, schemes: &Schemes, start: Start) -> Result<Self, Mistake> {
        let name = config.router.name.clone().unwrap_or_else(|| "hansel".into());
        let mut router = Self {
            forwarder: Forwarder::new(Node::new(start.now, name, &start.seed)),
            domain: Domain::new(start.seed),
            manager: Manager::new(start.now, start.unix_ms),
            reassembly: Reassembly::default(),
            applied: configure::Applied::default(),
            chores_due: Time::NEVER,
        };
        router.reconfigure(start.now, config, schemes)?;
        Ok(router)
    }

    /// When [`handle_timeout`](Self::handle_timeout) is next due. It is in the past while long
    /// work goes on in slices; give packets a turn between them.
    #[inline]
    pub fn deadline(&self) -> Time {
        debug_assert_eq!(self.chores_due, self.next_chore());
        self.forwarder.deadline().min(self.chores_due)
    }

    /// Does what is due. Calling it early is harmless.
    pub fn handle_timeout(&mut self, now: Time) {
        self.step(now, |router| {
            router.reassembly.expire(now, &mut router.forwarder.node.drops);
            router.forwarder.handle_timeout();
            router.domain.handle_timeout(&mut router.forwarder.node);
        });
    }

    /// A face that has gained frames since it was last returned. Call it until it returns
    /// `None`, and read the deadline after that.
    #[inline]
    pub fn poll_transmit(&mut self, now: Time) -> Option<FaceId> {
        self.set_time(now);
        if self.forwarder.node.faces.control_due() <= self.forwarder.node.now {
            self.change(|router| router.domain.flush(&mut router.forwarder.node));
        }
        self.forwarder.node.faces.next_ready()
    }

    /// The frames that wait on a face.
    #[inline]
    pub fn queue(&mut self, face: FaceId) -> Option<Queue<'_>> {
        self.forwarder.node.faces.queue(face)
    }

    /// The next thing that management needs the driver to do.
    #[inline]
    pub fn poll_action(&mut self) -> Option<Action> {
        self.manager.actions.pop_front()
    }

    /// Counts something that the driver had to refuse.
    pub fn count_drop(&mut self, reason: DropReason) {
        self.forwarder.node.drops.count(reason);
    }

    /// The router's state and counters.
    pub fn status(&self, now: Time) -> Status {
        report::status(&self.manager, &self.forwarder, &self.domain, now)
    }

    /// The names in the store, in canonical order.
    pub fn stored(&self) -> impl Iterator<Item = NameRef<'_>> {
        let table = &self.forwarder.node.store.table;
        table.iter_from(NameRef::default()).map(|slot| table[slot].name())
    }

    /// What the router knows about copies of one Data.
    pub fn trail(&self, name: NameRef<'_>) -> Trail {
        report::trail(&self.forwarder, name)
    }

    fn step<T>(&mut self, now: Time, change: impl FnOnce(&mut Self) -> T) -> T {
        self.set_time(now);
        self.change(change)
    }

    /// All but forwarding goes through here, so that all it sets off is done before the next.
    fn change<T>(&mut self, change: impl FnOnce(&mut Self) -> T) -> T {
        let result = change(self);
        self.finish_change();
        result
    }

    fn finish_change(&mut self) {
        if !self.forwarder.node.routes.changed.is_empty() {
            self.on_routes_changed();
        }
        self.forwarder.settle();
        self.chores_due = self.next_chore();
    }

    fn next_chore(&self) -> Time {
        let tables = self.reassembly.deadline().min(self.forwarder.node.routes.deadline());
        tables.min(self.domain.deadline())
    }

    #[inline]
    fn set_time(&mut self, now: Time) {
        self.forwarder.node.now = self.forwarder.node.now.max(now);
    }

    fn on_routes_changed(&mut self) {
        let mut changed = std::mem::take(&mut self.forwarder.node.routes.changed);
        self.forwarder.on_new_routes(&mut changed);
        for prefix in &changed {
            self.domain.on_routes_changed(&mut self.forwarder.node, prefix);
        }
        self.forwarder.node.notices.push_back(Notice::Routes(changed));
    }
}

//! The router as a plain value: frames and the time go in, frames and a deadline come out.

mod configure;
mod disk;
mod faces;
mod receive;
#[cfg(test)]
mod tests;
mod trust;
mod worker;

use std::collections::BTreeMap;
use std::time::{Duration, UNIX_EPOCH};

use crate::config::{Capacity, Config, Mistake};
use crate::control::{Control, Parts};
use crate::face::{FaceId, Queue};
use crate::manage::{Action, Manager, report};
use crate::status::{Object, Status, Trail};
use crate::table::Named;
use crate::wire::{Name, NameRef};
use crate::{DropReason, Schemes, Time};
pub(crate) use worker::Worker;

/// What a router cannot find out by itself.
#[derive(Clone, Debug)]
pub struct Start {
    /// The source of all its randomness. Outside a simulation it must be secret, and a router
    /// that starts again needs a new one.
    pub seed: [u8; 32],
    /// The time.
    pub now: Time,
    /// The wall clock at that time, for NFD's datasets and the dates of certificates.
    pub unix_ms: u64,
}

/// One NDN router, without sockets, threads or a clock.
///
/// A driver hands it frames with [`receive`](Self::receive), calls
/// [`handle_timeout`](Self::handle_timeout) at its [`deadline`](Self::deadline), and after each
/// batch of calls sends what [`poll_transmit`](Self::poll_transmit) points to. The daemon and the
/// simulator are two such drivers.
pub struct Router {
    parts: Parts,
    manager: Manager,
    applied: Applied,
    /// The earliest of the deadlines that forwarding a packet cannot move.
    chores_due: Time,
}

/// What the last config said. A setting that a reload leaves alone keeps any value that a
/// management command has given it since.
#[derive(Default)]
struct Applied {
    capacity: Option<Capacity>,
    /// The name of each prefix's strategy.
    strategies: BTreeMap<Name, Name>,
}

impl Router {
    /// Makes a router without faces: `[listen]`, `[[neighbor]]` and `[disk]` are for the driver to open.
    pub fn new(config: &Config, schemes: &Schemes, start: Start) -> Result<Self, Mistake> {
        let name = config.router.name.clone().unwrap_or_else(|| "hansel".into());
        let choice = schemes.choose(config, config.router.shards())?;
        let control = Control::new(name, start.seed, choice.default_strategy.clone());
        let mut router = Self {
            parts: Parts::new(
                (UNIX_EPOCH + Duration::from_millis(start.unix_ms), start.now),
                control,
                config,
            ),
            manager: Manager::new(start.now, start.unix_ms),
            applied: Applied::default(),
            chores_due: Time::NEVER,
        };
        router.step(start.now, |router| router.apply(config, schemes, choice));
        Ok(router)
    }

    /// When [`handle_timeout`](Self::handle_timeout) is next due. It is in the past while long
    /// work goes on in slices; give packets a turn between them.
    #[inline]
    pub fn deadline(&self) -> Time {
        debug_assert_eq!(self.chores_due, self.next_chore());
        self.parts.deadline().min(self.chores_due).min(self.parts.faces.deadline())
    }

    /// Does what is due. Calling it early is harmless.
    pub fn handle_timeout(&mut self, now: Time) {
        self.step(now, |router| {
            router.parts.faces.handle_timeout(router.parts.now, &mut router.parts.drops);
            report::tell_domain(&router.manager, &mut router.parts);
            router.parts.handle_timeout();
            router.manager.release_replies(&mut router.parts);
        });
    }

    /// A face that has gained frames since it was last returned. Call it until it returns
    /// `None`, and read the deadline after that.
    #[inline]
    pub fn poll_transmit(&mut self, now: Time) -> Option<FaceId> {
        self.flush_records(now);
        self.parts.faces.next_ready()
    }

    #[inline]
    pub(crate) fn flush_records(&mut self, now: Time) {
        self.set_time(now);
        if self.parts.faces.control_due() <= self.parts.now {
            self.change(|router| router.parts.with_domain(|domain, local| domain.flush(local)));
        }
    }

    /// The frames that wait on a face.
    #[inline]
    pub fn queue(&mut self, face: FaceId) -> Option<Queue<'_>> {
        self.parts.faces.queue(face)
    }

    /// The next thing that management needs the driver to do.
    #[inline]
    pub fn poll_action(&mut self) -> Option<Action> {
        self.manager.actions.pop_front()
    }

    /// Counts something that the driver had to refuse.
    pub fn count_drop(&mut self, reason: DropReason) {
        self.parts.drops.count(reason);
    }

    /// The router's state and counters.
    pub fn status(&self, now: Time) -> Status {
        report::status(&self.manager, &self.parts, now)
    }

    /// The names of the packets in memory, in canonical order.
    pub fn stored(&self) -> impl Iterator<Item = NameRef<'_>> {
        let packets = self.parts.shards.packets_from(NameRef::default());
        packets.filter_map(|(stored, index)| stored.packet(index)).map(Named::name)
    }

    /// The objects in the store, in canonical order.
    pub fn objects(&self) -> impl Iterator<Item = Object> {
        self.parts.shards.objects_from(NameRef::default()).map(crate::manage::object)
    }

    /// What the router knows about copies of one Data.
    pub fn trail(&self, name: NameRef<'_>) -> Trail {
        self.parts.trail(name)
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
        self.manager.attend(&mut self.parts);
        self.parts.settle();
        self.chores_due = self.next_chore();
    }

    fn next_chore(&self) -> Time {
        let control = &self.parts.control;
        control.routes.deadline().min(control.domain.deadline()).min(self.manager.deadline())
    }

    #[inline]
    fn set_time(&mut self, now: Time) {
        self.parts.now = self.parts.now.max(now);
    }
}

//! The one owner of the router. Each socket has a task that waits until it is readable, and
//! then borrows the hub for one bounded turn. Nothing in a turn waits.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::os::fd::AsRawFd;
use std::rc::{Rc, Weak};
use std::time::Duration;
use std::{fmt, io};

use foldhash::HashMap;
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;
use tokio::sync::Notify;
use tokio::task::{AbortHandle, spawn_local, yield_now};

use super::clock::{Alarm, Clock};
use super::link::{Link, Socket};
use super::neighbors::Kept;
use super::settings::Settings;
use super::udp::socket::{BATCH, SLOT, UdpSocket};
use super::udp::{IDLE_TIMEOUT, Udp};
use super::writable::{Waiter, Watcher};
use crate::config::FaceUri;
use crate::time::Throttle;
use crate::{Action, DropReason, FaceId, FaceSpec, Router, Time};

/// Frames that may be read before anything is written. Fewer wait for the other sockets that
/// are ready, so that many small reads share one write.
const GATHER: usize = 32;
/// A warning is repeated no sooner than this.
const WARNING_PAUSE: Duration = Duration::from_secs(10);

pub type Shared = Rc<RefCell<Hub>>;

pub struct Hub {
    pub router: Router,
    pub clock: Clock,
    pub settings: Settings,
    pub links: HashMap<FaceId, Link>,
    pub udp: Udp,
    pub neighbors: BTreeMap<FaceUri, Kept>,
    /// The faces with a delay or a loss.
    pub impaired: Vec<FaceId>,
    /// Accepted connections that are open.
    pub connections: usize,
    /// All sockets read into this. Pages that no packet has touched take no memory.
    pub buffer: Vec<u8>,
    /// Frames read since the last writes.
    pub unsettled: usize,
    this: Weak<RefCell<Self>>,
    settle_soon: Rc<Notify>,
    alarm: Rc<AsyncFd<Alarm>>,
    armed: Time,
    watcher: Rc<AsyncFd<Watcher>>,
    warned: HashMap<&'static str, Throttle>,
}

/// A task that ends with whatever holds this.
pub struct Task(AbortHandle);

impl Task {
    pub fn spawn(future: impl Future<Output = ()> + 'static) -> Self {
        Self(spawn_local(future).abort_handle())
    }

    pub fn is_finished(&self) -> bool {
        self.0.is_finished()
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        self.0.abort();
    }
}

/// A type that owns one descriptor for all its life.
pub trait Owner: AsRawFd {}

impl Owner for socket2::Socket {}
impl Owner for UdpSocket {}
impl Owner for Alarm {}
impl Owner for Watcher {}

#[allow(unsafe_code)] // Tokio has no safe way to register for reading alone.
pub fn readable<T: Owner>(source: T) -> io::Result<Rc<AsyncFd<T>>> {
    // SAFETY: the descriptor stays open and the same until its owner is dropped.
    Ok(Rc::new(unsafe { AsyncFd::register_with_interest(source, Interest::READABLE) }?))
}

/// Calls `turn` whenever `source` is readable. It returns whether it left nothing to read,
/// which saves the read that would only say so.
pub async fn take_turns<T: AsRawFd>(
    hub: Shared,
    source: Rc<AsyncFd<T>>,
    mut turn: impl FnMut(&mut Hub, &T) -> bool,
) {
    while let Ok(mut guard) = source.readable().await {
        let drained = turn(&mut hub.borrow_mut(), source.get_ref());
        if drained {
            guard.clear_ready();
        }
        // A closed socket stays ready for ever.
        if !drained || guard.ready().is_read_closed() {
            yield_now().await;
        }
    }
}

impl Hub {
    /// Must be called on the runtime that is to run the hub's tasks.
    pub fn start(router: Router, clock: Clock, settings: Settings) -> io::Result<Shared> {
        let (alarm, watcher) = (readable(Alarm::new()?)?, readable(Watcher::new()?)?);
        let settle_soon = Rc::new(Notify::new());
        let hub = Rc::new_cyclic(|this| {
            RefCell::new(Self {
                router,
                clock,
                settings,
                links: HashMap::default(),
                udp: Udp::default(),
                neighbors: BTreeMap::new(),
                impaired: Vec::new(),
                connections: 0,
                buffer: vec![0; BATCH * SLOT],
                unsettled: 0,
                this: this.clone(),
                settle_soon: settle_soon.clone(),
                alarm: alarm.clone(),
                armed: Time::NEVER,
                watcher: watcher.clone(),
                warned: HashMap::default(),
            })
        });
        hub.borrow().serve(alarm, |hub, _| {
            hub.on_alarm(hub.clock.now());
            true
        });
        hub.borrow().serve(watcher, Self::on_room);
        let shared = hub.clone();
        spawn_local(async move {
            loop {
                settle_soon.notified().await;
                let hub = &mut *shared.borrow_mut();
                hub.settle(hub.clock.now());
            }
        });
        Ok(hub)
    }

    pub fn shared(&self) -> Shared {
        self.this.upgrade().expect("the hub is borrowed from it")
    }

    /// Takes turns at a source for as long as the daemon runs.
    pub fn serve<T: AsRawFd + 'static>(
        &self,
        source: Rc<AsyncFd<T>>,
        turn: impl FnMut(&mut Self, &T) -> bool + 'static,
    ) {
        spawn_local(take_turns(self.shared(), source, turn));
    }

    /// Runs a step outside the packet path, and then does whatever the router asks for.
    pub fn step<T>(&mut self, step: impl FnOnce(&mut Self, Time) -> T) -> T {
        let now = self.clock.now();
        let result = step(self, now);
        self.settle(now);
        result
    }

    /// Adds a face that has no socket yet. At the limit, an idle UDP face makes room, so that
    /// a flood of source addresses locks nobody out.
    pub fn open(&mut self, now: Time, spec: FaceSpec) -> Option<FaceId> {
        let face = self.router.add_face(now, spec.clone()).or_else(|| {
            let limit = self.settings.config.limits.faces;
            self.warn(now, "faces", format_args!("limits.faces ({limit}) has been reached"));
            self.close_idlest(now, Duration::ZERO).then(|| self.router.add_face(now, spec))?
        })?;
        self.links.insert(face, Link::default());
        Some(face)
    }

    pub fn close(&mut self, now: Time, face: FaceId) {
        self.release(face);
        self.router.remove_face(now, face);
    }

    /// Closes a face's socket and ends its tasks.
    fn release(&mut self, face: FaceId) {
        let Some(link) = self.links.remove(&face) else { return };
        match &link.socket {
            Socket::Udp(remote) => self.udp.forget(face, remote),
            Socket::Stream(stream) => self.connections -= usize::from(stream.accepted),
            Socket::Down => {}
        }
        self.impaired.retain(|&other| other != face);
        self.neighbors.retain(|_, kept| kept.face != face);
    }

    /// Logs a warning, unless one on this topic was logged lately.
    pub fn warn(&mut self, now: Time, topic: &'static str, message: fmt::Arguments<'_>) {
        if self.warned.entry(topic).or_default().allows(now, WARNING_PAUSE) {
            tracing::warn!("{message}");
        }
    }

    pub fn after_input(&mut self, now: Time) {
        if self.unsettled >= GATHER {
            self.settle(now);
        } else {
            self.settle_soon.notify_one();
        }
    }

    /// Carries out what the router wants done, and sets the alarm.
    pub fn settle(&mut self, now: Time) {
        self.unsettled = 0;
        loop {
            while let Some(face) = self.router.poll_transmit(now) {
                self.transmit(now, face);
            }
            match self.router.poll_action() {
                Some(Action::Dial { ticket, uri, persistency }) => {
                    self.dial(now, ticket, uri, persistency);
                }
                Some(Action::Close(face)) => self.release(face),
                None => break,
            }
        }
        let delayed = self.impaired.iter().filter_map(|face| {
            let link = self.links.get(face)?;
            Some(link.impairment.as_ref()?.deadline(!link.blocked))
        });
        let deadline = delayed.fold(self.router.deadline().min(self.udp.deadline()), Time::min);
        // An alarm that rings early does no harm, so a later deadline costs no system call.
        if deadline < self.armed {
            self.armed = deadline;
            self.alarm.get_ref().set(self.clock, deadline);
        }
    }

    pub fn on_alarm(&mut self, now: Time) {
        self.armed = Time::NEVER;
        for index in (0..self.impaired.len()).rev() {
            let face = self.impaired[index];
            let Some(link) = self.links.get_mut(&face) else { continue };
            if let Some(impairment) = &mut link.impairment {
                impairment.release_input(&mut self.router, now, face);
            }
            if link.impairment.take_if(|impairment| impairment.is_spent()).is_some() {
                self.impaired.swap_remove(index);
            }
            self.transmit(now, face);
        }
        if self.router.deadline() <= now {
            self.router.handle_timeout(now);
        }
        self.close_idlest(now, IDLE_TIMEOUT);
        self.settle(now);
    }

    fn on_room(&mut self, watcher: &Watcher) -> bool {
        let (now, mut waiters) = (self.clock.now(), Vec::new());
        let drained = watcher.take(&mut waiters);
        for waiter in waiters {
            match waiter {
                Waiter::Stream(face) => self.flush(now, face),
                // One face in a turn, so that the kernel is asked for room before each.
                Waiter::Udp(port) => {
                    if let Some(face) = self.udp.ports[port].waiting.pop_front() {
                        self.flush(now, face);
                    }
                    if !self.udp.ports[port].waiting.is_empty() {
                        self.watch_port(now, port);
                    }
                }
            }
        }
        self.settle(now);
        drained
    }

    fn transmit(&mut self, now: Time, face: FaceId) {
        if self.links.get(&face).is_some_and(|link| !link.blocked) {
            self.flush(now, face);
        }
    }

    fn flush(&mut self, now: Time, face: FaceId) {
        let Some(link) = self.links.get_mut(&face) else { return };
        let sent = link.flush(&mut self.router, now, face, &self.udp.ports);
        match &link.socket {
            Socket::Stream(stream) if link.blocked => {
                stream.await_room(self.watcher.get_ref(), face)
            }
            Socket::Udp(remote) if link.blocked => {
                let port = remote.port;
                self.udp.ports[port].waiting.push_back(face);
                self.watch_port(now, port);
            }
            _ => {}
        }
        self.router.count_drops(DropReason::SendError, sent.dropped);
        if let Some(error) = sent.error {
            let uri = self.router.face(face).map(|spec| spec.uri.clone()).unwrap_or_default();
            self.warn(now, "send", format_args!("cannot send to {uri}: {error}"));
        }
    }

    fn watch_port(&mut self, now: Time, index: usize) {
        let port = &mut self.udp.ports[index];
        if let Err(error) = self.watcher.get_ref().watch(port.socket.get_ref(), Waiter::Udp(index))
        {
            // Their next frames bring another try.
            for face in port.waiting.drain(..) {
                self.links.entry(face).and_modify(|link| link.blocked = false);
            }
            self.warn(now, "watch", format_args!("cannot wait for a full UDP socket: {error}"));
        }
    }
}

//! The one owner of the router. Each socket has a task that waits until it is readable, and
//! then borrows the hub for one bounded turn. Nothing in a turn waits.
//!
//! The hub knows no kind of face: it sends through [`Transport`] and dials through [`Dialler`].

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::os::fd::AsRawFd;
use std::pin::Pin;
use std::rc::{Rc, Weak};
use std::time::{Duration, SystemTime};
use std::{fmt, io};

use foldhash::HashMap;
use tokio::io::unix::AsyncFd;
use tokio::sync::Notify;
use tokio::task::{spawn_local, yield_now};
use tracing::{Instrument, Span};

use super::agenda::Agenda;
use super::attachment::Attachment;
use super::checkers::Checkers;
use super::clock::{Alarm, Clock};
use super::disk::Orders;
use super::settings::Settings;
use super::silence::{idle_timeout, take_idlest};
use super::task::{INPUT, Task, readable};
use super::transport::Transport;
use super::writable::Watcher;
use crate::config::{FaceUri, Limits, Protocol};
use crate::time::Throttle;
use crate::{Action, DropReason, FaceId, FaceSpec, Persistency, Router, Time};

/// Frames that may be read before anything is written. Fewer wait for the other sockets that
/// are ready, so that many small reads share one write.
const GATHER: usize = 32;
/// A warning is repeated no sooner than this.
const WARNING_PAUSE: Duration = Duration::from_secs(10);
/// The most that one read may take.
pub const BUFFER: usize = 3 << 20;

pub type Shared = Rc<RefCell<Hub>>;
pub type Work<T> = Pin<Box<dyn Future<Output = T>>>;

/// Opens faces of one kind toward others.
pub trait Dialler {
    /// What carries its faces.
    fn transport(&self) -> crate::Transport;

    /// Carries out `faces/create`.
    fn create(&self, hub: Shared, uri: FaceUri, kind: Persistency) -> Work<io::Result<FaceId>>;

    /// Gives a permanent face a transport if it has none, however long that takes.
    fn keep_up(&self, hub: Shared, face: FaceId, uri: FaceUri) -> Work<()>;
}

pub struct Hub {
    pub router: Router,
    pub clock: Clock,
    pub settings: Settings,
    pub faces: HashMap<FaceId, Attachment>,
    pub diallers: BTreeMap<Protocol, Box<dyn Dialler>>,
    pub disk: Option<Orders>,
    checkers: Checkers,
    /// Each accepted connection holds a clone.
    pub connections: Rc<()>,
    /// All sockets read into this. Pages that no packet has touched take no memory.
    pub buffer: Vec<u8>,
    /// Frames read since the last writes.
    unsettled: usize,
    by_deadline: Agenda,
    by_silence: Agenda,
    this: Weak<RefCell<Self>>,
    settle_soon: Rc<Notify>,
    alarm: Rc<AsyncFd<Alarm>>,
    armed: Time,
    watcher: Rc<AsyncFd<Watcher>>,
    warned: HashMap<&'static str, Throttle>,
}

/// What a turn at a source has left.
#[derive(Clone, Copy, PartialEq)]
pub enum Turn {
    /// Nothing, which saves the read that would only say so.
    Drained,
    More,
    /// Something that cannot be taken before this has passed.
    Pause(Duration),
}

/// Calls `turn` whenever `source` is readable.
pub async fn take_turns<T: AsRawFd>(
    hub: Shared,
    source: Rc<AsyncFd<T>>,
    mut turn: impl FnMut(&mut Hub, &T) -> Turn,
) {
    while let Ok(mut guard) = source.ready(INPUT).await {
        let left = turn(&mut hub.borrow_mut(), source.get_ref());
        match left {
            Turn::Drained => guard.clear_ready(),
            Turn::More => yield_now().await,
            Turn::Pause(pause) => tokio::time::sleep(pause).await,
        }
        // A closed socket stays ready for ever.
        if guard.ready().is_read_closed() {
            yield_now().await;
        }
    }
}

/// What is logged within it names the face, whatever the level.
pub fn span(face: FaceId) -> Span {
    tracing::error_span!(parent: None, "face", id = face.0)
}

/// The way in for the frames of one read.
pub struct Inlet<'a> {
    attachment: &'a mut Attachment,
    router: &'a mut Router,
    limits: &'a Limits,
    unsettled: &'a mut usize,
    now: Time,
    face: FaceId,
}

impl Inlet<'_> {
    #[inline]
    pub fn deliver(&mut self, frame: &[u8]) {
        self.attachment.deliver(self.router, self.now, self.limits, frame);
        *self.unsettled += 1;
    }

    /// For a face on which several may send.
    pub fn deliver_from(&mut self, sender: u64, frame: &[u8]) {
        self.router.set_sender(self.face, sender);
        self.deliver(frame);
    }

    /// The longest frame that may come next.
    #[inline]
    pub fn frame_limit(&self) -> usize {
        self.router.frame_limit(self.face)
    }
}

impl Hub {
    /// Must be called on the runtime that is to run the hub's tasks.
    pub fn start(mut router: Router, clock: Clock, settings: Settings) -> io::Result<Shared> {
        let (alarm, watcher) = (readable(Alarm::new()?)?, readable(Watcher::new()?)?);
        let settle_soon = Rc::new(Notify::new());
        let (checkers, mut checked) = Checkers::new();
        router.set_checkers(checkers.count);
        let hub = Rc::new_cyclic(|this| {
            RefCell::new(Self {
                router,
                clock,
                settings,
                faces: HashMap::default(),
                diallers: BTreeMap::new(),
                disk: None,
                checkers,
                connections: Rc::default(),
                buffer: vec![0; BUFFER],
                unsettled: 0,
                by_deadline: Agenda::default(),
                by_silence: Agenda::default(),
                this: this.clone(),
                settle_soon: settle_soon.clone(),
                alarm: alarm.clone(),
                armed: Time::NEVER,
                watcher: watcher.clone(),
                warned: HashMap::default(),
            })
        });
        spawn_local(take_turns(hub.clone(), alarm, |hub, _| {
            hub.on_alarm(hub.clock.now());
            Turn::Drained
        }));
        spawn_local(take_turns(hub.clone(), watcher, |hub, watcher| {
            let (faces, is_all) = watcher.take();
            hub.step(|hub, now| faces.into_iter().for_each(|face| hub.flush(now, face)));
            if is_all { Turn::Drained } else { Turn::More }
        }));
        let shared = hub.clone();
        spawn_local(async move {
            loop {
                settle_soon.notified().await;
                shared.borrow_mut().step(|_, _| ());
            }
        });
        let shared = hub.clone();
        spawn_local(async move {
            while let Some(checked) = checked.recv().await {
                shared.borrow_mut().step(|hub, now| hub.router.on_checked(now, checked));
                yield_now().await;
            }
        });
        Ok(hub)
    }

    pub fn shared(&self) -> Shared {
        self.this.upgrade().expect("the hub is borrowed from it")
    }

    /// Runs a step outside the packet path, and then does whatever the router asks for.
    pub fn step<T>(&mut self, step: impl FnOnce(&mut Self, Time) -> T) -> T {
        let now = self.clock.now();
        let result = step(self, now);
        self.settle(now);
        result
    }

    /// Adds a face that has no transport yet. At the limit, an idle face without a connection
    /// makes room, so that a flood of source addresses locks nobody out.
    pub fn open(&mut self, now: Time, spec: FaceSpec) -> Option<FaceId> {
        let face = self.router.add_face(now, spec.clone()).or_else(|| {
            let limit = self.settings.config.limits.faces;
            self.warn(now, "faces", format_args!("limits.faces ({limit}) has been reached"));
            self.close_idlest(now, Duration::ZERO).then(|| self.router.add_face(now, spec))?
        })?;
        self.faces.insert(face, Attachment::new(face));
        Some(face)
    }

    /// Gives a face another transport, or none. It is up while it has one.
    pub fn attach(&mut self, now: Time, face: FaceId, transport: Option<Box<dyn Transport>>) {
        let Some(attachment) = self.faces.get_mut(&face) else { return };
        let is_local = self.router.face(face).is_some_and(|spec| spec.local);
        if let Some(heard) = transport.as_ref().and_then(|transport| transport.heard()) {
            self.by_silence.file(face, heard);
        }
        self.router.set_face_up(now, face, transport.is_some());
        attachment.set_transport(transport, is_local);
        self.flush(now, face);
    }

    /// Has the dialler of `uri` look after a face from now on.
    pub fn keep_up(&mut self, face: FaceId, uri: FaceUri) {
        let Some(dialler) = self.diallers.get(&uri.protocol) else { return };
        let work = dialler.keep_up(self.shared(), face, uri).instrument(span(face));
        self.faces.entry(face).and_modify(|it| it.keeper = Some(Task::spawn(work)));
    }

    pub fn close(&mut self, now: Time, face: FaceId) {
        self.release(face);
        self.router.remove_face(now, face);
    }

    /// Logs a warning, unless one on this topic was logged lately.
    pub fn warn(&mut self, now: Time, topic: &'static str, message: fmt::Arguments<'_>) {
        if self.warned.entry(topic).or_default().allows(now, WARNING_PAUSE) {
            tracing::warn!("{message}");
        }
    }

    /// Lets `read` deliver frames that came on a face. [`Self::after_input`] must follow.
    #[inline]
    pub fn receive<T>(
        &mut self,
        now: Time,
        face: FaceId,
        read: impl FnOnce(&mut Inlet<'_>) -> T,
    ) -> Option<T> {
        let Self { faces, router, settings, unsettled, .. } = self;
        let (attachment, limits) = (faces.get_mut(&face)?, &settings.config.limits);
        let result = read(&mut Inlet { attachment, router, limits, unsettled, now, face });
        self.by_deadline.file(face, attachment.deadline());
        Some(result)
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
                if self.faces.get(&face).is_some_and(|attachment| !attachment.is_blocked) {
                    self.flush(now, face);
                }
            }
            match self.router.poll_action() {
                Some(Action::Dial { ticket, uri, persistency }) => {
                    self.dial(now, ticket, uri, persistency);
                }
                Some(Action::Close(face)) => self.release(face),
                Some(Action::Reload { ticket }) => {
                    self.settings.read_again(&mut self.router, now, ticket)
                }
                None => break,
            }
        }
        while let Some(disk) = &self.disk
            && let Some((shard, order)) = self.router.poll_disk(now)
        {
            disk.give(shard, order);
        }
        while let Some(batch) = self.router.poll_checks(now, SystemTime::now) {
            self.checkers.give(batch);
        }
        let idle = Some(self.by_silence.first()).filter(|&heard| heard != Time::NEVER);
        let idle = idle.map_or(Time::NEVER, |heard| heard + idle_timeout(&self.settings.config));
        let deadline = self.router.deadline().min(self.by_deadline.first()).min(idle);
        // An alarm that rings early does no harm, so a later deadline costs no system call.
        if deadline < self.armed {
            self.armed = deadline;
            self.alarm.get_ref().set(self.clock, deadline);
        }
    }

    pub fn on_alarm(&mut self, now: Time) {
        self.armed = Time::NEVER;
        // Taken out first, so that a face which is due again at once waits for the next turn.
        let due = std::iter::from_fn(|| self.by_deadline.pop_if(|time| time <= now));
        for (_, face) in due.collect::<Vec<_>>() {
            if let Some(attachment) = self.faces.get_mut(&face) {
                attachment.release_input(&mut self.router, now, &self.settings.config.limits);
                self.flush(now, face);
            }
        }
        if self.router.deadline() <= now {
            self.router.handle_timeout(now);
        }
        self.close_idlest(now, idle_timeout(&self.settings.config));
        self.settle(now);
    }

    /// Writes what waits on a face, even if its transport was full.
    pub fn flush(&mut self, now: Time, face: FaceId) {
        let Some(attachment) = self.faces.get_mut(&face) else { return };
        let sent = attachment.flush(&mut self.router, now, &self.settings.config.limits);
        self.by_deadline.file(face, attachment.deadline());
        // Should the watch fail, the face's deadline still brings another try.
        let full = attachment.transport().filter(|_| attachment.is_blocked);
        let watch = full.map(|it| self.watcher.get_ref().watch(it.socket(), face, sent.bytes > 0));
        self.router.count_drops(DropReason::SendError, sent.dropped);
        self.router.count_drops(DropReason::QueueFull, sent.expired);
        if let Some(error) = sent.error.or(watch.and_then(Result::err)) {
            let uri = self.router.face(face).map(|spec| spec.uri.clone()).unwrap_or_default();
            let _face = span(face).entered();
            self.warn(now, "send", format_args!("cannot send to {uri}: {error}"));
        }
    }

    fn dial(&mut self, now: Time, ticket: u64, uri: FaceUri, persistency: Persistency) {
        let Some(dialler) = self.diallers.get(&uri.protocol) else {
            return self.router.dialled(now, ticket, Err("no transport dials that".into()));
        };
        let (hub, work) = (self.shared(), dialler.create(self.shared(), uri, persistency));
        spawn_local(async move {
            let face = work.await.map_err(|error| error.to_string());
            hub.borrow_mut().step(|hub, now| hub.router.dialled(now, ticket, face));
        });
    }

    /// Closes a face's transport and ends its tasks.
    fn release(&mut self, face: FaceId) {
        self.faces.remove(&face);
        self.by_deadline.remove(face);
        self.by_silence.remove(face);
    }

    /// Returns whether a face had been silent for that long.
    fn close_idlest(&mut self, now: Time, silence: Duration) -> bool {
        let heard = |face| self.faces.get(&face)?.transport()?.heard();
        let idlest = take_idlest(&mut self.by_silence, &self.router, now, silence, heard);
        idlest.inspect(|&face| self.close(now, face)).is_some()
    }
}

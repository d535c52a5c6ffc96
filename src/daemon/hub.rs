//! One worker's sockets. Each has a task that waits until it is readable, and then borrows the
//! hub for one bounded turn. Nothing in a turn waits, except for Control.
//!
//! The hub knows no kind of face: it sends through [`Transport`] and dials through [`Dialler`].
//! The first worker's hub also listens and dials for all.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::pin::Pin;
use std::rc::{Rc, Weak};
use std::sync::Arc;
use std::time::{Duration, SystemTime};
use std::{fmt, io};

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::io::unix::AsyncFd;
use tokio::sync::Notify;
use tokio::task::spawn_local;
use tracing::{Instrument, Span};

use super::agenda::Agenda;
use super::attachment::Attachment;
use super::checkers::Checkers;
use super::clock::{Alarm, Clock};
use super::crew::{Crew, Errand, Listing};
use super::disk::Orders;
use super::memory::Trimmer;
use super::settings::Settings;
use super::shift::Shift;
use super::silence::{idle_timeout, take_idlest};
use super::task::{Task, readable};
use super::transport::Transport;
use super::writable::Watcher;
use crate::config::{FaceUri, Limits, Protocol};
use crate::time::Throttle;
use crate::{Action, DropReason, FaceId, FaceSpec, Persistency, Time};

/// Frames that may be read before anything is written. Fewer wait for the other sockets that
/// are ready, so that many small reads share one write.
const GATHER: usize = 32;
const ERRANDS_PER_TURN: usize = 256;
/// About the memory that an errand takes.
const ERRAND: usize = 256;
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

    /// Whether any worker can carry them, and not only the dialler's.
    fn is_portable(&self) -> bool {
        true
    }

    /// Carries out `faces/create`.
    fn create(&self, hub: Shared, uri: FaceUri, kind: Persistency) -> Work<io::Result<FaceId>>;

    /// Gives a permanent face a transport if it has none, however long that takes.
    fn keep_up(&self, hub: Shared, face: FaceId, uri: FaceUri) -> Work<()>;
}

/// What every hub starts with.
#[derive(Clone)]
pub struct Outfit {
    pub crew: Arc<Crew>,
    pub clock: Clock,
    pub settings: Settings,
    pub disk: Option<Orders>,
    pub checkers: Arc<Checkers>,
    pub warned: Arc<Mutex<HashMap<&'static str, Throttle>>>,
}

pub struct Hub {
    pub router: Shift,
    pub clock: Clock,
    pub settings: Settings,
    /// This worker's.
    pub faces: HashMap<FaceId, Attachment>,
    pub diallers: BTreeMap<Protocol, Box<dyn Dialler>>,
    pub disk: Option<Orders>,
    checkers: Arc<Checkers>,
    /// Each accepted connection holds a clone.
    pub connections: Arc<()>,
    /// All sockets read into this. Pages that no packet has touched take no memory.
    pub buffer: Vec<u8>,
    /// Frames read since the last writes.
    unsettled: usize,
    by_deadline: Agenda,
    /// The first hub has those of all workers.
    by_silence: Agenda,
    this: Weak<RefCell<Self>>,
    pub settle_soon: Rc<Notify>,
    pub alarm: Arc<AsyncFd<Alarm>>,
    armed: Time,
    pub watcher: Arc<AsyncFd<Watcher>>,
    warned: Arc<Mutex<HashMap<&'static str, Throttle>>>,
    trimmer: Trimmer,
}

/// What is logged within it names the face, whatever the level.
pub fn span(face: FaceId) -> Span {
    tracing::error_span!(parent: None, "face", id = face.0)
}

/// The way in for the frames of one read.
pub struct Inlet<'a> {
    attachment: &'a mut Attachment,
    router: &'a mut Shift,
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
        self.router.faces_mut().set_sender(self.face, sender);
        self.deliver(frame);
    }

    /// The longest frame that may come next.
    #[inline]
    pub fn frame_limit(&self) -> usize {
        self.router.faces().frame_limit(self.face)
    }
}

impl Hub {
    /// Must be called on the runtime that is to run the hub's tasks.
    pub fn new(outfit: Outfit, worker: usize) -> io::Result<Shared> {
        let Outfit { crew, clock, settings, disk, checkers, warned } = outfit;
        let (alarm, watcher) = (readable(Alarm::new()?)?, readable(Watcher::new()?)?);
        Ok(Rc::new_cyclic(|this| {
            RefCell::new(Self {
                router: Shift::begin(crew, worker),
                clock,
                settings,
                faces: HashMap::default(),
                diallers: BTreeMap::new(),
                disk,
                checkers,
                connections: Arc::default(),
                buffer: vec![0; BUFFER],
                unsettled: 0,
                by_deadline: Agenda::default(),
                by_silence: Agenda::default(),
                this: this.clone(),
                settle_soon: Rc::default(),
                alarm,
                armed: Time::NEVER,
                watcher,
                warned,
                trimmer: Trimmer::default(),
            })
        }))
    }

    pub fn shared(&self) -> Shared {
        self.this.upgrade().expect("the hub is borrowed from it")
    }

    /// Runs a step outside the packet path, and then does whatever the router asks for.
    pub fn step<T>(&mut self, step: impl FnOnce(&mut Self, Time) -> T) -> T {
        let (now, _fuse) = (self.clock.now(), self.router.crew.fuse());
        let result = step(self, now);
        self.settle(now);
        result
    }

    /// Has a worker's hub do something: at once if that is this one, and else at its next turn.
    pub fn on_worker(&mut self, worker: usize, act: impl FnOnce(&mut Self, Time) + Send + 'static) {
        match worker == self.router.index {
            true => act(self, self.clock.now()),
            false => self.router.send(worker, ERRAND, Errand::new(act)),
        }
    }

    /// The same for the hub that has a face, unless that is gone.
    pub fn at(&mut self, face: FaceId, act: impl FnOnce(&mut Self, Time) + Send + 'static) {
        if let Some(worker) = self.worker_of(face) {
            self.on_worker(worker, act);
        }
    }

    pub fn worker_of(&self, face: FaceId) -> Option<usize> {
        self.router.crew.registry.get(&face).map(|listing| listing.worker)
    }

    /// Does what other threads have left for this one, and returns whether there is more.
    pub fn run_errands(&mut self, now: Time) -> bool {
        (0..ERRANDS_PER_TURN).all(|_| {
            let errand = self.router.next_errand();
            errand.map(|(errand, _toll)| errand.run(self, now)).is_some()
        })
    }

    pub fn set_settings(&mut self, settings: Settings) {
        for worker in 0..self.router.crew.desks.len() {
            let settings = settings.clone();
            self.on_worker(worker, move |hub, _| hub.settings = settings);
        }
    }

    /// Adds a face of this worker, which has no transport yet.
    pub fn open(&mut self, now: Time, spec: FaceSpec) -> Option<FaceId> {
        self.open_on(now, spec, Some(self.router.index))
    }

    /// Adds one to the worker that has fewest. Its transport must be attached [`at`](Self::at) it.
    pub fn open_anywhere(&mut self, now: Time, spec: FaceSpec) -> Option<FaceId> {
        self.open_on(now, spec, None)
    }

    /// At the limit, an idle face without a connection makes room, so that a flood of source
    /// addresses locks nobody out.
    fn open_on(&mut self, now: Time, spec: FaceSpec, worker: Option<usize>) -> Option<FaceId> {
        let add = |hub: &mut Self| hub.router.whole().add_face_on(now, spec.clone(), worker);
        let face = add(self).or_else(|| {
            let limit = self.settings.config.limits.faces;
            self.warn(now, "faces", format_args!("limits.faces ({limit}) has been reached"));
            self.close_idlest(now, Duration::ZERO).then(|| add(self))?
        })?;
        let worker = self.router.faces().get(face)?.worker;
        self.router.crew.registry.insert(face, Listing { worker, neighbor: None, keeper: None });
        self.on_worker(worker, move |hub, _| drop(hub.faces.insert(face, Attachment::new(face))));
        Some(face)
    }

    /// Gives one of this worker's faces another transport, or none. It is up while it has one.
    pub fn attach(&mut self, now: Time, face: FaceId, transport: Option<Box<dyn Transport>>) {
        let (Some(attachment), Some(spec)) = (self.faces.get_mut(&face), self.router.face(face))
        else {
            return;
        };
        let is_local = spec.local;
        if spec.up != transport.is_some() {
            self.router.whole().set_face_up(now, face, transport.is_some());
        }
        let ends_in_silence = transport.as_ref().is_some_and(|it| it.ends_in_silence());
        attachment.set_transport(transport, is_local);
        if ends_in_silence {
            self.on_worker(0, move |hub, _| hub.by_silence.file(face, now));
        }
        self.flush(now, face);
    }

    /// Has the dialler of `uri` look after a face from now on.
    pub fn keep_up(&mut self, face: FaceId, uri: FaceUri) {
        if let Some(dialler) = self.diallers.get(&uri.protocol) {
            self.set_keeper(face, dialler.keep_up(self.shared(), face, uri));
        }
    }

    pub fn set_keeper(&self, face: FaceId, work: impl Future<Output = ()> + 'static) {
        if let Some(mut listing) = self.router.crew.registry.get_mut(&face) {
            listing.keeper = Some(Task::spawn(work.instrument(span(face))));
        }
    }

    pub fn close(&mut self, now: Time, face: FaceId) {
        self.router.whole().remove_face(now, face);
        self.release(face);
    }

    /// Logs a warning, unless one on this topic was logged lately.
    pub fn warn(&mut self, now: Time, topic: &'static str, message: fmt::Arguments<'_>) {
        if self.warned.lock().entry(topic).or_default().allows(now, WARNING_PAUSE) {
            tracing::warn!("{message}");
        }
    }

    /// Lets `read` deliver frames that came on one of this worker's faces.
    /// [`Self::after_input`] must follow.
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
        if self.unsettled >= GATHER || self.router.joined().is_some() {
            self.settle(now);
        } else {
            self.settle_soon.notify_one();
        }
    }

    /// Carries out what the router wants done, and sets the alarm.
    pub fn settle(&mut self, now: Time) {
        self.unsettled = 0;
        if self.router.joined().is_some() || self.router.own().wants_control(now) {
            self.serve_control(now);
        }
        self.router.end_turn(now);
        while let Some(face) = self.router.faces_mut().next_ready() {
            if self.faces.get(&face).is_some_and(|attachment| !attachment.is_blocked) {
                self.flush(now, face);
            }
        }
        let (index, is_alone) = (self.router.index, self.router.crew.desks.len() == 1);
        let worker = self.router.own();
        while let Some(disk) = &self.disk
            && let Some(order) = worker.poll_disk(now)
        {
            disk.give(index, order);
        }
        if !is_alone {
            self.trimmer.observe(worker.memory());
        }
        let idle = Some(self.by_silence.first()).filter(|&heard| heard != Time::NEVER);
        let idle = idle.map_or(Time::NEVER, |heard| heard + idle_timeout(&self.settings.config));
        let router = worker.deadline().min(worker.control_deadline());
        let deadline = router.min(self.by_deadline.first()).min(idle);
        // An alarm that rings early does no harm, so a later deadline costs no system call.
        if deadline < self.armed {
            self.armed = deadline;
            self.alarm.get_ref().set(self.clock, deadline);
        }
        self.router.give_way();
    }

    /// Ends a step of Control.
    #[cold]
    fn serve_control(&mut self, now: Time) {
        while let Some(action) = self.router.whole().poll_action() {
            match action {
                Action::Dial { ticket, uri, persistency } => {
                    self.on_worker(0, move |hub, now| hub.dial(now, ticket, uri, persistency));
                }
                Action::Close(face) => self.release(face),
                Action::Reload { ticket } => self.on_worker(0, move |hub, now| {
                    hub.settings.read_again(hub.router.whole(), now, ticket)
                }),
            }
        }
        let router = self.router.whole();
        router.flush_records(now);
        while let Some(disk) = &self.disk
            && let Some((shard, order)) = router.poll_disk(now)
        {
            disk.give(shard, order);
        }
        while let Some(batch) = router.poll_checks(now, SystemTime::now) {
            self.checkers.give(batch);
        }
    }

    pub fn on_alarm(&mut self, now: Time) {
        self.armed = Time::NEVER;
        match self.router.own() {
            worker if worker.control_deadline() <= now => self.router.whole().handle_timeout(now),
            worker if worker.deadline() <= now => worker.handle_timeout(now),
            _ => {}
        }
        // Taken out first, so that a face which is due again at once waits for the next turn.
        let due = std::iter::from_fn(|| self.by_deadline.pop_if(|time| time <= now));
        for (_, face) in due.collect::<Vec<_>>() {
            if let Some(attachment) = self.faces.get_mut(&face) {
                attachment.release_input(&mut self.router, now, &self.settings.config.limits);
                self.flush(now, face);
            }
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
            return self.router.whole().dialled(now, ticket, Err("no transport dials that".into()));
        };
        let (hub, work) = (self.shared(), dialler.create(self.shared(), uri, persistency));
        spawn_local(async move {
            let face = work.await.map_err(|error| error.to_string());
            hub.borrow_mut().step(|hub, now| hub.router.whole().dialled(now, ticket, face));
        });
    }

    /// Closes a face's transport and ends its tasks.
    fn release(&mut self, face: FaceId) {
        let Some((_, listing)) = self.router.crew.registry.remove(&face) else { return };
        self.on_worker(listing.worker, move |hub, _| {
            hub.faces.remove(&face);
            hub.by_deadline.remove(face);
        });
        self.on_worker(0, move |hub, _| hub.by_silence.remove(face));
    }

    /// Returns whether a face had been silent for that long.
    fn close_idlest(&mut self, now: Time, silence: Duration) -> bool {
        let idlest = take_idlest(&mut self.by_silence, &mut self.router, now, silence);
        idlest.inspect(|&face| self.close(now, face)).is_some()
    }
}

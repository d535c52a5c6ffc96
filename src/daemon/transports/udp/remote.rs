//! One UDP face: where its datagrams go, and how they fare.

use std::io;
use std::net::SocketAddr;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::time::Duration;

use dashmap::DashMap;
use parking_lot::Mutex;
use tokio::io::unix::AsyncFd;

use super::route::{Route, Way, free_port};
use super::socket::{Path, UdpSocket};
use crate::daemon::task::Task;
use crate::daemon::transport::{Sent, Transport, frames};
use crate::daemon::transports::kernel;
use crate::{FaceId, Time};

/// A face that sends is reviewed this often, and sooner when something has happened.
pub const REVIEW: Duration = Duration::from_secs(1);
const SOON: Duration = Duration::from_millis(100);
/// What a face may put into a shared socket at once, and between two reviews.
const SHARE: usize = 16 << 10;
/// Frames that have found no room for this long are of no use to anybody.
const STUCK: Duration = Duration::from_secs(2);
/// How long a way may leave datagrams unanswered: at first, and once it has worked.
const FIRST_PATIENCE: Duration = Duration::from_secs(1);
const PATIENCE: Duration = Duration::from_secs(5);
/// Hardly any path is narrower than this.
const SMALL_DATAGRAM: usize = 1200;
const LONGEST_TRIAL_PAUSE: Duration = Duration::from_secs(64);

/// A socket that faces share.
pub struct Port {
    pub socket: Arc<AsyncFd<UdpSocket>>,
    /// Otherwise it was opened to reach a neighbour, and strangers get no face on it.
    pub is_listening: bool,
}

/// A face's connected socket.
pub struct Own {
    pub socket: Arc<AsyncFd<UdpSocket>>,
    pub _reader: Task,
    /// The other side has turned to another of this host's addresses.
    pub is_stale: bool,
}

pub struct Remote {
    pub face: FaceId,
    pub worker: usize,
    pub port: Arc<Port>,
    /// Its source is the address that the other side contacted, if it has.
    pub path: Path,
    pub own: Option<Own>,
    /// The route, and when the kernel was last asked for it.
    pub route: Option<Route>,
    pub routed: Time,
    /// When it was last heard, or else opened.
    pub heard: Time,
    pub has_answered: bool,
    pub last_sent: Time,
    /// The first sending since it was last heard.
    unanswered: Option<Time>,
    /// Since it was last heard, the kernel has refused a datagram, or the other side has.
    has_failed: bool,
    pub is_refused: bool,
    /// The bytes sent since the last review, and its time.
    pub sent: usize,
    pub reviewed: Time,
    pub review_due: Time,
    pub awaits_review: bool,
    stuck_since: Option<Time>,
    /// When a datagram is next sent with Don't Fragment, and the pause after that.
    trial: (Time, Duration),
}

impl Remote {
    pub fn new(face: FaceId, worker: usize, port: Arc<Port>, path: Path, now: Time) -> Self {
        Self {
            face,
            worker,
            port,
            path,
            own: None,
            route: None,
            routed: now,
            heard: now,
            has_answered: false,
            last_sent: now,
            unanswered: None,
            has_failed: false,
            is_refused: false,
            sent: 0,
            reviewed: now,
            review_due: now,
            awaits_review: false,
            stuck_since: None,
            trial: (now, REVIEW),
        }
    }

    pub fn way(&self) -> Way {
        let (listener, remote) = (self.port.socket.get_ref().local, self.path.remote);
        Way { local: if self.port.is_listening { listener } else { free_port(remote) }, remote }
    }

    /// Its own socket, if that is the one to send from.
    pub fn own_socket(&self) -> Option<&Arc<AsyncFd<UdpSocket>>> {
        self.own.as_ref().filter(|own| !own.is_stale).map(|own| &own.socket)
    }

    pub fn set_route(&mut self, now: Time, route: Route) {
        (self.route, self.path.max_segment) = (Some(route), route.payload);
        self.trial = (now, REVIEW);
    }

    #[inline]
    pub fn on_arrival(&mut self, now: Time) {
        (self.heard, self.has_answered, self.unanswered) = (now, true, None);
        (self.has_failed, self.is_refused) = (false, false);
    }

    /// Answers leave from the address and port that were contacted last.
    #[inline]
    pub fn on_contact(&mut self, port: &Arc<Port>, to: Option<SocketAddr>) {
        let source = |to: Option<SocketAddr>| to.or(self.route.map(|route| route.source));
        if !Arc::ptr_eq(port, &self.port) || source(to) != source(self.path.source) {
            (self.port, self.route) = (port.clone(), None);
            self.own.iter_mut().for_each(|own| own.is_stale = true);
            self.review_soon();
        }
        self.path.source = to;
    }

    /// Takes note of an ICMP error.
    pub fn on_bounce(&mut self, error: &io::Error) {
        self.is_refused |= error.raw_os_error() != Some(libc::EMSGSIZE);
        self.review_soon();
    }

    /// Whether another way, if there is one, deserves a try.
    pub fn is_failing(&self, now: Time) -> bool {
        let is_silent = self.unanswered.is_some_and(|since| match self.has_answered {
            true => self.last_sent - since >= PATIENCE,
            false => now - since >= FIRST_PATIENCE,
        });
        is_silent || self.has_failed || self.is_refused
    }

    fn review_soon(&mut self) {
        self.review_due = self.review_due.min(self.reviewed + SOON);
    }

    fn send(&mut self, now: Time, bytes: &[u8]) -> Sent {
        let max_segment = self.path.max_segment;
        let mut sent = self.write(now, bytes);
        if sent.bytes > 0 {
            self.stuck_since = None;
        } else if now - *self.stuck_since.get_or_insert(now) >= STUCK {
            (sent.bytes, sent.expired) = (bytes.len(), frames(bytes).count());
        }
        // Data asks for no answer, so silence counts only while the sending goes on.
        let has_paused = self.has_answered && now - self.last_sent >= PATIENCE;
        self.unanswered = self.unanswered.filter(|_| !has_paused).or(Some(now));
        (self.last_sent, self.sent) = (now, self.sent + sent.bytes);
        self.has_failed |= sent.error.is_some();
        if let Some(error) = self.path.bounce.take() {
            self.on_bounce(&error);
        }
        // A send buffer that is full may be too small for what the face now carries.
        let is_full = self.own.is_some() && sent.bytes < bytes.len();
        if is_full || sent.error.is_some() || self.path.max_segment != max_segment {
            self.review_soon();
        }
        sent
    }

    /// IPv4 routers may fragment, so that a narrow path which sends no ICMP loses next to
    /// nothing. Now and then one large datagram forbids it, and so asks for the path's MTU.
    fn write(&mut self, now: Time, bytes: &[u8]) -> Sent {
        let Some(own) = self.own.as_ref().filter(|own| !own.is_stale) else {
            return self.port.socket.get_ref().send(&mut self.path, bytes, SHARE);
        };
        let (socket, mut sent) = (own.socket.get_ref(), Sent::default());
        let fits = SMALL_DATAGRAM..=self.route.map_or(0, |route| route.payload);
        if now >= self.trial.0
            && let Some(first) = frames(bytes).next().filter(|first| fits.contains(&first.len()))
        {
            socket.set_dont_fragment(true);
            sent = socket.send(&mut self.path, first, usize::MAX);
            socket.set_dont_fragment(false);
            self.trial = (now + self.trial.1, (self.trial.1 * 2).min(LONGEST_TRIAL_PAUSE));
            self.review_due = self.review_due.min(now + SOON);
        }
        let more = socket.send(&mut self.path, &bytes[sent.bytes..], usize::MAX);
        sent.then(more)
    }
}

/// Any worker may read a shared socket, and so hear from any face.
pub type SharedRemote = Arc<Mutex<Remote>>;

/// All UDP faces that have a transport.
#[derive(Default)]
pub struct Directory {
    /// Others choose these keys, so this hash must be one that they cannot predict.
    pub by_address: DashMap<SocketAddr, SharedRemote>,
    pub by_face: DashMap<FaceId, SharedRemote, foldhash::fast::FixedState>,
}

/// A [`Remote`] as the hub holds it. It is in the directory for as long as this lives.
pub struct Datagrams {
    remote: SharedRemote,
    /// The socket that was written to last.
    socket: Arc<AsyncFd<UdpSocket>>,
    directory: Arc<Directory>,
    /// A face that awaits its review does not ask again.
    ask_for_review: Box<dyn Fn() + Send>,
}

impl Datagrams {
    pub fn new(
        remote: Remote,
        directory: Arc<Directory>,
        ask_for_review: impl Fn() + Send + 'static,
    ) -> Self {
        let (socket, address, face) = (remote.port.socket.clone(), remote.path.remote, remote.face);
        let remote = Arc::new(Mutex::new(remote));
        directory.by_address.insert(address, remote.clone());
        directory.by_face.insert(face, remote.clone());
        Self { remote, socket, directory, ask_for_review: Box::new(ask_for_review) }
    }

    pub fn remote(&self) -> &SharedRemote {
        &self.remote
    }
}

impl Transport for Datagrams {
    fn send(&mut self, now: Time, frames: &[u8]) -> Sent {
        let remote = &mut *self.remote.lock();
        let sent = remote.send(now, frames);
        // Only a full socket is asked for, and one that the face has given up must close.
        let is_full = sent.bytes < frames.len();
        self.socket =
            remote.own_socket().filter(|_| is_full).unwrap_or(&remote.port.socket).clone();
        let is_heavy = remote.own.is_none() && remote.sent > SHARE;
        if (is_heavy || now >= remote.review_due) && !remote.awaits_review {
            remote.awaits_review = true;
            (self.ask_for_review)();
        }
        sent
    }

    fn socket(&self) -> BorrowedFd<'_> {
        self.socket.get_ref().as_fd()
    }

    /// What waits in a shared socket may be anybody's.
    fn backlog(&self) -> usize {
        self.remote.lock().own_socket().map_or(0, |socket| kernel::unsent(socket.get_ref()))
    }

    fn ends_in_silence(&self) -> bool {
        true
    }
}

impl Drop for Datagrams {
    fn drop(&mut self) {
        let remote = self.remote.lock();
        // The transport that takes its place is entered first.
        let is_this = |entry: &SharedRemote| Arc::ptr_eq(entry, &self.remote);
        self.directory.by_address.remove_if(&remote.path.remote, |_, entry| is_this(entry));
        self.directory.by_face.remove_if(&remote.face, |_, entry| is_this(entry));
    }
}

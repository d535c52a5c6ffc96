//! Downloads on one connection: they share a window, and each gets its segments in order.

use std::collections::{BTreeMap, HashMap};
use std::io;
use std::time::{Duration, Instant};

use rand::Rng;
use slab::Slab;
use smallvec::SmallVec;

use super::connection::unwrap;
use super::guard::{Doubt, Finding, Guard, bare_copy};
use super::request::LONGEST_WAIT;
use super::sources::Sources;
use super::{Client, Error};
use crate::Time;
use crate::pace::{Download, Pace};
use crate::wire::digests::wrong_digests;
use crate::wire::{Data, Headers, MAX_PACKET, Name, NameRef, Packet};

const REDIAL: Duration = Duration::from_millis(100);
/// A cache repeats a damaged packet for ever; a link rarely damages one twice.
const MAX_DAMAGED: u8 = 3;
/// With more than this waiting for its turn, each download asks only for what it misses most.
const MAX_HELD: usize = 40 << 20;
/// Each may hold a file open, and a process may have 1,024.
const MAX_JOBS: usize = 768;
/// The most that the clock advances between two waits. A slow disk or a full pipe is not the
/// network's fault, and the answers are waiting in the socket meanwhile.
const LONGEST_WORK: Duration = Duration::from_millis(5);

/// Downloads, each with a value of the caller's.
pub(crate) struct Batch<T> {
    jobs: Slab<Job<T>>,
    /// Jobs by the names under which their packets come.
    by_name: HashMap<Name, SmallVec<[usize; 1]>>,
    pace: Pace,
    guard: Option<Guard>,
    in_flight: usize,
    held_bytes: usize,
    timeout: Duration,
    now: Time,
    woke: Instant,
}

struct Job<T> {
    tag: T,
    download: Download,
    /// What was asked for, and the object if metadata has led elsewhere.
    names: SmallVec<[Name; 2]>,
    next: u64,
    /// Packets that came ahead of their turn.
    held: BTreeMap<u64, Vec<u8>>,
    damaged: HashMap<Name, u8>,
    doubt: Doubt,
    sources: Sources,
    error: Option<Error>,
}

/// A download that has ended.
pub(crate) struct Ended<T> {
    pub tag: T,
    pub download: Download,
    pub sources: Sources,
    pub result: Result<(), Error>,
}

impl<T> Batch<T> {
    /// `timeout` is that of the downloads, and also how long the router may be away.
    pub(super) fn new(window: usize, timeout: Duration, guard: Option<Guard>) -> Self {
        Self {
            jobs: Slab::new(),
            by_name: HashMap::new(),
            pace: Pace::new(window),
            guard,
            in_flight: 0,
            held_bytes: 0,
            timeout,
            now: Time::ZERO,
            woke: Instant::now(),
        }
    }

    /// The time at which a new download begins.
    pub fn now(&self) -> Time {
        self.now
    }

    pub fn is_empty(&self) -> bool {
        self.jobs.is_empty()
    }

    /// Whether the running downloads leave some of the window unused.
    pub fn has_room(&self) -> bool {
        self.jobs.len() < MAX_JOBS
            && self.in_flight < self.pace.window()
            && self.held_bytes < MAX_HELD
    }

    /// Adds a download of `name`.
    pub fn add(&mut self, name: Name, download: Download, tag: T) {
        let id = self.jobs.insert(Job {
            tag,
            next: download.first_missing(),
            download,
            names: SmallVec::from_iter([name.clone()]),
            held: BTreeMap::new(),
            damaged: HashMap::new(),
            doubt: Doubt::default(),
            sources: Sources::default(),
            error: None,
        });
        self.by_name.entry(name).or_default().push(id);
        self.in_flight += 1;
    }

    /// Queues the Interests that are due, and takes out the downloads that have ended.
    fn ask(&mut self, random: &mut impl Rng, out: &mut Vec<u8>) -> Vec<Ended<T>> {
        self.guard.iter_mut().for_each(|guard| guard.ask(self.now, random, out));
        let mut in_flight: usize = self.jobs.iter().map(|(_, job)| job.download.in_flight()).sum();
        let (mut ended, mut crowd, mut wire) = (Vec::new(), 0, Vec::new());
        if self.held_bytes >= MAX_HELD {
            crowd = Pace::MOST;
        }
        for (id, Job { download, error, .. }) in &mut self.jobs {
            in_flight -= download.in_flight();
            while error.is_none()
                && let Some(interest) =
                    download.poll_beside(self.now, &mut self.pace, in_flight + crowd)
            {
                wire.clear();
                interest.nonce(random.random()).encode_into(&mut wire);
                // The router would close the connection.
                if wire.len() > MAX_PACKET {
                    *error = Some(Error::TooLong);
                } else {
                    Sources::ask(&wire, out);
                }
            }
            if error.is_some() || download.outcome().is_some() {
                ended.push(id);
            } else {
                in_flight += download.in_flight();
            }
        }
        self.in_flight = in_flight;
        ended.into_iter().map(|id| self.remove(id)).collect()
    }

    fn remove(&mut self, id: usize) -> Ended<T> {
        let Job { tag, download, names, held, doubt, sources, error, .. } = self.jobs.remove(id);
        self.held_bytes -= held.values().map(Vec::len).sum::<usize>();
        for name in names {
            if let Some(ids) = self.by_name.get_mut(&name) {
                ids.retain(|other| *other != id);
                if ids.is_empty() {
                    self.by_name.remove(&name);
                }
            }
        }
        let failure = download.outcome().cloned().and_then(Result::err);
        let explain = |failure| doubt.error().unwrap_or(Error::failed(failure, self.timeout));
        let error = error.or(failure.map(explain));
        Ended { tag, download, sources, result: error.map_or(Ok(()), Err) }
    }

    /// Takes the frames of one read, whose signatures are checked together.
    fn receive(
        &mut self,
        frames: &[&[u8]],
        deliver: &mut impl FnMut(&mut T, &Data<'_>) -> io::Result<()>,
    ) {
        let packets: Vec<_> = frames.iter().filter_map(|frame| unwrap(frame)).collect();
        let data = packets.iter().filter_map(|(_, packet)| match packet {
            Packet::Data(data) => Some(data),
            _ => None,
        });
        let mut findings = self.sift(&data.collect::<Vec<_>>()).into_iter();
        for (headers, packet) in &packets {
            match packet {
                Packet::Data(data) => {
                    let Some(finding) = findings.next() else { return };
                    for id in self.concerned(data.name) {
                        match &finding {
                            Finding::Good => {
                                self.jobs[id].doubt = Doubt::default();
                                self.on_data(id, data, headers, deliver);
                            }
                            Finding::Damaged => self.jobs[id].on_damaged(data.name),
                            Finding::Taken => {}
                            _ => self.on_unverified(id, data, &finding, deliver),
                        }
                    }
                }
                Packet::Nack(interest, reason) => {
                    for id in self.concerned(interest.name) {
                        self.jobs[id].download.on_nack(self.now, &mut self.pace, interest, *reason);
                    }
                }
                Packet::Interest(_) => {}
            }
        }
    }

    fn sift(&mut self, packets: &[&Data<'_>]) -> Vec<Finding> {
        let finding = |is_wrong| if is_wrong { Finding::Damaged } else { Finding::Good };
        match &mut self.guard {
            Some(guard) => guard.sift(self.now, packets),
            None => wrong_digests(packets).into_iter().map(finding).collect(),
        }
    }

    fn on_unverified(
        &mut self,
        id: usize,
        data: &Data<'_>,
        finding: &Finding,
        deliver: &mut impl FnMut(&mut T, &Data<'_>) -> io::Result<()>,
    ) {
        let job = &mut self.jobs[id];
        if let Some(copy) = bare_copy(job.names[0].view(), data)
            && let Ok(copy) = Data::parse(&copy)
        {
            return self.on_data(id, &copy, &Headers::default(), deliver);
        }
        if matches!(finding, Finding::Bad(_)) {
            job.download.on_false(data.name);
        }
        if job.doubt.note(self.now, data, finding) && job.error.is_none() {
            job.error = job.doubt.error();
        }
    }

    fn concerned(&self, name: NameRef<'_>) -> SmallVec<[usize; 2]> {
        // A guard also gets certificates, which must cast no doubt on a download.
        if self.jobs.len() == 1 && self.guard.is_none() {
            return self.jobs.iter().take(1).map(|(id, _)| id).collect();
        }
        let ids = name.prefixes().filter_map(|prefix| self.by_name.get(prefix.as_bytes()));
        ids.flatten().copied().collect()
    }

    fn on_data(
        &mut self,
        id: usize,
        data: &Data<'_>,
        headers: &Headers<'_>,
        deliver: &mut impl FnMut(&mut T, &Data<'_>) -> io::Result<()>,
    ) {
        let job = &mut self.jobs[id];
        let was_known = job.download.object().is_some();
        let segment =
            job.download.on_data(self.now, &mut self.pace, data, headers.congestion_mark > 0);
        if let Some(object) = job.download.object().filter(|_| !was_known)
            && !object.name.view().starts_with(job.names[0].view())
        {
            job.names.push(object.name.clone());
            self.by_name.entry(object.name.clone()).or_default().push(id);
        }
        let Some(segment) = segment.filter(|_| job.error.is_none()) else { return };
        job.sources.count(&headers.fields, data.content.len());
        if segment > job.next {
            self.held_bytes += data.wire.len();
            job.held.insert(segment, data.wire.to_vec());
            return;
        }
        let mut result = deliver(&mut job.tag, data);
        job.next += 1;
        while result.is_ok()
            && let Some(wire) = job.held.remove(&job.next)
        {
            result = deliver(&mut job.tag, &Data::parse(&wire).expect("checked on arrival"));
            (job.next, self.held_bytes) = (job.next + 1, self.held_bytes - wire.len());
        }
        job.error = result.err().map(Error::Output);
    }
}

impl<T> Job<T> {
    /// The packet is asked for again like a lost one.
    fn on_damaged(&mut self, name: NameRef<'_>) {
        if self.damaged.len() > Pace::MOST {
            self.damaged.clear();
        }
        let count = self.damaged.entry(name.to_name()).or_default();
        *count = count.saturating_add(1);
        if *count == MAX_DAMAGED {
            self.error.get_or_insert(Error::Damaged(name.to_name()));
        }
    }
}

impl Client {
    /// Sends what is due, waits for packets once, and passes segments to `deliver` in order.
    /// Returns the downloads that have ended, and fails only if the router stays away.
    pub(crate) async fn advance<T>(
        &mut self,
        batch: &mut Batch<T>,
        mut deliver: impl FnMut(&mut T, &Data<'_>) -> io::Result<()>,
    ) -> Result<Vec<Ended<T>>, Error> {
        batch.now = batch.now + batch.woke.elapsed().min(LONGEST_WORK);
        let ended = batch.ask(&mut self.random, &mut self.connection.outbox);
        batch.woke = Instant::now();
        if !ended.is_empty() || batch.is_empty() {
            return Ok(ended);
        }
        let deadlines = batch.jobs.iter().map(|(_, job)| job.download.deadline(&batch.pace));
        let deadlines = deadlines.chain(batch.guard.as_ref().map(Guard::deadline));
        let wait = (deadlines.fold(Time::NEVER, Time::min) - batch.now).min(LONGEST_WAIT);
        let asleep = batch.woke;
        if let Err(broken) = self.connection.exchange(Some(asleep + wait)).await {
            self.redial(batch.timeout).await.ok_or(broken)?;
        }
        batch.woke = Instant::now();
        batch.now = batch.now + (batch.woke - asleep).min(wait + LONGEST_WORK);
        batch.receive(&self.connection.inbox.frames()?, &mut deliver);
        if let Some(released) = batch.guard.as_mut().map(Guard::release) {
            batch.receive(&Vec::from_iter(released.iter().map(Vec::as_slice)), &mut deliver);
        }
        Ok(batch.ask(&mut self.random, &mut self.connection.outbox))
    }

    async fn redial(&mut self, patience: Duration) -> Option<()> {
        let start = Instant::now();
        while start.elapsed() < patience {
            tokio::time::sleep(REDIAL).await;
            if self.reconnect().await.is_ok() {
                return Some(());
            }
        }
        None
    }
}

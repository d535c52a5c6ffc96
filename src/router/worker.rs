//! A router taken apart for several threads.
//!
//! A [`Worker`] has one shard, the links of some faces, and a loan of Control's tables. That is
//! all that forwarding needs. For anything else the driver joins all workers into the router
//! again, takes the step as with one thread, and splits it anew. Both moves take microseconds.

use super::Router;
use super::receive::may_be_for_control;
use crate::drops::Drops;
use crate::face::{Batch, Bound, FaceId, Faces, Kind, Label, Received};
use crate::forward::{Counts, Ingress, Io, Profile, Solo, Strategies, Workers};
use crate::lent::Lent;
use crate::table::Routes;
use crate::table::store::Store;
use crate::table::store::orders::{Order, Report};
use crate::table::topology::Topology;
use crate::wire::{Frame, Packet};
use crate::{DropReason, Time};

pub struct Worker {
    now: Time,
    solo: Solo,
    pub faces: Faces,
    pub drops: Drops,
    counts: Counts,
    profile: Lent<Profile>,
    routes: Routes,
    strategies: Lent<Strategies>,
    topology: Lent<Topology>,
    /// Control's deadline, which only one worker keeps.
    control_due: Time,
}

/// A packet that only the whole router can take.
pub struct Referral {
    face: FaceId,
    frame: Vec<u8>,
    size: usize,
}

/// Why a frame has not been forwarded.
enum Stop {
    Dropped(DropReason),
    Referred(Box<Referral>),
}

impl From<DropReason> for Stop {
    fn from(reason: DropReason) -> Self {
        Self::Dropped(reason)
    }
}

impl Router {
    /// Gives each shard a share of the faces that are added from now on.
    pub(crate) fn spread_faces(&mut self) {
        self.parts.faces.spread(self.parts.shards.count());
    }

    /// Takes the workers out, of which `keeper` gets Control's deadline. Nothing else may be
    /// called until [`Self::join`].
    pub(crate) fn split(&mut self, keeper: usize) -> impl Iterator<Item = Worker> {
        let due = self.chores_due.min(self.parts.control_deadline());
        let parts = &mut self.parts;
        let (now, control) = (parts.now, &parts.control);
        parts.shards.split().zip(parts.faces.split()).map(move |(solo, faces)| Worker {
            now,
            control_due: if solo.index() == keeper { due } else { Time::NEVER },
            solo,
            faces,
            drops: Drops::default(),
            counts: Counts::default(),
            profile: control.profile.lend(),
            routes: control.routes.lend(),
            strategies: control.strategies.lend(),
            topology: control.topology.lend(),
        })
    }

    /// Takes all workers back, in their order, and with them the batches that were under way.
    pub(crate) fn join(&mut self, workers: impl Iterator<Item = Worker>, mut batches: Vec<Batch>) {
        let parts = &mut self.parts;
        let take = |Worker { now, solo, mut faces, drops, counts, .. }| {
            faces.post().drain(|_, batch| batches.push(batch));
            parts.now = parts.now.max(now);
            parts.shards.join(solo);
            parts.drops.absorb(&drops);
            parts.counts.absorb(&counts);
            faces
        };
        parts.faces.join(workers.map(take));
        let (shards, mut io) = parts.shards();
        shards.compare(&mut io);
        // What is on its way out is older than anything that the rest can bring about.
        batches.sort_by_key(|batch| batch.bound == Bound::Shard);
        for batch in &batches {
            take_batch(batch, &mut io, |io, from, packet, frame| match packet {
                Packet::Data(data) => shards.on_data(io, from, data, &frame.headers),
                Packet::Interest(it) => shards.on_interest(io, from, it, &frame.headers),
                Packet::Nack(it, reason) => shards.on_nack(io, from, it, *reason),
            });
        }
        self.after_packet(Ok(()));
    }

    pub(crate) fn take_referral(&mut self, Referral { face, frame, size }: &Referral) {
        let frame = Frame::parse(frame).map_err(|_| DropReason::Malformed);
        let outcome = frame.and_then(|frame| self.on_packet(*face, &frame, *size));
        self.after_packet(outcome);
    }
}

impl Worker {
    /// Takes a frame from one of its own faces.
    #[inline]
    pub fn receive(&mut self, now: Time, face: FaceId, frame: &[u8]) -> Option<Box<Referral>> {
        self.now = self.now.max(now);
        match self.on_frame(face, frame).err()? {
            Stop::Dropped(reason) => self.drops.count(reason),
            Stop::Referred(referral) => return Some(referral),
        }
        None
    }

    /// Takes what another worker has passed on.
    pub fn take_batch(&mut self, now: Time, batch: Batch) {
        let (solo, mut io) = self.at(now);
        take_batch(&batch, &mut io, |io, from, packet, frame| match packet {
            Packet::Data(data) => solo.on_data(io, from, data, &frame.headers),
            Packet::Interest(it) | Packet::Nack(it, _) => {
                solo.on_interest(io, from, it, &frame.headers)
            }
        });
        self.faces.post().recycle(batch);
    }

    /// Ends a turn. Returns the workers that are to end one too, because the capacity needs them.
    #[inline]
    pub fn balance(&mut self, now: Time) -> Workers {
        self.faces.publish_pending();
        let (solo, mut io) = self.at(now);
        solo.balance(&mut io)
    }

    pub fn wake(&mut self) {
        self.solo.read_board();
    }

    /// Whether it has left something that Control must see to now.
    #[inline]
    pub fn wants_control(&self, now: Time) -> bool {
        self.solo.has_alert() || self.faces.control_due() <= now
    }

    /// The bytes that its store takes in memory.
    pub fn memory(&self) -> u64 {
        self.solo.store().memory()
    }

    /// When the router must next be joined.
    #[inline]
    pub fn control_deadline(&self) -> Time {
        if self.solo.has_alert() {
            Time::ZERO
        } else {
            self.control_due.min(self.faces.control_due())
        }
    }

    /// When [`Self::handle_timeout`] is next due.
    #[inline]
    pub fn deadline(&self) -> Time {
        self.solo.deadline().min(self.faces.deadline())
    }

    pub fn handle_timeout(&mut self, now: Time) {
        let (solo, mut io) = self.at(now);
        io.faces.handle_timeout(io.now, io.drops);
        solo.handle_timeout(&mut io);
    }

    /// The next thing that its shard needs of the disk.
    #[inline]
    pub fn poll_disk(&mut self, now: Time) -> Option<Order> {
        Some(self.solo.store_mut()).filter(|store| store.tier.is_on)?.poll_order(now)
    }

    /// Takes a read that has succeeded, and gives any other report back.
    pub fn on_disk(&mut self, now: Time, report: Report) -> Option<Report> {
        let Report::Read { ticket, outcome: Ok(read), .. } = report else { return Some(report) };
        let (solo, mut io) = self.at(now);
        let now = io.now;
        solo.on_disk(&mut io, |store: &mut Store| store.on_read(now, ticket, Some(read)));
        None
    }

    #[inline(always)]
    fn at(&mut self, now: Time) -> (&mut Solo, Io<'_>) {
        self.now = self.now.max(now);
        let io = Io {
            now: self.now,
            profile: &self.profile,
            routes: &self.routes,
            strategies: &self.strategies,
            topology: &self.topology,
            faces: &mut self.faces,
            drops: &mut self.drops,
            counts: &mut self.counts,
        };
        (&mut self.solo, io)
    }

    #[inline]
    fn on_frame(&mut self, face: FaceId, wire: &[u8]) -> Result<(), Stop> {
        let mut frame = Frame::default();
        match self.faces.receive(self.now, face, wire, &mut frame, &mut self.drops)? {
            Received::Nothing => Ok(()),
            Received::Packet => self.on_packet(face, &frame, wire.len()),
            Received::Joined(whole) => {
                let frame = whole.frame().map_err(|_| DropReason::Malformed)?;
                self.on_packet(face, &frame, whole.size())
            }
        }
    }

    fn on_packet(&mut self, face: FaceId, frame: &Frame<'_>, size: usize) -> Result<(), Stop> {
        let (solo, io) = &mut self.at(Time::ZERO);
        let (hasher, refer) = (&io.profile.hasher, || refer(face, frame, size));
        let (kind, home) = if frame.holds_data() {
            let Ok(data) = &frame.data() else { return Err(DropReason::Malformed.into()) };
            let home = solo.home_of_data(hasher, data.name).ok_or_else(refer)?;
            let from = io.admit(face, Kind::Data, data.wire, size)?;
            if home == solo.index() {
                solo.on_data(io, from, data, &frame.headers);
                return Ok(());
            }
            (Kind::Data, home)
        } else {
            let Ok(interest) = &frame.interest() else { return Err(DropReason::Malformed.into()) };
            let home = solo.home_of_interest(hasher, interest);
            let home = home.filter(|_| !may_be_for_control(interest.name)).ok_or_else(refer)?;
            let kind = frame.headers.nack.map_or(Kind::Interest, |_| Kind::Nack);
            let from = io.admit(face, kind, interest.wire, size)?;
            if home == solo.index() {
                solo.on_interest(io, from, interest, &frame.headers);
                return Ok(());
            }
            (kind, home)
        };
        let label = Label::new(face, kind);
        Ok(io.faces.post().push((home, Bound::Shard), label, &frame.headers, frame.payload)?)
    }
}

#[cold]
fn refer(face: FaceId, whole: &Frame<'_>, size: usize) -> Stop {
    let mut frame = Vec::new();
    whole.headers.encode(whole.payload, &mut frame);
    Stop::Referred(Box::new(Referral { face, frame, size }))
}

/// Sends a batch on its links, or hands its packets to `forward`.
#[inline]
fn take_batch(
    batch: &Batch,
    io: &mut Io<'_>,
    mut forward: impl FnMut(&mut Io<'_>, Ingress, &Packet<'_>, &Frame<'_>),
) {
    batch.for_each(|label, frame| {
        if batch.bound == Bound::Links {
            return io.transmit(label, &mut frame.headers, frame.payload);
        }
        if let (Some(from), Ok(packet)) = (io.faces.get(label.face), &frame.packet()) {
            forward(io, Ingress::of(from), packet, frame);
        }
    });
}

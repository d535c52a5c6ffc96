//! Drives one router as the daemon does, with links in place of sockets.

use std::collections::VecDeque;
use std::time::Duration;

use rand::Rng;
use rand_pcg::Pcg64Mcg;

use super::agenda::{Agenda, Buffer, Event};
use super::drive::Drive;
use super::link::{End, EndId, Setup, Wire, neighbor};
use super::{Crossing, PortId, RouterId};
use crate::{Action, Config, FaceId, Persistency, Router, Time};

/// Everything between the routers.
pub(super) struct Medium {
    pub now: Time,
    pub wires: Vec<Wire>,
    pub agenda: Agenda,
    pub arrivals: VecDeque<(Time, PortId, Buffer)>,
    losses: Pcg64Mcg,
}

impl Medium {
    pub fn new(losses: Pcg64Mcg) -> Self {
        let (wires, agenda, arrivals) = Default::default();
        Self { now: Time::ZERO, wires, agenda, arrivals, losses }
    }

    #[inline]
    pub fn end(&mut self, end: EndId) -> &mut End {
        &mut self.wires[end.link()].ends[end.side()]
    }

    #[inline]
    pub fn transmit(&mut self, from: EndId, frame: &[u8]) {
        let wire = &mut self.wires[from.link()];
        let mut arrival = wire.occupy(from.side(), self.now, frame.len());
        if !wire.is_plain() {
            if let Some(tap) = &mut wire.tap {
                let from = wire.ends[from.side()].router;
                tap.push(Crossing { at: self.now, from, frame: frame.to_vec() });
            }
            let is_too_large = wire.ends[from.side()].mtu.is_some_and(|mtu| frame.len() > mtu);
            if !wire.up
                || is_too_large
                || (wire.link.is_lossy()
                    && self.losses.random::<f64>() < wire.link.loss_at(frame.len()))
            {
                return;
            }
            if !wire.link.jitter.is_zero() {
                arrival = arrival + wire.link.jitter.mul_f64(self.losses.random());
            }
        }
        let buffer = self.agenda.keep(frame);
        self.launch(from, arrival, buffer);
    }

    #[inline]
    fn launch(&mut self, from: EndId, arrival: Time, buffer: Buffer) {
        if self.wires[from.link()].local && from.side() == 0 {
            self.arrivals.push_back((arrival, PortId(from.link() as u32), buffer));
        } else {
            self.agenda.schedule(arrival, Event::Arrive(from.opposite(), buffer));
        }
    }

    /// Sends as much of a face's queue as its link takes now.
    #[inline]
    fn drain(&mut self, router: &mut Router, face: FaceId, from: EndId) {
        let Some(mut queue) = router.queue(face) else { return };
        // On the usual link, the usual lone frame travels in the buffer that it was written to.
        let wire = &self.wires[from.link()];
        if wire.is_plain() && wire.link.bandwidth.is_none() {
            let (arrival, buffer) = (self.now + wire.link.delay, self.agenda.keep(&[]));
            if queue.take_only_frame(self.agenda.bytes(buffer)) {
                return self.launch(from, arrival, buffer);
            }
            self.agenda.release(buffer);
        }
        let mut sent = 0;
        for frame in queue.frames() {
            let now = self.now;
            let end = self.end(from);
            if end.free_at() > now {
                let at = end.free_at();
                if !std::mem::replace(&mut end.waiting, true) {
                    self.agenda.schedule(at, Event::Resume(from));
                }
                break;
            }
            self.transmit(from, frame);
            sent += frame.len();
        }
        queue.consume(sent);
    }
}

pub(super) type Booted = (Router, Option<Box<Drive>>);

pub(super) struct Node {
    id: RouterId,
    /// `None` while it is stopped.
    pub router: Option<Box<Router>>,
    pub drive: Option<Box<Drive>>,
    pub config: Box<Config>,
    ends: Vec<EndId>,
    /// Sorted, because a router numbers its faces upward.
    faces: Vec<(FaceId, EndId)>,
    /// The time of the one timer event that counts.
    armed: Time,
}

impl Node {
    pub fn new(id: RouterId, (router, drive): Booted, config: Config) -> Self {
        let (router, config) = (Some(Box::new(router)), Box::new(config));
        Self { id, router, drive, config, ends: Vec::new(), faces: Vec::new(), armed: Time::NEVER }
    }

    pub fn plug(&mut self, end: EndId, medium: &mut Medium) {
        self.ends.push(end);
        self.set_up(end, medium);
        self.flush(medium);
    }

    pub fn stop(&mut self, medium: &mut Medium) {
        (self.router, self.drive, self.armed) = (None, None, Time::NEVER);
        self.faces.drain(..).for_each(|(_, end)| medium.end(end).face = None);
    }

    pub fn start(&mut self, (router, drive): Booted, medium: &mut Medium) {
        (self.router, self.drive) = (Some(Box::new(router)), drive);
        for end in self.ends.clone() {
            self.set_up(end, medium);
        }
        self.flush(medium);
    }

    #[inline]
    pub fn receive(&mut self, end: EndId, buffer: Buffer, medium: &mut Medium) {
        let face = medium.end(end).face.or_else(|| self.open(end, None, medium));
        let frame = medium.agenda.release(buffer);
        if let (Some(router), Some(face)) = (&mut self.router, face) {
            router.receive(medium.now, face, frame);
            self.flush(medium);
        }
    }

    pub fn resume(&mut self, end: EndId, face: FaceId, medium: &mut Medium) {
        if let Some(router) = &mut self.router {
            medium.drain(router, face, end);
            self.flush(medium);
        }
    }

    pub fn wake(&mut self, medium: &mut Medium) {
        if let Some(router) = self.router.as_mut().filter(|_| self.armed == medium.now) {
            self.armed = Time::NEVER;
            router.handle_timeout(medium.now);
            self.flush(medium);
        }
    }

    /// Follows every call of the router: acts and sends for it, and sets its timer.
    #[inline]
    pub fn flush(&mut self, medium: &mut Medium) {
        while let Some(action) = self.router.as_mut().and_then(|router| router.poll_action()) {
            self.act(action, medium);
        }
        let Some(router) = &mut self.router else { return };
        if let Some(drive) = &mut self.drive {
            drive.serve(router, medium.now);
        }
        while let Some(face) = router.poll_transmit(medium.now) {
            if let Ok(index) = self.faces.binary_search_by_key(&face, |&(face, _)| face) {
                medium.drain(router, face, self.faces[index].1);
            }
        }
        // Work that is due takes a tick, so time moves on whatever a router asks for.
        let deadline = router.deadline().max(medium.now + Duration::from_micros(1));
        if deadline < self.armed {
            self.armed = deadline;
            medium.agenda.schedule(deadline, Event::Wake(self.id));
        }
    }

    #[cold]
    fn act(&mut self, action: Action, medium: &mut Medium) {
        match action {
            Action::Close(closed) => self.faces.retain(|&(face, end)| {
                if face == closed {
                    medium.end(end).face = None;
                }
                face != closed
            }),
            Action::Reload { ticket } => self.router.iter_mut().for_each(|router| {
                router.reloaded(medium.now, ticket, Err("a simulated router has no file".into()));
            }),
            Action::Dial { ticket, uri, persistency } => {
                let end = self.ends.iter().copied().find(|end| end.opposite().uri() == uri);
                let face = end.and_then(|end| self.open(end, Some(persistency), medium));
                if let Some(router) = &mut self.router {
                    let face = face.ok_or_else(|| "no simulated link leads there".to_owned());
                    router.dialled(medium.now, ticket, face);
                }
            }
        }
    }

    fn set_up(&mut self, end: EndId, medium: &mut Medium) {
        let setup = Setup::clone(&medium.end(end).setup);
        if let Setup::OnDemand = setup {
            return;
        }
        let (Some(face), Some(router)) = (self.open(end, None, medium), &mut self.router) else {
            return;
        };
        match setup {
            Setup::Neighbor(side) => router.set_neighbor(medium.now, face, &neighbor(&side, end)),
            Setup::Application { prefixes, .. } => {
                prefixes.iter().for_each(|prefix| router.add_route(medium.now, prefix, face));
            }
            Setup::OnDemand => {}
        }
    }

    #[cold]
    fn open(
        &mut self,
        end: EndId,
        persistency: Option<Persistency>,
        medium: &mut Medium,
    ) -> Option<FaceId> {
        let mut spec = medium.end(end).setup.face(end);
        spec.persistency = persistency.unwrap_or(spec.persistency);
        let face = self.router.as_mut()?.add_face(medium.now, spec)?;
        self.faces.push((face, end));
        medium.end(end).face = Some(face);
        Some(face)
    }
}

//! The links, Control and the shards of one router, and the fixed order in which they take turns.
//!
//! Only the router and its management hold this. Everything else is lent the fields that it needs.

use std::time::SystemTime;

use super::Control;
use super::checks::Checked;
use super::gate::Gate;
use crate::config::Config;
use crate::domain::{Domain, Local};
use crate::drops::Drops;
use crate::face::{FaceId, Faces, Peer, Record};
use crate::forward::{Agent, Counts, Desk, Io, Notice, Scheme, Shards};
use crate::scheme::Part;
use crate::status::{self, Status};
use crate::wire::NameRef;
use crate::wire::tlv::Reader;
use crate::{DropReason, Time};

pub struct Parts {
    pub now: Time,
    pub faces: Faces,
    pub control: Control,
    pub shards: Shards,
    pub gate: Gate,
    pub drops: Drops,
    pub counts: Counts,
    /// What each running scheme was made from, in their order.
    recipes: Vec<String>,
}

/// A macro, so that the fields which it does not name stay free to be borrowed.
macro_rules! io {
    ($parts:ident) => {
        Io {
            now: $parts.now,
            profile: &$parts.control.profile,
            routes: &$parts.control.routes,
            strategies: &$parts.control.strategies,
            topology: &$parts.control.topology,
            faces: &mut $parts.faces,
            drops: &mut $parts.drops,
            counts: &mut $parts.counts,
        }
    };
}

impl Parts {
    pub fn new((wall, now): (SystemTime, Time), control: Control, config: &Config) -> Self {
        let shards = Shards::new(&control.profile, config.router.shards(), config.cache.unit);
        let (faces, drops, counts, recipes) = Default::default();
        let gate = Gate::new(&control.profile, (wall, now));
        Self { now, faces, control, shards, gate, drops, counts, recipes }
    }

    /// The shards, with what they borrow for a step.
    #[inline]
    pub fn shards(&mut self) -> (&mut Shards, Io<'_>) {
        (&mut self.shards, io!(self))
    }

    /// Lends the domain what it needs for a step.
    pub fn with_domain<T>(&mut self, act: impl FnOnce(&mut Domain, &mut Local<'_>) -> T) -> T {
        let Control { profile, routes, topology, domain, bulletins, notices, .. } =
            &mut self.control;
        let mut local = Local {
            now: self.now,
            name: &profile.name,
            limits: &profile.limits,
            faces: &mut self.faces,
            drops: &mut self.drops,
            routes,
            topology,
            unpublished: bulletins,
            notices,
        };
        act(domain, &mut local)
    }

    /// Takes one of the domain's messages, and passes on the schemes' records in it.
    pub fn on_message(&mut self, face: FaceId, name: NameRef<'_>) -> Result<(), DropReason> {
        let result = self.with_domain(|domain, local| domain.receive(local, face, name));
        let mut inbox = std::mem::take(&mut self.control.domain.inbox);
        inbox.drain(|peer, record, body| self.on_record(peer, record, body));
        self.control.domain.inbox = inbox;
        result
    }

    /// When forwarding or an agent next has something to do. Any packet may change it.
    #[inline]
    pub fn deadline(&self) -> Time {
        self.shards.deadline().min(self.control_deadline())
    }

    #[inline]
    pub fn control_deadline(&self) -> Time {
        if !self.control.bulletins.is_empty() {
            return self.now;
        }
        let own = self.gate.deadline().min(self.faces.control_due());
        self.control.agents.iter().fold(own, |earliest, (_, agent)| earliest.min(agent.deadline()))
    }

    pub fn handle_timeout(&mut self) {
        let now = self.now;
        if self.control.routes.deadline() <= now {
            self.control.routes.expire(now);
        }
        self.shards.handle_timeout(&mut io!(self));
        self.gate.handle_timeout(&mut self.shards, &mut io!(self));
        self.with_agents(|agent, desk| {
            if agent.deadline() <= now {
                agent.on_timeout(desk);
            }
        });
        self.with_domain(Domain::handle_timeout);
    }

    pub fn on_checked(&mut self, checked: Checked) {
        self.gate.on_checked(&mut self.shards, &mut io!(self), checked);
    }

    /// Ends a step that forwarded a packet. Returns whether management has something to learn.
    #[inline]
    pub fn attend_to_alerts(&mut self) -> bool {
        let mut has_lessons = false;
        while self.shards.take_alert() {
            has_lessons = self.shards.has_lessons();
            self.gate.collect(&mut self.shards, &mut io!(self));
            self.with_agents(|agent, desk| agent.on_alert(desk));
        }
        has_lessons
    }

    /// Ends any other step: the shards and the agents hear of all that it has changed.
    pub fn settle(&mut self) {
        if !self.control.routes.changed.is_empty() {
            let changed = std::mem::take(&mut self.control.routes.changed);
            self.with_domain(|domain, local| {
                changed.iter().for_each(|prefix| domain.on_routes_changed(local, prefix))
            });
            self.control.notices.push_back(Notice::Routes(changed));
        }
        while let Some(notice) = self.control.notices.pop_front() {
            self.shards.notify(&mut io!(self), &notice);
            self.with_agents(|agent, desk| agent.on_notice(desk, &notice));
        }
        self.attend_to_alerts();
    }

    /// Replaces the schemes. One whose recipe is unchanged stays, with all that it knows.
    pub fn set_schemes(&mut self, config: &Config, mut wanted: Vec<Part>) {
        let mut earlier = std::mem::take(&mut self.control.agents);
        for part in &mut wanted {
            let kept = earlier.extract_if(.., |(recipe, _)| *recipe == part.recipe).next();
            let new = || Some((part.recipe.clone(), part.agent.take()?));
            self.control.agents.extend(kept.or_else(new));
        }
        let desk = &mut Desk::new(io!(self), &mut self.shards, &mut self.control.bulletins);
        earlier.iter_mut().for_each(|(_, agent)| agent.stop(desk));

        let running = std::mem::take(&mut self.recipes);
        let mut for_one_shard = |part: &mut Part| -> Option<Result<usize, Box<dyn Scheme>>> {
            let place = running.iter().position(|recipe| *recipe == part.recipe);
            place.map(Ok).or_else(|| part.schemes.pop().map(Err))
        };
        let for_each = || wanted.iter_mut().filter_map(&mut for_one_shard).collect();
        self.shards.set_schemes(&mut io!(self), config, for_each);
        self.recipes = wanted.into_iter().map(|part| part.recipe).collect();
        self.with_agents(|agent, desk| agent.configure(desk));
    }

    /// The parts of a status that the schemes fill in.
    pub fn report_schemes(&self, now: Time) -> Status {
        let mut status = Status::default();
        self.shards.report(now, &mut status);
        self.gate.report(&mut status);
        for (_, agent) in &self.control.agents {
            agent.report(now, &self.control.topology, &mut status);
        }
        status
    }

    pub fn report_domain(&self) -> Option<status::Domain> {
        let Control { domain, topology, bulletins, .. } = &self.control;
        domain.report(topology, &self.faces, bulletins.is_empty())
    }

    pub fn servers(&self, name: NameRef<'_>) -> status::Servers {
        let Control { domain, routes, topology, .. } = &self.control;
        domain.servers(name, routes, topology, &self.faces)
    }

    pub fn trail(&self, name: NameRef<'_>) -> status::Trail {
        let Control { routes, profile, .. } = &self.control;
        let upstream = routes.best_hop(name, |face| self.faces.is_up(face));
        self.shards.trail(self.now, &self.faces, &profile.hasher, name, upstream)
    }

    fn on_record(&mut self, peer: Peer, record: Record, body: &[u8]) {
        self.shards.on_record(&mut io!(self), peer, record, body);
        self.with_agents(|agent, desk| agent.on_record(desk, peer, record, Reader(body)));
    }

    fn with_agents(&mut self, mut act: impl FnMut(&mut dyn Agent, &mut Desk<'_>)) {
        let desk = &mut Desk::new(io!(self), &mut self.shards, &mut self.control.bulletins);
        self.control.agents.iter_mut().for_each(|(_, agent)| act(agent.as_mut(), desk));
    }
}

//! A face together with its link.

use std::ops::{Deref, DerefMut};
use std::sync::atomic::Ordering::Relaxed;

use super::port::Counts;
use super::{Face, Link, Mismatch, Persistency};
use crate::Time;
use crate::status::{self, FaceState};

#[derive(Clone, Copy)]
pub(crate) struct Wired<'a> {
    pub face: &'a Face,
    pub link: &'a Link,
    pub counts: &'a Counts,
}

pub(crate) struct WiredMut<'a> {
    pub face: &'a mut Face,
    pub link: &'a mut Link,
    pub(super) counts: &'a Counts,
}

impl Deref for Wired<'_> {
    type Target = Face;

    fn deref(&self) -> &Face {
        self.face
    }
}

impl Deref for WiredMut<'_> {
    type Target = Face;

    fn deref(&self) -> &Face {
        self.face
    }
}

impl DerefMut for WiredMut<'_> {
    fn deref_mut(&mut self) -> &mut Face {
        self.face
    }
}

impl WiredMut<'_> {
    pub fn view(&self) -> Wired<'_> {
        Wired { face: self.face, link: self.link, counts: self.counts }
    }

    pub fn set_persistency(&mut self, persistency: Persistency) {
        self.spec.persistency = persistency;
        self.link.amend(|terms| terms.is_set_up = persistency != Persistency::OnDemand);
    }
}

impl Wired<'_> {
    /// When the daemon closes it, if it stays silent.
    pub fn expiry(&self) -> Option<Time> {
        let timeout = self.idle_timeout.filter(|_| self.spec.persistency == Persistency::OnDemand);
        Some(self.link.heard.unwrap_or(self.up_since) + timeout?)
    }

    pub fn status(&self, now: Time) -> status::Face {
        let (state, terms) = (self.state(now), self.link.terms());
        let mismatched = matches!(state, FaceState::WrongKey | FaceState::SameName);
        let claimed = self.greeting.claimed_name.as_deref().map(String::from);
        let known = self.peer_name.clone();
        let pushed_bytes = self.pushed_bytes.load(Relaxed);
        status::Face {
            id: self.id.0,
            uri: self.spec.uri.clone(),
            local_uri: self.spec.local_uri.clone(),
            local: self.spec.local,
            persistency: self.spec.persistency.to_string(),
            link_type: self.spec.link_type.to_string(),
            // A neighbour that never was a peer may just have had nothing to say.
            up: self.spec.up && !(state == FaceState::Silent && known.is_some()),
            state,
            peer: self.peer.and(known.clone()),
            neighbor: if mismatched { claimed.or(known) } else { known.or(claimed) },
            has_peered: terms.has_peered,
            mtu: terms.is_datagram.then(|| terms.send_limit() as u64),
            reliable: terms.is_reliable(),
            repeated_frames: self.link.repeated,
            abandoned_frames: self.link.abandoned,
            queued_bytes: self.link.queued() as u64,
            traffic: self.counts.traffic.clone(),
            control_bytes: self.counts.control_bytes.saturating_sub(pushed_bytes),
            pushed_bytes,
            check_bytes: self.counts.check_bytes,
        }
    }

    pub fn state(&self, now: Time) -> FaceState {
        if !self.spec.up {
            return FaceState::Down;
        }
        let greeting = &self.greeting;
        let Some(patience) = greeting.patience.filter(|_| self.peer.is_none()) else {
            return FaceState::Up;
        };
        // Only a router that greets is bound to speak. Any other is silent until it first does.
        let has_greeted = self.peer_name.is_some() || greeting.mismatch.is_some();
        let since = self.link.heard.map_or(greeting.began, |heard| has_greeted.then_some(heard));
        match greeting.mismatch.filter(|&(_, until)| now < until) {
            _ if since.is_some_and(|since| now - since >= patience) => FaceState::Silent,
            Some((Mismatch::Key, _)) => FaceState::WrongKey,
            Some((Mismatch::Name, _)) => FaceState::SameName,
            None if self.peer_name.is_some() => FaceState::NoSession,
            None => FaceState::Up,
        }
    }
}

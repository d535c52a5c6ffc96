//! How large a link's frames are and whether they are repeated: what the operator, the driver
//! and the other end each have to say, and whose word counts.

use crate::wire::{MAX_PACKET, MAX_PEER_FRAME};

/// As in NFD. Below it, headers leave a fragment no room.
pub const SMALLEST_MTU: usize = 64;

/// What one peer thinks of link reliability. Of the two ends' wishes, the later one here wins.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Wish {
    #[default]
    Either = 0,
    Reliable = 1,
    Plain = 2,
}

/// What a peer tells the other about its end of their link.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Offer {
    pub mtu: Option<usize>,
    pub wish: Wish,
}

/// What a session has found out about its link.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Learnt {
    /// Unset until the first keepalive, and for good with a router of the first release.
    pub theirs: Option<Offer>,
    /// The largest probe that got through, if larger ones were lost.
    pub probed_mtu: Option<usize>,
}

/// Everything that decides how frames are sent. An MTU is the size of a datagram's payload.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Terms {
    /// Streams lose nothing and need no fragments, so little of the rest matters to them.
    pub is_datagram: bool,
    /// Nothing below it fragments, so every stack that speaks on it reassembles.
    pub is_bare: bool,
    /// Many hear it. Nobody acknowledges then, and over IP nobody reassembles.
    pub is_group: bool,
    /// An operator has named the other end, which makes it a forwarder that reassembles.
    pub is_set_up: bool,
    /// The operator's settings for this face.
    pub mtu: Option<usize>,
    pub reliable: Option<bool>,
    /// `listen.mtu`.
    pub listen_mtu: Option<usize>,
    /// `faces.udp.mtu`, which takes its place on a face that is set up.
    pub set_up_mtu: Option<usize>,
    /// What the driver can send without IP fragments.
    pub path_mtu: Option<usize>,
    /// The other end has sent a Sequence, which only a stack that knows fragments does.
    pub has_numbered: bool,
    /// Its latest packet asked for an Ack.
    pub wants_acks: bool,
    /// Set while it is a peer.
    pub session: Option<Learnt>,
    pub has_peered: bool,
}

impl Terms {
    /// The largest frame accepted. Frames of a session that just ended may still be under way.
    #[inline]
    pub fn receive_limit(&self) -> usize {
        if self.has_peered { MAX_PEER_FRAME } else { MAX_PACKET }
    }

    /// The largest frame sent.
    pub fn send_limit(&self) -> usize {
        let probed = self.session.and_then(|session| session.probed_mtu);
        self.ceiling().min(probed.unwrap_or(usize::MAX))
    }

    /// The largest frame that nobody has said is too large.
    pub fn ceiling(&self) -> usize {
        let largest = if self.session.is_some() { MAX_PEER_FRAME } else { MAX_PACKET };
        let theirs = self.session.and_then(|session| session.theirs?.mtu);
        [self.own_mtu(), theirs].into_iter().flatten().fold(largest, usize::min)
    }

    /// Whether frames are acknowledged.
    pub fn is_reliable(&self) -> bool {
        match self.session {
            _ if self.is_group => false,
            Some(Learnt { theirs, .. }) => {
                theirs.is_some_and(|theirs| self.offer().wish.max(theirs.wish) == Wish::Reliable)
            }
            // Whoever dials in has no setting here, and would repeat what is not acknowledged.
            None => self.reliable.unwrap_or(self.wants_acks && !self.is_set_up),
        }
    }

    /// Whether Interests get a Sequence that they do not need. It shows a router that this one
    /// has dialled that Data may come in fragments, and other forwarders ignore it.
    pub fn invites_fragments(&self) -> bool {
        self.is_set_up && !self.is_bare && self.session.is_none() && self.send_limit() < MAX_PACKET
    }

    /// What to tell a peer. A probed size is left out: it holds for one direction, and two peers
    /// that took each other's would each believe that the path had recovered.
    pub fn offer(&self) -> Offer {
        let wish = match self.reliable {
            Some(false) => Wish::Plain,
            Some(true) => Wish::Reliable,
            // One lost fragment costs a whole packet, so a link that fragments multiplies its loss.
            None if self.send_limit() < MAX_PACKET => Wish::Reliable,
            None => Wish::Either,
        };
        Offer { mtu: self.own_mtu().filter(|&mtu| mtu < MAX_PEER_FRAME), wish }
    }

    fn own_mtu(&self) -> Option<usize> {
        if self.is_bare {
            return self.mtu.into_iter().chain(self.path_mtu).min();
        }
        let listening = if self.is_set_up { self.set_up_mtu } else { self.listen_mtu };
        let reassembles =
            self.is_set_up || self.has_numbered || self.session.is_some() || listening.is_some();
        let found = listening.into_iter().chain(self.path_mtu.filter(|_| reassembles)).min();
        self.mtu.or(found).filter(|_| self.is_datagram && !self.is_group)
    }
}

//! What a router knows about the copies of one object. Only a whole one is a copy.

use smallvec::SmallVec;

use crate::Time;
use crate::face::{FaceId, Faces, Peer, PeerId};
use crate::table::store::Notes;
use crate::table::{Distance, Named};
use crate::wire::tlv::{Put, Reader};
use crate::wire::{Field, NameRef};

/// A peer below which there is a copy, and how far the nearest is.
pub type Way = (Peer, Distance);

/// On Data: how far its sender is from the producer, which the papers call Hsrc.
pub const PRODUCER_HOPS: Field = Field::of(924);
pub const PRODUCER_DELAY: Field = Field::of(928);

/// What is compared when distances are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scale {
    /// Only whether there is a copy, so a change of distance is no news.
    Presence,
    Hops,
    Delay,
}

impl Scale {
    pub fn measure(self, distance: Distance) -> u32 {
        if self == Self::Delay { distance.delay } else { distance.hops.into() }
    }

    pub fn is_alike(self, a: Distance, b: Distance) -> bool {
        self == Self::Presence || (a.hops == b.hops && self.measure(a) == self.measure(b))
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Out {
    pub peer: PeerId,
    /// To the nearest copy that way: Hcache.
    pub distance: Distance,
    /// Set while the out is only expected, because a copy is on its way there.
    pub confirm_by: Time,
}

/// What the router toward the producer has been told.
#[derive(Clone, Copy, Debug)]
pub struct Told {
    pub peer: PeerId,
    pub distance: Distance,
}

/// The way to the producer is not kept: the FIB always knows it.
pub struct Trail {
    pub name: Box<[u8]>,
    pub producer: Distance,
    /// The object's segments, as its copies have told.
    pub packets: u64,
    /// The latest is last.
    pub outs: SmallVec<[Out; 2]>,
    pub told: Option<Told>,
}

impl Trail {
    /// The outs whose peers are still there, except the one behind a face.
    #[inline]
    pub fn ways(&self, faces: &Faces, except: Option<FaceId>) -> impl Iterator<Item = Way> {
        let live = self.outs.iter().filter_map(|out| Some((faces.peer(out.peer)?, out.distance)));
        live.filter(move |(peer, _)| Some(peer.face) != except)
    }
}

impl Named for Trail {
    fn name(&self) -> NameRef<'_> {
        NameRef::trusted(&self.name)
    }
}

/// A copy in the store needs no trail, because it has room for the same two things.
pub trait CopyNotes {
    fn producer(&self) -> Distance;
    fn set_producer(&mut self, producer: Distance);
    fn told(&self) -> Option<Told>;
    fn set_told(&mut self, told: Option<Told>);
    /// The peer to which a file is moving down.
    fn heir(&self) -> PeerId;
    fn set_heir(&mut self, peer: PeerId);
}

impl CopyNotes for Notes {
    fn producer(&self) -> Distance {
        Distance { hops: self.routing[0] as u8, delay: self.routing[1] }
    }

    fn set_producer(&mut self, producer: Distance) {
        [self.routing[0], self.routing[1]] = [producer.hops.into(), producer.delay];
    }

    fn told(&self) -> Option<Told> {
        let peer = PeerId(self.routing[2]);
        (peer != PeerId::default()).then_some(Told { peer, distance: Distance::default() })
    }

    fn set_told(&mut self, told: Option<Told>) {
        self.routing[2] = told.map(|told| told.peer).unwrap_or_default().0;
    }

    fn heir(&self) -> PeerId {
        PeerId(self.routing[3])
    }

    fn set_heir(&mut self, peer: PeerId) {
        self.routing[3] = peer.0;
    }
}

pub fn put_distance(record: &mut Vec<u8>, distance: Distance) {
    record.put_varnum(distance.hops.into());
    record.put_varnum(distance.delay.into());
}

pub fn read_distance(body: &mut Reader<'_>) -> Option<Distance> {
    Some(Distance { hops: body.number()?, delay: body.number()? })
}

//! What the pipelines tell schemes, and what those answer.

use std::time::Duration;

use crate::face::{Face, FaceId, Peer};
use crate::table::Key;
use crate::table::link_state::Topic;
use crate::table::store::{Address, Details, Handle, Notes, Progress};
use crate::wire::{Data, Extra, Field, Fields, Interest, NackReason, Name, lane};

/// The face on which a packet arrived.
#[derive(Clone, Copy, Debug)]
pub struct Ingress {
    pub face: FaceId,
    pub local: bool,
    pub local_fields: bool,
    pub peer: Option<Peer>,
}

impl Ingress {
    #[inline]
    pub fn of(face: &Face) -> Self {
        Self {
            face: face.id,
            local: face.spec.local,
            local_fields: face.local_fields,
            peer: face.peer,
        }
    }
}

/// An arriving Interest.
#[derive(Clone, Copy, Debug)]
pub struct Request<'a> {
    pub interest: &'a Interest<'a>,
    /// The name that its Data would have, and where that would be stored.
    pub key: Key<'a>,
    pub address: Address<'a>,
    pub face: FaceId,
    pub peer: Option<Peer>,
    /// Only peers can set a scheme's fields.
    pub fields: &'a Fields,
}

impl Request<'_> {
    #[inline]
    pub fn lane(&self) -> u32 {
        self.fields.value(Field::LANE)
    }

    #[inline]
    pub fn is_ordinary(&self) -> bool {
        self.lane() == lane::ORDINARY
    }

    /// Whether an application wants it, rather than a router.
    #[inline]
    pub fn is_from_consumer(&self) -> bool {
        self.fields.is_from_consumer()
    }
}

/// The store answers an Interest.
#[derive(Debug)]
pub struct Hit {
    pub handle: Handle,
    pub progress: Progress,
    /// The object's notes. Changes are kept.
    pub notes: Notes,
    /// The fields that go with the Data.
    pub reply: Fields,
    /// Clearing it drops the copy if this is the end of its only download, unless it is pinned.
    pub keeps_copy: bool,
}

/// An arriving Data that a pending Interest wants.
#[derive(Debug)]
pub struct Arrival<'a> {
    pub data: &'a Data<'a>,
    pub address: Address<'a>,
    /// Whether the Interest had CanBePrefix.
    pub was_by_prefix: bool,
    pub face: FaceId,
    pub peer: Option<Peer>,
    /// This router's place below the source, from 1.
    pub hops: u32,
    /// How long the entry has waited, if its Interest was sent to this face at all.
    pub round_trip: Option<Duration>,
    /// The fields of the Interest as it was forwarded, and the policy's memo about it.
    pub sent: &'a Fields,
    pub memo: u32,
    /// The lane of the detour on which this router sent the Interest, if that got the Data.
    pub detour: Option<u32>,
    /// The Data's fields, which go on to the peers that wait for it.
    pub fields: Fields,
    /// Whether its sender has asked that it not be cached.
    pub is_uncacheable: bool,
    /// Set where the object's place has been decided before. It then overrides `store`.
    pub follows: Option<bool>,
    /// Whether setting `store` will have it stored.
    pub storable: bool,
    pub store: bool,
    pub details: Details,
}

impl Arrival<'_> {
    /// The lane of the Interest that it answers, as that came in.
    pub fn lane(&self) -> u32 {
        self.sent.value(Field::LANE)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lookup {
    Store,
    Bypass,
}

/// A way other than the FIB's.
#[derive(Clone, Copy, Debug)]
pub struct Detour {
    pub face: FaceId,
    pub lane: u32,
    /// How long the router that leaves the route waits before it goes on.
    pub patience: Duration,
}

/// A detour that has brought no Data.
#[derive(Clone, Copy, Debug)]
pub struct Failure<'a> {
    pub address: Address<'a>,
    pub face: FaceId,
    /// That of the entry, which is ordinary at the router where the detour began.
    pub lane: u32,
    /// Whether it was Nacked, rather than too slow.
    pub was_refused: bool,
}

#[derive(Clone, Debug)]
pub enum Steer {
    /// Ask the next scheme. After the last, an ordinary Interest follows the FIB, and one of
    /// another lane is Nacked.
    Pass,
    Fib,
    Detour(Detour),
    /// The scheme answers by itself, with this Data.
    Answer(Vec<u8>),
}

/// Something that every scheme is told between packets.
#[derive(Clone, Debug)]
pub enum Notice {
    /// The Data for an Interest that a scheme of this shard expressed from this face.
    Reply { face: FaceId, wire: Vec<u8>, age_ms: u32, is_marked: bool },
    /// The Nack for such an Interest.
    Refusal { face: FaceId, wire: Vec<u8>, reason: NackReason },
    /// An object of this shard has this newer version: the name up to its version component.
    NewVersion(Name),
    /// What some scheme had the store remember before a restart. The disk's objects are back by then.
    Memo { key: Vec<u8>, value: Vec<u8> },
    /// The memos have all come. The store has reported no change for the objects that it got back.
    Restored,
    /// The disk has lost a pinned packet of the object with this first segment.
    Lost(Name),
    /// A session with a peer began or ended.
    PeersChanged,
    /// The routes of these prefixes have changed.
    Routes(Vec<Name>),
    /// The topology has been worked out anew, and its vertices renumbered.
    Topology,
    /// Some router has published something new under a scheme's topic.
    Published(Topic),
}

/// What a strategy has found out about routes, which only Control can change.
#[derive(Debug)]
pub enum Lesson {
    /// The Data of a search came on this face with an announcement, which nobody has validated.
    Announced { face: FaceId, wire: Vec<u8> },
    /// This face has no route for a name, whatever it has announced.
    Refused { face: FaceId, name: Name },
}

/// Data under a rule of trust, which goes no further until it is verified.
#[derive(Debug)]
pub struct Suspect {
    pub wire: Vec<u8>,
    pub whence: Whence,
    pub(super) shard: usize,
}

#[derive(Debug)]
pub enum Whence {
    /// It answers a pending Interest, and came with these link headers.
    Face {
        from: Ingress,
        fields: Fields,
        extra: (Extra, Vec<u8>),
        no_cache: bool,
        congestion_mark: u64,
    },
    /// Nobody has asked for it, and `cache.unsolicited` admits it.
    Unsolicited(FaceId),
    /// It was stored under other rules, and an Interest waits for it.
    Store(Handle, u64),
    /// A peer wants it stored.
    Push(FaceId, Details),
    /// A scheme has kept it beside the store, and answers with it.
    Scheme,
    /// It answers an Interest from [`Suspect::SEARCH`], and is needed for nothing else.
    Search,
}

impl Suspect {
    /// The face from which Control asks for certificates, and sends its commands.
    pub const SEARCH: FaceId = FaceId(16);
}

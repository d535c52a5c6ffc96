//! What the mirror agents tell each other. It all travels as link state, so it is authenticated,
//! survives loss and restarts, and is void once its router is unreachable.

use crate::config::Capacity;
use crate::table::Usage;
use crate::table::link_state::{Origin, Topic};
use crate::wire::tlv::{Put, Reader};
use crate::wire::{Name, NameRef};

/// One item: the router's room for mirrors.
pub const SPACE: Topic = Topic(2);
/// A heading with the round and the number of objects seen, then a listing for each object.
pub const COUNTS: Topic = Topic(3);
/// Orders: the round, an object, and the routers that are to hold it.
pub const PLAN: Topic = Topic(4);
/// A listing for each object that the router holds or is fetching.
pub const HOLDINGS: Topic = Topic(5);

/// The most objects in one router's publication, and the longest name among them.
pub const MOST_OBJECTS: usize = 2000;
pub const LONGEST_NAME: usize = 512;

fn numbers(numbers: &[u64]) -> Vec<u8> {
    let mut item = Vec::new();
    numbers.iter().for_each(|&number| item.put_varnum(number));
    item
}

pub fn space_item(space: Capacity) -> Vec<u8> {
    match space {
        Capacity::Packets(packets) => numbers(&[0, packets]),
        Capacity::Bytes(bytes) => numbers(&[1, bytes]),
    }
}

pub fn space_of(origin: &Origin) -> Option<Capacity> {
    let mut item = origin.items(SPACE).next()?;
    Some(if item.number::<u8>()? == 0 {
        Capacity::Packets(item.number()?)
    } else {
        Capacity::Bytes(item.number()?)
    })
}

#[derive(Clone, Copy, Debug)]
pub struct Heading {
    pub round: u64,
    pub objects_seen: u64,
}

impl Heading {
    pub fn item(self) -> Vec<u8> {
        numbers(&[self.round, self.objects_seen])
    }

    pub fn of(origin: &Origin) -> Option<Self> {
        let mut item = origin.items(COUNTS).next()?;
        Some(Self { round: item.number()?, objects_seen: item.number()? })
    }
}

/// What is known of an object from its first packet.
#[derive(Clone, Copy, Debug, Default)]
pub struct Shape {
    pub is_segmented: bool,
    pub size: Usage,
}

#[derive(Clone, Copy, Debug)]
pub struct Listing<'a> {
    pub object: NameRef<'a>,
    pub shape: Shape,
    /// In the round just ended, or for a holding since it was made.
    pub requests: u64,
    /// For a holding: the round in which it goes unless renewed, or 0 until it is complete.
    pub ends: u64,
}

impl<'a> Listing<'a> {
    pub fn item(&self) -> Vec<u8> {
        let Shape { is_segmented, size } = self.shape;
        let mut item =
            numbers(&[is_segmented.into(), size.packets, size.bytes, self.requests, self.ends]);
        item.put_sized(self.object.as_bytes());
        item
    }

    fn parse(item: &mut Reader<'a>) -> Option<Self> {
        let shape = Shape {
            is_segmented: item.number::<u8>()? == 1,
            size: Usage { packets: item.number()?, bytes: item.number()? },
        };
        let (requests, ends) = (item.number()?, item.number()?);
        let object = item.name().filter(|name| !name.is_empty() && !name.is_scoped())?;
        Some(Self { object, shape, requests, ends })
    }

    pub fn counted_by(origin: &'a Origin) -> impl Iterator<Item = Self> {
        origin.items(COUNTS).skip(1).filter_map(|mut item| Self::parse(&mut item))
    }

    pub fn held_by(origin: &'a Origin) -> impl Iterator<Item = Self> {
        origin.items(HOLDINGS).filter_map(|mut item| Self::parse(&mut item))
    }
}

#[derive(Clone, Debug)]
pub struct Order {
    pub round: u64,
    pub object: Name,
    pub shape: Shape,
}

impl Order {
    pub fn item<'a>(&self, holders: impl Iterator<Item = &'a str>) -> Vec<u8> {
        let mut item = Listing {
            object: self.object.view(),
            shape: self.shape,
            requests: 0,
            ends: self.round,
        }
        .item();
        holders.for_each(|holder| item.put_sized(holder.as_bytes()));
        item
    }

    /// The orders of a plan for one router, the most popular object first.
    pub fn for_router(decider: &Origin, router: &str) -> Vec<Self> {
        let orders = decider.items(PLAN).filter_map(|mut item| {
            let Listing { object, shape, ends: round, .. } = Listing::parse(&mut item)?;
            std::iter::from_fn(|| item.text()).any(|holder| holder == router).then(|| Self {
                round,
                object: object.to_name(),
                shape,
            })
        });
        orders.take(MOST_OBJECTS).collect()
    }
}

//! What preloads keep on the disk, so that they are pinned again after a restart, with or
//! without their producer.

use crate::pace::{Naming, Object};
use crate::scheme::holding::Fetch;
use crate::trust::Certificate;
use crate::wire::tlv::{Put, Reader};
use crate::wire::{Name, NameRef};

/// The first byte of a key. Commands come back before their members.
const COMMAND: u8 = 1;
const MEMBER: u8 = 2;
const CERTIFICATE: u8 = 3;
/// By their numbers on the disk.
const NAMINGS: [Naming; 4] = [Naming::Whole, Naming::Typed, Naming::Typed2019, Naming::Markers];

pub enum Memo<'a> {
    /// A preload that was given by a command.
    Command(NameRef<'a>),
    /// A whole version that a preload has pinned for a name.
    Member {
        root: NameRef<'a>,
        name: Name,
        object: Object,
        metadata: Option<Box<[u8]>>,
    },
    Certificate(Certificate),
}

fn key<const N: usize>(kind: u8, names: [&Name; N]) -> Vec<u8> {
    let mut key = vec![kind];
    names.into_iter().for_each(|name| key.put_sized(name.view().as_bytes()));
    key
}

pub fn command_key(root: &Name) -> Vec<u8> {
    key(COMMAND, [root])
}

pub fn member_key(root: &Name, name: &Name) -> Vec<u8> {
    key(MEMBER, [root, name])
}

pub fn certificate_key(key_name: &Name) -> Vec<u8> {
    key(CERTIFICATE, [key_name])
}

/// The fetch must be complete.
pub fn member_value(fetch: &Fetch) -> Vec<u8> {
    let (object, mut value) = (&fetch.object, Vec::new());
    value.put_sized(object.name.view().as_bytes());
    value.extend(NAMINGS.iter().position(|&naming| naming == object.naming).map(|at| at as u8));
    value.push(object.must_be_fresh.into());
    value.put_varnum(fetch.held.packets.saturating_sub(1));
    value.put_sized(fetch.metadata.as_deref().unwrap_or_default());
    value
}

pub fn parse<'a>(key: &'a [u8], value: &[u8]) -> Option<Memo<'a>> {
    let (mut key, mut value) = (Reader(key), Reader(value));
    let (kind, root) = (key.number::<u8>()?, key.name()?);
    match kind {
        COMMAND => return Some(Memo::Command(root)),
        CERTIFICATE => return Certificate::parse(value.0).ok().map(Memo::Certificate),
        MEMBER => {}
        _ => return None,
    }
    let object = Object {
        name: value.name()?.to_name(),
        naming: *NAMINGS.get(value.number::<usize>()?)?,
        must_be_fresh: value.number::<u8>()? == 1,
        last: Some(value.number()?),
    };
    let metadata = Some(value.sized()?).filter(|wire| !wire.is_empty()).map(Into::into);
    Some(Memo::Member { root, name: key.name()?.to_name(), object, metadata })
}

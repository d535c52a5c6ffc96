//! Realtime Data Retrieval: how a consumer learns an object's latest version.

use std::time::Duration;

use super::tlv::{self, Elements, Put};
use super::{Component, Data, DataBuilder, Name, NameRef};

const METADATA: Component<'static> = Component { kind: Component::KEYWORD, value: b"metadata" };
const FRESHNESS: Duration = Duration::from_millis(10);

/// The name to ask for, with CanBePrefix and MustBeFresh.
pub fn request_name(prefix: NameRef<'_>) -> Name {
    prefix.child(METADATA)
}

/// The prefix that an Interest of this name asks about.
pub fn requested_prefix(name: NameRef<'_>) -> Option<NameRef<'_>> {
    name.split_last().filter(|(_, last)| *last == METADATA).map(|(prefix, _)| prefix)
}

/// The reply that names `versioned` as the latest version of `prefix`.
pub fn reply(prefix: NameRef<'_>, versioned: NameRef<'_>, unix_ms: u64) -> Vec<u8> {
    let name = request_name(prefix).view().numbered(Component::VERSION, unix_ms);
    let name = name.view().numbered(Component::SEGMENT, 0);
    let mut content = Vec::new();
    content.put_element(tlv::NAME, versioned.as_bytes());
    DataBuilder::new(name.view(), &content).freshness(FRESHNESS).encode()
}

/// The prefix that a reply is about and the versioned name in it; `None` for any other Data.
pub fn parse_reply<'a>(data: &Data<'a>) -> Option<(NameRef<'a>, NameRef<'a>)> {
    let (rest, _) = data.name.split_number(Component::SEGMENT)?;
    let prefix = requested_prefix(rest.split_number(Component::VERSION)?.0)?;
    let element = Elements(data.content).flatten().find(|element| element.kind == tlv::NAME)?;
    let versioned = NameRef::parse(element.value).ok()?;
    versioned.split_number(Component::VERSION)?;
    (data.content_type == 0).then_some((prefix, versioned))
}

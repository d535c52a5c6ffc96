//! Realtime Data Retrieval: how a consumer learns an object's latest version, with the facts
//! about files and the listings of folders that ndn6-file-server has added to it.

use std::time::Duration;

use super::tlv::{self, Elements, Put};
use super::{Component, Data, DataBuilder, Name, NameRef};

const FRESHNESS: Duration = Duration::from_millis(10);
/// `/32=metadata` and `/32=ls`, to append to a name.
pub const KEYWORD: NameRef<'static> = NameRef::trusted(b"\x20\x08metadata");
pub const LISTING: NameRef<'static> = NameRef::trusted(b"\x20\x02ls");

/// Hansel's own. Data for `NAME/32=busy`, with these bytes as content, says that metadata will come.
pub const BUSY: NameRef<'static> = NameRef::trusted(b"\x20\x04busy");
/// Hansel's own. `NAME/32=copy`, and `NAME/32=copy/v=N` for one above that version, ask the routers
/// on the way for the metadata of their newest whole copy.
pub const COPY: NameRef<'static> = NameRef::trusted(b"\x20\x04copy");

const FINAL_BLOCK: u32 = 26;
const SEGMENT_SIZE: u32 = 0xF500;
const SIZE: u32 = 0xF502;
const MODE: u32 = 0xF504;
const MODIFIED: u32 = 0xF50C;

/// What a reply says. Only a file server tells more than the name.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Metadata {
    /// The latest version. A folder's is that of its listing.
    pub name: Name,
    pub last: Option<u64>,
    pub segment_size: Option<u64>,
    pub size: Option<u64>,
    /// The type and permissions, as in `st_mode`.
    pub mode: Option<u64>,
    /// Nanoseconds since 1970.
    pub modified: Option<u64>,
}

impl Metadata {
    /// Reads the content of a reply, whatever its own name.
    pub fn parse(data: &Data<'_>) -> Option<Self> {
        let find = |kind| Elements(data.content).map_while(Result::ok).find(|e| e.kind == kind);
        let number = |kind| tlv::number(find(kind)?.value);
        let name = NameRef::parse(find(tlv::NAME)?.value).ok().filter(|name| !name.is_empty())?;
        let last = find(FINAL_BLOCK).and_then(|block| NameRef::parse(block.value).ok());
        (data.content_type == 0).then(|| Self {
            name: name.to_name(),
            last: last.and_then(|last| Some(last.split_number(Component::SEGMENT)?.1)),
            segment_size: number(SEGMENT_SIZE),
            size: number(SIZE),
            mode: number(MODE),
            modified: number(MODIFIED),
        })
    }

    pub fn is_folder(&self) -> bool {
        let unversioned = self.name.view().split_last().map(|(name, _)| name);
        unversioned.and_then(|name| without(name, LISTING)).is_some()
    }

    /// The reply to a request about `prefix`.
    pub fn reply(&self, prefix: NameRef<'_>, unix_ms: u64) -> Vec<u8> {
        let name = request_name(prefix).view().numbered(Component::VERSION, unix_ms);
        self.encode(name.view().numbered(Component::SEGMENT, 0).view())
    }

    /// As a Data of any name.
    pub fn encode(&self, name: NameRef<'_>) -> Vec<u8> {
        let mut content = Vec::new();
        content.put_element(tlv::NAME, self.name.view().as_bytes());
        if let Some(last) = self.last {
            content.put_nested(FINAL_BLOCK, |out| out.put_number(Component::SEGMENT.into(), last));
        }
        let Self { segment_size, size, mode, modified, .. } = *self;
        for (kind, number) in
            [(SEGMENT_SIZE, segment_size), (SIZE, size), (MODE, mode), (MODIFIED, modified)]
        {
            number.into_iter().for_each(|number| content.put_number(kind, number));
        }
        DataBuilder::new(name, &content).freshness(FRESHNESS).encode()
    }
}

/// The name to ask for, with CanBePrefix and MustBeFresh.
pub fn request_name(prefix: NameRef<'_>) -> Name {
    prefix.join(KEYWORD)
}

/// The prefix that an Interest of this name asks about.
pub fn requested_prefix(name: NameRef<'_>) -> Option<NameRef<'_>> {
    without(name, KEYWORD)
}

/// The name before its last component, if that is `keyword`.
pub fn without<'a>(name: NameRef<'a>, keyword: NameRef<'_>) -> Option<NameRef<'a>> {
    let (prefix, _) = name.split_last()?;
    (name.strip_prefix(prefix) == Some(keyword)).then_some(prefix)
}

/// The name that a question for a copy is about, and the version that the copy must be above.
#[inline]
pub fn requested_copy(name: NameRef<'_>) -> Option<(NameRef<'_>, Option<u64>)> {
    let (rest, above) = name.split_number(Component::VERSION).unzip();
    Some((without(rest.unwrap_or(name), COPY)?, above))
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

//! The names under which traces keep their columns.

use super::choice::Role;
use crate::lab::sheet;

/// For each role, the likeliest first, in lower case and without separators. A name that can
/// also mean something else, as nginx's `request_time` is a duration, is not among them.
const NAMES: [&str; 4] = [
    "content object name url key cachekey obj uri path hashedpathquery hashedhostpathquery \
     anonymizedkey requesturl requesturi uripath csuristem file item page video block lba lbn id",
    "time timestamp ts datetime relativeunix unixtime unixtimestamp epoch optime arrivaltime \
     clocktime eventtime",
    "consumer router client user remoteaddr cip",
    "size bytes objectsize objsize contentsize filesize imagesize valuesize contentlength \
     responsesize bodybytessent bytessent scbytes",
];

/// For each role: parts of a name which suggest that it might have been meant.
const HINTS: [&str; 4] = [
    "offset query",
    "time date stamp clock epoch unix sec arriv when",
    "client user consumer router host node region location",
    "size bytes bytecount len",
];

/// Columns without a role that change what a row stands for.
const CAVEATS: [(&str, &str); 2] = [
    (
        "op optype opname opcode operation method httpmethod requestmethod csmethod command cmd \
         rw iotype type",
        "writes and deletes count as requests too",
    ),
    ("opcount count requests views hits frequency freq repeat", "each row is one request"),
];

/// A heading that names a role.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Match {
    /// Lower is likelier.
    pub rank: usize,
    /// In seconds or bytes, if the heading gives one.
    pub unit: Option<f64>,
}

pub fn recognise(role: Role, heading: &str) -> Option<Match> {
    let plain = sheet::plain(heading);
    NAMES[role as usize].split(' ').enumerate().find_map(|(rank, name)| {
        let rest = plain.strip_prefix(name)?;
        let unit = unit(role, rest.strip_prefix("in").unwrap_or(rest));
        let fillers: &[&str] = match role {
            Role::Content => &["id", "name", "key", "hash"],
            Role::Time => &["utc", "gmt", "local", "unix", "epoch", "iso", "iso8601"],
            Role::Consumer => &["id", "name", "ip", "addr", "address"],
            Role::Size => &[],
        };
        // `times` and `timed` are words of their own, not `time` with a unit.
        let is_apart = rest.len() > 1 || sheet::words(heading).last().is_some_and(|w| w == rest);
        (rest.is_empty() || fillers.contains(&rest) || (unit.is_some() && is_apart))
            .then_some(Match { rank, unit })
    })
}

/// The unit in which a heading of any name ends, as `arrived_ms` does.
pub fn stated_unit(role: Role, heading: &str) -> Option<f64> {
    let last = || unit(role, sheet::words(heading).get(1..)?.last()?);
    recognise(role, heading).and_then(|found| found.unit).or_else(last)
}

fn unit(role: Role, word: &str) -> Option<f64> {
    match role {
        Role::Time => sheet::seconds_in(word),
        Role::Size => sheet::bytes_in(word).map(|bytes| bytes as f64),
        Role::Content | Role::Consumer => None,
    }
}

pub fn hints_at(role: Role, heading: &str) -> bool {
    let plain = sheet::plain(heading);
    HINTS[role as usize].split(' ').any(|hint| plain.contains(hint))
}

/// What follows from ignoring a column.
pub fn caveat(heading: &str) -> Option<&'static str> {
    let plain = sheet::plain(heading);
    let found = CAVEATS.iter().find(|(names, _)| names.split(' ').any(|name| name == plain));
    found.map(|(_, caveat)| *caveat)
}

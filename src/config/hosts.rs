//! Lists that choose interfaces and addresses, such as `["eth*", "!eth3"]`.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use ipnet::IpNet;
use serde::{Deserialize, Deserializer};

/// An Ethernet address.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Mac(pub [u8; 6]);

impl Mac {
    /// Whether it stands for a group.
    pub const fn is_multicast(self) -> bool {
        self.0[0] & 1 == 1
    }
}

impl FromStr for Mac {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let byte = |digits: &str| {
            let is_hex = digits.len() <= 2 && digits.bytes().all(|it| it.is_ascii_hexdigit());
            u8::from_str_radix(digits, 16).ok().filter(|_| is_hex)
        };
        let bytes: Option<Vec<u8>> = text.split([':', '-']).map(byte).collect();
        bytes.and_then(|bytes| bytes.try_into().ok()).map(Self).ok_or_else(|| {
            format!("{text:?} is not an Ethernet address such as \"01:00:5e:00:17:aa\"")
        })
    }
}

impl fmt::Display for Mac {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.map(|byte| format!("{byte:02x}")).join(":"))
    }
}

impl<'de> Deserialize<'de> for Mac {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}

/// An entry of a list. It shuts out what it matches if it starts with `!`.
#[derive(Clone, Debug, PartialEq, Eq)]
struct Entry<T> {
    excludes: bool,
    test: T,
}

impl<'de, T: FromStr<Err = String>> Deserialize<'de> for Entry<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        let rest = text.strip_prefix('!');
        let test = rest.unwrap_or(&text).trim().parse().map_err(serde::de::Error::custom)?;
        Ok(Self { excludes: rest.is_some(), test })
    }
}

/// Some entry must let it in and none shut it out, in whatever order they stand.
fn admits<T>(list: &[Entry<T>], matches: impl Fn(&T) -> bool) -> bool {
    let any = |excludes| list.iter().any(|it| it.excludes == excludes && matches(&it.test));
    any(false) && !any(true)
}

/// Unset, it holds every address.
#[derive(Clone, Debug, PartialEq, Eq)]
struct Subnet(Option<IpNet>);

impl Subnet {
    fn contains(&self, address: IpAddr) -> bool {
        self.0.is_none_or(|subnet| subnet.contains(&address.to_canonical()))
    }
}

impl FromStr for Subnet {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let subnet = text.parse().ok().or(text.parse::<IpAddr>().ok().map(IpNet::from));
        match subnet.is_some() || text == "*" {
            true => Ok(Self(subnet)),
            false => Err(format!("{text:?} is not a subnet such as \"192.0.2.0/24\"")),
        }
    }
}

/// IP addresses: subnets or `*`, less those that follow a `!`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(transparent)]
pub struct Subnets(Vec<Entry<Subnet>>);

impl Subnets {
    pub(super) fn loopback() -> Self {
        let subnets = ["127.0.0.0/8", "::1"].into_iter().filter_map(|text| text.parse().ok());
        Self(subnets.map(|test| Entry { excludes: false, test }).collect())
    }

    /// Whether the address is among them.
    pub fn contains(&self, address: IpAddr) -> bool {
        admits(&self.0, |subnet| subnet.contains(address))
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Trait {
    Name(glob::Pattern),
    Mac(Mac),
    Subnet(Subnet),
}

impl FromStr for Trait {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        // No interface has a slash or a colon in its name.
        if text.contains('/') || text.parse::<IpAddr>().is_ok() {
            return text.parse().map(Self::Subnet);
        }
        if text.contains(':') || text.parse::<Mac>().is_ok() {
            return text.parse().map(Self::Mac);
        }
        glob::Pattern::new(text).ok().filter(|_| !text.is_empty()).map(Self::Name).ok_or_else(
            || format!("{text:?} is not a name such as \"eth*\", an Ethernet address or a subnet"),
        )
    }
}

/// Network interfaces: by a pattern for the name, by Ethernet address or by subnet, less those
/// that follow a `!`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(transparent)]
pub struct Interfaces(Vec<Entry<Trait>>);

impl Interfaces {
    pub(super) fn all() -> Self {
        Self("*".parse().into_iter().map(|test| Entry { excludes: false, test }).collect())
    }

    /// Whether no interface can be among them.
    pub fn is_empty(&self) -> bool {
        self.0.iter().all(|entry| entry.excludes)
    }

    /// Whether the interface with this name and these addresses is among them.
    pub fn contains(&self, name: &str, mac: Option<Mac>, addresses: &[IpAddr]) -> bool {
        admits(&self.0, |test| match test {
            Trait::Name(pattern) => pattern.matches(name),
            Trait::Mac(wanted) => mac == Some(*wanted),
            Trait::Subnet(subnet) => addresses.iter().any(|&address| subnet.contains(address)),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Config;

    #[test]
    fn an_interface_needs_an_entry_for_it_and_none_against() {
        let chosen = |list: &str| {
            let interfaces = Config::parse(&format!("listen.multicast = {list}")).unwrap();
            let (mac, address) = (Mac([2, 0, 0, 0, 0, 0xab]), [192, 0, 2, 7].into());
            interfaces.listen.multicast.contains("eth0", Some(mac), &[address])
        };
        for list in ["['*']", "['eth?', '!eth1']", "['02:00:00:00:00:AB']", "['192.0.2.0/24']"] {
            assert!(chosen(list), "{list}");
        }
        for list in
            ["[]", "['!eth1']", "['!192.0.2.7', 'eth0']", "['*', '!2-0-0-0-0-ab']", "['::/0']"]
        {
            assert!(!chosen(list), "{list}");
        }
        for wrong in ["''", "'!'", "'eth['", "'10.0.0.0/33'", "'02:00:00'", "'+2:0:0:0:0:0'"] {
            assert!(Config::parse(&format!("listen.ethernet = [{wrong}]")).is_err(), "{wrong}");
        }
    }
}

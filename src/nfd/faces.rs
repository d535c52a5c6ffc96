//! `face_system`. A kind of face listens only if it has a section.

use std::net::{IpAddr, SocketAddr};

use super::info::Node;
use super::section::{Draft, Result, Section, time};
use crate::config::Mac;
use crate::wire::MAX_PACKET;

const CHANNEL: [&str; 4] = ["listen", "port", "enable_v4", "enable_v6"];
const GROUP: [&str; 6] =
    ["idle_timeout", "mcast", "mcast_group", "mcast_ad_hoc", "whitelist", "blacklist"];
const LOOPBACK: [&str; 2] = ["127.0.0.0/8", "::1/128"];
const BY_INTERFACE: [&str; 4] = ["*", "ifname", "ether", "subnet"];

pub fn translate(draft: &mut Draft, root: &Node, node: Option<&Node>) -> Result {
    draft.set("listen.unix", "", root)?;
    draft.set("listen.tcp", Vec::<String>::new(), root)?;
    draft.set("listen.udp", Vec::<String>::new(), root)?;
    let Some(node) = node else {
        draft.warn(root, "there is no face_system, so the router listens nowhere");
        return Ok(());
    };
    let kinds = ["general", "unix", "tcp", "udp", "ether", "websocket", "netdev_bound"];
    let system = draft.section(node, &kinds)?;
    let readers = [general, unix, tcp, udp, ether, websocket, netdev_bound];
    let mut present =
        kinds.into_iter().zip(readers).filter_map(|it| Some((system.get(it.0)?, it.1)));
    present.try_for_each(|(node, read)| read(draft, node))
}

fn general(draft: &mut Draft, node: &Node) -> Result {
    let key = "enable_congestion_marking";
    let marks = draft.section(node, &[key])?.flag(key, true)?;
    draft.set("faces.congestion_marking", marks, node)
}

fn unix(draft: &mut Draft, node: &Node) -> Result {
    let written = draft.section(node, &["path"])?.get("path");
    // Unlike the files of certificates, NFD takes it from its working directory.
    let path = std::path::absolute(written.map_or(Ok("/run/nfd/nfd.sock"), Node::text)?);
    let path = path.map_err(|error| node.mistake(error))?;
    draft.set("listen.unix", &*path.to_string_lossy(), written.unwrap_or(node))
}

fn tcp(draft: &mut Draft, node: &Node) -> Result {
    let tcp = draft.section(node, &[&CHANNEL[..], &["local"]].concat())?;
    channel(draft, "listen.tcp", tcp, 6363)?;
    let Some(local) = tcp.get("local") else { return Ok(()) };
    let lists = draft.section(local, &["whitelist", "blacklist"])?;
    let subnets = list(draft, lists, &["*", "subnet"], &LOOPBACK)?;
    draft.set("faces.tcp.local", subnets, local)
}

fn udp(draft: &mut Draft, node: &Node) -> Result {
    let own =
        ["unicast_mtu", "mcast_port", "mcast_group_v6", "mcast_port_v6", "keep_alive_interval"];
    let udp = draft.section(node, &[&CHANNEL[..], &GROUP, &own].concat())?;
    let versions = channel(draft, "listen.udp", udp, 6363)?;
    draft.copy("faces.udp.idle_timeout", udp.get("idle_timeout"), |node| time(node, "s"))?;
    if let Some(node) = udp.get("unicast_mtu")
        && let mtu = node.number(64..=MAX_PACKET as i64)?
        && mtu < MAX_PACKET as i64
    {
        draft.set("listen.mtu", mtu, node)?;
        draft.set("faces.udp.mtu", mtu, node)?;
    }
    udp.all("keep_alive_interval").for_each(|node| draft.warn(node, "it has no effect, as in NFD"));

    let v4 = group(udp, ["mcast_group", "mcast_port"], [224, 0, 23, 170].into())?;
    let v6 =
        group(udp, ["mcast_group_v6", "mcast_port_v6"], [0xff02, 0, 0, 0, 0, 0, 0, 0x1234].into())?;
    let (interfaces, is_ad_hoc) = multicast(draft, udp)?;
    if !interfaces.is_empty() {
        draft.set("listen.multicast", interfaces, udp.get("whitelist").unwrap_or(node))?;
        draft.set("faces.multicast.groups", enabled(versions, [v4, v6]), node)?;
        draft.set("faces.multicast.ad_hoc", is_ad_hoc, node)?;
    }
    Ok(())
}

fn ether(draft: &mut Draft, node: &Node) -> Result {
    let ether = draft.section(node, &[&GROUP[..], &["listen"]].concat())?;
    let (interfaces, is_ad_hoc) = multicast(draft, ether)?;
    draft.set("listen.ethernet", vec!["*"], node)?;
    draft.set("faces.ethernet.accept", ether.flag("listen", true)?, node)?;
    draft.set("faces.ethernet.multicast", interfaces, ether.get("whitelist").unwrap_or(node))?;
    draft.set("faces.ethernet.ad_hoc", is_ad_hoc, node)?;
    draft.copy("faces.ethernet.group", ether.get("mcast_group"), Node::text)?;
    draft.copy("faces.ethernet.idle_timeout", ether.get("idle_timeout"), |node| time(node, "s"))
}

fn websocket(draft: &mut Draft, node: &Node) -> Result {
    let section = draft.section(node, &CHANNEL)?;
    // For programs, as in NFD. Web pages and what a proxy passes on stay remote all the same.
    draft.set("faces.websocket.local", LOOPBACK.to_vec(), node)?;
    channel(draft, "listen.websocket", section, 9696).map(drop)
}

fn netdev_bound(draft: &mut Draft, node: &Node) -> Result {
    let rules = draft.section(node, &["rule*"])?.all("rule");
    rules.for_each(|rule| draft.warn(rule, "Hansel makes no faces that are bound to a device"));
    Ok(())
}

/// Sets a listener's addresses, and returns whether IPv4 and IPv6 are in use.
fn channel(
    draft: &mut Draft,
    key: &str,
    section: Section<'_>,
    default_port: u16,
) -> Result<[bool; 2]> {
    let versions = [section.flag("enable_v4", true)?, section.flag("enable_v6", true)?];
    if versions == [false; 2] {
        return Err(section.node.mistake("has neither IPv4 nor IPv6; to turn it off, remove it"));
    }
    let port = port(section.get("port"), default_port)?;
    let everywhere = [IpAddr::from([0u8; 4]), [0u16; 8].into()].map(|any| (any, port).into());
    let listens = section.flag("listen", true)?;
    draft.set(key, enabled(versions.map(|it| it && listens), everywhere), section.node)?;
    Ok(versions)
}

fn enabled(versions: [bool; 2], addresses: [SocketAddr; 2]) -> Vec<String> {
    addresses.iter().zip(versions).filter(|it| it.1).map(|it| it.0.to_string()).collect()
}

fn port(node: Option<&Node>, default: u16) -> Result<u16> {
    node.map_or(Ok(default), |node| Ok(node.number(0..=u16::MAX.into())? as u16))
}

fn group(
    udp: Section<'_>,
    [address, number]: [&'static str; 2],
    default: IpAddr,
) -> Result<SocketAddr> {
    let read = |node: &Node| {
        let fits = |it: &IpAddr| it.is_multicast() && it.is_ipv4() == default.is_ipv4();
        let wrong =
            || node.mistake(format!("`{}` is no multicast address such as {default}", node.value));
        node.text()?.parse().ok().filter(fits).ok_or_else(wrong)
    };
    Ok((udp.get(address).map_or(Ok(default), read)?, port(udp.get(number), 56363)?).into())
}

/// The interfaces that get a face for the group, and whether those are ad hoc.
fn multicast(draft: &mut Draft, section: Section<'_>) -> Result<(Vec<String>, bool)> {
    let (interfaces, is_on) =
        (list(draft, section, &BY_INTERFACE, &["*"])?, section.flag("mcast", true)?);
    Ok((if is_on { interfaces } else { Vec::new() }, section.flag("mcast_ad_hoc", false)?))
}

/// A whitelist and a blacklist as one list, in which `!` marks the entries of the second.
fn list(
    draft: &mut Draft,
    section: Section<'_>,
    kinds: &[&str],
    default: &[&str],
) -> Result<Vec<String>> {
    let default = default.iter().filter(|_| section.get("whitelist").is_none());
    let mut entries = Vec::from_iter(default.map(ToString::to_string));
    for (key, mark) in [("whitelist", ""), ("blacklist", "!")] {
        let Some(list) = section.get(key) else { continue };
        draft.expect_no_value(list);
        for node in &list.children {
            let wrong =
                |example| Err(node.mistake(format!("`{}` is not like {example}", node.value)));
            let entry = match kinds.iter().find(|kind| node.is(kind)).copied() {
                None => return Err(node.unknown("key", &node.key, kinds)),
                Some("*") => "*",
                Some("ether") if node.text()?.parse::<Mac>().is_err() => {
                    wrong("85:3b:4d:d3:5f:c2")?
                }
                Some("subnet") if node.text()?.parse::<ipnet::IpNet>().is_err() => {
                    wrong("192.0.2.0/24")?
                }
                Some("ifname")
                    if node.text()?.starts_with('!') || node.value.contains(['/', ':']) =>
                {
                    wrong("eth*")?
                }
                Some(_) => node.text()?,
            };
            entries.push(format!("{mark}{entry}"));
        }
    }
    Ok(entries)
}

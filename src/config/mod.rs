//! A router's settings. `docs/configuration.md` describes every key.

mod cache;
mod disk;
pub mod faces;
mod hosts;
mod key;
mod limits;
mod neighbor;
mod rib;
mod trust;

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::de::Error;
use serde::{Deserialize, Deserializer};

use crate::input::{Document, typed, units};
pub use crate::input::{InputError, Mistake};
use crate::wire::Name;
pub use cache::{Cache, Capacity, Metric, Replacement, Unit, Unsolicited};
pub use disk::Disk;
pub use hosts::{Interfaces, Mac, Subnets};
pub use key::DomainKey;
pub use limits::Limits;
pub(crate) use limits::MAX_PREFIX_DEPTH;
use limits::too_deep;
pub use neighbor::{FaceUri, Family, Neighbor, Protocol};
pub(crate) use rib::{Propagate, Realm, Realms};
pub use trust::Trust;

/// All settings of one router.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Config {
    /// `[router]`.
    pub router: Identity,
    /// `[log]`.
    pub log: Log,
    /// `[listen]`.
    pub listen: Listen,
    /// `[faces]`.
    pub faces: faces::Faces,
    /// `[[neighbor]]`.
    pub neighbor: Vec<Neighbor>,
    /// `[management]`.
    pub management: Management,
    /// `[rib]`.
    pub(crate) rib: rib::Rib,
    /// `[strategy]`: the forwarding strategy of each prefix.
    pub strategy: BTreeMap<Name, StrategyName>,
    /// The rest of `[strategy]`: those with parameters, and those that are not a [`StrategyName`].
    #[serde(skip)]
    other_strategies: BTreeMap<Name, String>,
    /// `[domain]`.
    pub domain: Domain,
    /// `[cache]`.
    pub cache: Cache,
    /// `[disk]`.
    pub disk: Option<Disk>,
    /// `[[trust]]`.
    pub trust: Vec<Trust>,
    /// `[limits]`.
    pub limits: Limits,
    /// `[mirror]`, which its scheme reads.
    pub(crate) mirror: toml::Table,
    /// `[refresh]`, which its scheme reads.
    pub(crate) refresh: toml::Table,
    /// What its file asks for and does not get.
    #[serde(skip)]
    pub(crate) warnings: Vec<InputError>,
}

impl Config {
    /// Parses TOML text, without reading any file that it names.
    ///
    /// ```
    /// let config = hansel::Config::parse("cache.capacity = \"2GiB\"")?;
    /// assert_eq!(config.cache.capacity, hansel::config::Capacity::Bytes(2 << 30));
    /// # Ok::<(), hansel::config::InputError>(())
    /// ```
    pub fn parse(text: &str) -> Result<Self, InputError> {
        let document = Document::parse(Path::new("config"), text.into())?;
        Self::from_table(&document.table).map_err(|mistake| document.locate(mistake))
    }

    /// Reads the document and the keys and certificates that it names. Schemes check their own settings
    /// afterwards, in [`Schemes::load_config`](crate::Schemes::load_config).
    pub(crate) fn from_document(document: &Document) -> Result<Self, InputError> {
        let mut config =
            Self::from_table(&document.table).map_err(|mistake| document.locate(mistake))?;
        if let Some(path) =
            config.domain.key_file.take().filter(|path| !path.as_os_str().is_empty())
        {
            let path = document.resolve("domain.key_file", &path);
            let keys = DomainKey::read_file(&path);
            config.domain.keys = keys.map_err(|error| {
                document.locate(Mistake::new("domain.key_file", error.to_string()))
            })?;
            config.domain.key_file = Some(path);
        }
        if let Some(path) = config.listen.unix.as_mut().filter(|path| !path.as_os_str().is_empty())
        {
            *path = document.resolve("listen.unix", path);
        }
        if let Some(Disk { path, .. }) = &mut config.disk {
            *path = document.resolve("disk.path", path);
        }
        trust::read_anchors(&mut config.trust, document)?;
        rib::read_grants(&mut config.management.authorize, document)?;
        config.warnings = [document.warnings.clone(), config.rib.read_files(document)?].concat();
        Ok(config)
    }

    pub(crate) fn from_table(table: &toml::Table) -> Result<Self, Mistake> {
        let mut table = table.clone();
        let others =
            table.get_mut("strategy").and_then(toml::Value::as_table_mut).map(split_off_others);
        let other_strategies =
            typed(&others.unwrap_or_default()).map_err(|mistake| mistake.under("strategy"))?;
        let config = Self { other_strategies, ..typed(&table)? };
        if config.router.workers.is_some_and(|workers| !(1..=MOST_WORKERS).contains(&workers)) {
            return Err(Mistake::new(
                "router.workers",
                format!("must lie between 1 and {MOST_WORKERS}"),
            ));
        }
        if let Some(name) = config.router.name.as_ref().filter(|name| !is_router_name(name)) {
            return Err(Mistake::new(
                "router.name",
                format!("{name:?} must be 1 to 64 bytes without control characters"),
            ));
        }
        neighbor::check(&config.neighbor)?;
        config.faces.check()?;
        trust::check(&config.trust)?;
        config.rib.check()?;
        neighbor::check_mtu("listen.mtu".into(), config.listen.mtu)?;
        neighbor::check_mtu("faces.udp.mtu".into(), config.faces.udp.mtu)?;
        if let Some((prefix, _)) =
            config.strategies().find(|(prefix, _)| prefix.view().len() > MAX_PREFIX_DEPTH)
        {
            return Err(too_deep(format!("strategy.{prefix}")));
        }
        Ok(config)
    }

    /// All of `[strategy]`, as `NAME/KEY~VALUE`.
    pub(crate) fn strategies(&self) -> impl Iterator<Item = (&Name, &str)> {
        let others = self.other_strategies.iter().map(|(prefix, text)| (prefix, text.as_str()));
        others.chain(self.strategy.iter().map(|(prefix, name)| (prefix, name.word())))
    }
}

/// Which strategies there are is known only to [`Schemes`](crate::Schemes), which checks these.
fn split_off_others(strategies: &mut toml::Table) -> toml::Table {
    let is_other = |(_, value): &(_, toml::Value)| {
        value.as_str().is_some_and(|text| {
            StrategyName::deserialize(toml::Value::from(text.trim().to_lowercase())).is_err()
        })
    };
    let others;
    (others, *strategies) = std::mem::take(strategies).into_iter().partition(is_other);
    others
}

const MOST_WORKERS: usize = 64;

pub(crate) fn is_router_name(name: &str) -> bool {
    (1..=64).contains(&name.len()) && crate::input::text::printable(name) == name
}

/// `[router]`.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Identity {
    /// Unique in its domain. Where it is unset, the daemon fills in the host name.
    pub name: Option<String>,
    /// The network regions in which a forwarding hint has done its work.
    pub regions: Vec<Name>,
    /// The threads that forward, each with a shard of the names. Unset, there is one.
    #[serde(deserialize_with = "workers")]
    pub workers: Option<usize>,
    /// The HopLimit that an Interest without one is given. Zero gives none.
    pub hop_limit: u8,
}

/// `"auto"` stands for the cores that this process may use.
fn workers<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<usize>, D::Error> {
    let cores = || std::thread::available_parallelism().map_or(1, usize::from);
    match toml::Value::deserialize(deserializer)? {
        toml::Value::Integer(count) => Ok(Some(count.try_into().unwrap_or(0))),
        toml::Value::String(text) if text.trim().eq_ignore_ascii_case("auto") => {
            Ok(Some(cores().min(MOST_WORKERS)))
        }
        other => (other.as_str().and_then(|text| text.trim().parse().ok()).map(Some))
            .ok_or_else(|| Error::custom(format!("{other} is neither a number nor \"auto\""))),
    }
}

impl Identity {
    pub(crate) fn shards(&self) -> usize {
        self.workers.unwrap_or(1).clamp(1, MOST_WORKERS)
    }
}

/// `[log]`.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Log {
    /// The least important messages that are written.
    pub level: LogLevel,
}

/// How much is logged.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LogLevel {
    /// Failures only.
    Error,
    /// Also what an operator should look into.
    #[default]
    Warn,
    /// Also peers, neighbours and reloads.
    Info,
    /// Also faces, routes and commands.
    Debug,
    /// Also every dropped packet.
    Trace,
}

/// `[listen]`.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Listen {
    /// The Unix socket. Unset, it is NFD's path or else a per-user one; empty, there is none.
    pub unix: Option<PathBuf>,
    /// UDP addresses.
    #[serde(deserialize_with = "addresses")]
    pub udp: Vec<SocketAddr>,
    /// TCP addresses.
    #[serde(deserialize_with = "addresses")]
    pub tcp: Vec<SocketAddr>,
    /// WebSocket addresses.
    #[serde(deserialize_with = "addresses")]
    pub websocket: Vec<SocketAddr>,
    /// The interfaces that get UDP multicast faces.
    pub multicast: Interfaces,
    /// The interfaces that can have Ethernet faces.
    pub ethernet: Interfaces,
    /// The address of the status page, `/metrics` and `/healthz`.
    #[serde(deserialize_with = "optional_address")]
    pub http: Option<SocketAddr>,
    /// The largest datagram on the UDP faces that others open; larger packets are fragmented.
    pub mtu: Option<u16>,
}

impl Default for Listen {
    fn default() -> Self {
        let loopback = vec![SocketAddr::from(([127, 0, 0, 1], FaceUri::DEFAULT_PORT))];
        Self {
            unix: None,
            udp: loopback.clone(),
            tcp: loopback,
            websocket: Vec::new(),
            multicast: Interfaces::default(),
            ethernet: Interfaces::default(),
            http: None,
            mtu: None,
        }
    }
}

fn address<E: Error>(text: &str) -> Result<SocketAddr, E> {
    text.parse().map_err(|_| E::custom(format!("{text:?} is not a numeric address and port, such as \"127.0.0.1:6363\" or \"[::]:6363\"")))
}

fn addresses<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<SocketAddr>, D::Error> {
    Vec::<String>::deserialize(deserializer)?.iter().map(|text| address(text)).collect()
}

fn optional_address<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Option<SocketAddr>, D::Error> {
    let text = String::deserialize(deserializer)?;
    (!text.is_empty()).then(|| address(&text)).transpose()
}

/// `[management]`: who, besides root and the daemon's user, may change the router.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Management {
    /// Members of this group may, on the Unix socket.
    pub group: Option<String>,
    /// Every local client may.
    pub open: bool,
    /// With any of these, NFD's modules other than `rib` go by keys and not by the connection.
    pub(crate) authorize: Vec<rib::Grant>,
}

/// A forwarding strategy.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum StrategyName {
    /// The cheapest next hop.
    BestRoute,
    /// Every next hop.
    Multicast,
}

impl StrategyName {
    fn word(self) -> &'static str {
        match self {
            Self::BestRoute => "best-route",
            Self::Multicast => "multicast",
        }
    }
}

/// `[domain]`.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Domain {
    /// The file that [`Self::keys`] are read from.
    pub key_file: Option<PathBuf>,
    /// The first key signs and all are accepted. Without any, the router has no peers.
    #[serde(skip)]
    pub keys: Vec<DomainKey>,
    /// Prefixes under which any local client's registration spreads through the domain.
    pub announce: Vec<Name>,
    /// How often peers greet each other. One that is silent three times as long is down.
    #[serde(deserialize_with = "units::interval")]
    pub hello_interval: Duration,
    /// What the domain's routes minimise.
    pub route_by: Metric,
    /// Replaces this router's computed betweenness centrality.
    pub centrality: Option<u32>,
    /// For how long a withdrawn prefix stays a route of last resort.
    #[serde(deserialize_with = "units::duration")]
    pub last_resort: Duration,
    /// How often the domain is told what the store holds and has saved; zero for never.
    #[serde(deserialize_with = "units::duration")]
    pub report_interval: Duration,
}

impl Default for Domain {
    fn default() -> Self {
        Self {
            key_file: None,
            keys: Vec::new(),
            announce: Vec::new(),
            hello_interval: Duration::from_secs(1),
            route_by: Metric::Hops,
            centrality: None,
            last_resort: Duration::from_secs(7 * 24 * 3600),
            report_interval: Duration::from_secs(5),
        }
    }
}

//! The keys of a scenario. `docs/lab.md` describes each.

use std::path::PathBuf;
use std::time::Duration;

use serde::de::Error;
use serde::{Deserialize, Deserializer};
use toml::{Table, Value};

use crate::client::FetchOptions;
use crate::input::units::{self, count, duration, fraction, interval};
use crate::lab::sheet::{self, Numbers};
use crate::lab::topology::MAX_DELAY;
use crate::lab::trace::Choices;
use crate::wire::Name;

/// The tables that go to the routers as they are.
pub const ROUTER_TABLES: [&str; 7] =
    ["cache", "mirror", "refresh", "domain", "limits", "strategy", "disk"];

/// The settings of one case: a scenario with one variant and one value of each sweep applied.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[allow(dead_code, reason = "tables that are read elsewhere are listed for their spelling")]
pub struct Settings {
    pub title: Option<String>,
    pub description: Option<String>,
    pub seed: Option<u64>,
    pub repeats: Option<Count>,
    pub topology: Topology,
    pub workload: Workload,
    pub producer: Vec<Producer>,
    pub group: Vec<Group>,
    pub event: Vec<Event>,
    cache: Table,
    mirror: Table,
    refresh: Table,
    domain: Table,
    limits: Table,
    strategy: Table,
    disk: Option<Value>,
    sweep: Table,
    variant: Vec<Table>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Kind {
    Tree,
    BarabasiAlbert,
    #[serde(alias = "organizations")]
    Organisations,
    Links,
    File,
}

/// `[topology]`. Each kind reads its own keys and ignores the others'.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Topology {
    pub kind: Option<Kind>,
    pub roots: Count,
    pub arity: Count,
    pub depth: Count,
    pub routers: Count,
    pub attach: Count,
    #[serde(alias = "organizations")]
    pub organisations: Count,
    pub branches: Vec<Count>,
    pub links: Vec<ListedLink>,
    pub path: Option<PathBuf>,
    pub link_delay: Delay,
    pub producer_delay: Delay,
    pub jitter: Delay,
    pub bandwidth: Option<Bandwidth>,
    pub loss: Share,
}

impl Default for Topology {
    fn default() -> Self {
        Self {
            kind: None,
            roots: Count(1),
            arity: Count(2),
            depth: Count(4),
            routers: Count(50),
            attach: Count(2),
            organisations: Count(3),
            branches: vec![Count(2), Count(3)],
            links: Vec::new(),
            path: None,
            link_delay: Delay(Duration::from_millis(2)),
            producer_delay: Delay(Duration::from_millis(10)),
            jitter: Delay(Duration::ZERO),
            bandwidth: None,
            loss: Share(0.0),
        }
    }
}

impl Topology {
    pub fn kind(&self) -> Kind {
        self.kind.unwrap_or(match (&self.path, &self.links[..]) {
            (Some(_), _) => Kind::File,
            (None, [_, ..]) => Kind::Links,
            (None, []) => Kind::Tree,
        })
    }
}

/// An item of `topology.links`: a table, or a list of the values in this order.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a link such as [\"a\", \"b\", \"5ms\"]")]
pub struct ListedLink {
    pub a: String,
    pub b: String,
    #[serde(default)]
    pub delay: Option<Delay>,
    #[serde(default)]
    pub bandwidth: Option<Bandwidth>,
    #[serde(default)]
    pub loss: Option<Share>,
}

/// `[workload]`.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Workload {
    pub contents: Count,
    pub zipf: f64,
    pub rate: f64,
    pub warmup: Option<Amount>,
    pub requests: Option<Amount>,
    pub consumers: Vec<String>,
    pub consumer_count: Option<Count>,
    pub size: Size,
    pub max_size: Option<Size>,
    pub size_shape: f64,
    pub segment_size: Size,
    pub window: Count,
    pub shift_every: Amount,
    pub shift_share: Share,
    pub lifetime: Option<Amount>,
    pub lifetime_share: Share,
    pub regions: Option<Regions>,
    pub region_share: Share,
    pub flash: Vec<Surge>,
    pub scan: Vec<Surge>,
    pub trace: Option<PathBuf>,
    pub columns: Choices,
    #[serde(deserialize_with = "duration")]
    pub freshness: Duration,
    pub by_prefix: Option<bool>,
    #[serde(deserialize_with = "interval")]
    pub timeout: Duration,
    #[serde(deserialize_with = "interval")]
    pub patience: Duration,
}

impl Default for Workload {
    fn default() -> Self {
        Self {
            contents: Count(1000),
            zipf: 0.7,
            rate: 10.0,
            warmup: None,
            requests: None,
            consumers: Vec::new(),
            consumer_count: None,
            size: Size(1024),
            max_size: None,
            size_shape: 0.0,
            segment_size: Size(4096),
            window: Count(FetchOptions::default().window),
            shift_every: Amount::Requests(0),
            shift_share: Share(0.5),
            lifetime: None,
            lifetime_share: Share(1.0),
            regions: None,
            region_share: Share(0.5),
            flash: Vec::new(),
            scan: Vec::new(),
            trace: None,
            columns: Choices::default(),
            freshness: Duration::from_secs(30 * 86_400),
            by_prefix: None,
            timeout: Duration::from_secs(1),
            patience: Duration::from_secs(15),
        }
    }
}

/// `[[workload.flash]]` and `[[workload.scan]]`.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Surge {
    pub start: Option<Amount>,
    pub length: Option<Amount>,
    pub every: Option<Amount>,
    pub share: Option<Share>,
    pub contents: Option<Count>,
    pub consumers: Vec<String>,
}

/// `workload.regions`.
#[derive(Clone, Debug)]
pub enum Regions {
    Count(usize),
    /// The terms that choose each region's routers.
    Listed(Vec<Vec<String>>),
}

impl<'de> Deserialize<'de> for Regions {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let terms = |region: Value| match region {
            Value::String(term) => Some(vec![term]),
            other => other.try_into().ok(),
        };
        let regions = match Value::deserialize(deserializer)? {
            Value::Integer(count @ 1..) => Some(Self::Count(count as usize)),
            Value::String(text) => {
                text.trim().parse().ok().filter(|&count| count > 0).map(Self::Count)
            }
            Value::Array(all) => {
                all.into_iter().map(terms).collect::<Option<_>>().map(Self::Listed)
            }
            _ => None,
        };
        regions.ok_or_else(|| {
            Error::custom(
                "is neither a number of regions nor a list such as [\"o1-*\", [\"a\", \"b\"]]",
            )
        })
    }
}

/// `[[producer]]`.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Producer {
    pub at: Vec<String>,
    pub count: Option<Count>,
    pub prefix: Option<Name>,
    pub local: bool,
    pub delay: Option<Delay>,
    pub bandwidth: Option<Bandwidth>,
    pub loss: Share,
    pub distance: Option<u8>,
    pub update_every: Option<Interval>,
}

/// `[[group]]`.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
#[allow(dead_code, reason = "tables that are read elsewhere are listed for their spelling")]
pub struct Group {
    pub routers: Vec<String>,
    #[serde(default)]
    pub preload_top: u16,
    cache: Option<Table>,
    mirror: Option<Table>,
    refresh: Option<Table>,
    domain: Option<Table>,
    limits: Option<Table>,
    strategy: Option<Table>,
    disk: Option<Value>,
}

/// `[[event]]`.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Event {
    #[serde(default)]
    pub router: Vec<String>,
    #[serde(default)]
    pub link: Vec<String>,
    pub down: Span,
    pub up: Option<Span>,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(transparent)]
pub struct Count(#[serde(deserialize_with = "count")] pub usize);

#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(transparent)]
pub struct Share(#[serde(deserialize_with = "fraction")] pub f64);

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(transparent)]
pub struct Span(#[serde(deserialize_with = "duration")] pub Duration);

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(transparent)]
pub struct Interval(#[serde(deserialize_with = "interval")] pub Duration);

/// The one-way delay of a link.
#[derive(Clone, Copy, Debug)]
pub struct Delay(pub Duration);

impl<'de> Deserialize<'de> for Delay {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let delay = Some(duration(deserializer)?).filter(|&delay| delay <= MAX_DELAY);
        let too_long = || Error::custom(format!("is over the limit of {} s", MAX_DELAY.as_secs()));
        delay.map(Self).ok_or_else(too_long)
    }
}

/// Bits per second.
#[derive(Clone, Copy, Debug)]
pub struct Bandwidth(pub u64);

impl<'de> Deserialize<'de> for Bandwidth {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        sheet::bandwidth(Numbers::of([&text]), &text, "").map(Self).map_err(Error::custom)
    }
}

/// Bytes, as a number or with a unit.
#[derive(Clone, Copy, Debug)]
pub struct Size(pub u64);

impl<'de> Deserialize<'de> for Size {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        text.parse().or_else(|_| units::parse_bytes(&text)).map(Self).map_err(Error::custom)
    }
}

/// A stretch of a workload.
#[derive(Clone, Copy, Debug)]
pub enum Amount {
    Requests(u64),
    Time(Duration),
}

impl<'de> Deserialize<'de> for Amount {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match Value::deserialize(deserializer)? {
            Value::Integer(requests @ 0..) => Ok(Self::Requests(requests as u64)),
            Value::Float(requests @ 0.0..) if requests.fract() == 0.0 => {
                Ok(Self::Requests(requests as u64))
            }
            Value::String(text) => (text.parse().map(Self::Requests))
                .or_else(|_| units::parse_duration(&text).map(Self::Time))
                .map_err(Error::custom),
            other => Err(Error::custom(format!(
                "{other} is neither a number of requests nor a time such as \"100s\""
            ))),
        }
    }
}

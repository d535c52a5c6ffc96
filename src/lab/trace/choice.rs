//! `[workload.columns]`: what a scenario says about the layout of its trace.

use serde::de::Error;
use serde::{Deserialize, Deserializer};
use toml::Value;

use crate::input::units;
use crate::lab::sheet;

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Choices {
    pub content: Option<Choice>,
    pub time: Option<Choice>,
    pub consumer: Option<Choice>,
    pub size: Option<Choice>,
    pub time_unit: Option<TimeUnit>,
    pub size_unit: Option<SizeUnit>,
    /// Whether the first row is one.
    pub heading: Option<bool>,
    /// Whether requests of the same time are spread over the clock's step.
    pub spread: Option<bool>,
}

/// What a column tells about a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Content,
    Time,
    Consumer,
    Size,
}

impl Role {
    pub const ALL: [Self; 4] = [Self::Content, Self::Time, Self::Consumer, Self::Size];

    pub const fn name(self) -> &'static str {
        ["content", "time", "consumer", "size"][self as usize]
    }
}

impl Choices {
    pub fn of(&self, role: Role) -> Option<&[Column]> {
        let all = [&self.content, &self.time, &self.consumer, &self.size];
        all[role as usize].as_ref().map(|choice| &choice.0[..])
    }
}

/// The columns whose cells together make one value; none if the value is not to be read.
#[derive(Clone, Debug, PartialEq)]
pub struct Choice(Vec<Column>);

#[derive(Clone, Debug, PartialEq)]
pub enum Column {
    Named(String),
    /// From 0, though users count from 1.
    At(usize),
}

impl<'de> Deserialize<'de> for Choice {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let column = |value: Value| match value {
            Value::Integer(number @ 1..) => Ok(Column::At(number as usize - 1)),
            Value::Integer(_) => Err(Error::custom("columns are counted from 1")),
            Value::String(name) => Ok(Column::Named(name.trim().into())),
            other => {
                Err(Error::custom(format!("{other} is not a column's name or number, or false")))
            }
        };
        match Value::deserialize(deserializer)? {
            Value::Boolean(false) => Ok(Self(Vec::new())),
            Value::Array(values) => {
                values.into_iter().map(column).collect::<Result<_, _>>().map(Self)
            }
            value => Ok(Self(vec![column(value)?])),
        }
    }
}

/// In seconds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct TimeUnit(pub f64);

impl<'de> Deserialize<'de> for TimeUnit {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        let span = || Some(units::parse_duration(&text).ok()?.as_secs_f64());
        let seconds = sheet::seconds_in(text.trim()).or_else(span).filter(|&seconds| seconds > 0.0);
        let wrong = || Error::custom(format!("{text:?} is not a unit such as \"ms\" or \"100ns\""));
        seconds.map(Self).ok_or_else(wrong)
    }
}

/// In bytes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct SizeUnit(pub u64);

impl<'de> Deserialize<'de> for SizeUnit {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        let size = || text.parse().ok().or_else(|| units::parse_bytes(&text).ok());
        let bytes = sheet::bytes_in(text.trim()).or_else(size).filter(|&bytes| bytes > 0);
        let wrong = || Error::custom(format!("{text:?} is not a unit such as \"KiB\" or \"512B\""));
        bytes.map(Self).ok_or_else(wrong)
    }
}

//! Which cases are plotted together, and which swept key runs along their axis.

use std::collections::{BTreeMap, BTreeSet};

use toml::Value;

use super::{Report, Run};
use crate::input::units::{parse_bytes, parse_duration};
use crate::lab::plan::parse_share;
use crate::lab::scenario::Label;
use crate::lab::sheet::{self, Numbers};

/// The cases that are plotted together: for each series, the runs at each point of the sweep.
#[derive(Default)]
pub struct Section<'a> {
    pub heading: String,
    pub names: Vec<String>,
    pub series: Vec<Vec<(f64, &'a [Run])>>,
}

/// Cases that differ only in their series, each with its name.
pub type Contest<'a> = Vec<(&'a str, &'a [Run])>;

impl<'a> Section<'a> {
    /// The case of each series at the middle of the sweep.
    pub fn middle(&self) -> Vec<&'a [Run]> {
        self.series.iter().map(|points| points[(points.len() - 1) / 2].1).collect()
    }

    /// One for each point of the sweep.
    pub fn contests(&self) -> Vec<Contest<'_>> {
        let mut contests = BTreeMap::<u64, Contest<'_>>::new();
        for (name, points) in self.names.iter().zip(&self.series) {
            // A value that is swept twice gives a series the same point twice.
            for same in points.chunk_by(|a, b| a.0 == b.0) {
                contests.entry(same[0].0.to_bits()).or_default().push((name, same[0].1));
            }
        }
        contests.into_values().collect()
    }
}

impl Report {
    /// The swept key with the most numbers of one kind, if it has enough for a line.
    pub(super) fn key_across(&self) -> Option<&str> {
        let mut swept = BTreeMap::<&str, (BTreeSet<_>, BTreeSet<_>)>::new();
        for (key, value) in self.summary.iter().flat_map(|case| &case.label.sweep) {
            let ((kinds, numbers), found) = (swept.entry(key).or_default(), quantity(value));
            numbers.insert(found.map(|(_, number)| number.to_bits()));
            // Nothing is the same in any unit.
            kinds.extend(found.filter(|(_, number)| *number != 0.0).map(|(kind, _)| kind));
        }
        let is_size = |key: &str| key.ends_with("capacity") || key.ends_with("size");
        swept.retain(|key, (kinds, numbers)| {
            // A bare capacity is in packets, while a bare size is in bytes.
            let is_alike = kinds.len() == 1 || key.ends_with("size");
            is_alike
                && numbers.len() >= if is_size(key) { 2 } else { 3 }
                && !numbers.contains(&None)
        });
        swept
            .into_iter()
            .max_by_key(|(key, (_, numbers))| (numbers.len(), is_size(key)))
            .map(|(key, _)| key)
    }

    /// The places of a key's values on its axis, in order, each with its text if it has a unit.
    pub(super) fn ticks(&self, key: &str) -> Vec<(f64, Option<&str>)> {
        let values = self.summary.iter().filter_map(|case| case.label.sweep.get(key));
        let mut ticks: Vec<_> =
            values.filter_map(|value| Some((quantity(value)?.1, value.as_str()))).collect();
        ticks.sort_by(|a, b| a.0.total_cmp(&b.0));
        ticks.dedup_by_key(|tick| tick.0);
        ticks
    }

    /// The variants are the series, or without any the first swept key. Each combination of
    /// the other keys gets a section.
    pub(super) fn sections(&self, across: Option<&str>) -> Vec<Section<'_>> {
        let headings = self.label_headings();
        let others = || headings.iter().copied().filter(|&key| Some(key) != across);
        let schemes = ["variant", "cache.policy", "cache.routing"];
        let by =
            schemes.into_iter().find(|key| others().any(|other| other == *key)).or(others().next());
        let mut sections: Vec<Section<'_>> = Vec::new();
        for runs in self.cases() {
            let label = &runs[0].label;
            let is_rest = |key: &String| Some(&**key) != across && Some(&**key) != by;
            let rest = label.sweep.iter().filter(|(key, _)| is_rest(key));
            let rest: Vec<_> =
                rest.map(|(key, value)| format!("{key} = {}", Label::show(value))).collect();
            let heading = if rest.is_empty() { "Results".into() } else { rest.join(", ") };
            let mut own = label.clone();
            own.sweep.retain(|key, _| Some(&**key) == by);
            let name = own.to_string();

            let known = sections.iter().position(|section| section.heading == heading);
            let section = match known {
                Some(index) => &mut sections[index],
                None => sections.push_mut(Section { heading, ..Section::default() }),
            };
            let series =
                section.names.iter().position(|known| *known == name).unwrap_or_else(|| {
                    section.names.push(name);
                    section.series.push(Vec::new());
                    section.names.len() - 1
                });
            let x = across.and_then(|key| quantity(&label.sweep[key])).map_or(0.0, |it| it.1);
            let points = &mut section.series[series];
            points.insert(points.partition_point(|(earlier, _)| *earlier <= x), (x, runs));
        }
        sections
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Kind {
    Plain,
    Seconds,
    Bytes,
    Bandwidth,
    /// Whether it is that of all routers together.
    Share(bool),
}

/// A swept value's place on an axis.
fn quantity(value: &Value) -> Option<(Kind, f64)> {
    let found = match value {
        Value::Integer(whole) => (Kind::Plain, *whole as f64),
        Value::String(text) => (text.trim().parse().ok().map(|number| (Kind::Plain, number)))
            .or_else(|| {
                parse_share(text).map(|(percent, is_total)| (Kind::Share(is_total), percent))
            })
            .or_else(|| Some((Kind::Bytes, parse_bytes(text).ok()? as f64)))
            .or_else(|| Some((Kind::Seconds, parse_duration(text).ok()?.as_secs_f64())))
            .or_else(|| {
                Some((
                    Kind::Bandwidth,
                    sheet::bandwidth(Numbers::of([text]), text, "").ok()? as f64,
                ))
            })?,
        other => (Kind::Plain, other.as_float()?),
    };
    found.1.is_finite().then_some(found)
}

//! One page with the table and the plots, which needs no other file and runs no script.

use std::collections::{BTreeMap, BTreeSet};

use toml::Value;

use super::chart::{self, Across};
use super::columns::Unit;
use super::map::Maps;
use super::page::{Page, escape};
use super::{Estimate, Report, Run};
use crate::Schemes;
use crate::input::InputError;
use crate::input::units::parse_duration;
use crate::lab::measure::{Figures, Moment};
use crate::lab::scenario::{Job, Label, Scenario};

/// Bounds on the page's size; the table always has every case.
const MAX_SECTIONS: usize = 24;
const MAX_MAPPED_ROUTERS: u64 = 15_000;

/// The cases that are plotted together: for each series, the runs at each point of the sweep.
#[derive(Default)]
struct Section<'a> {
    heading: String,
    names: Vec<String>,
    series: Vec<Vec<(f64, &'a [Run])>>,
}

impl Report {
    pub fn html(&self, scenario: &Scenario, schemes: &Schemes) -> Result<String, InputError> {
        let (mut whole, title) = (Page::new(), escape(&self.title));
        let page = &mut whole;
        put!(
            page,
            r#"<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">"#
        );
        put!(
            page,
            r#"<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">"#
        );
        put!(
            page,
            "<title>{title}</title><style>{}</style><h1>{title}</h1>",
            include_str!("report.css")
        );
        scenario
            .description
            .iter()
            .for_each(|text| put!(page, "<p>{}</p>", escape(&text.replace('\n', " "))));
        put!(
            page,
            r#"<p class="note">{}. Hansel {}, {}.</p>"#,
            self.extent(),
            self.version,
            self.driver
        );
        self.warnings
            .iter()
            .for_each(|text| put!(page, r#"<p class="warning">Warning: {}</p>"#, escape(text)));

        let across = self.key_across();
        let (sections, mut maps, mut mapped) = (self.sections(across), Maps::default(), 0);
        if sections.len() > MAX_SECTIONS {
            put!(
                page,
                r#"<p class="note">Only the first {MAX_SECTIONS} sections are plotted; the table has all cases.</p>"#
            );
        }
        for section in sections.iter().take(MAX_SECTIONS) {
            put!(page, "<h2>{}</h2>", escape(&section.heading));
            self.comparisons(page, section, across);
            // The details of a sweep are shown at its middle.
            let middle = section.series.iter().map(|points| points[(points.len() - 1) / 2].1);
            let cases: Vec<_> = middle.collect();
            let at = across
                .map(|key| format!(", at {key} = {}", Label::show(&cases[0][0].label.sweep[key])));
            let at = escape(&at.unwrap_or_default());
            put!(page, "<h3>Spread and warm-up{at}</h3>");
            details(page, &section.names, &cases);
            mapped += cases.iter().map(|runs| runs[0].metrics.figures.routers).sum::<u64>();
            if mapped <= MAX_MAPPED_ROUTERS || std::ptr::eq(section, &sections[0]) {
                put!(
                    page,
                    r#"<h3>Where the hits fell{at}</h3><p class="note">A circle's area is its router's share of the answers, with the first seed. Squares mark where producers attach.</p><div class="plots">"#
                );
                let busiest = cases.iter().map(|runs| busiest_share(&runs[0])).fold(0.0, f64::max);
                for (series, (name, runs)) in section.names.iter().zip(&cases).enumerate().take(30)
                {
                    let plan =
                        scenario.plan(Job { case: runs[0].case, seed: runs[0].seed }, schemes)?;
                    maps.draw(page, (series, name), &plan, &runs[0], busiest);
                }
                put!(page, "</div>");
            }
        }
        self.table(page);
        let settings = toml::to_string(scenario.settings()).unwrap_or_default();
        let settings: Vec<_> = settings.lines().map(escape).collect();
        put!(
            page,
            "<details><summary>The scenario</summary><pre>{}</pre></details>\n",
            settings.join("\n")
        );
        Ok(whole)
    }

    /// The swept key with the most numbers, if it has enough for a line.
    fn key_across(&self) -> Option<&str> {
        let mut values = BTreeMap::<&str, BTreeSet<Option<u64>>>::new();
        for (key, value) in self.summary.iter().flat_map(|case| &case.label.sweep) {
            values.entry(key).or_default().insert(number(value).map(f64::to_bits));
        }
        values.retain(|_, values| values.len() >= 3 && !values.contains(&None));
        values.into_iter().max_by_key(|(_, values)| values.len()).map(|(key, _)| key)
    }

    /// The variants are the series, or without any the first swept key. Each combination of
    /// the other keys gets a section.
    fn sections(&self, across: Option<&str>) -> Vec<Section<'_>> {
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
            let x = across.and_then(|key| number(&label.sweep[key])).unwrap_or(0.0);
            let points = &mut section.series[series];
            points.insert(points.partition_point(|(earlier, _)| *earlier <= x), (x, runs));
        }
        sections
    }

    fn comparisons(&self, page: &mut Page, section: &Section<'_>, across: Option<&str>) {
        if across.is_some() {
            legend(page, &section.names);
        }
        let caption = across.map(|key| match self.runs[0].label.sweep[key] {
            Value::String(_) => format!("{key}, seconds"),
            _ => key.to_owned(),
        });
        put!(page, r#"<div class="plots">"#);
        for column in self.columns() {
            let estimates = section.names.iter().zip(&section.series).map(|(name, points)| {
                (
                    &**name,
                    points.iter().map(|(x, runs)| (*x, column.estimate(runs))).collect::<Vec<_>>(),
                )
            });
            let series: Vec<_> = estimates.collect();
            if !series.iter().flat_map(|(_, points)| points).any(|(_, y)| y.mean > 0.0) {
                continue;
            }
            match &caption {
                Some(key) => {
                    chart::lines(page, column.title, column.unit, &Across::Sweep(key), &series)
                }
                None => {
                    // A value that is swept twice gives a series the same point twice.
                    let bars: Vec<_> = series.iter().map(|(_, points)| points[0].1).collect();
                    chart::bars(page, column.title, column.unit, &section.names, &bars);
                }
            }
        }
        put!(page, "</div>");
    }

    fn table(&self, page: &mut Page) {
        let labels = self.label_headings();
        put!(page, r#"<h2>All figures</h2><div class="scroll"><table><tr>"#);
        labels.iter().for_each(|key| put!(page, r#"<th class="label">{}"#, escape(key)));
        self.columns()
            .iter()
            .for_each(|column| put!(page, r#"<th title="{}">{}"#, column.title, column.heading));
        for row in self.rows() {
            put!(page, "<tr>");
            for (index, cell) in row.iter().enumerate() {
                put!(
                    page,
                    "<td{}>{}",
                    if index < labels.len() { r#" class="label""# } else { "" },
                    escape(cell)
                );
            }
        }
        put!(page, "</table></div>");
    }
}

fn details(page: &mut Page, names: &[String], cases: &[&[Run]]) {
    let percentiles = |three: fn(&Figures) -> [f64; 3]| -> Vec<_> {
        let mean = |runs: &[Run], at: usize| {
            Estimate::of(runs.iter().map(|run| three(&run.metrics.figures)[at])).mean
        };
        cases.iter().map(|runs| [0, 1, 2].map(|at| mean(runs, at))).collect()
    };
    let over_time = |value: fn(&Moment) -> f64| -> Vec<_> {
        let line = |runs: &[Run]| {
            let points = runs[0].metrics.timeline.iter().map(|first| {
                let all = runs.iter().flat_map(|run| &run.metrics.timeline);
                let same = all.filter(|moment| moment.requests == first.requests);
                (first.seconds, Estimate { ci95: None, ..Estimate::of(same.map(value)) })
            });
            points.collect::<Vec<_>>()
        };
        names.iter().zip(cases).map(|(name, runs)| (&**name, line(runs))).collect()
    };
    legend(page, names);
    put!(page, r#"<div class="plots pairs">"#);
    let time = Across::Time(cases[0][0].metrics.warmup_seconds);
    let shaded =
        if cases[0][0].metrics.warmup_seconds > 0.0 { "; the warm-up is shaded" } else { "" };
    chart::lines(
        page,
        &format!("Hit ratio over time{shaded}"),
        Unit::Plain(3),
        &time,
        &over_time(|m| m.hit_ratio),
    );
    chart::lines(
        page,
        "Mean round trip over time, ms",
        Unit::Plain(1),
        &time,
        &over_time(|m| m.mean_rtt_ms),
    );
    let hops = percentiles(|f| [f.p50_hops, f.p90_hops, f.p99_hops]);
    chart::percentiles(
        page,
        "Hops: median, 90th and 99th percentile",
        Unit::Plain(0),
        names,
        &hops,
    );
    let rtt = percentiles(|f| [f.p50_rtt_ms, f.p90_rtt_ms, f.p99_rtt_ms]);
    chart::percentiles(
        page,
        "Round trip, ms: median, 90th and 99th percentile",
        Unit::Plain(1),
        names,
        &rtt,
    );
    put!(page, "</div>");
}

fn legend(page: &mut Page, names: &[String]) {
    put!(page, r#"<p class="legend">"#);
    for (series, name) in names.iter().enumerate() {
        let line = r#"<svg viewBox="0 0 22 8"><polyline points="0,4 22,4"/></svg>"#;
        put!(page, r#"<span class="{}">{line}{}</span> "#, chart::style(series), escape(name));
    }
    put!(page, "</p>");
}

fn busiest_share(run: &Run) -> f64 {
    let most = run.metrics.hits_by_router.values().max().copied().unwrap_or(0);
    most as f64 / run.metrics.figures.packets.max(1) as f64
}

/// A swept value's place on an axis. Times are in seconds.
fn number(value: &Value) -> Option<f64> {
    match value {
        Value::Integer(whole) => Some(*whole as f64),
        Value::String(text) => parse_duration(text).ok().map(|time| time.as_secs_f64()),
        other => other.as_float().filter(|number| number.is_finite()),
    }
}

//! One page with the table and the plots, which needs no other file and runs no script.

use super::chart::{self, Across};
use super::columns::Unit;
use super::glossary::Glossary;
use super::loads;
use super::map::{Maps, Scale};
use super::page::{Page, escape};
use super::sections::Section;
use super::verdict::verdict;
use super::{Estimate, Report, Run};
use crate::Schemes;
use crate::input::InputError;
use crate::lab::measure::{Figures, Metrics, Moment};
use crate::lab::scenario::{Job, Label, Scenario};

/// Bounds on the page's size; the table always has every case.
const MAX_SECTIONS: usize = 24;
const MAX_SERIES: usize = 30;
const MAX_MAPPED_ROUTERS: u64 = 15_000;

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
        let across = self.key_across();
        let sections = self.sections(across);
        let contests: Vec<_> = sections.iter().flat_map(Section::contests).collect();
        put!(page, r#"<p class="verdict">{}</p>"#, escape(&verdict(&contests)));
        put!(
            page,
            r#"<p class="note">{}. Hansel {}, {}.</p>"#,
            self.extent(),
            self.version,
            self.driver
        );
        self.notes.iter().for_each(|text| put!(page, r#"<p class="note">{}</p>"#, escape(text)));
        self.warnings
            .iter()
            .for_each(|text| put!(page, r#"<p class="warning">Warning: {}</p>"#, escape(text)));

        let plan =
            |runs: &[Run]| scenario.plan(Job { case: runs[0].case, seed: runs[0].seed }, schemes);
        let mut glossary = Glossary::default();
        for section in sections.iter().take(MAX_SECTIONS) {
            for (name, runs) in section.names.iter().zip(section.middle()).take(MAX_SERIES) {
                glossary.add(name, &plan(runs)?, schemes);
            }
        }
        glossary.write(page);

        let (mut maps, mut mapped) = (Maps::default(), 0);
        if sections.len() > MAX_SECTIONS {
            put!(
                page,
                r#"<p class="note">Only the first {MAX_SECTIONS} sections are plotted; the table has all cases.</p>"#
            );
        }
        for section in sections.iter().take(MAX_SECTIONS) {
            put!(page, "<h2>{}</h2>", escape(&section.heading));
            if sections.len() > 1 {
                put!(page, "<p>{}</p>", escape(&verdict(&section.contests())));
            }
            self.comparisons(page, section, across);
            // The details of a sweep are shown at its middle.
            let cases = section.middle();
            let at = across
                .map(|key| format!(", at {key} = {}", Label::show(&cases[0][0].label.sweep[key])));
            let at = escape(&at.unwrap_or_default());
            put!(page, "<h3>Spread and warm-up{at}</h3>");
            details(page, &section.names, &cases);
            mapped += cases.iter().map(|runs| runs[0].metrics.figures.routers).sum::<u64>();
            if mapped <= MAX_MAPPED_ROUTERS || std::ptr::eq(section, &sections[0]) {
                put!(
                    page,
                    r#"<h3>Where the hits fell{at}</h3><p class="note">A circle's area is its router's share of the answers, and a line's width its link's traffic, with the first seed. Squares mark where producers attach.</p><div class="plots pairs">"#
                );
                let scale = Scale::of(cases.iter().map(|runs| &runs[0]));
                for (series, (name, runs)) in
                    section.names.iter().zip(&cases).enumerate().take(MAX_SERIES)
                {
                    maps.draw(page, (series, name), &plan(runs)?, &runs[0], scale);
                }
                put!(page, "</div>");
                let firsts =
                    section.names.iter().zip(&cases).map(|(name, runs)| (&**name, &runs[0]));
                loads::table(page, &firsts.take(MAX_SERIES).collect::<Vec<_>>());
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

    fn comparisons(&self, page: &mut Page, section: &Section<'_>, across: Option<&str>) {
        if across.is_some() {
            legend(page, &section.names);
        }
        let sweep = across.map(|key| Across::Sweep { key, ticks: self.ticks(key) });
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
            match &sweep {
                Some(sweep) => chart::lines(page, column.title, column.unit, sweep, &series),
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
            // A step with a long download can end after the next one, and a line must not turn back.
            let mut points: Vec<_> = points.collect();
            points.sort_by(|a, b| a.0.total_cmp(&b.0));
            points
        };
        names.iter().zip(cases).map(|(name, runs)| (&**name, line(runs))).collect()
    };
    legend(page, names);
    put!(page, r#"<div class="plots pairs">"#);
    let Metrics { warmup_seconds, ref outages, .. } = cases[0][0].metrics;
    let time = Across::Time { warmup_seconds, outages };
    let shaded = if warmup_seconds > 0.0 { "; the warm-up is shaded" } else { "" };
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

//! The figures that are shown to people, and how.

use super::{Estimate, Report, Run};
use crate::input::units::format_bytes;
use crate::lab::measure::Figures;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unit {
    /// With this many decimals.
    Plain(usize),
    Percent,
    Bytes,
}

impl Unit {
    pub fn show(self, value: f64) -> String {
        match self {
            _ if value.is_nan() => "-".into(),
            Self::Plain(decimals) => format!("{value:.decimals$}"),
            // Control traffic beside files is a small fraction of a percent.
            Self::Percent if value > 0.0 && value < 0.01 => format!("{:.2}%", value * 100.0),
            Self::Percent => format!("{:.1}%", value * 100.0),
            Self::Bytes => format_bytes(value as u64),
        }
    }
}

pub struct Column {
    pub heading: &'static str,
    pub(super) title: &'static str,
    pub(super) unit: Unit,
    value: fn(&Figures) -> f64,
    /// Whether a run has something to say in this column.
    matters: fn(&Figures) -> bool,
}

const fn column(
    heading: &'static str,
    title: &'static str,
    unit: Unit,
    value: fn(&Figures) -> f64,
    matters: fn(&Figures) -> bool,
) -> Column {
    Column { heading, title, unit, value, matters }
}

const RATIO: Unit = Unit::Plain(3);

#[rustfmt::skip]
const COLUMNS: [Column; 21] = [
    column("hit ratio", "Hit ratio", RATIO, |f| f.hit_ratio, |_| true),
    column("belady", "Belady's bound on the hit ratio", RATIO, |f| f.belady_hit_ratio, |f| !f.belady_hit_ratio.is_nan()),
    column("byte hits", "Byte hit ratio", RATIO, |f| f.byte_hit_ratio, |f| f.packets > f.requests),
    column("whole hits", "Downloads with no segment from the producer", RATIO, |f| f.whole_hit_ratio, |f| f.packets > f.requests),
    column("hops", "Mean hops", Unit::Plain(2), |f| f.mean_hops, |_| true),
    column("rtt ms", "Mean round trip, ms", Unit::Plain(1), |f| f.mean_rtt_ms, |_| true),
    column("p99 ms", "99th percentile of the round trip, ms", Unit::Plain(1), |f| f.p99_rtt_ms, |_| true),
    column("download ms", "Mean time for a whole content, ms", Unit::Plain(1), |f| f.mean_download_ms, |f| f.packets > f.requests),
    column("within border", "Hit ratio at or below the border", RATIO, |f| f.within_border_hit_ratio, |f| !f.within_border_hit_ratio.is_nan()),
    column("duplicates", "Duplicates in a group, at the end", Unit::Plain(1), |f| f.duplicates, |f| !f.duplicates.is_nan()),
    column("relocations", "Relocations", Unit::Plain(0), |f| f.relocations as f64, |f| f.relocations > 0),
    column("outside", "Traffic that leaves the domain", Unit::Bytes, |f| f.outside_bytes as f64, |f| f.mirror_hit_ratio > 0.0),
    column("stale", "Stale deliveries", Unit::Percent, |f| f.stale_ratio, |f| f.stale > 0),
    column("checks", "Traffic of freshness checks", Unit::Bytes, |f| f.check_bytes as f64, |f| f.check_bytes > 0),
    column("f", "Score f: traffic, plus what stale deliveries saved", Unit::Bytes, |f| f.f_score, |f| f.stale > 0),
    column("traffic", "Traffic over all links", Unit::Bytes, |f| f.bytes as f64, |_| true),
    column("busiest link", "Use of the busiest link's bandwidth", Unit::Percent, |f| f.max_link_utilisation, |f| !f.max_link_utilisation.is_nan()),
    column("control", "Control traffic, as a share of all", Unit::Percent, |f| f.control_ratio, |_| true),
    column("pushed", "Pushed-up Data, as a share of all traffic", Unit::Percent, |f| f.pushed_bytes as f64 / f.bytes as f64, |f| f.pushed_bytes > 0),
    column("unanswered", "Unanswered requests", Unit::Plain(0), |f| f.unanswered as f64, |_| true),
    column("wrong", "Wrong Data", Unit::Plain(0), |f| f.wrong as f64, |f| f.wrong > 0),
];

impl Column {
    pub(super) fn estimate(&self, runs: &[Run]) -> Estimate {
        Estimate::of(runs.iter().map(|run| (self.value)(&run.metrics.figures)))
    }

    fn cell(&self, runs: &[Run]) -> String {
        let Estimate { mean, ci95 } = self.estimate(runs);
        match (self.unit, ci95) {
            // One lost request in several runs must not round to none.
            (Unit::Plain(0), _) if mean > 0.0 && mean < 1.0 => format!("{mean:.2}"),
            (Unit::Plain(1..), Some(ci95)) => {
                format!("{} ±{}", self.unit.show(mean), self.unit.show(ci95))
            }
            _ => self.unit.show(mean),
        }
    }
}

impl Report {
    /// The columns in which some run has something to say.
    pub fn columns(&self) -> Vec<&'static Column> {
        let matters =
            |column: &&Column| self.runs.iter().any(|run| (column.matters)(&run.metrics.figures));
        COLUMNS.iter().filter(matters).collect()
    }

    /// For each case, its cells under the label headings and then under the columns.
    pub fn rows(&self) -> Vec<Vec<String>> {
        let (headings, columns) = (self.label_headings(), self.columns());
        let row = |runs: &[Run]| {
            let mut cells = Self::label_cells(&headings, &runs[0].label);
            cells.extend(columns.iter().map(|column| column.cell(runs)));
            cells
        };
        self.cases().map(row).collect()
    }

    /// What was run, in a sentence.
    pub fn extent(&self) -> String {
        let range = |value: fn(&Run) -> u64, thing: &str| {
            let values = || self.runs.iter().map(value);
            match (values().min().unwrap_or(0), values().max().unwrap_or(0)) {
                (1, 1) => format!("1 {thing}"),
                (least, most) if least == most => format!("{least} {thing}s"),
                (least, most) => format!("{least} to {most} {thing}s"),
            }
        };
        let seeds = match self.summary.iter().map(|case| case.repeats).max() {
            Some(seeds @ 2..) => {
                format!("; means of {seeds} seeds, ± their 95% confidence interval")
            }
            _ => String::new(),
        };
        format!(
            "{}, {}, {}, {}{seeds}",
            range(|run| run.metrics.figures.routers, "router"),
            range(|run| run.metrics.figures.links, "link"),
            range(|run| run.metrics.figures.consumers, "consumer"),
            range(|run| run.metrics.figures.requests, "measured request"),
        )
    }
}

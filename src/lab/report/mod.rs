//! The results of a scenario, whoever ran it: summed up over seeds, and written out.

/// Appends to a page, which cannot fail.
macro_rules! put {
    ($page:expr, $($text:tt)*) => {{
        let _ = std::fmt::Write::write_fmt($page, format_args!($($text)*));
    }};
}

mod chart;
mod columns;
mod csv;
mod glossary;
mod html;
mod layout;
mod loads;
mod map;
mod page;
mod sections;
mod verdict;

use std::collections::BTreeMap;

use serde::Serialize;

use super::measure::Metrics;
use super::remarks::{Remarks, add_once};
use super::scenario::{Job, Label, Scenario};

/// One case with one seed.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Run {
    #[serde(skip)]
    pub case: usize,
    #[serde(flatten)]
    pub label: Label,
    pub seed: u64,
    #[serde(flatten)]
    pub metrics: Metrics,
}

impl Run {
    pub fn new(scenario: &Scenario, job: Job, metrics: Metrics) -> Self {
        Self {
            case: job.case,
            label: scenario.cases[job.case].label.clone(),
            seed: job.seed,
            metrics,
        }
    }

    /// The figures, then the counters as `counters.NAME`.
    fn numbers(&self) -> impl Iterator<Item = (String, f64)> {
        let figures = self.metrics.figures.list().into_iter();
        let counters = self.metrics.counters.iter();
        let counters = counters.map(|(key, count)| (format!("counters.{key}"), *count as f64));
        figures.map(|(key, value)| (key.to_owned(), value)).chain(counters)
    }
}

/// A mean over seeds.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub(crate) struct Estimate {
    pub mean: f64,
    /// Half the width of the 95% confidence interval; `None` with one seed.
    pub ci95: Option<f64>,
}

impl Estimate {
    fn of(values: impl IntoIterator<Item = f64>) -> Self {
        let values: Vec<_> = values.into_iter().filter(|value| !value.is_nan()).collect();
        let count = values.len() as f64;
        let mean = values.iter().sum::<f64>() / count;
        let ci95 = (values.len() > 1).then(|| {
            let variance =
                values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (count - 1.0);
            student_t(values.len() - 1) * (variance / count).sqrt()
        });
        Self { mean, ci95 }
    }
}

/// The 97.5th percentile of Student's t distribution.
fn student_t(freedom: usize) -> f64 {
    const FEW: [f64; 9] = [12.706, 4.303, 3.182, 2.776, 2.571, 2.447, 2.365, 2.306, 2.262];
    // Beyond those, the Cornish-Fisher expansion is good to three digits.
    let n = freedom as f64;
    FEW.get(freedom - 1)
        .copied()
        .unwrap_or(1.96 + 2.372 / n + 2.823 / n.powi(2) + 2.556 / n.powi(3))
}

/// One case over all its seeds.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Summary {
    #[serde(flatten)]
    pub label: Label,
    pub repeats: usize,
    pub metrics: BTreeMap<String, Estimate>,
}

/// It serializes as the JSON of `hansel sim --json`.
#[derive(Debug, Serialize)]
pub(crate) struct Report {
    pub title: String,
    /// `simulator`, or the testbed's driver.
    pub driver: &'static str,
    pub version: &'static str,
    /// What was used of the input, and what was ignored.
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
    pub runs: Vec<Run>,
    pub summary: Vec<Summary>,
}

impl Report {
    /// `runs` are in the order of the scenario's jobs.
    pub fn new(scenario: &Scenario, driver: &'static str, runs: Vec<Run>) -> Self {
        let Remarks { notes, mut warnings } = scenario.remarks.clone();
        for warning in runs.iter().flat_map(|run| &run.metrics.warnings) {
            add_once(&mut warnings, warning.clone());
        }
        let summary = runs.chunk_by(|a, b| a.case == b.case).map(|runs| {
            let mut values = BTreeMap::<_, Vec<_>>::new();
            for (key, value) in runs.iter().flat_map(Run::numbers) {
                values.entry(key).or_default().push(value);
            }
            let metrics = values.into_iter().map(|(key, values)| (key, Estimate::of(values)));
            Summary {
                label: runs[0].label.clone(),
                repeats: runs.len(),
                metrics: metrics.collect(),
            }
        });
        let (title, version) = (scenario.title.clone(), env!("CARGO_PKG_VERSION"));
        Self { title, driver, version, notes, warnings, summary: summary.collect(), runs }
    }

    /// The runs of each case, in the order of the summary.
    fn cases(&self) -> impl Iterator<Item = &[Run]> {
        self.runs.chunk_by(|a, b| a.case == b.case)
    }

    /// The headings of the columns that tell the cases apart.
    pub fn label_headings(&self) -> Vec<&str> {
        let has_variants = self.runs.iter().any(|run| run.label.variant.is_some());
        let swept = self.runs.iter().take(1).flat_map(|run| run.label.sweep.keys());
        has_variants.then_some("variant").into_iter().chain(swept.map(String::as_str)).collect()
    }

    /// A case's cells under [`Self::label_headings`].
    pub fn label_cells(headings: &[&str], label: &Label) -> Vec<String> {
        let cell = |&heading: &&str| match label.sweep.get(heading) {
            Some(value) => Label::show(value),
            None => label.variant.clone().unwrap_or_else(|| "-".into()),
        };
        headings.iter().map(cell).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn confidence_intervals_follow_students_t() {
        let estimate = Estimate::of([1.0, 2.0, f64::NAN, 3.0]);
        assert_eq!(estimate.mean, 2.0);
        assert!((estimate.ci95.unwrap() - 2.484).abs() < 0.001);
        assert_eq!(Estimate::of([7.0]), Estimate { mean: 7.0, ci95: None });
        for (freedom, tabled) in [(10, 2.228), (30, 2.042), (120, 1.980)] {
            assert!((student_t(freedom) - tabled).abs() < 0.001);
        }
    }
}

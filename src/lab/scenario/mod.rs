//! Scenario files, and the cases into which their variants and sweeps unfold.

mod cases;
#[cfg(test)]
mod tests;

use std::path::{Path, PathBuf};

use super::plan::{Inputs, Plan, Problem, Sources};
use super::remarks::Remarks;
use super::settings::Settings;
use crate::Schemes;
use crate::input::{Document, InputError, Mistake, typed};
pub(crate) use cases::{Case, Label};

const MAX_RUNS: usize = 10_000;
const BUILT_IN: &str = include_str!("../../../config/scenarios/default.toml");

/// A scenario in which no mistake was found, with the files that it names.
pub(crate) struct Scenario {
    pub title: String,
    pub description: Option<String>,
    pub cases: Vec<Case>,
    /// Of all runs together, warm-up included.
    pub requests: u64,
    /// What a user should know before trusting the results.
    pub remarks: Remarks,
    document: Document,
    files: Inputs,
}

/// One case with one seed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Job {
    pub case: usize,
    pub seed: u64,
}

impl Scenario {
    /// The topologies and traces that its cases read.
    pub fn inputs(&self) -> Vec<PathBuf> {
        self.files.paths()
    }

    /// Reads a scenario, or the built-in one, and checks all its cases. `overrides` are
    /// `KEY=VALUE`; with `variants`, only those of these names are kept.
    pub fn load(
        file: Option<&Path>,
        overrides: &[String],
        variants: &[String],
        schemes: &Schemes,
    ) -> Result<Self, InputError> {
        let document = match file {
            Some(file) => Document::load(Some(file), &[])?,
            None => Document::parse(Path::new("built-in scenario"), BUILT_IN.into())?,
        };
        let stem = file.and_then(Path::file_stem).unwrap_or_default().to_string_lossy();
        Self::new(document, &stem, overrides, variants, Inputs::default(), schemes)
    }

    /// Checks a scenario's text without opening any file.
    pub fn parse(text: &str, schemes: &Schemes) -> Result<Self, InputError> {
        let document = Document::parse(Path::new("scenario"), text.into())?;
        let files = Inputs::closed();
        Self::new(document, "scenario", &[], &[], files, schemes)
    }

    fn new(
        mut document: Document,
        name: &str,
        overrides: &[String],
        variants: &[String],
        files: Inputs,
        schemes: &Schemes,
    ) -> Result<Self, InputError> {
        overrides.iter().try_for_each(|assignment| document.assign(assignment))?;
        let fixed = document.overridden().to_vec();
        // Otherwise the file's own kind would silently ignore the path.
        let is_set = |key: &str| fixed.iter().any(|set| set == key);
        if (is_set("topology.path") || is_set("sweep.topology.path")) && !is_set("topology.kind") {
            document.assign("topology.kind=file")?;
        }
        let base: Settings = typed(&document.table).map_err(|mistake| document.locate(mistake))?;
        let cases = cases::unfold(&document, &fixed, variants, MAX_RUNS)
            .map_err(|mistake| document.locate(mistake))?;
        if cases.iter().map(|case| case.seeds().end - case.seeds().start).sum::<u64>()
            > MAX_RUNS as u64
        {
            let message = format!("the scenario has more than the limit of {MAX_RUNS} runs");
            return Err(document.locate(Mistake::new("repeats", message)));
        }
        let title = base.title.unwrap_or_else(|| name.into());
        let mut scenario = Self {
            title,
            description: base.description,
            cases,
            requests: 0,
            remarks: Remarks::default(),
            document,
            files,
        };
        for case in 0..scenario.cases.len() {
            let seeds = scenario.cases[case].seeds();
            let plan = scenario.plan(Job { case, seed: seeds.start }, schemes)?;
            scenario.requests += plan.demand.total() * (seeds.end - seeds.start);
            scenario.remarks.extend(&plan.remarks);
        }
        Ok(scenario)
    }

    /// The settings as they were written, with the command line's changes.
    pub fn settings(&self) -> &toml::Table {
        &self.document.table
    }

    /// Every run, in the order of the results.
    pub fn jobs(&self) -> Vec<Job> {
        let cases = self.cases.iter().enumerate();
        cases.flat_map(|(case, known)| known.seeds().map(move |seed| Job { case, seed })).collect()
    }

    /// What a driver is to build and run for a job.
    pub fn plan(&self, job: Job, schemes: &Schemes) -> Result<Plan, InputError> {
        let case = &self.cases[job.case];
        let resolve = |key: &str, path: &Path| {
            self.document.resolve(&case.trace_back(Mistake::new(key, "")).key, path)
        };
        let sources = Sources { inputs: &self.files, resolve: &resolve };
        Plan::new(&case.settings, &case.table, job.seed, &sources, schemes).map_err(|problem| {
            match problem {
                Problem::Setting(mistake) => self.document.locate(case.trace_back(mistake)),
                Problem::File(error) => error,
            }
        })
    }
}

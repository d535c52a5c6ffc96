//! `hansel sim`.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::{Context, Result, bail};
use indicatif::{ProgressBar, ProgressStyle};

use super::output;
use super::table::Table;
use crate::Schemes;
use crate::input::text::printable;
use crate::lab::{Report, Scenario, simulate};

#[derive(clap::Args)]
pub struct Args {
    /// The scenario; without one, a built-in comparison of the schemes
    scenario: Option<PathBuf>,
    #[command(flatten)]
    changes: Changes,
    #[command(flatten)]
    outputs: Outputs,
    /// How many runs at a time [default: one for each core]
    #[arg(short, long, value_name = "N")]
    jobs: Option<NonZeroUsize>,
    /// Check the scenario and list its cases, without running them
    #[arg(long)]
    check: bool,
}

/// What the command line changes in a scenario.
#[derive(clap::Args)]
pub struct Changes {
    /// Set a key for all runs, such as cache.policy=lcd
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
    /// Run once for each value, such as cache.capacity=10,20,50
    #[arg(long, value_name = "KEY=A,B")]
    sweep: Vec<String>,
    /// Run only these of the scenario's variants
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    variant: Vec<String>,
}

/// Where results go.
#[derive(clap::Args)]
pub struct Outputs {
    /// Print JSON instead of a table
    #[arg(long)]
    json: bool,
    /// Also write a row for each run to this file
    #[arg(long, value_name = "FILE.csv")]
    csv: Option<PathBuf>,
    /// Also write a page with plots to this file
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
}

pub fn run(args: Args, schemes: &Schemes) -> Result<()> {
    let scenario = args.changes.load(args.scenario.as_deref(), schemes)?;
    if args.check {
        return scenario
            .cases
            .iter()
            .try_for_each(|case| say!("{}", printable(&case.label.to_string())));
    }
    args.outputs.check(args.scenario.as_deref(), &scenario)?;
    let style =
        ProgressStyle::with_template("{wide_bar} {human_pos} of {human_len} requests, {eta} left")?;
    let bar = ProgressBar::new(scenario.requests).with_style(style);
    let threads = rayon::ThreadPoolBuilder::new()
        .num_threads(args.jobs.map_or(0, |jobs| jobs.get().min(1024)));
    let started = Instant::now();
    let runs =
        threads.build()?.install(|| simulate(&scenario, schemes, &|requests| bar.inc(requests)));
    bar.finish_and_clear();
    let (runs, seconds) = (runs?, started.elapsed().as_secs_f64());
    let rate = scenario.requests as f64 / seconds;
    note!("Simulated {} requests in {seconds:.1} s, {rate:.0} a second", scenario.requests);
    args.outputs.write(&scenario, &Report::new(&scenario, "simulator", runs), schemes)
}

impl Changes {
    /// Reads the scenario with these changes, and prints its notes and warnings.
    pub fn load(&self, file: Option<&Path>, schemes: &Schemes) -> Result<Scenario> {
        let mut overrides = self.set.clone();
        for sweep in &self.sweep {
            let (key, values) = sweep
                .split_once('=')
                .with_context(|| format!("--sweep {sweep}: expected KEY=A,B"))?;
            let value = |text: &str| text.trim().parse().unwrap_or(toml::Value::from(text.trim()));
            let list = values.parse().ok().filter(toml::Value::is_array);
            let list =
                list.unwrap_or_else(|| values.split(',').map(value).collect::<Vec<_>>().into());
            overrides.push(format!("sweep.{}={list}", key.trim()));
        }
        let scenario = Scenario::load(file, &overrides, &self.variant, schemes)?;
        scenario.remarks.notes.iter().for_each(|note| note!("{}", printable(note)));
        scenario.remarks.warnings.iter().for_each(output::warn);
        Ok(scenario)
    }
}

impl Outputs {
    /// Finds out before a long run whether its results could be kept.
    pub fn check(&self, file: Option<&Path>, scenario: &Scenario) -> Result<()> {
        for path in self.csv.iter().chain(&self.report) {
            let real = path.canonicalize().ok();
            let is_same = |input: &Path| real.is_some() && real == input.canonicalize().ok();
            if file.is_some_and(is_same) {
                bail!("{} is the scenario; write the results to another file", path.display());
            }
            if scenario.inputs().iter().any(|input| is_same(input)) {
                bail!("the scenario reads {}; write the results to another file", path.display());
            }
            let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
            let probe = match real {
                Some(_) => std::fs::File::options().append(true).open(path),
                None => tempfile::tempfile_in(folder.unwrap_or(Path::new("."))),
            };
            probe.with_context(|| format!("cannot write {}", path.display()))?;
        }
        Ok(())
    }

    pub fn write(&self, scenario: &Scenario, report: &Report, schemes: &Schemes) -> Result<()> {
        // The scenario's own warnings come first, and were printed before the run.
        report.warnings[scenario.remarks.warnings.len()..].iter().for_each(output::warn);
        // Each output is tried, so that one failure does not lose the results.
        let csv = self.csv.as_ref().map(|path| save(path, &report.csv()?));
        let page =
            self.report.as_ref().map(|path| save(path, report.html(scenario, schemes)?.as_bytes()));
        let printed = if self.json { output::json(report) } else { print(report) };
        csv.into_iter().chain(page).chain([printed]).collect()
    }
}

fn print(report: &Report) -> Result<()> {
    let labels = report.label_headings().into_iter().map(printable);
    let columns = report.columns().into_iter().map(|column| format!(">{}", column.heading));
    let headings: Vec<_> = labels.chain(columns).map(|heading| heading.to_uppercase()).collect();
    let mut table = Table::new(&headings.iter().map(String::as_str).collect::<Vec<_>>());
    report.rows().into_iter().for_each(|row| table.row(row));
    say!("{}\n{}\n\n{table}", printable(&report.title), report.extent())
}

fn save(path: &Path, bytes: &[u8]) -> Result<()> {
    std::fs::write(path, bytes).with_context(|| format!("cannot write {}", path.display()))
}

//! `hansel testbed`.

use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use indicatif::{ProgressBar, ProgressStyle};

use super::output::{self, counted, warn};
use super::sim::{Changes, Outputs};
use super::stop::Signals;
use super::table::Table;
use crate::Schemes;
use crate::input::text::printable;
use crate::lab::testbed::{
    Blueprint, Driver, Forecast, Testbed, measure, run_agent, run_gateway, settle,
};
use crate::lab::{Report, Run, Scenario};

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Start a scenario's routers, and leave them running for your own applications
    Up(Standing),
    /// Run a scenario's workload on real routers, and report as the simulator does
    ///
    /// If the scenario's testbed is up with the same settings, that one is measured. Otherwise
    /// each run gets a testbed of its own, which is removed afterwards.
    Run {
        #[command(flatten)]
        setup: Setup,
        #[command(flatten)]
        outputs: Outputs,
    },
    /// List the routers of a testbed that is up, with their hosts and pages, and its cut links
    Status {
        #[command(flatten)]
        testbed: Existing,
        /// Print JSON instead of text
        #[arg(long)]
        json: bool,
    },
    /// Remove a scenario's testbed, whichever options it was started with
    Down(Standing),
    /// Kill a router of a testbed that is up
    Stop(Router),
    /// Start a stopped router again, with an empty store
    Start(Router),
    /// Make a link of a testbed that is up lose every frame
    Cut(LinkEnds),
    /// Restore a link that was cut
    Restore(LinkEnds),
    /// Remove the testbed in a folder once standard input ends
    #[command(hide = true)]
    Sweep { folder: PathBuf },
    /// Offer the sockets and pages of a swarm's routers on this machine
    #[command(hide = true)]
    Relay { folder: PathBuf },
    /// Be the relay's other end, in a container on the swarm's manager
    #[command(hide = true)]
    Gateway,
    /// Run a router and its applications, in a container of a swarm
    #[command(hide = true)]
    Agent,
}

#[derive(clap::Args)]
struct Setup {
    /// The scenario
    scenario: PathBuf,
    /// What runs the routers [default: docker, or that of the testbed that is up]
    #[arg(long)]
    driver: Option<Driver>,
    /// The containers' image [default: one that is made of this program]
    #[arg(long, value_name = "NAME")]
    image: Option<String>,
    #[command(flatten)]
    changes: Changes,
}

#[derive(clap::Args)]
struct Standing {
    #[command(flatten)]
    setup: Setup,
    /// Print JSON instead of text
    #[arg(long)]
    json: bool,
}

#[derive(clap::Args)]
struct Existing {
    /// The scenario whose testbed is up
    scenario: PathBuf,
    /// Fail unless this runs its routers
    #[arg(long)]
    driver: Option<Driver>,
}

#[derive(clap::Args)]
struct Router {
    #[command(flatten)]
    testbed: Existing,
    /// The router's name
    router: String,
}

#[derive(clap::Args)]
struct LinkEnds {
    #[command(flatten)]
    testbed: Existing,
    /// The router at one end
    a: String,
    /// The router at the other
    b: String,
}

pub async fn run(args: Args, schemes: &Schemes) -> Result<()> {
    match args.command {
        Command::Up(args) => up(&args.setup, args.json, schemes).await,
        Command::Run { setup, outputs } => run_all(&setup, &outputs, schemes).await,
        Command::Status { testbed, json } => describe(&testbed.find()?, json).await,
        Command::Down(args) => down(&args.setup.scenario, args.json).await,
        Command::Stop(router) => router.set(false, "stopped").await,
        Command::Start(router) => router.set(true, "running").await,
        Command::Cut(link) => link.set(false, "cut").await,
        Command::Restore(link) => link.set(true, "whole").await,
        Command::Sweep { folder } => {
            io::copy(&mut io::stdin(), &mut io::sink())?;
            let Some(testbed) = Testbed::open(&folder)? else { return Ok(()) };
            testbed.remove().await.map(drop)
        }
        Command::Relay { folder } => Testbed::open(&folder)?.context("no testbed")?.relay().await,
        Command::Gateway => run_gateway().await,
        Command::Agent => Signals::catch()?.guard(run_agent()).await.unwrap_or(Ok(())),
    }
}

impl Setup {
    /// The driver, once it is known to work here and to hold the scenario.
    async fn prepare(
        &self,
        scenario: &mut Scenario,
        standing: Option<&Testbed>,
        schemes: &Schemes,
    ) -> Result<(Driver, Forecast)> {
        let driver = self.driver.or(standing.map(Testbed::driver)).unwrap_or(Driver::Docker);
        ensure!(
            self.image.is_none() || driver != Driver::Process,
            "--image needs --driver docker or swarm"
        );
        let forecast = Forecast::new(scenario, driver, schemes)?;
        // One that is up has shown that it works, and knows its swarm.
        if standing.is_none_or(|testbed| testbed.driver() != driver) {
            driver.check().await?;
        }
        forecast.warnings.iter().for_each(warn);
        scenario.remarks.warnings.extend_from_slice(&forecast.warnings);
        Ok((driver, forecast))
    }
}

async fn up(setup: &Setup, json: bool, schemes: &Schemes) -> Result<()> {
    let mut scenario = setup.changes.load(Some(&setup.scenario), schemes)?;
    let standing = Testbed::find(&setup.scenario)?;
    let (driver, _) = setup.prepare(&mut scenario, standing.as_ref(), schemes).await?;
    let plan = scenario.plan(scenario.jobs()[0], schemes)?;
    if let [first, _, ..] = &scenario.cases[..] {
        let (count, label) = (scenario.cases.len(), &first.label);
        warn(format!("of {count} cases this is `{label}`; choose one with --set or --variant"));
    }
    let blueprint = Blueprint::new(&plan);
    if let Some(testbed) = standing {
        let file = setup.scenario.display();
        let advice = format!("first run `hansel testbed down {file}`");
        ensure!(testbed.is_alive().await, "no router of {file}'s testbed is running; {advice}");
        let is_alike = testbed.driver() == driver && *testbed.blueprint() == blueprint;
        ensure!(is_alike, "{file} is up with other settings; {advice}");
        note!("It is up already.");
        return describe(&testbed, json).await;
    }

    let mut signals = Signals::catch()?;
    note!("Starting {}.", counted(plan.graph.nodes.len() as u64, "router"));
    let testbed = Testbed::standing(&setup.scenario, blueprint, driver).await?;
    let started = signals.guard(async {
        testbed.start(setup.image.as_deref()).await?.iter().for_each(warn);
        settle(&testbed, &plan).await.iter().for_each(warn);
        Ok(())
    });
    match started.await.unwrap_or_else(|stopped| Err(stopped.into())) {
        Ok(()) => describe(&testbed, json).await,
        failure => failure.and(remove(testbed).await),
    }
}

async fn describe(testbed: &Testbed, json: bool) -> Result<()> {
    let (routers, compose_file) = (testbed.list().await, testbed.compose_file());
    if json {
        return output::json(&serde_json::json!({
            "driver": testbed.driver(),
            "folder": testbed.folder().to_string_lossy(),
            "compose_file": compose_file.as_deref().map(Path::to_string_lossy),
            "routers": routers,
            "cut_links": testbed.cut_links(),
        }));
    }
    let mut table = Table::new(&["ROUTER", "STATE", "HOST", "PAGE", "CONNECT"]);
    for router in routers {
        let state = match (router.running, router.lost) {
            (true, _) => "running",
            (_, true) => "lost",
            _ => "stopped",
        };
        let [host, page] = [router.host, router.page].map(|it| it.unwrap_or_else(|| "-".into()));
        table.row([router.name, state.into(), host, page, router.connect]);
    }
    say!("{table}\n")?;
    for [a, b] in testbed.cut_links() {
        say!("The link between {} and {} is cut.", printable(a), printable(b))?;
    }
    say!("Applications reach a router with NDN_CLIENT_TRANSPORT or --connect.")?;
    match compose_file {
        Some(file) => say!("The Compose file is {}.", printable(&file.to_string_lossy())),
        None => {
            say!("Settings and logs are in {}.", printable(&testbed.folder().to_string_lossy()))
        }
    }
}

async fn run_all(setup: &Setup, outputs: &Outputs, schemes: &Schemes) -> Result<()> {
    let mut scenario = setup.changes.load(Some(&setup.scenario), schemes)?;
    outputs.check(Some(&setup.scenario), &scenario)?;
    let mut standing = Testbed::find(&setup.scenario)?;
    let (driver, forecast) = setup.prepare(&mut scenario, standing.as_ref(), schemes).await?;
    let jobs = scenario.jobs();
    if let Some(testbed) = &standing {
        let is_alike = *testbed.blueprint() == Blueprint::new(&scenario.plan(jobs[0], schemes)?);
        if !testbed.is_alive().await {
            standing = None;
        } else if is_alike && jobs.len() == 1 && testbed.driver() == driver && setup.image.is_none()
        {
            note!("Measuring the testbed that is up.");
        } else {
            warn("the testbed that is up is left alone: this needs other settings or several runs");
            standing = None;
        }
    }

    let mut signals = Signals::catch()?;
    let span = output::span(forecast.duration.as_secs().saturating_mul(1000));
    note!("{} in real time will take about {span}.", counted(jobs.len() as u64, "run"));
    let style = ProgressStyle::with_template("{wide_bar} {human_pos} of {human_len} requests")?;
    let bar = ProgressBar::new(scenario.requests).with_style(style);
    let (progress, mut runs) = (&|requests| bar.inc(requests), Vec::new());
    for job in jobs {
        let plan = scenario.plan(job, schemes)?;
        let metrics = match &standing {
            Some(testbed) => signals.guard(measure(testbed, &plan, progress)).await,
            None => {
                let testbed = Testbed::temporary(Blueprint::new(&plan), driver).await?;
                let metrics = signals.guard(async {
                    testbed.start(setup.image.as_deref()).await?.iter().for_each(warn);
                    measure(&testbed, &plan, progress).await
                });
                let metrics = metrics.await;
                // What was measured is worth having even if something is left behind.
                let _ = remove(testbed).await;
                metrics
            }
        };
        runs.push(Run::new(&scenario, job, metrics??));
    }
    bar.finish_and_clear();
    outputs.write(&scenario, &Report::new(&scenario, driver.name(), runs), schemes)
}

async fn down(scenario: &Path, json: bool) -> Result<()> {
    let removed = match Testbed::find(scenario)? {
        Some(testbed) => Some(testbed.remove().await?),
        None => Testbed::remove_remains(scenario).await?,
    };
    let removed = removed.inspect(|warnings| warnings.iter().for_each(warn)).is_some();
    let file = printable(&scenario.to_string_lossy());
    match removed {
        _ if json => output::json(&serde_json::json!({ "removed": removed })),
        true => say!("Removed the testbed of {file}."),
        false => say!("No testbed of {file} is up."),
    }
}

impl Router {
    async fn set(&self, up: bool, state: &str) -> Result<()> {
        let changed = self.testbed.find()?.set_router(&self.router, up).await?;
        tell(&self.router, changed, state)
    }
}

impl LinkEnds {
    async fn set(&self, up: bool, state: &str) -> Result<()> {
        let changed = self.testbed.find()?.set_link([&self.a, &self.b], up).await?;
        tell(&format!("The link between {} and {}", self.a, self.b), changed, state)
    }
}

impl Existing {
    fn find(&self) -> Result<Testbed> {
        let file = self.scenario.display();
        let absent =
            || format!("no testbed of {file} is up; start it with `hansel testbed up {file}`");
        let testbed = Testbed::find(&self.scenario)?.with_context(absent)?;
        let (driver, name) = (testbed.driver(), testbed.driver().name());
        ensure!(self.driver.is_none_or(|it| it == driver), "{file} is up with --driver {name}");
        Ok(testbed)
    }
}

/// For where another outcome matters more than this one.
async fn remove(testbed: Testbed) -> Result<()> {
    let removed = testbed.remove().await.map(|warnings| warnings.iter().for_each(warn));
    removed.inspect_err(|error| warn(format!("the testbed was not removed: {error:#}")))
}

fn tell(subject: &str, changed: bool, state: &str) -> Result<()> {
    say!("{} {} {state}.", printable(subject), if changed { "is now" } else { "was already" })
}

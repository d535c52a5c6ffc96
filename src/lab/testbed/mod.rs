//! Testbeds: a plan on real daemons, as processes on loopback, or as containers here or on a swarm.
//!
//! All that a testbed consists of is recorded in its folder, so one command can bring it up and
//! others can change and remove it. All drivers put each daemon's Unix socket in that folder,
//! and the routers are read through those alone.

mod blueprint;
mod compose;
mod docker;
mod driver;
mod experiment;
mod folder;
mod forecast;
mod host;
mod image;
mod process;
mod spawn;
mod swarm;
mod traffic;

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use nix::unistd::gethostname;
use serde::Serialize;
use tokio::net::UnixStream;
use tokio::time::sleep;

use super::plan::Target;
pub(crate) use blueprint::Blueprint;
use docker::Docker;
pub(crate) use driver::Driver;
pub(crate) use experiment::{measure, settle};
use folder::{Folder, Record};
pub(crate) use forecast::Forecast;
use process::Processes;
use spawn::Sweeper;
use swarm::{Hosts, Swarm};
pub(crate) use swarm::{run_agent, run_gateway};

/// How long a daemon may take to open or close its socket.
const PATIENCE: Duration = Duration::from_secs(60);

impl Driver {
    /// Fails if this host lacks what the driver needs.
    pub async fn check(self) -> Result<()> {
        match self {
            Self::Docker => docker::find_compose().await.map(drop),
            Self::Process => Ok(()),
            Self::Swarm => Hosts::from_environment().await.check_manager().await,
        }
    }

    async fn record(self, blueprint: Blueprint, has_pages: bool) -> Record {
        let hosts = if self == Self::Swarm { Some(Hosts::from_environment().await) } else { None };
        Record { driver: self, has_pages, hosts, blueprint }
    }
}

enum Engine {
    Docker(Docker),
    Process(Processes),
    Swarm(Swarm),
}

pub(crate) struct Testbed {
    folder: Folder,
    record: Record,
    engine: Engine,
    /// A testbed that has one ends with this process.
    sweeper: Option<Sweeper>,
}

/// A router or a producer's host, as a user finds it.
#[derive(Serialize)]
pub(crate) struct Listing {
    pub name: String,
    pub connect: String,
    pub container: Option<String>,
    pub service: Option<String>,
    pub host: Option<String>,
    pub page: Option<String>,
    pub running: bool,
    /// Its container or its host has died, so `start` will not bring it back.
    pub lost: bool,
}

impl Testbed {
    /// Claims a folder for a testbed that ends with this process.
    pub async fn temporary(blueprint: Blueprint, driver: Driver) -> Result<Self> {
        let record = driver.record(blueprint, false).await;
        let mut testbed = Self::create(Folder::temporary()?, record, true)?;
        let sweeper = Sweeper::start(testbed.folder.path());
        testbed.sweeper = Some(sweeper.inspect_err(|_| _ = testbed.folder.remove())?);
        Ok(testbed)
    }

    /// Claims the folder for a scenario's testbed, which stays until it is removed.
    pub async fn standing(scenario: &Path, blueprint: Blueprint, driver: Driver) -> Result<Self> {
        Self::create(Folder::of(scenario)?, driver.record(blueprint, true).await, false)
    }

    /// The standing testbed of a scenario, if it has one.
    pub fn find(scenario: &Path) -> Result<Option<Self>> {
        Self::open(Folder::of(scenario)?.path())
    }

    /// The testbed in a folder, if there is one.
    pub fn open(path: &Path) -> Result<Option<Self>> {
        let folder = Folder::at(path);
        Ok(folder.record()?.map(|record| Self::new(folder, record, false)))
    }

    /// Removes what Docker still has of a testbed whose folder is gone, as after a reboot.
    /// Returns warnings if there was anything.
    pub async fn remove_remains(scenario: &Path) -> Result<Option<Vec<String>>> {
        let folder = Folder::of(scenario)?;
        let (docker, swarm) =
            (Docker::new(&folder), Swarm::new(&folder, Hosts::from_environment().await));
        if swarm.has_remains().await {
            swarm.remove().await.map(Some)
        } else if docker.has_remains().await {
            docker.remove().await.map(|()| Some(Vec::new()))
        } else {
            Ok(None)
        }
    }

    /// Carries this machine's connections to a swarm, for as long as that can be reached.
    pub async fn relay(&self) -> Result<()> {
        let image = std::fs::read_to_string(self.folder.image_name())?;
        swarm::run_relay(&self.folder, &self.record, &image).await
    }

    fn create(folder: Folder, record: Record, is_temporary: bool) -> Result<Self> {
        folder.create(&record)?;
        Ok(Self::new(folder, record, is_temporary))
    }

    fn new(folder: Folder, record: Record, is_temporary: bool) -> Self {
        let engine = match record.driver {
            Driver::Docker => Engine::Docker(Docker::new(&folder)),
            Driver::Process => Engine::Process(Processes::new(&folder, is_temporary)),
            Driver::Swarm => Engine::Swarm(Swarm::new(&folder, record.hosts())),
        };
        Self { folder, record, engine, sweeper: None }
    }

    pub const fn driver(&self) -> Driver {
        self.record.driver
    }

    pub const fn blueprint(&self) -> &Blueprint {
        &self.record.blueprint
    }

    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    pub fn compose_file(&self) -> Option<PathBuf> {
        (self.driver() != Driver::Process).then(|| self.folder.compose_file())
    }

    /// False for a folder that has outlasted all its daemons, as it may a reboot.
    pub async fn is_alive(&self) -> bool {
        self.list().await.iter().any(|node| node.running)
    }

    pub async fn list(&self) -> Vec<Listing> {
        let (here, mut all) =
            (gethostname().ok().and_then(|name| name.into_string().ok()), Vec::new());
        for (index, node) in self.blueprint().nodes.iter().enumerate() {
            all.push(Listing {
                name: node.name.clone(),
                connect: format!("unix://{}", self.socket(index).display()),
                container: None,
                service: None,
                host: here.clone(),
                page: self.folder.page(&self.record, index).map(|page| format!("http://{page}/")),
                running: self.driver() != Driver::Swarm && self.is_running(index).await,
                lost: false,
            });
        }
        let listed = all.iter_mut().zip(&self.blueprint().nodes);
        match &self.engine {
            Engine::Docker(docker) => {
                listed.for_each(|(it, node)| it.container = Some(docker.container(&node.id)))
            }
            Engine::Process(_) => {}
            Engine::Swarm(swarm) => {
                let (states, tasks) =
                    tokio::join!(swarm.states(self.blueprint()), swarm.tasks(self.blueprint()));
                let mut tasks = tasks.into_iter().flatten();
                for ((it, node), state) in listed.zip(states) {
                    it.service = Some(swarm.service(&node.id));
                    it.host = tasks.next().flatten().map(|task| task.host);
                    (it.running, it.lost) = (state == Some(true), state.is_none());
                }
            }
        }
        all
    }

    /// The names at the ends of each link that is cut.
    pub fn cut_links(&self) -> Vec<[&str; 2]> {
        let Blueprint { nodes, wires, .. } = self.blueprint();
        let cut = (0..wires.len()).filter(|&wire| self.folder.is_cut(wire));
        cut.map(|wire| wires[wire].ends.map(|end| &*nodes[end].name)).collect()
    }

    /// Starts all daemons, waits until they listen, and returns warnings. Without an `image`,
    /// Docker gets one that is made of this program.
    pub async fn start(&self, image: Option<&str>) -> Result<Vec<String>> {
        let blueprint = self.blueprint();
        let addresses = match &self.engine {
            Engine::Docker(docker) => docker.addresses(blueprint.nodes.len()).await?,
            // Those of a swarm are for its pages.
            Engine::Process(_) | Engine::Swarm(_) => process::addresses()?,
        };
        self.folder.furnish(&self.record, addresses.first)?;
        match &self.engine {
            Engine::Docker(docker) => docker.start_all(blueprint, &addresses, image).await?,
            Engine::Process(processes) => {
                blueprint.nodes.iter().try_for_each(|node| processes.start(&node.id))?;
            }
            Engine::Swarm(swarm) => return swarm.deploy(blueprint, image).await,
        }
        for node in 0..blueprint.nodes.len() {
            self.await_running(node, true).await?;
        }
        Ok(Vec::new())
    }

    /// Starts or kills the router of this name. Returns whether that changed anything.
    pub async fn set_router(&self, name: &str, up: bool) -> Result<bool> {
        self.set(Target::Router(self.blueprint().node(name)?), up).await
    }

    /// Restores or cuts the link between two routers. Returns whether that changed anything.
    pub async fn set_link(&self, ends: [&str; 2], up: bool) -> Result<bool> {
        self.set(Target::Link(self.blueprint().wire(ends)?), up).await
    }

    /// Ends the daemons, removes all that the testbed made, and returns warnings.
    pub async fn remove(self) -> Result<Vec<String>> {
        let mut warnings = Vec::new();
        match &self.engine {
            Engine::Docker(docker) => docker.remove().await?,
            Engine::Process(processes) => {
                processes.end_children();
                for node in 0..self.blueprint().nodes.len() {
                    self.set(Target::Router(node), false).await?;
                }
            }
            Engine::Swarm(swarm) => warnings = swarm.remove().await?,
        }
        self.folder.remove().map(|()| warnings)
    }

    /// Does `work`, unless a part of a swarm dies first.
    async fn guard<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        match &self.engine {
            Engine::Swarm(swarm) => swarm.guard(self.blueprint(), work).await,
            _ => work.await,
        }
    }

    async fn set(&self, target: Target, up: bool) -> Result<bool> {
        match target {
            Target::Router(node) => self.set_running(node, up).await,
            Target::Link(wire) if !self.folder.set_cut(&self.record, wire, !up)? => Ok(false),
            Target::Link(wire) => {
                let reloaded = self.reload(self.blueprint().wires[wire].ends[0]).await;
                // The link is as it was, and must be listed so.
                reloaded.inspect_err(|_| _ = self.folder.set_cut(&self.record, wire, up))?;
                Ok(true)
            }
        }
    }

    async fn set_running(&self, node: usize, up: bool) -> Result<bool> {
        match (&self.engine, up) {
            (Engine::Swarm(swarm), _) => {
                return swarm.set_running(&self.blueprint().nodes[node], up).await;
            }
            _ if self.is_running(node).await == up => return Ok(false),
            (Engine::Docker(docker), true) => docker.start(self.id(node)).await?,
            (Engine::Docker(docker), false) => docker.kill(self.id(node)).await?,
            (Engine::Process(processes), true) => processes.start(self.id(node))?,
            (Engine::Process(processes), false) => processes.kill(self.id(node)).await?,
        }
        self.await_running(node, up).await.map(|()| true)
    }

    async fn reload(&self, node: usize) -> Result<()> {
        match &self.engine {
            Engine::Swarm(swarm) => swarm.configure(&self.blueprint().nodes[node]).await,
            _ if !self.is_running(node).await => Ok(()),
            Engine::Docker(docker) => docker.reload(self.id(node)).await,
            Engine::Process(processes) => processes.reload(self.id(node)).await,
        }
    }

    async fn await_running(&self, node: usize, wanted: bool) -> Result<()> {
        let (started, name) = (Instant::now(), &self.blueprint().nodes[node].name);
        while self.is_running(node).await != wanted {
            let last_words = match &self.engine {
                Engine::Docker(docker) if wanted => docker.last_words(self.id(node)).await,
                Engine::Process(processes) if wanted => processes.last_words(self.id(node)),
                _ => None,
            };
            if let Some(words) = last_words {
                bail!("{name} did not start: {words}");
            }
            match started.elapsed() > PATIENCE {
                true if wanted => bail!("{name} did not open {}", self.socket(node).display()),
                true => bail!("{name} did not stop"),
                false => sleep(Duration::from_millis(10)).await,
            }
        }
        Ok(())
    }

    /// Not for a swarm, whose sockets are the relay's.
    async fn is_running(&self, node: usize) -> bool {
        // A daemon whose backlog is full is still there.
        let connection = UnixStream::connect(self.socket(node)).await;
        connection.err().is_none_or(|error| error.kind() == ErrorKind::WouldBlock)
    }

    fn id(&self, node: usize) -> &str {
        &self.blueprint().nodes[node].id
    }

    fn socket(&self, node: usize) -> PathBuf {
        self.folder.socket(self.id(node))
    }
}

//! Testbeds: a plan on real daemons, as processes on loopback or as containers.
//!
//! All that a testbed consists of is recorded in its folder, so one command can bring it up and
//! others can change and remove it. Both drivers put each daemon's Unix socket in that folder,
//! and the workload reaches the routers through those alone.

mod blueprint;
mod compose;
mod docker;
mod driver;
mod experiment;
mod folder;
mod forecast;
mod process;
mod spawn;
mod traffic;

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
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

/// How long a daemon may take to open or close its socket.
const PATIENCE: Duration = Duration::from_secs(60);

impl Driver {
    /// Fails if this host lacks what the driver needs.
    pub async fn check(self) -> Result<()> {
        match self {
            Self::Docker => docker::find_compose().await.map(drop),
            Self::Process => Ok(()),
        }
    }
}

enum Engine {
    Docker(Docker),
    Process(Processes),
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
    pub running: bool,
}

impl Testbed {
    /// Claims a folder for a testbed that ends with this process.
    pub fn temporary(blueprint: Blueprint, driver: Driver) -> Result<Self> {
        let mut testbed = Self::create(Folder::temporary()?, Record { driver, blueprint }, true)?;
        let sweeper = Sweeper::start(testbed.folder.path());
        testbed.sweeper = Some(sweeper.inspect_err(|_| _ = testbed.folder.remove())?);
        Ok(testbed)
    }

    /// Claims the folder for a scenario's testbed, which stays until it is removed.
    pub fn standing(scenario: &Path, blueprint: Blueprint, driver: Driver) -> Result<Self> {
        Self::create(Folder::of(scenario)?, Record { driver, blueprint }, false)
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
    /// Returns whether there was anything.
    pub async fn remove_remains(scenario: &Path) -> Result<bool> {
        let docker = Docker::new(&Folder::of(scenario)?);
        let has_remains = docker.has_remains().await;
        if has_remains {
            docker.remove().await?;
        }
        Ok(has_remains)
    }

    fn create(folder: Folder, record: Record, is_temporary: bool) -> Result<Self> {
        folder.create(&record)?;
        Ok(Self::new(folder, record, is_temporary))
    }

    fn new(folder: Folder, record: Record, is_temporary: bool) -> Self {
        let engine = match record.driver {
            Driver::Docker => Engine::Docker(Docker::new(&folder)),
            Driver::Process => Engine::Process(Processes::new(&folder, is_temporary)),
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
        (self.driver() == Driver::Docker).then(|| self.folder.compose_file())
    }

    /// False for a folder that has outlasted all its daemons, as it may a reboot.
    pub async fn is_alive(&self) -> bool {
        self.list().await.iter().any(|node| node.running)
    }

    pub async fn list(&self) -> Vec<Listing> {
        let mut all = Vec::new();
        for (index, node) in self.blueprint().nodes.iter().enumerate() {
            all.push(Listing {
                name: node.name.clone(),
                connect: format!("unix://{}", self.socket(index).display()),
                container: match &self.engine {
                    Engine::Docker(docker) => Some(docker.container(&node.id)),
                    Engine::Process(_) => None,
                },
                running: self.is_running(index).await,
            });
        }
        all
    }

    /// Starts all daemons and waits until they listen. Without an `image`, Docker gets one that
    /// is made of this program.
    pub async fn start(&self, image: Option<&str>) -> Result<()> {
        let blueprint = self.blueprint();
        let addresses = match &self.engine {
            Engine::Docker(docker) => docker.addresses(blueprint.nodes.len()).await?,
            Engine::Process(_) => process::addresses()?,
        };
        self.folder.furnish(&self.record, addresses.first)?;
        match &self.engine {
            Engine::Docker(docker) => docker.start_all(blueprint, &addresses, image).await?,
            Engine::Process(processes) => {
                blueprint.nodes.iter().try_for_each(|node| processes.start(&node.id))?;
            }
        }
        for node in 0..blueprint.nodes.len() {
            self.await_running(node, true).await?;
        }
        Ok(())
    }

    /// Starts or kills the router of this name. Returns whether that changed anything.
    pub async fn set_router(&self, name: &str, up: bool) -> Result<bool> {
        self.set(Target::Router(self.blueprint().node(name)?), up).await
    }

    /// Restores or cuts the link between two routers. Returns whether that changed anything.
    pub async fn set_link(&self, ends: [&str; 2], up: bool) -> Result<bool> {
        self.set(Target::Link(self.blueprint().wire(ends)?), up).await
    }

    /// Ends the daemons and removes all that the testbed made.
    pub async fn remove(self) -> Result<()> {
        match &self.engine {
            Engine::Docker(docker) => docker.remove().await?,
            Engine::Process(processes) => {
                processes.end_children();
                for node in 0..self.blueprint().nodes.len() {
                    self.set(Target::Router(node), false).await?;
                }
            }
        }
        self.folder.remove()
    }

    async fn set(&self, target: Target, up: bool) -> Result<bool> {
        match target {
            Target::Router(node) if self.is_running(node).await == up => return Ok(false),
            Target::Router(node) => {
                match (&self.engine, up) {
                    (Engine::Docker(docker), true) => docker.start(self.id(node)).await?,
                    (Engine::Docker(docker), false) => docker.kill(self.id(node)).await?,
                    (Engine::Process(processes), true) => processes.start(self.id(node))?,
                    (Engine::Process(processes), false) => processes.kill(self.id(node)).await?,
                }
                self.await_running(node, up).await?;
            }
            Target::Link(wire) => {
                if !self.folder.set_cut(&self.record, wire, !up)? {
                    return Ok(false);
                }
                let node = self.blueprint().wires[wire].ends[0];
                match &self.engine {
                    _ if !self.is_running(node).await => {}
                    Engine::Docker(docker) => docker.reload(self.id(node)).await?,
                    Engine::Process(processes) => processes.reload(self.id(node)).await?,
                }
            }
        }
        Ok(true)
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

//! A testbed's stack, from its deployment to its removal.

use std::cell::RefCell;
use std::fs::{self, File};
use std::process::Child;
use std::time::{Duration, Instant};

use anyhow::{Context, Error, Result, anyhow, bail, ensure};
use nix::sys::signal::Signal;
use tokio::net::UnixStream;
use tokio::task::JoinSet;
use tokio::time::sleep;

use super::hosts::Hosts;
use super::protocol::{Lost, Order, order};
use super::stack;
use crate::lab::testbed::blueprint::{Blueprint, Node};
use crate::lab::testbed::folder::{Folder, write};
use crate::lab::testbed::host::{CONTAINERS, IMAGES, Kind, NETWORKS, ending, label, text};
use crate::lab::testbed::{image, spawn};

const SERVICES: Kind = [&["service", "ls"], &["service", "rm"]];
const CONFIGS: Kind = [&["config", "ls"], &["config", "rm"]];
const SECRETS: Kind = [&["secret", "ls"], &["secret", "rm"]];
/// How long a task may wait for a host, and the tasks that were removed for their end.
const PATIENCE: Duration = Duration::from_secs(60);
const POLL: Duration = Duration::from_millis(500);

pub struct Swarm {
    folder: Folder,
    stack: String,
    hosts: Hosts,
    /// If this process has started it.
    relay: RefCell<Option<Child>>,
}

/// A container, as the manager knows it.
pub struct Task {
    service: String,
    /// Empty until it has been placed.
    pub host: String,
    state: String,
    error: String,
    is_host_down: bool,
}

impl Task {
    fn has_ended(&self) -> bool {
        let ends = ["complete", "failed", "shutdown", "rejected", "orphaned", "remove"];
        self.is_host_down || ends.contains(&&*self.state)
    }
}

impl Swarm {
    pub fn new(folder: &Folder, hosts: Hosts) -> Self {
        Self { folder: folder.clone(), stack: folder.name(), hosts, relay: RefCell::default() }
    }

    pub fn service(&self, id: &str) -> String {
        stack::service(&self.stack, id)
    }

    /// Returns warnings, once every agent answers.
    pub async fn deploy(&self, blueprint: &Blueprint, image: Option<&str>) -> Result<Vec<String>> {
        // Swarm tries to pull every image, and nobody can offer one under this name.
        let own = format!("hansel.invalid/{}", self.stack);
        let (reached, avoided) =
            if image.is_none() { self.hosts.divide().await? } else { Default::default() };
        let (file, image) = (self.folder.compose_file(), image.unwrap_or(&own));
        write(&self.folder.image_name(), image)?;
        if !reached.is_empty() {
            image::load(&self.folder, image, &reached).await?;
        }
        write(&file, &stack::file(&self.stack, image, blueprint, &avoided))?;
        let deploy = ["stack", "deploy", "--resolve-image", "never", "--with-registry-auth"];
        self.hosts.manager.run(&[&deploy[..], &["-c", text(&file)?, &self.stack]].concat()).await?;
        self.await_tasks(blueprint).await?;

        // A name takes a moment to become known on all hosts, and the gateway may need a pull.
        let answered = async {
            let started = Instant::now();
            while let Some(index) = self.states(blueprint).await.iter().position(Option::is_none) {
                ensure!(started.elapsed() < PATIENCE, Lost(index));
                sleep(POLL).await;
            }
            Ok(())
        };
        self.guard(blueprint, answered).await?;
        Ok(avoided.iter().filter(|member| member.is_ready).map(|it| it.left_out()).collect())
    }

    /// A pull takes as long as it takes, but a task that no host can take is not waited for.
    async fn await_tasks(&self, blueprint: &Blueprint) -> Result<()> {
        let started = Instant::now();
        loop {
            let (tasks, mut are_running) = (self.tasks(blueprint).await?, true);
            let is_late = started.elapsed() > PATIENCE;
            for (node, task) in blueprint.nodes.iter().zip(tasks) {
                match task {
                    Some(task) if task.has_ended() || (is_late && task.host.is_empty()) => {
                        bail!("{} did not start: {}", node.name, self.explain(&task).await);
                    }
                    None if is_late => bail!("Swarm has made no container for {}", node.name),
                    task => are_running &= task.is_some_and(|task| task.state == "running"),
                }
            }
            if are_running {
                return Ok(());
            }
            sleep(POLL).await;
        }
    }

    /// For each node: whether its router is running, if its agent answers.
    pub async fn states(&self, blueprint: &Blueprint) -> Vec<Option<bool>> {
        let mut states = vec![None; blueprint.nodes.len()];
        if self.ensure_relay().await.is_ok() {
            let ask = |(index, node): (usize, &Node)| {
                let socket = self.folder.agent(&node.id);
                async move { (index, order(&socket, &Order::Report).await.ok().map(|it| it.0)) }
            };
            let asking: JoinSet<_> = blueprint.nodes.iter().enumerate().map(ask).collect();
            for (index, answer) in asking.join_all().await {
                states[index] = answer.and_then(Result::ok);
            }
        }
        states
    }

    /// Starts or kills a router. Returns whether that changed anything.
    pub async fn set_running(&self, node: &Node, up: bool) -> Result<bool> {
        let was_up = self.order(node, &Order::Report).await?;
        self.order(node, if up { &Order::Start } else { &Order::Kill }).await?;
        Ok(was_up != up)
    }

    pub async fn configure(&self, node: &Node) -> Result<()> {
        let settings = fs::read_to_string(self.folder.config(&node.id))?;
        self.order(node, &Order::Configure(settings)).await.map(drop)
    }

    async fn order(&self, node: &Node, what: &Order) -> Result<bool> {
        self.ensure_relay().await?;
        let Ok((answer, _)) = order(&self.folder.agent(&node.id), what).await else {
            return Err(self.loss(node).await);
        };
        let (name, service) = (&node.name, self.service(&node.id));
        answer.map_err(|why| anyhow!("{name}: {why}; see `docker service logs {service}`"))
    }

    /// Does a run's `work`, unless a container or its host dies first. The error then says which.
    pub async fn guard<T>(
        &self,
        blueprint: &Blueprint,
        work: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        self.ensure_relay().await?;
        let watch = async {
            loop {
                let tasks = self.tasks(blueprint).await.unwrap_or_default();
                match tasks.iter().position(|task| task.as_ref().is_none_or(Task::has_ended)) {
                    Some(index) => return Lost(index),
                    None => sleep(Duration::from_secs(5)).await,
                }
            }
        };
        let Lost(index) = tokio::select! {
            lost = watch => lost,
            outcome = work => match outcome {
                Ok(done) => return Ok(done),
                Err(error) => error.downcast()?,
            }
        };
        Err(self.loss(&blueprint.nodes[index]).await)
    }

    /// Why a node's agent does not answer.
    async fn loss(&self, node: &Node) -> Error {
        let why = match self.all_tasks().await.map(|tasks| self.task_of(node, tasks)) {
            Err(error) => format!("the swarm's manager cannot be asked ({error:#})"),
            Ok(None) => "its service has been removed".into(),
            Ok(Some(task)) if task.has_ended() => self.explain(&task).await,
            Ok(Some(_)) if !self.has_relay().await => self.relay_failure().to_string(),
            Ok(Some(Task { host, .. })) => format!(
                "its container on the host {host} does not answer; that host may have died, or \
                 the overlay network's ports (7946, and 4789 for UDP) may be closed"
            ),
        };
        anyhow!("{} is lost: {why}", node.name)
    }

    async fn explain(&self, Task { service, host, state, error, is_host_down }: &Task) -> String {
        if *is_host_down {
            return format!("its host {host} is down");
        } else if host.is_empty() {
            return format!("no host takes it ({error})");
        }
        let logs = ["service", "logs", "--raw", "--tail", "8", service];
        let log = if state == "failed" { self.hosts.manager.log(&logs).await } else { None };
        let log = log.unwrap_or_default();
        let is_complaint = |line: &&str| line.starts_with("hansel:") || line.contains("error:");
        let said = log
            .lines()
            .find(is_complaint)
            .or(Some(error).filter(|it| !it.is_empty()).map(|it| &**it));
        format!("its container on the host {host} has ended ({})", said.unwrap_or(state))
    }

    /// For each node.
    pub async fn tasks(&self, blueprint: &Blueprint) -> Result<Vec<Option<Task>>> {
        let mut all = self.all_tasks().await?;
        let mut of = |service: String| {
            let found = all.iter().position(|task| task.service == service)?;
            Some(all.remove(found))
        };
        Ok(blueprint.nodes.iter().map(|node| of(self.service(&node.id))).collect())
    }

    fn task_of(&self, node: &Node, tasks: Vec<Task>) -> Option<Task> {
        let service = self.service(&node.id);
        tasks.into_iter().find(|task| task.service == service)
    }

    async fn all_tasks(&self) -> Result<Vec<Task>> {
        let members = self.hosts.members().await?;
        let format = "{{.Name}}|{{.Node}}|{{.CurrentState}}|{{.Error}}";
        let list = ["stack", "ps", "--no-trunc", "--format", format, &self.stack];
        let listed = match self.hosts.manager.ask(&list).await {
            Err(error) if error.to_string().to_lowercase().contains("nothing found") => {
                String::new()
            }
            listed => listed?,
        };
        let task = |line: &str| {
            let [name, host, state, error] = Vec::from_iter(line.splitn(4, '|')).try_into().ok()?;
            // A host that has left and joined again is listed twice.
            let is_ready = members.iter().any(|member| member.name == host && member.is_ready);
            Some(Task {
                service: name.split('.').next()?.into(),
                host: host.into(),
                state: state.split(' ').next()?.to_lowercase(),
                error: error.trim_matches('"').into(),
                is_host_down: !host.is_empty() && !is_ready,
            })
        };
        Ok(listed.lines().filter_map(task).collect())
    }

    async fn has_relay(&self) -> bool {
        UnixStream::connect(self.folder.relay()).await.is_ok()
    }

    /// Starts the relay unless it runs. It ends when the connection to the manager breaks.
    async fn ensure_relay(&self) -> Result<()> {
        if self.has_relay().await {
            return Ok(());
        }
        let mut command = spawn::detached(spawn::this_program());
        command.args(["testbed", "relay"]).arg(self.folder.path()).current_dir("/");
        let relay = command.stderr(File::create(self.folder.relay_log())?).spawn();
        let relay = relay.context("cannot start this program a second time")?;
        self.relay.replace(Some(relay)).into_iter().for_each(spawn::end);
        while !self.has_relay().await {
            let status = self.relay.borrow_mut().as_mut().map(Child::try_wait);
            if !matches!(status, Some(Ok(None))) {
                return Err(self.relay_failure());
            }
            sleep(Duration::from_millis(10)).await;
        }
        Ok(())
    }

    fn relay_failure(&self) -> Error {
        let log = fs::read_to_string(self.folder.relay_log()).unwrap_or_default();
        anyhow!("the way in through the manager has failed ({})", ending(&log))
    }

    pub async fn has_remains(&self) -> bool {
        self.hosts.manager.find(SECRETS, &self.stack).await.is_ok_and(|found| !found.is_empty())
    }

    /// Goes by labels, so it needs no stack file. Returns a warning for each host that it cannot clear.
    pub async fn remove(&self) -> Result<Vec<String>> {
        self.relay.take().into_iter().for_each(spawn::end);
        spawn::signal_listener(&self.folder.relay(), Signal::SIGKILL).await?;
        let (Hosts { manager, others }, stack) = (&self.hosts, &self.stack);
        self.hosts.check_manager().await?;
        manager.sweep(&[SERVICES], stack).await?;
        let started = Instant::now();
        while self.all_tasks().await?.iter().any(|task| !task.has_ended()) {
            if started.elapsed() > PATIENCE {
                break;
            }
            sleep(POLL).await;
        }
        manager.sweep(&[SERVICES, CONTAINERS, NETWORKS, CONFIGS, IMAGES, SECRETS], stack).await?;
        let mut warnings = Vec::new();
        for host in others {
            let clear = async {
                host.ask(&["version"]).await?;
                host.sweep(&[CONTAINERS, IMAGES], stack).await
            };
            // A deployment that has not come as far as its image has left nothing there.
            let failure = clear.await.err().filter(|_| self.folder.image_name().exists());
            warnings.extend(failure.map(|error| {
                let (name, label) = (host.name(), label(stack));
                format!("the engine `{name}` may keep what has the label {label}: {error:#}")
            }));
        }
        Ok(warnings)
    }
}

//! The Docker driver. Compose brings the containers up; single ones are then addressed by
//! name, which is quicker.

use std::collections::BTreeSet;
use std::fs::{self, Permissions};
use std::net::{Ipv4Addr, SocketAddrV4};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Stdio;

use anyhow::{Context, Result, anyhow, bail, ensure};
use tokio::process::Command;

use super::blueprint::Addresses;
use super::folder::{make_folder, write};
use super::{Blueprint, Folder, compose, spawn};
use crate::config::FaceUri;

const ADVICE: &str = "--driver process runs the same scenario without Docker";
const PROGRAM: &str = "/usr/local/bin/hansel";

pub struct Docker {
    folder: Folder,
    /// The name of the Compose project, and of the image that is made for it.
    project: String,
}

/// The words that start Compose, as a plug-in or as a program of its own.
pub async fn find_compose() -> Result<&'static [&'static str]> {
    let server = docker(&["version", "--format", "{{.Server.Version}}"]).await;
    server.map_err(|error| anyhow!("Docker is not available ({error:#}); {ADVICE}"))?;
    for words in [&["docker", "compose"][..], &["docker-compose"]] {
        if output(&[words, &["version", "--short"]].concat()).await.is_ok() {
            return Ok(words);
        }
    }
    bail!("Docker Compose is not installed; {ADVICE}")
}

impl Docker {
    pub fn new(folder: &Folder) -> Self {
        Self { folder: folder.clone(), project: folder.name() }
    }

    pub fn container(&self, id: &str) -> String {
        compose::container(&self.project, id)
    }

    /// A router must have the same address after a restart, and Docker grants fixed addresses
    /// only in a subnet that the file names. A trial network shows which one is free.
    pub async fn addresses(&self, nodes: usize) -> Result<Addresses> {
        self.remove().await?;
        docker(&["network", "create", "--internal", "--label", &self.label(), &self.project])
            .await?;
        let subnets = "{{range .IPAM.Config}}{{println .Subnet}}{{end}}";
        let subnets = docker(&["network", "inspect", "--format", subnets, &self.project]).await?;
        docker(&["network", "rm", &self.project]).await?;
        let parsed = subnets.lines().find_map(|subnet| {
            let (base, length) = subnet.split_once('/')?;
            Some((subnet, base.parse::<Ipv4Addr>().ok()?, length.parse::<u32>().ok()?))
        });
        let (subnet, base, length) = parsed.context("Docker offers no IPv4 subnet")?;
        // The first two addresses are the network's and the bridge's, and the last is broadcast.
        let fits = nodes + 2 <= u32::MAX.unbounded_shr(length) as usize;
        ensure!(fits, "Docker's subnet {subnet} is too small for {nodes} containers; {ADVICE}");
        let first = Ipv4Addr::from_bits(base.to_bits() + 2);
        Ok(Addresses {
            first: SocketAddrV4::new(first, FaceUri::DEFAULT_PORT),
            subnet: subnet.into(),
        })
    }

    pub async fn start_all(
        &self,
        blueprint: &Blueprint,
        addresses: &Addresses,
        image: Option<&str>,
    ) -> Result<()> {
        if image.is_none() {
            self.build_image().await.context("cannot make an image of this program")?;
        }
        let (file, image) = (self.folder.compose_file(), image.unwrap_or(&self.project));
        write(&file, &compose::file(&self.project, image, blueprint, addresses))?;
        let up = ["--project-name", &self.project, "--file", text(&file)?, "up", "--detach"];
        output(&[find_compose().await?, &up].concat()).await.map(drop)
    }

    pub async fn start(&self, id: &str) -> Result<()> {
        docker(&["start", &self.container(id)]).await.map(drop)
    }

    pub async fn kill(&self, id: &str) -> Result<()> {
        docker(&["kill", &self.container(id)]).await.map(drop)
    }

    pub async fn reload(&self, id: &str) -> Result<()> {
        docker(&["kill", "--signal", "HUP", &self.container(id)]).await.map(drop)
    }

    /// Why a container has ended, if it has.
    pub async fn last_words(&self, id: &str) -> Option<String> {
        let container = self.container(id);
        let state = docker(&["inspect", "--format", "{{.State.Status}}", &container]).await;
        state.ok().filter(|state| state == "exited")?;
        let log = command(&["docker", "logs", "--tail", "1", &container]).output().await.ok()?;
        Some(String::from_utf8_lossy(&[log.stdout, log.stderr].concat()).trim().into())
    }

    pub async fn has_remains(&self) -> bool {
        self.labelled(&["network", "ls"]).await.is_ok_and(|found| !found.is_empty())
    }

    /// Goes by labels, so it needs no Compose file. An interrupted Compose can leave a request
    /// behind that makes one more container, so it looks again until nothing is left.
    pub async fn remove(&self) -> Result<()> {
        let kinds: [[&[&str]; 2]; 3] = [
            [&["ps", "--all"], &["rm", "--force", "--volumes"]],
            [&["network", "ls"], &["network", "rm"]],
            [&["images"], &["rmi"]],
        ];
        let mut outcome = Ok(());
        for _ in 0..5 {
            let mut is_clean = true;
            for [list, remove] in kinds {
                // One at a time, or Docker 20.10 may take an empty network to be in use.
                for found in self.labelled(list).await?.lines() {
                    is_clean = false;
                    outcome = docker(&[remove, &[found]].concat()).await.map(drop);
                }
            }
            if is_clean {
                return Ok(());
            }
        }
        outcome
    }

    fn label(&self) -> String {
        format!("{}={}", compose::TESTBED_LABEL, self.project)
    }

    async fn labelled(&self, list: &[&str]) -> Result<String> {
        docker(&[list, &["--quiet", "--filter", &format!("label={}", self.label())]].concat()).await
    }

    /// An image of the running program and its libraries needs no registry, and has the same
    /// version and policies as the simulator that it is compared with.
    async fn build_image(&self) -> Result<()> {
        let (context, program) = (self.folder.path().join("image"), spawn::this_program());
        let root = context.join("root");
        let add = |from: &Path, to: &str| {
            let to = root.join(to.trim_start_matches('/'));
            let mut folders = to.ancestors().skip(1).take_while(|folder| folder.starts_with(&root));
            folders.try_for_each(|folder| make_folder(folder, 0o755))?;
            fs::copy(from, &to)?;
            fs::set_permissions(&to, Permissions::from_mode(0o755))
        };
        add(&program, PROGRAM)?;
        // It fails for a static program, which needs nothing more.
        let linked = output(&["ldd", text(&program)?]).await.unwrap_or_default();
        let mut folders = BTreeSet::new();
        for library in linked.split_whitespace().filter(|word| word.starts_with('/')) {
            add(library.as_ref(), library).with_context(|| format!("cannot copy {library}"))?;
            folders.extend(library.rsplit_once('/').map(|(folder, _)| folder));
        }
        let folders = Vec::from_iter(folders).join(":");

        // An import is one step, so an interrupted one leaves no half-built image.
        let archive = context.join("root.tar");
        output(&["tar", "-cf", text(&archive)?, "-C", text(&root)?, "."]).await?;
        let changes = [format!("LABEL {}", self.label()), format!("ENV LD_LIBRARY_PATH={folders}")];
        let [label, libraries] = &changes;
        docker(&["import", "-c", label, "-c", libraries, text(&archive)?, &self.project]).await?;
        Ok(fs::remove_dir_all(context)?)
    }
}

fn text(path: &Path) -> Result<&str> {
    path.to_str().with_context(|| format!("{} is not UTF-8", path.display()))
}

async fn docker(arguments: &[&str]) -> Result<String> {
    output(&[&["docker"], arguments].concat()).await
}

fn command(words: &[&str]) -> Command {
    let mut command = Command::from(spawn::bound(words[0]));
    command.args(&words[1..]).stdout(Stdio::piped()).stderr(Stdio::piped()).kill_on_drop(true);
    // Compose 1 gives up on an engine that is busy starting the other containers.
    command.env("COMPOSE_HTTP_TIMEOUT", "600");
    command
}

/// Runs a command to its end. Its error is the end of what it said.
async fn output(words: &[&str]) -> Result<String> {
    let output = command(words).output().await;
    let output = output.with_context(|| format!("cannot run {}", words[0]))?;
    if !output.status.success() {
        let said = String::from_utf8_lossy(&output.stderr);
        let lines: Vec<_> = said.lines().map(str::trim).filter(|line| !line.is_empty()).collect();
        bail!("{} failed: {}", words[0], lines[lines.len().saturating_sub(3)..].join(" "));
    }
    Ok(String::from_utf8_lossy(&output.stdout).trim().into())
}

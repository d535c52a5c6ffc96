//! The Docker driver. Compose brings the containers up; single ones are then addressed by
//! name, which is quicker.

use std::net::{Ipv4Addr, SocketAddrV4};

use anyhow::{Context, Result, anyhow, bail, ensure};

use super::blueprint::{Addresses, Blueprint};
use super::folder::{Folder, write};
use super::host::{CONTAINERS, Host, IMAGES, NETWORKS, command, label, output, text};
use super::{compose, image};
use crate::config::FaceUri;

const ADVICE: &str = "--driver process runs the same scenario without Docker";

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
        if output(command(&[words, &["version", "--short"]].concat())).await.is_ok() {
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
        docker(&[
            "network",
            "create",
            "--internal",
            "--label",
            &label(&self.project),
            &self.project,
        ])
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
            image::load(&self.folder, &self.project, &[&Host::default()]).await?;
        }
        let (file, image) = (self.folder.compose_file(), image.unwrap_or(&self.project));
        write(&file, &compose::file(&self.project, image, blueprint, addresses))?;
        let up = ["--project-name", &self.project, "--file", text(&file)?, "up", "--detach"];
        output(command(&[find_compose().await?, &up].concat())).await.map(drop)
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
        Host::default().log(&["logs", "--tail", "1", &container]).await
    }

    pub async fn has_remains(&self) -> bool {
        Host::default().find(NETWORKS, &self.project).await.is_ok_and(|found| !found.is_empty())
    }

    /// Goes by labels, so it needs no Compose file.
    pub async fn remove(&self) -> Result<()> {
        Host::default().sweep(&[CONTAINERS, NETWORKS, IMAGES], &self.project).await
    }
}

async fn docker(arguments: &[&str]) -> Result<String> {
    Host::default().run(arguments).await
}

//! The engines of a swarm, and what its manager knows of them.

use anyhow::{Context, Result, anyhow, ensure};
use serde::{Deserialize, Serialize};

use crate::lab::testbed::host::Host;

const VARIABLE: &str = "HANSEL_SWARM_HOSTS";

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Hosts {
    pub manager: Host,
    /// The other engines that can be given an image.
    pub others: Vec<Host>,
}

/// A machine of the swarm.
pub struct Member {
    pub id: String,
    pub name: String,
    pub is_ready: bool,
}

impl Hosts {
    pub async fn from_environment() -> Self {
        let (manager, listed) =
            (Host::current().await, std::env::var(VARIABLE).unwrap_or_default());
        let listed = listed.split(',').map(str::trim).filter(|address| !address.is_empty());
        Self { others: listed.map(Host::at).filter(|host| *host != manager).collect(), manager }
    }

    pub async fn check_manager(&self) -> Result<()> {
        let is_manager = self.manager.ask(&["info", "--format", "{{.Swarm.ControlAvailable}}"]);
        let is_manager = is_manager.await.map_err(|error| {
            anyhow!("Docker is not available ({error:#}); set DOCKER_HOST to a swarm's manager")
        })?;
        ensure!(
            is_manager == "true",
            "the engine `{}` manages no swarm; set DOCKER_HOST to one that does, or run `docker \
             swarm init`",
            self.manager.name()
        );
        Ok(())
    }

    pub async fn members(&self) -> Result<Vec<Member>> {
        let format = "{{.ID}} {{.Status}} {{.Hostname}}";
        let listed = self.manager.ask(&["node", "ls", "--format", format]).await?;
        let member = |line: &str| {
            let [id, status, name] = Vec::from_iter(line.splitn(3, ' ')).try_into().ok()?;
            Some(Member { id: id.into(), name: name.into(), is_ready: status == "Ready" })
        };
        Ok(listed.lines().filter_map(member).collect())
    }

    /// The engines that can be given an image, each once, and the members that are none of them.
    pub async fn divide(&self) -> Result<(Vec<&Host>, Vec<Member>)> {
        let (mut reached, mut rest, mut seen) = (Vec::new(), self.members().await?, Vec::new());
        for host in [&self.manager].into_iter().chain(&self.others) {
            let listed = || format!("{VARIABLE} lists `{}`", host.name());
            let id = host.ask(&["info", "--format", "{{.Swarm.NodeID}}"]).await;
            let id = id.with_context(listed)?;
            if !seen.contains(&id) {
                let member = rest.iter().position(|member| member.id == id);
                rest.remove(member.with_context(|| listed() + ", which is not in this swarm")?);
                reached.push(host);
                seen.push(id);
            }
        }
        Ok((reached, rest))
    }
}

impl Member {
    pub fn left_out(&self) -> String {
        let name = &self.name;
        format!(
            "{name} gets no routers, for lack of an image; list it in {VARIABLE}, or use --image"
        )
    }
}

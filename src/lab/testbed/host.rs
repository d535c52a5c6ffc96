//! A Docker Engine, as the `docker` command reaches it.

use std::process::Stdio;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use serde::{Deserialize, Serialize};
use tokio::process::Command;
use tokio::time::timeout;

use super::spawn;

/// All that belongs to a testbed carries this label, with the testbed's name.
pub const TESTBED_LABEL: &str = "hansel.testbed";
/// An engine on a machine that has died never answers.
const ANSWER_TIME: Duration = Duration::from_secs(30);

/// The commands that list and remove one kind of object.
pub type Kind = [&'static [&'static str]; 2];
pub const CONTAINERS: Kind = [&["ps", "--all"], &["rm", "--force", "--volumes"]];
pub const NETWORKS: Kind = [&["network", "ls"], &["network", "rm"]];
pub const IMAGES: Kind = [&["images"], &["rmi"]];

/// By default, the one that the environment chooses.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Host {
    /// Those of `docker` that choose it.
    options: Vec<String>,
}

impl Host {
    /// `address` is as in `DOCKER_HOST`.
    pub fn at(address: &str) -> Self {
        Self { options: vec!["--host".into(), address.into()] }
    }

    /// The one that the environment chooses now, so that a command in another shell finds it too.
    pub async fn current() -> Self {
        match std::env::var("DOCKER_HOST") {
            Ok(address) if !address.is_empty() => Self::at(&address),
            _ => match Self::default().ask(&["context", "show"]).await {
                Ok(context) => Self { options: vec!["--context".into(), context] },
                Err(_) => Self::default(),
            },
        }
    }

    pub fn name(&self) -> &str {
        self.options.last().map_or("default", |name| name)
    }

    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = command(&["docker"]);
        command.args(&self.options).args(arguments);
        command
    }

    /// For what takes as long as its work does.
    pub async fn run(&self, arguments: &[&str]) -> Result<String> {
        output(self.command(arguments)).await
    }

    /// For what an engine answers at once.
    pub async fn ask(&self, arguments: &[&str]) -> Result<String> {
        let answer = timeout(ANSWER_TIME, self.run(arguments)).await;
        answer.with_context(|| format!("the engine `{}` does not answer", self.name()))?
    }

    /// What a `logs` command prints, on either stream.
    pub async fn log(&self, arguments: &[&str]) -> Option<String> {
        let log = timeout(ANSWER_TIME, self.command(arguments).output()).await.ok()?.ok()?;
        Some(String::from_utf8_lossy(&[log.stdout, log.stderr].concat()).trim().into())
    }

    /// The ids of a testbed's objects of one kind, a line for each.
    pub async fn find(&self, [list, _]: Kind, testbed: &str) -> Result<String> {
        let filter = format!("label={}", label(testbed));
        self.run(&[list, &["--quiet", "--filter", &filter]].concat()).await
    }

    /// Removes a testbed's objects of these kinds. An interrupted command can leave a request behind
    /// that makes one more, and Swarm lets go of a network late, so it looks until nothing is left.
    pub async fn sweep(&self, kinds: &[Kind], testbed: &str) -> Result<()> {
        let mut outcome = Ok(());
        for _ in 0..60 {
            let mut is_clean = true;
            outcome = Ok(());
            for &kind in kinds {
                // One at a time, or Docker 20.10 may take an empty network to be in use.
                for found in self.find(kind, testbed).await?.lines() {
                    is_clean = false;
                    outcome = outcome.and(self.run(&[kind[1], &[found]].concat()).await.map(drop));
                }
            }
            if is_clean {
                break;
            }
            if outcome.is_err() {
                tokio::time::sleep(Duration::from_millis(500)).await;
            }
        }
        outcome
    }
}

pub fn label(testbed: &str) -> String {
    format!("{TESTBED_LABEL}={testbed}")
}

pub fn command(words: &[&str]) -> Command {
    let mut command = Command::from(spawn::bound(words[0]));
    command.args(&words[1..]).stdout(Stdio::piped()).stderr(Stdio::piped()).kill_on_drop(true);
    // Compose 1 gives up on an engine that is busy starting the other containers.
    command.env("COMPOSE_HTTP_TIMEOUT", "600");
    command
}

/// Runs a command to its end. Its error is the end of what it said.
pub async fn output(mut command: Command) -> Result<String> {
    let program = command.as_std().get_program().display().to_string();
    let output = command.output().await.with_context(|| format!("cannot run {program}"))?;
    if !output.status.success() {
        bail!("{program} failed: {}", ending(&String::from_utf8_lossy(&output.stderr)));
    }
    Ok(String::from_utf8_lossy(&output.stdout).trim().into())
}

/// The last few lines, as one.
pub fn ending(said: &str) -> String {
    let lines: Vec<_> = said.lines().map(str::trim).filter(|line| !line.is_empty()).collect();
    lines[lines.len().saturating_sub(3)..].join(" ")
}

pub fn text(path: &std::path::Path) -> Result<&str> {
    path.to_str().with_context(|| format!("{} is not UTF-8", path.display()))
}

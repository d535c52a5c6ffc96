//! What a container of a swarm runs. The manager's engine cannot signal a container on another
//! host, and a new one would have another address and no consumers. So the container stays, and
//! this kills, starts and reloads the router inside it.

use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tokio::net::{TcpListener, TcpStream, UnixStream};
use tokio::process::{Child, Command};
use tokio::sync::Mutex;
use tokio::time::sleep;

use super::protocol::{Answer, Channel, ORDER_PORT, Order, ROUTER_PORT};
use super::{shift, stack};
use crate::lab::testbed::blueprint::{SWARM_FOLDER, SWARM_SOCKET};
use crate::lab::testbed::folder::write;
use crate::lab::testbed::spawn;

pub async fn run() -> Result<()> {
    let first = std::fs::read_to_string(stack::SETTINGS);
    let first = first.context("this runs only in a container of `--driver swarm`")?;
    let mut router = Router { settings: Path::new(SWARM_FOLDER).join("router.toml"), child: None };
    write(&router.settings, &first)?;
    router.start().await?;

    let router = Arc::new(Mutex::new(router));
    let orders = TcpListener::bind((Ipv4Addr::UNSPECIFIED, ORDER_PORT)).await?;
    let applications = TcpListener::bind((Ipv4Addr::UNSPECIFIED, ROUTER_PORT)).await?;
    loop {
        let accepted = tokio::select! {
            accepted = orders.accept() => accepted.map(|(it, _)| tokio::spawn(obey(it, router.clone()))),
            accepted = applications.accept() => accepted.map(|(it, _)| tokio::spawn(join(it))),
        };
        // It has run out of descriptors, for now.
        if accepted.is_err() {
            sleep(Duration::from_millis(100)).await;
        }
    }
}

async fn join(mut application: TcpStream) -> Result<()> {
    application.set_nodelay(true)?;
    let mut router = UnixStream::connect(SWARM_SOCKET).await?;
    Ok(tokio::io::copy_bidirectional(&mut application, &mut router).await.map(drop)?)
}

async fn obey(stream: TcpStream, router: Arc<Mutex<Router>>) -> Result<()> {
    stream.set_nodelay(true)?;
    let mut channel = Channel::new(stream);
    let order = channel.receive().await?;
    let answer: Answer = router.lock().await.obey(&order).await.map_err(|it| format!("{it:#}"));
    channel.send(&answer).await?;
    match order {
        Order::Work(brief) => shift::work(*brief, channel).await,
        _ => Ok(()),
    }
}

struct Router {
    settings: PathBuf,
    child: Option<Child>,
}

impl Router {
    /// Returns whether it is running afterwards.
    async fn obey(&mut self, order: &Order) -> Result<bool> {
        self.child.take_if(|child| !matches!(child.try_wait(), Ok(None)));
        match (order, &mut self.child) {
            (Order::Start, None) => self.start().await?,
            (Order::Kill, Some(child)) => {
                child.kill().await?;
                self.child = None;
            }
            (Order::Configure(text), child) => {
                write(&self.settings, text)?;
                if let Some(process) = child.as_ref().and_then(Child::id) {
                    kill(Pid::from_raw(process.try_into()?), Signal::SIGHUP)?;
                }
            }
            _ => {}
        }
        Ok(self.child.is_some())
    }

    /// Returns once it listens. Its log is the container's.
    async fn start(&mut self) -> Result<()> {
        let mut command = Command::from(spawn::bound(spawn::this_program()));
        command.args(["run", "--config"]).arg(&self.settings).stderr(Stdio::inherit());
        let mut child = command.spawn().context("cannot start the router")?;
        while UnixStream::connect(SWARM_SOCKET).await.is_err() {
            if let Some(status) = child.try_wait()? {
                bail!("the router ended with {status}");
            }
            sleep(Duration::from_millis(10)).await;
        }
        self.child = Some(child);
        Ok(())
    }
}

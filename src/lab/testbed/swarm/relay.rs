//! The two ends of the tunnel into a swarm's overlay network.

use std::io;
use std::process::Stdio;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use tokio::net::{TcpListener, TcpStream, UnixListener};
use tokio::sync::mpsc::{self, Sender};
use tokio::time::{sleep, timeout};

use super::protocol::{ORDER_PORT, ROUTER_PORT};
use super::stack;
use super::tunnel::{self, Call, Duplex};
use crate::lab::testbed::blueprint::{PAGE_PORT, alias};
use crate::lab::testbed::folder::{Folder, Record};
use crate::lab::testbed::host::label;
use crate::lab::testbed::traffic::allow_many_sockets;

const CONNECT_TIME: Duration = Duration::from_secs(10);

/// Offers each router's socket and page on this machine, until the gateway ends.
pub async fn run_relay(folder: &Folder, record: &Record, image: &str) -> Result<()> {
    allow_many_sockets();
    let listen = |path: std::path::PathBuf| {
        let _ = std::fs::remove_file(&path);
        UnixListener::bind(&path).with_context(|| format!("cannot listen on {}", path.display()))
    };
    let (caller, calls) = mpsc::channel(64);
    for (index, node) in record.blueprint.nodes.iter().enumerate() {
        let (id, target) = (&node.id, |port| format!("{}:{port}", alias(&node.id)));
        for (path, port) in [(folder.socket(id), ROUTER_PORT), (folder.agent(id), ORDER_PORT)] {
            tokio::spawn(pass_on(Door::Unix(listen(path)?), target(port), caller.clone()));
        }
        if let Some(page) = folder.page(record, index) {
            let listener = TcpListener::bind(page).await;
            let listener = listener.with_context(|| format!("cannot listen on {page}"))?;
            tokio::spawn(pass_on(Door::Tcp(listener), target(PAGE_PORT), caller.clone()));
        }
    }
    // It shows commands that all the others are there, and which process has them.
    let sign = listen(folder.relay())?;
    tokio::spawn(async move { while sign.accept().await.is_ok() {} });

    let (network, label) = (stack::network(&folder.name()), label(&folder.name()));
    let mut gateway = record.hosts().manager.command(&["run", "--rm", "--interactive"]);
    gateway.args(["--network", &network, "--label", &label, "--log-driver", "none"]);
    gateway.args(["--user", "65532:65532", "--read-only", "--cap-drop", "ALL", "--no-healthcheck"]);
    gateway.args(["--entrypoint", "hansel", image, "testbed", "gateway"]);
    let mut gateway = gateway.stdin(Stdio::piped()).stderr(Stdio::inherit()).spawn()?;
    let pipes = gateway.stdout.take().zip(gateway.stdin.take()).context("docker has no pipes")?;
    let refuse = |_| async { Err::<TcpStream, _>(io::ErrorKind::Unsupported.into()) };
    let _ = tunnel::run(pipes, calls, refuse).await;
    bail!("the gateway has ended")
}

/// Joins the connections that come through standard input to their targets.
pub async fn run_gateway() -> Result<()> {
    allow_many_sockets();
    let dial = |target: String| async {
        let stream = timeout(CONNECT_TIME, TcpStream::connect(target)).await??;
        stream.set_nodelay(true).map(|()| stream)
    };
    let pipes = (tokio::io::stdin(), tokio::io::stdout());
    match tunnel::run(pipes, mpsc::channel(1).1, dial).await {
        Err(error) if error.kind() != io::ErrorKind::UnexpectedEof => Err(error.into()),
        _ => Ok(()),
    }
}

enum Door {
    Unix(UnixListener),
    Tcp(TcpListener),
}

async fn pass_on(door: Door, target: String, caller: Sender<Call>) {
    loop {
        let stream: io::Result<Box<dyn Duplex>> = match &door {
            Door::Unix(listener) => listener.accept().await.map(|(it, _)| Box::new(it) as _),
            Door::Tcp(listener) => listener.accept().await.map(|(it, _)| Box::new(it) as _),
        };
        match stream {
            Ok(stream) => _ = caller.send((stream, target.clone())).await,
            // It has run out of descriptors, for now.
            Err(_) => sleep(Duration::from_millis(100)).await,
        }
    }
}

//! The process driver: each node is this program, on a loopback address of its own.

use std::cell::RefCell;
use std::collections::HashMap;
use std::fs::{self, File};
use std::net::{Ipv4Addr, SocketAddrV4, TcpListener, UdpSocket};
use std::process::Child;

use anyhow::{Context, Result};
use nix::sys::signal::Signal;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::blueprint::Addresses;
use super::folder::Folder;
use super::spawn::{self, end, signal_listener};

pub struct Processes {
    folder: Folder,
    is_temporary: bool,
    /// Those that this process has started, by id.
    children: RefCell<HashMap<String, Child>>,
}

/// Ports on 127.0.0.1 could be taken by others while a router is stopped. A random block of
/// addresses is the testbed's alone.
pub fn addresses() -> Result<Addresses> {
    let mut random = Pcg64Mcg::from_os_rng();
    let block = Ipv4Addr::new(127, random.random_range(1..255), random.random::<u8>() & 0xf8, 0);
    let first = Ipv4Addr::from_bits(block.to_bits() + 1);
    // Links have the port over UDP, and pages over TCP.
    let probe = || {
        let port = UdpSocket::bind((first, 0))?.local_addr()?.port();
        TcpListener::bind((first, port)).map(|_| port)
    };
    let port = (0..8).fold(probe(), |port, _| port.or_else(|_| probe()));
    let port = port.with_context(|| format!("cannot use the loopback address {first}"))?;
    Ok(Addresses { first: SocketAddrV4::new(first, port), subnet: format!("{block}/21") })
}

impl Processes {
    pub fn new(folder: &Folder, is_temporary: bool) -> Self {
        Self { folder: folder.clone(), is_temporary, children: RefCell::default() }
    }

    pub fn start(&self, id: &str) -> Result<()> {
        let log = File::options().create(true).append(true).open(self.folder.log(id))?;
        let program = spawn::this_program();
        let mut command =
            if self.is_temporary { spawn::bound(program) } else { spawn::detached(program) };
        command.args(["run", "--config"]).arg(self.folder.config(id)).current_dir("/").stderr(log);
        let child = command.spawn().with_context(|| format!("cannot start a process for {id}"))?;
        self.children.borrow_mut().insert(id.into(), child).into_iter().for_each(end);
        Ok(())
    }

    pub async fn kill(&self, id: &str) -> Result<()> {
        signal_listener(&self.folder.socket(id), Signal::SIGKILL).await?;
        self.children.borrow_mut().remove(id).into_iter().for_each(end);
        Ok(())
    }

    pub async fn reload(&self, id: &str) -> Result<()> {
        signal_listener(&self.folder.socket(id), Signal::SIGHUP).await
    }

    /// This also reaches those that are not listening yet.
    pub fn end_children(&self) {
        let mut children = self.children.take();
        children.values_mut().for_each(|child| _ = child.kill());
        children.into_values().for_each(end);
    }

    /// Why a child has ended, if it has.
    pub fn last_words(&self, id: &str) -> Option<String> {
        let status = self.children.borrow_mut().get_mut(id)?.try_wait().ok()??;
        let log = fs::read_to_string(self.folder.log(id)).unwrap_or_default();
        Some(log.lines().last().map_or(status.to_string(), str::to_owned))
    }
}

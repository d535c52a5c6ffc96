//! Starting other processes so that none outlives its use.

use std::ffi::OsStr;
use std::io;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result};
use nix::errno::Errno;
use nix::sys::prctl::set_pdeathsig;
use nix::sys::signal::{Signal, kill};
use nix::unistd::{Pid, getpid, getppid};
use tokio::net::UnixStream;

/// This program, with whatever policies of its own it has, even if its file has been replaced.
pub fn this_program() -> PathBuf {
    let named = std::env::current_exe().ok().filter(|path| path.exists());
    named.unwrap_or_else(|| format!("/proc/{}/exe", getpid()).into())
}

/// A command that the terminal's Ctrl-C and hang-up do not reach.
pub fn detached(program: impl AsRef<OsStr>) -> Command {
    let mut command = Command::new(program);
    command.process_group(0).stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null());
    command.env_remove("NOTIFY_SOCKET");
    command
}

/// A command that the kernel kills when the thread that spawned it ends.
#[allow(unsafe_code)] // The signal must be set between fork and exec.
pub fn bound(program: impl AsRef<OsStr>) -> Command {
    let (mut command, parent) = (detached(program), getpid());
    let bind = move || {
        set_pdeathsig(Signal::SIGKILL)?;
        // The parent may have died before that took effect.
        if getppid() == parent { Ok(()) } else { Err(io::ErrorKind::Interrupted.into()) }
    };
    // SAFETY: `bind` makes two system calls, and neither allocates nor locks.
    unsafe { command.pre_exec(bind) };
    command
}

pub fn end(mut child: Child) {
    let _ = child.kill();
    let _ = child.wait();
}

/// Signals the process that listens on a socket, if one does. A stored number might have been reused.
pub async fn signal_listener(socket: &Path, signal: Signal) -> Result<()> {
    let Ok(stream) = UnixStream::connect(socket).await else { return Ok(()) };
    let process = stream.peer_cred()?.pid().filter(|&process| process > 0);
    let owner = || format!("the process that listens on {}", socket.display());
    let process = process.with_context(|| format!("{} is in another PID namespace", owner()))?;
    match kill(Pid::from_raw(process), signal) {
        Err(Errno::ESRCH) => Ok(()),
        sent => sent.with_context(|| format!("cannot signal {}", owner())),
    }
}

/// A process that removes a testbed if this one dies without having done so. It learns of
/// that from the end of its standard input.
pub struct Sweeper(Child);

impl Sweeper {
    pub fn start(folder: &Path) -> Result<Self> {
        let mut command = detached(this_program());
        command.args(["testbed", "sweep"]).arg(folder).stdin(Stdio::piped());
        command.spawn().map(Self).context("cannot start this program a second time")
    }
}

impl Drop for Sweeper {
    fn drop(&mut self) {
        // Waiting closes its input. It finds nothing to do, unless the removal has failed.
        let _ = self.0.wait();
    }
}

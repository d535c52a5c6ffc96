//! Hosts in nameless network namespaces, which vanish with the test.

use std::fs::{self, File};
use std::os::fd::AsRawFd;
use std::process::Command;

use nix::sched::{CloneFlags, setns, unshare};

use crate::common::run;
use crate::support::Local;

pub const EVERYWHERE: &str =
    "udp = ['0.0.0.0:6363', '[::]:6363']\ntcp = ['0.0.0.0:6363', '[::]:6363']";

pub struct Host(File);

/// `None`, with a note, where namespaces are not to be had.
pub fn hosts<const N: usize>() -> Option<[Host; N]> {
    let make = || {
        unshare(CloneFlags::CLONE_NEWNET).ok()?;
        let host = Host(File::open("/proc/thread-self/ns/net").unwrap());
        // Addresses are usable at once without duplicate detection.
        sh("ip link set lo up; echo 0 > /proc/sys/net/ipv6/conf/default/accept_dad");
        Some(host)
    };
    let made: Option<Vec<_>> = (0..N).map(|_| std::thread::spawn(make).join().unwrap()).collect();
    if made.is_none() {
        eprintln!("skipped: making a network namespace needs root");
    }
    made?.try_into().ok()
}

#[track_caller]
fn sh(script: &str) {
    run(Command::new("sh").args(["-ec", script])).ok();
}

impl Host {
    /// The sockets, threads and processes that `work` makes belong to this host.
    pub fn enter<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        let inside = || {
            setns(&self.0, CloneFlags::CLONE_NEWNET).unwrap();
            work()
        };
        std::thread::scope(|scope| scope.spawn(inside).join().unwrap())
    }

    pub fn sh(&self, script: &str) {
        self.enter(|| sh(script));
    }

    /// A cable `ethN` on 10.0.N.0/24, fd00:N::/64 and fe80::/64. This end is 1 and the other 2.
    pub fn join(&self, other: &Self, number: u8) {
        let device = format!("eth{number}");
        let there = format!("/proc/{}/fd/{}", std::process::id(), other.0.as_raw_fd());
        self.sh(&format!("ip link add {device} type veth peer name {device} netns {there}"));
        for (host, end) in [(self, 1), (other, 2)] {
            host.sh(&format!(
                "ip link set {device} addrgenmode none up
                ip address add 10.0.{number}.{end}/24 dev {device}
                ip address add fd00:{number}::{end}/64 dev {device} nodad
                ip address add fe80::{end}/64 dev {device} nodad"
            ));
        }
    }

    pub fn daemon(&self, listen: &str, settings: &str) -> Local {
        self.enter(|| Local::listening(listen, settings))
    }

    /// A daemon with an `/etc/hosts` of its own, and a name server on its loopback address.
    pub fn daemon_with_names(&self, names: &str, settings: &str) -> Local {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("hosts"), names).unwrap();
        let slow = "nameserver 127.0.0.1\noptions timeout:30 attempts:5\n";
        fs::write(folder.path().join("resolv.conf"), slow).unwrap();
        self.enter(|| {
            unshare(CloneFlags::CLONE_NEWNS).unwrap();
            sh(&format!(
                "mount --make-rprivate /
                for file in hosts resolv.conf; do mount --bind {}/$file /etc/$file; done",
                folder.path().display()
            ));
            Local::listening(EVERYWHERE, settings)
        })
    }
}

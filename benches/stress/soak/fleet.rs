//! The routers under test, their links, and what can be done to them.

use std::collections::BTreeSet;
use std::fmt::Write;
use std::fs;
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use hansel::client::{Client, Endpoint};
use hansel::config::DomainKey;
use hansel::status::Status;
use nix::sys::signal::Signal;
use tempfile::TempDir;

use crate::common::{Process, free_port, wait_until, workers};

/// The policy, cache routing and replacement of each router. They stand in a ring.
pub const ROUTERS: [[&str; 3]; 15] = [
    ["mcd", "ccd", "lru"],
    ["mcd", "ccd", "fifo"],
    ["mcd", "cls", "lru"],
    ["mcd", "cls", "lfu"],
    ["lcd", "breadcrumbs", "s3-fifo"],
    ["lce", "breadcrumbs", "lru"],
    ["distance", "hash", "slru"],
    ["fixed", "hash", "fifo"],
    ["edc", "none", "lru"],
    ["edc", "none", "slru"],
    ["edc", "none", "slru"],
    ["popularity", "none", "lru"],
    ["probcache", "ccd", "lfu"],
    ["gain", "ccd", "lru"],
    ["betweenness", "cls", "s3-fifo"],
];
const CHORDS: [(usize, usize); 3] = [(2, 13), (4, 12), (6, 14)];
const EDC_BORDER: usize = 8;
/// The routers that have a route to the origin.
pub const GATEWAYS: [usize; 2] = [1, 8];
/// A router outside the domain, which is never disturbed.
pub const ORIGIN: usize = ROUTERS.len();

pub fn links() -> impl Iterator<Item = (usize, usize)> {
    (0..ROUTERS.len()).map(|a| (a, (a + 1) % ROUTERS.len())).chain(CHORDS)
}

/// In MiB, without the program's own file.
#[derive(Clone, Copy)]
pub struct Memory {
    pub allocated: f64,
    /// This also grows as bursts first touch more of the fixed receive buffer, which is no leak.
    pub resident: f64,
}

pub struct Fleet {
    folder: TempDir,
    ports: Vec<u16>,
    processes: Vec<Option<Process>>,
    /// Routers whose links lose every frame.
    cut_off: BTreeSet<usize>,
    cycle: String,
}

impl Fleet {
    /// The schemes' own timers are set to `cycle`.
    pub fn start(cycle: std::time::Duration) -> Self {
        let folder = TempDir::new().unwrap();
        // A build during the run must not change what is restarted.
        fs::copy(env!("CARGO_BIN_EXE_hansel"), folder.path().join("hansel")).unwrap();
        fs::write(folder.path().join("domain.key"), DomainKey::new([7; 32]).to_hex()).unwrap();
        let mut fleet = Self {
            folder,
            ports: (0..=ORIGIN).map(|_| free_port()).collect(),
            processes: (0..=ORIGIN).map(|_| None).collect(),
            cut_off: BTreeSet::new(),
            cycle: format!("{}ms", cycle.as_millis()),
        };
        (0..=ORIGIN).rev().for_each(|router| fleet.launch(router));
        fleet
    }

    pub fn endpoint(&self, router: usize) -> Endpoint {
        Endpoint::Unix(self.file(router, "sock"))
    }

    pub fn launch(&mut self, router: usize) {
        self.write_config(router);
        let mut command = Command::new(self.folder.path().join("hansel"));
        command.args(["run", "--config"]).arg(self.file(router, "toml")).stdin(Stdio::null());
        let mut process = Process::spawn(&mut command);
        wait_until("a router to listen", || {
            assert!(process.is_running(), "r{router} did not start");
            UnixStream::connect(self.file(router, "sock")).is_ok()
        });
        self.processes[router] = Some(process);
        // Once it answers, it also handles signals.
        self.status(router);
    }

    pub fn kill(&mut self, router: usize) {
        self.processes[router] = None;
    }

    pub fn stop(&mut self, router: usize) {
        self.processes[router].take().unwrap().stop().ok();
    }

    pub fn signal(&self, router: usize, signal: Signal) {
        self.processes[router].as_ref().unwrap().signal(signal);
    }

    pub fn set_cut_off(&mut self, router: usize, is_cut_off: bool) {
        if is_cut_off {
            self.cut_off.insert(router);
        } else {
            self.cut_off.remove(&router);
        }
        self.write_config(router);
        self.signal(router, Signal::SIGHUP);
    }

    /// Panics, and so shows the logs, if a router has ended by itself.
    pub fn check_alive(&mut self) {
        for (router, process) in self.processes.iter_mut().enumerate() {
            assert!(process.as_mut().is_none_or(Process::is_running), "r{router} has crashed");
        }
    }

    pub fn memory(&self, router: usize) -> Option<Memory> {
        let process = self.processes[router].as_ref()?.id();
        let [allocated, resident] = ["VmData", "RssAnon"].map(|key| crate::memory(process, key));
        Some(Memory { allocated: allocated?, resident: resident? })
    }

    pub fn status(&self, router: usize) -> Status {
        crate::common::wait_for("a router's status", || {
            crate::block_on(async {
                Client::connect_to(&self.endpoint(router)).await.ok()?.status().await.ok()
            })
        })
    }

    fn file(&self, router: usize, extension: &str) -> PathBuf {
        self.folder.path().join(format!("r{router}.{extension}"))
    }

    fn write_config(&self, router: usize) {
        let address = format!("127.0.0.1:{}", self.ports[router]);
        let mut config = format!(
            "router.name = 'r{router}'\n\
             listen = {{ unix = 'r{router}.sock', udp = '{address}', tcp = '{address}' }}\n"
        );
        config.extend(workers().map(|count| format!("router.workers = {count}\n")));
        match ROUTERS.get(router) {
            Some(schemes) => config += &(self.schemes(router, schemes) + &self.neighbors(router)),
            None => config += "cache.policy = 'none'\n",
        }
        // A reload that is still under way must not read half a file.
        fs::write(self.file(router, "new"), config).unwrap();
        fs::rename(self.file(router, "new"), self.file(router, "toml")).unwrap();
    }

    fn schemes(&self, router: usize, [policy, routing, replacement]: &[&str; 3]) -> String {
        let (cycle, border) = (&self.cycle, router == EDC_BORDER);
        let mode = ["periodic", "backoff", "popularity"][router % 3];
        let preload = ["", "'/outside/7'", "", "", "'/inside/7'"][router % 5];
        format!(
            "domain.key_file = 'domain.key'\n\
             mirror = {{ enabled = true, cycle = '{cycle}', copies = 2 }}\n\
             refresh = {{ mode = '{mode}', interval = '{cycle}' }}\n\
             [cache]\n\
             capacity = 200\n\
             policy = '{policy}'\n\
             routing = '{routing}'\n\
             replacement = '{replacement}'\n\
             border = {border}\n\
             preload = [{preload}]\n\
             edc.refresh = '{cycle}'\n"
        )
    }

    /// Every link is UDP, and is named at both ends, so that either can cut it.
    fn neighbors(&self, router: usize) -> String {
        let mut tables = String::new();
        let loss = u8::from(self.cut_off.contains(&router));
        for (number, (a, b)) in links().enumerate().filter(|(_, (a, b))| [*a, *b].contains(&router))
        {
            let port = self.ports[a + b - router];
            let mtu = if number % 3 == 0 { "mtu = 1400" } else { "" };
            writeln!(tables, "[[neighbor]]\nuri = 'udp://127.0.0.1:{port}'\nloss = {loss}\n{mtu}")
                .unwrap();
        }
        if GATEWAYS.contains(&router) {
            let port = self.ports[ORIGIN];
            writeln!(tables, "[[neighbor]]\nuri = 'tcp://127.0.0.1:{port}'\nroutes = '/outside'")
                .unwrap();
        }
        tables
    }
}

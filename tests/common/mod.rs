//! Runs the real binary on free ports and private sockets. A test binary includes this with
//! `#[path = "../common/mod.rs"] mod common;`.
#![allow(dead_code, reason = "each test binary uses a part")]

use std::fs::{self, File};
use std::net::{TcpListener, UdpSocket};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::Mutex;
use std::time::{Duration, Instant};

use hansel::status::Status;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use rand::{RngCore, SeedableRng};
use tempfile::TempDir;

/// Long enough for a loaded machine; only a failing test waits this long.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Polls until `probe` gives a value.
#[track_caller]
pub fn wait_for<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(value) = probe() {
            return value;
        }
        assert!(start.elapsed() < PATIENCE, "timed out waiting for {what}");
        std::thread::sleep((start.elapsed() / 4).clamp(Duration::from_millis(5), PATIENCE / 300));
    }
}

/// Polls until `condition` holds.
#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    wait_for(what, || condition().then_some(()));
}

/// A loopback port that is free for UDP and TCP. It lies below the kernel's ephemeral range, and
/// an abstract socket claims it against other test processes until this one ends.
pub fn free_port() -> u16 {
    static CLAIMS: Mutex<Vec<UnixListener>> = Mutex::new(Vec::new());
    let claim = |port: u16| {
        let name = SocketAddr::from_abstract_name(format!("hansel-test-port-{port}")).ok()?;
        let claim = UnixListener::bind_addr(&name).ok()?;
        CLAIMS.lock().unwrap().push(claim);
        // A probe could live on for a moment in a child that another thread forks, so it goes
        // to a second loopback address, which still collides with a wildcard listener.
        TcpListener::bind(("127.0.0.254", port)).ok()?;
        UdpSocket::bind(("127.0.0.254", port)).ok()?;
        (!is_bound(port)).then_some(port)
    };
    (21_000..32_000).find_map(claim).expect("a free port")
}

fn is_bound(port: u16) -> bool {
    let suffix = format!(":{port:04X}");
    ["tcp", "udp", "tcp6", "udp6"].iter().any(|table| {
        let sockets = fs::read_to_string(format!("/proc/net/{table}")).unwrap_or_default();
        sockets.lines().any(|line| line.split_whitespace().nth(1).unwrap().ends_with(&suffix))
    })
}

/// `HANSEL_WORKERS=4 cargo test` tries every daemon with several threads.
pub fn workers() -> Option<usize> {
    std::env::var("HANSEL_WORKERS").ok().map(|count| count.parse().unwrap())
}

/// The same bytes for the same seed.
pub fn random_bytes(seed: u64, length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    rand_pcg::Pcg64Mcg::seed_from_u64(seed).fill_bytes(&mut bytes);
    bytes
}

/// A path among the public test files. They are not part of the project, so a test that calls
/// this is `#[ignore]`d and has `shared` in its name, by which `.ci/run shared` finds it.
pub fn shared(path: &str) -> PathBuf {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared").join(path);
    assert!(path.exists(), "{} is absent", path.display());
    path
}

/// `hansel ARGS`, which finds no router unless it is given one.
pub fn hansel(args: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_hansel"));
    command.args(args).env("NDN_CLIENT_TRANSPORT", "unix:///nonexistent/hansel.sock");
    command.env("XDG_CACHE_HOME", env!("CARGO_TARGET_TMPDIR")).stdin(Stdio::null());
    command
}

/// Runs a command to its end.
#[track_caller]
pub fn run(command: &mut Command) -> Outcome {
    Process::spawn(command).wait()
}

/// What a process left.
#[derive(Debug)]
pub struct Outcome {
    pub status: ExitStatus,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

impl Outcome {
    /// Asserts success, and returns standard output.
    #[track_caller]
    pub fn ok(self) -> String {
        assert!(self.status.success(), "{}: {}", self.status, self.stderr);
        String::from_utf8_lossy(&self.stdout).into()
    }

    /// Asserts this exit status, and returns standard error.
    #[track_caller]
    pub fn fails(self, code: i32) -> String {
        assert_eq!(self.status.code(), Some(code), "{}", self.stderr);
        self.stderr
    }
}

/// A process in the background, with its output in files. Dropping it kills it.
pub struct Process {
    child: Child,
    logs: TempDir,
}

impl Process {
    pub fn spawn(command: &mut Command) -> Self {
        let logs = TempDir::new().unwrap();
        let log = |name| File::create(logs.path().join(name)).unwrap();
        let child = command.stdout(log("out")).stderr(log("err")).spawn().unwrap();
        Self { child, logs }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.id() as i32), signal).unwrap();
    }

    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    /// Standard output so far.
    pub fn stdout(&self) -> Vec<u8> {
        fs::read(self.logs.path().join("out")).unwrap()
    }

    /// Standard error so far.
    pub fn stderr(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.logs.path().join("err")).unwrap()).into()
    }

    /// Waits until standard error holds `text`.
    #[track_caller]
    pub fn wait_for_log(&mut self, text: &str) {
        wait_until(text, || {
            let was_running = self.is_running();
            let seen = self.stderr().contains(text);
            assert!(seen || was_running, "it ended without saying {text:?}");
            seen
        });
    }

    /// Waits for it to end by itself.
    #[track_caller]
    pub fn wait(mut self) -> Outcome {
        let status = wait_for("a process to end", || self.child.try_wait().unwrap());
        Outcome { status, stdout: self.stdout(), stderr: self.stderr() }
    }

    /// Sends SIGTERM and waits.
    #[track_caller]
    pub fn stop(self) -> Outcome {
        self.signal(Signal::SIGTERM);
        self.wait()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            eprintln!("--- standard error of process {}:\n{}", self.id(), self.stderr());
        }
    }
}

/// One `hansel run`, with a folder and a port of its own.
pub struct Daemon {
    process: Option<Process>,
    pub name: String,
    /// Its UDP and TCP port on 127.0.0.1.
    pub port: u16,
    folder: TempDir,
}

impl Daemon {
    /// Chooses its addresses, so that other routers' settings can name it before it runs.
    pub fn plan(name: &str) -> Self {
        let folder = TempDir::new().unwrap();
        Self { process: None, name: name.into(), port: free_port(), folder }
    }

    /// Starts a router with this TOML as its config file. The router's name and its Unix, UDP
    /// and TCP addresses are given with `--set`.
    #[track_caller]
    pub fn start(name: &str, config: &str) -> Self {
        let mut daemon = Self::plan(name);
        daemon.launch(config);
        daemon
    }

    /// Kills it if it runs, and starts it with these settings at the same addresses.
    #[track_caller]
    pub fn launch(&mut self, config: &str) {
        self.kill();
        fs::write(self.path("hansel.toml"), config).unwrap();
        let mut command = hansel(&["run", "--config"]);
        command.arg(self.path("hansel.toml"));
        for setting in [
            format!("router.name={:?}", self.name),
            format!("listen.unix={:?}", self.socket()),
            format!("listen.udp=[\"127.0.0.1:{}\"]", self.port),
            format!("listen.tcp=[\"127.0.0.1:{}\"]", self.port),
        ] {
            command.args(["--set", &setting]);
        }
        if let Some(count) = workers().filter(|_| !config.contains("workers")) {
            command.arg(format!("--set=router.workers={count}"));
        }
        let mut process = Process::spawn(&mut command);
        wait_until("the router to listen", || {
            assert!(process.is_running(), "the router did not start");
            UnixStream::connect(self.socket()).is_ok()
        });
        self.process = Some(process);
        // The other listeners may open after the Unix one, but before anything is answered.
        self.status();
    }

    /// Ends it with SIGKILL.
    pub fn kill(&mut self) {
        self.process = None;
    }

    /// Ends it with SIGTERM.
    #[track_caller]
    pub fn stop(&mut self) -> Outcome {
        self.process.take().expect("a running router").stop()
    }

    pub fn process(&mut self) -> &mut Process {
        self.process.as_mut().expect("a running router")
    }

    /// A path in its folder, against which its config file's relative paths resolve.
    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn socket(&self) -> PathBuf {
        self.path("hansel.sock")
    }

    /// Its URI for `unix`, `udp` or `tcp`.
    pub fn uri(&self, scheme: &str) -> String {
        match scheme {
            "unix" => format!("unix://{}", self.socket().display()),
            _ => format!("{scheme}://127.0.0.1:{}", self.port),
        }
    }

    /// A `[[neighbor]]` table that leads to this router. More keys may follow it.
    pub fn as_neighbor(&self, scheme: &str, routes: &[&str]) -> String {
        format!("[[neighbor]]\nuri = {:?}\nroutes = {routes:?}\n", self.uri(scheme))
    }

    /// `hansel ARGS`, run in this router's folder and connected to it.
    pub fn command(&self, args: &[&str]) -> Command {
        let mut command = hansel(args);
        command.env("NDN_CLIENT_TRANSPORT", self.uri("unix")).current_dir(self.folder.path());
        command
    }

    /// Runs a tool to its end.
    #[track_caller]
    pub fn run(&self, args: &[&str]) -> Outcome {
        run(&mut self.command(args))
    }

    /// Starts a tool in the background.
    pub fn spawn(&self, args: &[&str]) -> Process {
        Process::spawn(&mut self.command(args))
    }

    /// Starts `hansel serve ARGS` and waits until its prefix is registered.
    #[track_caller]
    pub fn serve(&self, args: &[&str]) -> Process {
        let mut process = self.spawn(&[&["serve"], args].concat());
        process.wait_for_log("Serving");
        process
    }

    #[track_caller]
    pub fn status(&self) -> Status {
        serde_json::from_str(&self.run(&["status", "--json"]).ok()).unwrap()
    }

    /// Waits until it has a route for exactly this prefix, over a face that is up.
    #[track_caller]
    pub fn wait_for_route(&self, prefix: &str) {
        wait_until(&format!("a route to {prefix} at {}", self.name), || {
            let Status { routes, faces, .. } = self.status();
            let is_up = |id| faces.iter().any(|face| face.id == id && face.up);
            routes.iter().any(|route| route.prefix.to_string() == prefix && is_up(route.face))
        });
    }
}

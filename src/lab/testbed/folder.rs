//! The files of a testbed.
//!
//! Only its owner can enter the folder. What is inside is open to all, because containers
//! mount parts of it and run as another user.

use std::fs::{self, DirBuilder, File, Permissions};
use std::io::{self, ErrorKind, Write};
use std::net::{Ipv4Addr, SocketAddrV4};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::blueprint::{
    Blueprint, KEY_FILE, PAGE_PORT, Place, SWARM_SOCKET, address, alias, identifier,
};
use super::driver::Driver;
use super::swarm::Hosts;
use crate::config::{DomainKey, FaceUri};
use crate::daemon::socket_path::{NFD_SOCKET, default_sockets, is_private};

const RECORD: &str = "testbed.toml";
const FIRST_ADDRESS: &str = "first-address";
/// A longer `$TMPDIR` would leave no room for the sockets' paths.
const MAX_PARENT: usize = 40;

#[derive(Serialize, Deserialize)]
pub(super) struct Record {
    pub driver: Driver,
    #[serde(default)]
    pub has_pages: bool,
    /// Of a swarm.
    pub hosts: Option<Hosts>,
    pub blueprint: Blueprint,
}

impl Record {
    pub fn hosts(&self) -> Hosts {
        self.hosts.clone().unwrap_or_default()
    }
}

#[derive(Clone)]
pub(super) struct Folder(PathBuf);

impl Folder {
    pub fn at(path: &Path) -> Self {
        Self(path.into())
    }

    pub fn temporary() -> Result<Self> {
        let parent = std::path::absolute(std::env::temp_dir())?;
        let parent = if parent.as_os_str().len() > MAX_PARENT { "/tmp".into() } else { parent };
        let number: u64 = Pcg64Mcg::from_os_rng().random();
        Ok(Self(parent.join(format!("hansel-run-{number:016x}"))))
    }

    /// Where a scenario's standing testbed is: beside this user's default socket.
    pub fn of(scenario: &Path) -> Result<Self> {
        let socket = default_sockets().into_iter().nth(1);
        let parent = socket.as_deref().and_then(Path::parent);
        let parent = parent.context("there is no private folder; set XDG_RUNTIME_DIR to one")?;
        // The file itself may be gone by the time that its testbed is removed.
        let scenario = std::path::absolute(scenario)?;
        let within = scenario.parent().and_then(|folder| folder.canonicalize().ok());
        let scenario =
            within.zip(scenario.file_name()).map_or(scenario.clone(), |(a, b)| a.join(b));
        let both = [parent, &scenario].map(|path| path.as_os_str().as_bytes()).join(&0);
        let stem = identifier(&scenario.file_stem().unwrap_or_default().to_string_lossy());
        let digest = hex::encode(&Sha256::digest(both)[..3]);
        Ok(Self(parent.join(format!("hansel-{stem}-{digest}"))))
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    pub fn name(&self) -> String {
        self.0.file_name().unwrap_or_default().to_string_lossy().into()
    }

    pub fn compose_file(&self) -> PathBuf {
        self.0.join("compose.yaml")
    }

    pub fn config(&self, id: &str) -> PathBuf {
        self.0.join(format!("config/{id}.toml"))
    }

    pub fn socket(&self, id: &str) -> PathBuf {
        self.0.join(format!("run/{id}/nfd.sock"))
    }

    pub fn log(&self, id: &str) -> PathBuf {
        self.0.join(format!("run/{id}/log"))
    }

    /// On a swarm: the way to a router's agent.
    pub fn agent(&self, id: &str) -> PathBuf {
        self.0.join(format!("run/{id}/agent"))
    }

    pub fn relay(&self) -> PathBuf {
        self.0.join("relay.sock")
    }

    pub fn relay_log(&self) -> PathBuf {
        self.0.join("relay.log")
    }

    pub fn image_name(&self) -> PathBuf {
        self.0.join("image-name")
    }

    /// Where this machine finds a router's page.
    pub fn page(&self, record: &Record, node: usize) -> Option<SocketAddrV4> {
        let own = address(self.first_address().ok().filter(|_| record.has_pages)?, node);
        let is_container = record.driver == Driver::Docker;
        Some(if is_container { SocketAddrV4::new(*own.ip(), PAGE_PORT) } else { own })
    }

    pub fn is_cut(&self, wire: usize) -> bool {
        self.cut_mark(wire).exists()
    }

    pub fn record(&self) -> Result<Option<Record>> {
        let path = self.0.join(RECORD);
        let record = match fs::read_to_string(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            text => text.map_err(anyhow::Error::new).and_then(|text| Ok(toml::from_str(&text)?)),
        };
        record.map(Some).with_context(|| format!("cannot read {}", path.display()))
    }

    /// Fails if the folder exists, so that two commands cannot both own it.
    pub fn create(&self, record: &Record) -> Result<()> {
        let create = || {
            let parent = self.0.parent().unwrap_or(&self.0);
            if !parent.exists() {
                DirBuilder::new().recursive(true).mode(0o700).create(parent)?;
                ensure!(is_private(parent), "{} is not private", parent.display());
            }
            let text = toml::to_string(record)?;
            DirBuilder::new().mode(0o700).create(&self.0)?;
            let written = write(&self.0.join(RECORD), &text);
            anyhow::Ok(written.inspect_err(|_| _ = fs::remove_dir(&self.0))?)
        };
        create().with_context(|| format!("cannot make {}", self.0.display()))
    }

    /// Writes the key and each node's settings, and makes room for the sockets.
    pub fn furnish(&self, record: &Record, first: SocketAddrV4) -> Result<()> {
        let furnish = || {
            make_folder(&self.0.join("config"), 0o755)?;
            let key = DomainKey::new(rand::TryRngCore::unwrap_err(rand::rngs::OsRng).random());
            write(&self.0.join("config").join(KEY_FILE), &(key.to_hex() + "\n"))?;
            write(&self.0.join(FIRST_ADDRESS), &first.to_string())?;
            for (index, node) in record.blueprint.nodes.iter().enumerate() {
                make_folder(&self.0.join("run").join(&node.id), 0o777)?;
                self.write_config(record, index)?;
            }
            anyhow::Ok(())
        };
        furnish().with_context(|| format!("cannot write to {}", self.0.display()))
    }

    /// Rewrites the settings that hold a link. Returns whether they have changed.
    pub fn set_cut(&self, record: &Record, wire: usize, cut: bool) -> Result<bool> {
        let change = || {
            let lock = File::open(&self.0)?;
            lock.lock()?;
            let mark = self.cut_mark(wire);
            if mark.exists() == cut {
                return Ok(false);
            }
            if cut { write(&mark, "") } else { fs::remove_file(mark) }?;
            self.write_config(record, record.blueprint.wires[wire].ends[0]).map(|()| true)
        };
        change().with_context(|| format!("cannot change the settings in {}", self.0.display()))
    }

    pub fn remove(&self) -> Result<()> {
        fs::remove_dir_all(&self.0).with_context(|| format!("cannot remove {}", self.0.display()))
    }

    fn cut_mark(&self, wire: usize) -> PathBuf {
        self.0.join(format!("cut-{wire}"))
    }

    fn first_address(&self) -> Result<SocketAddrV4> {
        Ok(fs::read_to_string(self.0.join(FIRST_ADDRESS))?.parse()?)
    }

    fn write_config(&self, record: &Record, node: usize) -> Result<()> {
        let (nodes, first) = (&record.blueprint.nodes, self.first_address()?);
        let (id, anywhere) =
            (&nodes[node].id, |port| SocketAddrV4::new(Ipv4Addr::UNSPECIFIED, port));
        let own = Place {
            socket: self.socket(id).display().to_string(),
            udp: address(first, node),
            page: self.page(record, node),
            key_file: KEY_FILE.into(),
            locate: &|other| address(first, other).to_string(),
        };
        let place = match record.driver {
            Driver::Process => own,
            Driver::Docker => Place { socket: NFD_SOCKET.into(), ..own },
            Driver::Swarm => Place {
                socket: SWARM_SOCKET.into(),
                udp: anywhere(FaceUri::DEFAULT_PORT),
                page: own.page.map(|_| anywhere(PAGE_PORT)),
                key_file: format!("/run/secrets/{KEY_FILE}"),
                locate: &|other| alias(&nodes[other].id),
            },
        };
        let settings = record.blueprint.config(node, place, |wire| self.is_cut(wire))?;
        Ok(write(&self.config(id), &settings)?)
    }
}

/// The mode holds whatever the umask is.
pub(super) fn make_folder(path: &Path, mode: u32) -> io::Result<()> {
    fs::create_dir_all(path)?;
    fs::set_permissions(path, Permissions::from_mode(mode))
}

/// A daemon that is reloading never sees half a file.
pub(super) fn write(path: &Path, text: &str) -> io::Result<()> {
    let mut file = tempfile::NamedTempFile::new_in(path.parent().unwrap_or(path))?;
    file.write_all(text.as_bytes())?;
    file.as_file().set_permissions(Permissions::from_mode(0o644))?;
    file.persist(path)?;
    Ok(())
}

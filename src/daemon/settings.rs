//! A config, completed with what only this host knows.

use std::sync::mpsc::Sender;

use nix::unistd::{Group, gethostname};

use crate::config::{Listen, Mistake, is_router_name};
use crate::{Config, Router, Time};

#[derive(Clone)]
pub struct Settings {
    pub config: Config,
    /// The id of `management.group`.
    pub group: Option<u32>,
    /// Takes the tickets of reloads to the thread that reads the config's file.
    pub reader: Option<Sender<u64>>,
}

impl Settings {
    /// This can wait for a directory service, so it is never called on the packet path.
    pub fn new(mut config: Config) -> Result<Self, Mistake> {
        config.router.name.get_or_insert_with(|| {
            let host = gethostname().ok().and_then(|name| name.into_string().ok());
            host.filter(|name| is_router_name(name)).unwrap_or_else(|| "hansel".into())
        });
        let name = config.management.group.as_deref().filter(|name| !name.is_empty());
        let group = name.map(group_id).transpose()?;
        Ok(Self { config, group, reader: None })
    }

    /// Carries out [`Action::Reload`](crate::Action::Reload), which bounds the channel.
    pub fn read_again(&self, router: &mut Router, now: Time, ticket: u64) {
        if self.reader.as_ref().is_none_or(|reader| reader.send(ticket).is_err()) {
            router.reloaded(now, ticket, Err("this router's settings come from no file".into()));
        }
    }

    /// Takes over the settings that only a restart can change, and names those that differed.
    pub fn keep_fixed(&mut self, running: &Config) -> Vec<&'static str> {
        let (new, old) = (&self.config.listen, &running.listen);
        let path = |config: &Config| config.disk.as_ref().map(|disk| disk.path.clone());
        let keys = [
            ("router.name", self.config.router.name != running.router.name),
            ("router.workers", self.config.router.shards() != running.router.shards()),
            ("cache.unit", self.config.cache.unit != running.cache.unit),
            ("disk.path", path(&self.config) != path(running)),
            ("listen.unix", new.unix != old.unix),
            ("listen.udp", new.udp != old.udp),
            ("listen.tcp", new.tcp != old.tcp),
            ("listen.websocket", new.websocket != old.websocket),
            ("listen.multicast", new.multicast != old.multicast),
            ("listen.ethernet", new.ethernet != old.ethernet),
        ];
        self.config.router.name.clone_from(&running.router.name);
        self.config.cache.unit = running.cache.unit;
        if path(&self.config) != path(running) {
            self.config.disk.clone_from(&running.disk);
        }
        self.config.router.workers = running.router.workers;
        self.config.listen = Listen { mtu: new.mtu, http: new.http, ..running.listen.clone() };
        keys.into_iter().filter_map(|(key, differs)| differs.then_some(key)).collect()
    }
}

fn group_id(name: &str) -> Result<u32, Mistake> {
    let found = Group::from_name(name).ok().flatten().map(|group| group.gid.as_raw());
    found.or(name.parse().ok()).ok_or_else(|| {
        Mistake::new("management.group", format!("this host has no group named `{name}`"))
    })
}

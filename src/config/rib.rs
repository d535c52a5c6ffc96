//! `[rib]` and `[[management.authorize]]`: the keys that may give commands, and who is told of routes.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{env, fs, io};

use serde::{Deserialize, Deserializer};

use crate::input::{Document, InputError, Mistake, units};
use crate::trust::{Certificate, Credential, Key, Policy, Rule, keychain};

/// Each command is compared with all of them.
const MOST_RULES: usize = 64;
const MOST_IN_FOLDER: usize = 1024;

/// What one validator decides on. The first four are the modules that a grant can name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Realm {
    Faces,
    Fib,
    Cs,
    StrategyChoice,
    #[serde(skip)]
    LocalRib,
    #[serde(skip)]
    RemoteRib,
    #[serde(skip)]
    Announcements,
}

/// The realms that are configured, each with its anchors.
pub type Realms = BTreeMap<Realm, (Policy, Vec<Certificate>)>;

/// `[[management.authorize]]`.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Grant {
    /// A file, or the word `any`.
    certificate: PathBuf,
    privileges: Vec<Realm>,
    #[serde(skip)]
    holder: Option<Certificate>,
}

impl Grant {
    fn is_for_anyone(&self) -> bool {
        self.certificate == Path::new("any")
    }
}

/// `[rib]`.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Rib {
    local: Option<Signers>,
    remote: Option<Signers>,
    announcements: Option<Signers>,
    /// How often the daemon reads the anchors and the keys again.
    #[serde(deserialize_with = "some_interval")]
    pub reread: Option<Duration>,
    pub readvertise_nlsr: bool,
    pub propagate: Option<Propagate>,
}

fn some_interval<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Duration>, D::Error> {
    units::interval(deserializer).map(Some)
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Signers {
    any: bool,
    /// Files and folders.
    anchor: Vec<PathBuf>,
    anchor_base64: Vec<Inline>,
    /// Unset, a key signs under its own identity.
    rule: Option<Vec<Rule>>,
    #[serde(skip)]
    anchors: Vec<Certificate>,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(try_from = "String")]
struct Inline(Certificate);

impl TryFrom<String> for Inline {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        match Credential::decode(text.as_bytes(), Path::new("its text")) {
            Ok(Credential::Certificate(certificate)) => Ok(Self(certificate)),
            Ok(_) => Err("holds a private key; give its certificate".into()),
            Err(error) => Err(error.to_string()),
        }
    }
}

/// `[rib.propagate]`.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Propagate {
    key: Vec<PathBuf>,
    keychain: Option<PathBuf>,
    #[serde(deserialize_with = "units::interval")]
    pub refresh: Duration,
    #[serde(deserialize_with = "units::interval")]
    pub timeout: Duration,
    #[serde(skip)]
    pub keys: Vec<Key>,
}

impl Default for Propagate {
    fn default() -> Self {
        let [refresh, timeout] = [25, 10].map(Duration::from_secs);
        Self { key: Vec::new(), keychain: None, refresh, timeout, keys: Vec::new() }
    }
}

impl Rib {
    fn signers(&self) -> impl Iterator<Item = (&'static str, Realm, &Signers)> {
        let all = [
            ("local", Realm::LocalRib, &self.local),
            ("remote", Realm::RemoteRib, &self.remote),
            ("announcements", Realm::Announcements, &self.announcements),
        ];
        all.into_iter().filter_map(|(key, realm, signers)| Some((key, realm, signers.as_ref()?)))
    }

    pub(super) fn check(&self) -> Result<(), Mistake> {
        for (key, _, signers) in self.signers() {
            if signers.rule.as_ref().is_some_and(|rules| rules.len() > MOST_RULES) {
                let message = format!("there may be at most {MOST_RULES} rules");
                return Err(Mistake::new(format!("rib.{key}.rule.{MOST_RULES}"), message));
            }
            if *signers == Signers::default() {
                let message = "needs an `anchor`, or `any = true`; `rule = []` refuses everybody";
                return Err(Mistake::new(format!("rib.{key}"), message));
            }
        }
        let problem = match &self.propagate {
            // Two such routers would keep each other's routes alive.
            Some(_) if self.remote.is_some() => {
                "a router cannot both take remote registrations and make them"
            }
            Some(it) if it.key.is_empty() && it.keychain.is_none() => {
                "needs a `key` or a `keychain`"
            }
            _ => return Ok(()),
        };
        Err(Mistake::new("rib.propagate", problem))
    }

    /// Returns the warnings.
    pub(super) fn read_files(
        &mut self,
        document: &Document,
    ) -> Result<Vec<InputError>, InputError> {
        let flaws = self.read(|key, path| document.resolve(key, path));
        let located = |flaw| match flaw {
            Flaw::Named(mistake) => Err(document.locate(mistake)),
            Flaw::Found(mistake) => Ok(document.locate(mistake)),
        };
        flaws.into_iter().map(located).collect()
    }

    /// A file that can no longer be read is no longer trusted, and is returned.
    pub fn read_again(&mut self) -> Vec<Mistake> {
        let flaws = self.read(|_, path| path.into()).into_iter();
        flaws.map(|(Flaw::Named(mistake) | Flaw::Found(mistake))| mistake).collect()
    }

    fn read(&mut self, resolve: impl Fn(&str, &Path) -> PathBuf) -> Vec<Flaw> {
        let mut flaws = Vec::new();
        let Self { local, remote, announcements, propagate, .. } = self;
        for (key, it) in [("local", local), ("remote", remote), ("announcements", announcements)] {
            let Some(Signers { anchor, anchors, .. }) = it else { continue };
            anchors.clear();
            for (index, path) in anchor.iter_mut().enumerate() {
                let key = format!("rib.{key}.anchor.{index}");
                *path = resolve(&key, path);
                for found in certificates(&key, path) {
                    found.map_or_else(|flaw| flaws.push(flaw), |anchor| anchors.push(anchor));
                }
            }
        }
        if let Some(propagate) = propagate {
            let found = propagate.read_keys(resolve);
            propagate.keys = found
                .into_iter()
                .filter_map(|it| it.map_err(|flaw| flaws.push(flaw)).ok())
                .collect();
        }
        flaws
    }

    pub fn realms(&self, grants: &[Grant]) -> Realms {
        let of_signers = |(_, realm, signers): (_, Realm, &Signers)| {
            let policy = match signers.any {
                true => Policy::Anything,
                false => signers.rule.clone().map_or(Policy::Hierarchy, Policy::Rules),
            };
            let inline = signers.anchor_base64.iter().map(|inline| &inline.0);
            (realm, (policy, inline.chain(&signers.anchors).cloned().collect()))
        };
        let of_grants = |module| {
            let grants = || grants.iter().filter(|grant| grant.privileges.contains(&module));
            let is_open = grants().any(Grant::is_for_anyone);
            let policy = if is_open { Policy::Anything } else { Policy::AnchorsOnly };
            (module, (policy, grants().filter_map(|grant| grant.holder.clone()).collect()))
        };
        let modules = [Realm::Faces, Realm::Fib, Realm::Cs, Realm::StrategyChoice];
        let modules = modules.into_iter().filter(|_| !grants.is_empty());
        self.signers().map(of_signers).chain(modules.map(of_grants)).collect()
    }
}

impl Propagate {
    fn read_keys(&mut self, resolve: impl Fn(&str, &Path) -> PathBuf) -> Vec<Result<Key, Flaw>> {
        let mut found = Vec::new();
        for (index, path) in self.key.iter_mut().enumerate() {
            let key = format!("rib.propagate.key.{index}");
            *path = resolve(&key, path);
            let read = Credential::read(path).and_then(|credential| match credential {
                Credential::Key(key) => Ok(key),
                _ => Err(InputError::at(path, None, "is no key file, as `hansel key new` writes")),
            });
            found.push(read.map_err(|error| Flaw::Named(Mistake::new(key, error.to_string()))));
        }
        let key = "rib.propagate.keychain";
        self.keychain = self.keychain.as_ref().and_then(|path| match path.strip_prefix("~") {
            Ok(rest) => Some(env::home_dir()?.join(rest)),
            Err(_) => Some(resolve(key, path)),
        });
        let chained = self.keychain.iter().flat_map(|folder| keychain::read(folder));
        found.extend(chained.map(|read| read.map_err(|why| Flaw::Found(Mistake::new(key, why)))));
        found
    }
}

/// A file that cannot be used. One that a setting names stops the start; one that merely lies in
/// a folder does not.
enum Flaw {
    Named(Mistake),
    Found(Mistake),
}

fn certificates(key: &str, path: &Path) -> Vec<Result<Certificate, Flaw>> {
    let read = |file: PathBuf| {
        Certificate::read(&file).map_err(|error| match file == path {
            true => Flaw::Named(Mistake::new(key, error.to_string())),
            false => Flaw::Found(Mistake::new(key, format!("{error}; it is skipped"))),
        })
    };
    match files(path) {
        Ok(files) => files.into_iter().map(read).collect(),
        Err(why) => vec![Err(Flaw::Named(Mistake::new(key, format!("{}: {why}", path.display()))))],
    }
}

pub(super) fn read_grants(grants: &mut [Grant], document: &Document) -> Result<(), InputError> {
    for (index, grant) in grants.iter_mut().enumerate().filter(|(_, it)| !it.is_for_anyone()) {
        let key = format!("management.authorize.{index}.certificate");
        let holder = Certificate::read(&document.resolve(&key, &grant.certificate));
        grant.holder =
            Some(holder.map_err(|it| document.locate(Mistake::new(key, it.to_string())))?);
    }
    Ok(())
}

/// The files in a folder, or else the path itself.
fn files(path: &Path) -> io::Result<Vec<PathBuf>> {
    if !path.is_dir() {
        return Ok(vec![path.into()]);
    }
    let entries = fs::read_dir(path)?.take(MOST_IN_FOLDER + 1).map(|entry| Ok(entry?.path()));
    let mut files = entries.collect::<io::Result<Vec<_>>>()?;
    if files.len() > MOST_IN_FOLDER {
        return Err(io::Error::other(format!("it holds more than {MOST_IN_FOLDER} files")));
    }
    files.retain(|file| file.is_file());
    files.sort();
    Ok(files)
}

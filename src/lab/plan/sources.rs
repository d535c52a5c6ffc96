//! The topologies and traces that settings name.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use crate::input::{InputError, Mistake, text};
use crate::lab::topology::{self, Draft};
use crate::lab::trace::{Choices, Trace};

/// Why there is no plan. Only the scenario can tell where a setting stands.
#[derive(Debug)]
pub enum Problem {
    Setting(Mistake),
    File(InputError),
}

impl From<Mistake> for Problem {
    fn from(mistake: Mistake) -> Self {
        Self::Setting(mistake)
    }
}

/// The files that cases name, each read once.
#[derive(Default)]
pub struct Inputs {
    closed: bool,
    topologies: Known<(), Draft>,
    traces: Known<Choices, Trace>,
}

/// Each file with the way in which it was read, and what that gave.
type Known<How, T> = Mutex<Vec<(PathBuf, How, Arc<T>)>>;

impl Inputs {
    /// Refuses every file, for text that must not make us read one.
    pub fn closed() -> Self {
        Self { closed: true, ..Self::default() }
    }

    /// Those that have been read.
    pub fn paths(&self) -> Vec<PathBuf> {
        let topologies = self.topologies.lock().unwrap_or_else(PoisonError::into_inner);
        let traces = self.traces.lock().unwrap_or_else(PoisonError::into_inner);
        let topologies = topologies.iter().map(|(path, ..)| path);
        topologies.chain(traces.iter().map(|(path, ..)| path)).cloned().collect()
    }
}

/// Finds the files of one case.
pub struct Sources<'a> {
    pub inputs: &'a Inputs,
    /// Where the path under a key leads, which depends on where the key was written.
    pub resolve: &'a dyn Fn(&str, &Path) -> PathBuf,
}

impl Sources<'_> {
    pub fn topology(&self, path: &Path) -> Result<Arc<Draft>, Problem> {
        self.read("topology.path", path, &(), &self.inputs.topologies, |path| {
            Ok(Draft::parse(path, &text::read_bytes(path, topology::MAX_FILE_SIZE)?))
        })
    }

    pub fn trace(&self, path: &Path, choices: &Choices) -> Result<Arc<Trace>, Problem> {
        self.read("workload.trace", path, choices, &self.inputs.traces, |path| {
            let file = File::open(path).map_err(|error| format!("cannot be read: {error}"))?;
            Ok(Trace::read(path, file, choices))
        })
    }

    /// `read` fails outright if the file cannot be opened, which is a mistake of the setting.
    fn read<How: Clone + PartialEq, T>(
        &self,
        key: &str,
        path: &Path,
        how: &How,
        known: &Known<How, T>,
        read: impl FnOnce(&Path) -> Result<Result<T, InputError>, String>,
    ) -> Result<Arc<T>, Problem> {
        let path = (self.resolve)(key, path);
        let fail = |cause: String| Mistake::new(key, format!("{} {cause}", path.display()));
        if self.inputs.closed {
            return Err(fail("is not opened here".into()).into());
        }
        // Held while reading, so that parallel runs wait for one copy.
        let mut known = known.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((.., parsed)) = known.iter().find(|it| it.0 == path && it.1 == *how) {
            return Ok(parsed.clone());
        }
        let parsed = Arc::new(read(&path).map_err(fail)?.map_err(Problem::File)?);
        known.push((path, how.clone(), parsed.clone()));
        Ok(parsed)
    }
}

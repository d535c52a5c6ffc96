//! The topologies and traces that settings name.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use super::trace::{MAX_TRACE_SIZE, Trace};
use crate::input::{InputError, Mistake, text};
use crate::lab::topology::{self, Draft};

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
    topologies: Mutex<HashMap<PathBuf, Arc<Draft>>>,
    traces: Mutex<HashMap<PathBuf, Arc<Trace>>>,
}

impl Inputs {
    /// Refuses every file, for text that must not make us read one.
    pub fn closed() -> Self {
        Self { closed: true, ..Self::default() }
    }

    /// Those that have been read.
    pub fn paths(&self) -> Vec<PathBuf> {
        let topologies = self.topologies.lock().unwrap_or_else(PoisonError::into_inner);
        let traces = self.traces.lock().unwrap_or_else(PoisonError::into_inner);
        topologies.keys().chain(traces.keys()).cloned().collect()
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
        let known = &self.inputs.topologies;
        self.read("topology.path", path, topology::MAX_FILE_SIZE, known, Draft::parse)
    }

    pub fn trace(&self, path: &Path) -> Result<Arc<Trace>, Problem> {
        let known = &self.inputs.traces;
        self.read("workload.trace", path, MAX_TRACE_SIZE, known, Trace::parse)
    }

    fn read<T>(
        &self,
        key: &str,
        path: &Path,
        limit: u64,
        known: &Mutex<HashMap<PathBuf, Arc<T>>>,
        parse: fn(&Path, &[u8]) -> Result<T, InputError>,
    ) -> Result<Arc<T>, Problem> {
        let path = (self.resolve)(key, path);
        let fail = |cause: String| Mistake::new(key, format!("{} {cause}", path.display()));
        if self.inputs.closed {
            return Err(fail("is not opened here".into()).into());
        }
        // Held while reading, so that parallel runs wait for one copy.
        let mut known = known.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(parsed) = known.get(&path) {
            return Ok(parsed.clone());
        }
        let bytes = text::read_bytes(&path, limit).map_err(fail)?;
        let parsed = Arc::new(parse(&path, &bytes).map_err(Problem::File)?);
        known.insert(path, parsed.clone());
        Ok(parsed)
    }
}

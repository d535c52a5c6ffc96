//! The sizes that a trace gives its contents.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::intake::UNKNOWN;

/// By the content's number; empty if the trace tells none. All runs share them.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(from = "Vec<u64>", into = "Vec<u64>")]
pub struct Sizes(Arc<Vec<u64>>);

impl Sizes {
    #[inline]
    pub fn get(&self, content: u32) -> Option<u64> {
        self.0.get(content as usize).copied().filter(|&size| size != UNKNOWN)
    }
}

impl From<Vec<u64>> for Sizes {
    fn from(sizes: Vec<u64>) -> Self {
        Self(Arc::new(sizes))
    }
}

impl From<Sizes> for Vec<u64> {
    fn from(sizes: Sizes) -> Self {
        Arc::unwrap_or_clone(sizes.0)
    }
}

//! Graphs of routers: generated, listed in a scenario or read from a file.

mod draft;
mod edges;
mod emulators;
mod generate;
mod graph;
mod graphml;
#[cfg(test)]
mod tests;

use std::path::Path;

use super::sheet::{self, Flaw};
use crate::input::{InputError, text};
pub(super) use draft::{Draft, MAX_DELAY, Stated};
pub(super) use generate::{barabasi_albert, organisations, tree};
pub(crate) use graph::{Graph, Node, Role};

pub(super) const MAX_FILE_SIZE: u64 = 32 << 20;

impl Draft {
    /// Reads a file in any of the known formats, which it tells apart by their content.
    pub fn parse(file: &Path, bytes: &[u8]) -> Result<Self, InputError> {
        let text = graphml::decode_as_declared(bytes).map_or_else(|| text::decode(bytes), Ok);
        let text = text.map_err(|(line, message)| InputError::at(file, line, message))?;
        let draft = Self::detect(&text).and_then(|draft| match draft.nodes.len() {
            0 => Err((None, "holds no routers".into())),
            _ => Ok(draft.warning_of_near_twins()),
        });
        draft.map_err(|(line, message)| InputError::at(file, line, message))
    }

    fn detect(text: &str) -> Result<Self, Flaw> {
        let has_line = |wanted: &[&str]| {
            sheet::lines(text).any(|(_, line)| {
                wanted.iter().any(|word| emulators::content(line).eq_ignore_ascii_case(word))
            })
        };
        if text.trim_start().starts_with('<') {
            graphml::parse(text)
        } else if has_line(&["[nodes]", "[links]"]) {
            emulators::mini_ndn(text)
        } else if has_line(&["router"]) && has_line(&["link"]) {
            emulators::ndnsim(text)
        } else if has_line(&["graph [", "node ["]) {
            Err((None, "is in GML, which is not read; use the GraphML form of the graph".into()))
        } else if sheet::lines(text).any(|(_, line)| line.contains(" @") && line.contains("-> <")) {
            edges::rocketfuel_map(text)
        } else {
            edges::parse(text)
        }
    }
}

//! Graphs of routers: generated, listed in a scenario or read from a file.

mod draft;
mod edges;
mod emulators;
mod fields;
mod generate;
mod graph;
mod graphml;
#[cfg(test)]
mod tests;

use std::io::Read;
use std::path::Path;

use super::sheet::{self, Flaw};
use crate::input::{InputError, Unpacked, text, units};
pub(super) use draft::{Draft, MAX_DELAY, Stated};
pub(super) use generate::{barabasi_albert, organisations, tree};
pub(crate) use graph::{Graph, Node, Role};

pub(super) const MAX_FILE_SIZE: u64 = 32 << 20;

/// Formats that could pass for an edge list, by how one of their first lines starts.
const FOREIGN: [(&str, &[&str]); 8] = [
    ("GML", &["graph [", "node ["]),
    ("DOT", &["graph {", "digraph ", "strict graph", "strict digraph"]),
    ("JSON", &["{", "[{", "[["]),
    ("BRITE's format", &["topology: ("]),
    ("Pajek's format", &["*vertices", "*network"]),
    ("Matrix Market's format", &["%%matrixmarket"]),
    ("DIMACS's format", &["p edge ", "p sp "]),
    ("SNDlib's format", &["?sndlib"]),
];

impl Draft {
    /// Reads a file in any of the known formats, which it tells apart by their content.
    pub fn parse(file: &Path, bytes: &[u8]) -> Result<Self, InputError> {
        let mut draft =
            Self::read(file, bytes).map_err(|(line, why)| InputError::at(file, line, why))?;
        draft.remarks = draft.remarks.about(file);
        Ok(draft)
    }

    fn read(file: &Path, packed: &[u8]) -> Result<Self, Flaw> {
        let mut bytes = Vec::new();
        let read =
            Unpacked::new(packed).and_then(|it| it.take(MAX_FILE_SIZE + 1).read_to_end(&mut bytes));
        if read.map_err(|error| (None, error.to_string()))? as u64 > MAX_FILE_SIZE {
            return Err((
                None,
                format!("is larger than the limit of {}", units::format_bytes(MAX_FILE_SIZE)),
            ));
        }
        let text = graphml::decode_as_declared(&bytes).map_or_else(|| text::decode(&bytes), Ok);
        let text = &text.map_err(|(line, why)| (line, why.to_owned()))?;
        let has_line = |wanted: &[&str]| {
            sheet::lines(text).any(|(_, line)| {
                wanted.iter().any(|word| emulators::content(line).eq_ignore_ascii_case(word))
            })
        };
        let (format, draft) = if text.trim_start().starts_with('<') {
            ("GraphML", graphml::parse(text)?)
        } else if has_line(&["[nodes]", "[links]"]) {
            ("Mini-NDN's format", emulators::mini_ndn(text)?)
        } else if has_line(&["router"]) && has_line(&["link"]) {
            ("ndnSIM's format", emulators::ndnsim(text)?)
        } else if let Some(format) = foreign(text) {
            let advice = "which is not read; use the GraphML form of the graph, or an edge list";
            return Err((None, format!("is in {format}, {advice}")));
        } else if sheet::lines(text).any(|(_, line)| line.contains(" @") && line.contains("-> <")) {
            ("a Rocketfuel map", edges::rocketfuel_map(text)?)
        } else {
            let name = file.file_name().unwrap_or_default().to_string_lossy();
            ("an edge list", edges::parse(text, &name)?)
        };
        match draft.nodes.len() {
            0 => Err((None, "holds no routers".into())),
            _ => Ok(draft.accounted_for(format)),
        }
    }
}

fn foreign(text: &str) -> Option<&'static str> {
    text.lines().take(40).find_map(|line| {
        let line = line.trim().to_lowercase();
        let found =
            FOREIGN.iter().find(|(_, starts)| starts.iter().any(|start| line.starts_with(start)));
        found.map(|(format, _)| *format)
    })
}

//! nfd.conf. It is turned into the table that a TOML file would give, with the line that each key
//! came from, so all that follows is the same for both.

mod faces;
mod info;
mod rib;
mod section;
mod settings;
#[cfg(test)]
mod tests;

use std::path::Path;

use crate::input::{Document, InputError, text};
use crate::strategy::Catalog;

const LARGEST_FILE: u64 = 16 << 20;

/// Reads a router's settings in either format, and applies `KEY=VALUE` overrides.
pub fn load(
    file: Option<&Path>,
    overrides: &[String],
    strategies: &Catalog,
) -> Result<Document, InputError> {
    let mut document = match file {
        None => Document::default(),
        Some(file) => match read(file)? {
            text if is_nfd_conf(file, &text) => translate(file, &text, strategies)?,
            text => Document::parse(file, text)?,
        },
    };
    overrides.iter().try_for_each(|assignment| document.assign(assignment))?;
    Ok(document)
}

fn translate(file: &Path, text: &str, strategies: &Catalog) -> Result<Document, InputError> {
    settings::translate(&info::parse(file, text, read)?, strategies)
}

/// A legacy code page does no harm in nfd.conf's comments, and its reader refuses it elsewhere.
fn read(file: &Path) -> Result<String, InputError> {
    let bytes =
        text::read_bytes(file, LARGEST_FILE).map_err(|it| InputError::at(file, None, it))?;
    text::decode(&bytes).or_else(|(line, message)| {
        let text = text::decode(String::from_utf8_lossy(&bytes).as_bytes()).ok();
        text.filter(|text| is_nfd_conf(file, text)).ok_or(InputError::at(file, line, message))
    })
}

/// TOML begins with a table or an assignment. A name that says what a file is counts first, so that
/// a mistake in its first line gets the right message.
fn is_nfd_conf(file: &Path, text: &str) -> bool {
    let name = file.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    let is_telling =
        |line: &&str| !line.is_empty() && (!line.starts_with('#') || line.starts_with("#include "));
    let first = text.lines().map(str::trim).find(is_telling);
    let before_comment = first.and_then(|line| line.split(';').next());
    let looks_so = before_comment.map(|line| !line.starts_with('[') && !line.contains('='));
    !name.ends_with(".toml") && looks_so.unwrap_or(name.starts_with("nfd.conf"))
}

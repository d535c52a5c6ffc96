//! Text files, however they were saved, and text that is safe to print.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

pub use super::printable::printable;
use super::{InputError, units};

/// Reads a file of at most `limit` bytes. Lines end in `\n` afterwards.
pub fn read(path: &Path, limit: u64) -> Result<String, InputError> {
    let bytes = read_bytes(path, limit).map_err(|message| InputError::at(path, None, message))?;
    decode(&bytes).map_err(|(line, message)| InputError::at(path, line, message))
}

/// Reads a file of at most `limit` bytes. An error is worded to follow the file's name.
pub fn read_bytes(path: &Path, limit: u64) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::new();
    // A pipe or a device has no length to look at first.
    let length = File::open(path).and_then(|file| match file.metadata()?.len() {
        length if length > limit => Ok(length),
        _ => file.take(limit.saturating_add(1)).read_to_end(&mut bytes).map(|length| length as u64),
    });
    if length.map_err(|error| format!("cannot be read: {error}"))? > limit {
        return Err(format!("is larger than the limit of {}", units::format_bytes(limit)));
    }
    Ok(bytes)
}

/// Decodes UTF-8 or UTF-16.
pub fn decode(bytes: &[u8]) -> Result<String, (Option<usize>, &'static str)> {
    let (text, is_damaged) = encoding_of(bytes).decode_with_bom_removal(bytes);
    // Some DOS tools end a file with Ctrl-Z.
    let text = text.trim_end_matches('\x1a').replace("\r\n", "\n").replace('\r', "\n");
    let flawed = |(number, line)| Some((Some(number), flaw(line, is_damaged)?));
    let first = (1..).zip(text.lines()).find_map(flawed);
    first.map_or(Ok(text), Err)
}

pub(super) fn encoding_of(head: &[u8]) -> &'static Encoding {
    match (Encoding::for_bom(head), head) {
        (Some((encoding, _)), _) => encoding,
        (None, [1..=255, 0, ..]) => UTF_16LE,
        (None, [0, 1..=255, ..]) => UTF_16BE,
        _ => UTF_8,
    }
}

/// Whether a file that starts with these bytes is no text.
pub fn is_binary(head: &[u8]) -> bool {
    encoding_of(head).decode_with_bom_removal(head).0.contains(|c| matches!(c, '\0'..='\x06'))
}

/// What is wrong with a line. `is_damaged` says that some bytes could not be decoded. A legacy
/// code page cannot be told from the bytes, so it is accepted only in comments, where a wrong
/// guess changes nothing.
pub(super) fn flaw(line: &str, is_damaged: bool) -> Option<&'static str> {
    if line.contains('\0') {
        return Some("is not a text file in UTF-8 or UTF-16");
    }
    let (before, _) = is_damaged.then(|| line.split_once(char::REPLACEMENT_CHARACTER))??;
    (!opens_comment(before)).then_some("has text in a legacy code page; save the file as UTF-8")
}

fn opens_comment(line: &str) -> bool {
    let mut quote = None;
    line.chars().any(|character| {
        match character {
            '"' | '\'' if quote.is_none() => quote = Some(character),
            _ if quote == Some(character) => quote = None,
            _ => {}
        }
        character == '#' && quote.is_none()
    })
}

//! The names of files that are still being fetched, which are neither served nor copied.

const START: &str = ".hansel-";
const ENDS: [&str; 2] = [".part", ".note.part"];

/// A part and its note.
pub fn names(id: &[u8]) -> [String; 2] {
    ENDS.map(|end| format!("{START}{}{end}", hex::encode(id)))
}

pub fn is_unfinished(name: &[u8]) -> bool {
    name.starts_with(START.as_bytes()) && name.ends_with(ENDS[0].as_bytes())
}

//! What a user is told about the way in which the input was understood.

use std::path::Path;

/// A hostile file must not fill the terminal.
const MAX_LISTED: usize = 12;
const MAX_QUOTED: usize = 60;

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Remarks {
    /// What was used and what was ignored.
    pub notes: Vec<String>,
    /// What may have been meant otherwise.
    pub warnings: Vec<String>,
}

impl Remarks {
    pub fn note(&mut self, note: String) {
        add_once(&mut self.notes, note);
    }

    pub fn warn(&mut self, warning: String) {
        add_once(&mut self.warnings, warning);
    }

    /// The same remarks, each after the name of their file.
    pub fn about(mut self, file: &Path) -> Self {
        for remark in self.notes.iter_mut().chain(&mut self.warnings) {
            *remark = format!("{}: {remark}", file.display());
        }
        self
    }

    pub fn extend(&mut self, other: &Self) {
        other.notes.iter().for_each(|note| self.note(note.clone()));
        other.warnings.iter().for_each(|warning| self.warn(warning.clone()));
    }
}

pub(super) fn add_once<T: PartialEq>(list: &mut Vec<T>, item: T) {
    if !list.contains(&item) {
        list.push(item);
    }
}

/// A user's text in backquotes, and cut short if it is long.
pub(super) fn quoted(text: &str) -> String {
    let shown = &text[..text.floor_char_boundary(MAX_QUOTED)];
    format!("`{shown}{}`", if shown.len() < text.len() { "…" } else { "" })
}

/// Such as `1 link` and `2 links`.
pub(super) fn counted(count: u64, thing: &str) -> String {
    format!("{count} {thing}{}", if count == 1 { "" } else { "s" })
}

/// Such as `a, b and c`. Of a long list, only the first are named.
pub(super) fn listed(items: impl IntoIterator<Item = String>) -> String {
    let mut items = items.into_iter();
    let mut shown: Vec<_> = items.by_ref().take(MAX_LISTED).collect();
    shown.extend(Some(items.count()).filter(|&more| more > 0).map(|more| format!("{more} more")));
    match shown.split_last() {
        Some((last, first @ [_, ..])) => format!("{} and {last}", first.join(", ")),
        _ => shown.concat(),
    }
}

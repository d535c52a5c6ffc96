//! Aligned columns for a terminal.

use std::fmt::{self, Display, Write};

use unicode_width::UnicodeWidthStr;

use crate::input::text::printable;

/// Rows under a line of headings. It prints without a final newline.
pub struct Table {
    flush_right: Vec<bool>,
    rows: Vec<Vec<String>>,
}

impl Table {
    /// A heading that starts with `>` makes its column flush right, as numbers should be.
    pub fn new(headings: &[&str]) -> Self {
        Self {
            flush_right: headings.iter().map(|heading| heading.starts_with('>')).collect(),
            rows: vec![headings.iter().map(|text| text.trim_start_matches('>').into()).collect()],
        }
    }

    /// Adds a row. Control characters are escaped, so a cell may hold anybody's text.
    pub fn row(&mut self, cells: impl IntoIterator<Item = impl Display>) {
        self.rows.push(cells.into_iter().map(|cell| printable(&cell.to_string())).collect());
    }
}

impl Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let widest = |column| {
            let cells = self.rows.iter().filter_map(|row| row.get(column));
            cells.map(|cell: &String| cell.width()).max().unwrap_or(0)
        };
        let widths: Vec<usize> = (0..self.flush_right.len()).map(widest).collect();
        for (index, row) in self.rows.iter().enumerate() {
            let mut line = String::new();
            for ((cell, width), &right) in row.iter().zip(&widths).zip(&self.flush_right) {
                let gap = " ".repeat(width - cell.width());
                let (before, after) = if right { (&*gap, "") } else { ("", &*gap) };
                write!(line, "{before}{cell}{after}  ")?;
            }
            write!(f, "{}{}", if index == 0 { "" } else { "\n" }, line.trim_end())?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn columns_line_up_whatever_the_cells_hold() {
        let mut table = Table::new(&["NAME", ">HITS", "NOTE"]);
        table.row(["東京", "7", ""]);
        table.row(["a\x1b", "12345", "x"]);
        let expected = "NAME      HITS  NOTE\n東京         7\na\\u{1b}  12345  x";
        assert_eq!(table.to_string(), expected);
    }
}

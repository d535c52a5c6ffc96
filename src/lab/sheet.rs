//! Rows and numbers as spreadsheets save them, for edge lists and traces.

use std::borrow::Cow;

pub(super) use crate::input::Flaw;
use crate::input::units;

/// The separators of columns, in order of preference. A space stands for any white space.
pub(super) const SEPARATORS: [char; 5] = ['\t', ';', ',', '|', ' '];

/// Whether a line holds more than separators.
pub(super) fn is_filled(line: &str) -> bool {
    line.chars().any(|c| !c.is_whitespace() && !",;|\"".contains(c))
}

/// The filled lines that are not comments, each with its number.
pub(super) fn lines(text: &str) -> impl Iterator<Item = (usize, &str)> + Clone {
    let is_comment =
        |line: &str| line.trim_start().starts_with(['#', '%']) || line.starts_with("//");
    (1..).zip(text.lines()).filter(move |(_, line)| is_filled(line) && !is_comment(line))
}

/// The cells of a line, without the empty ones at its end.
pub(super) fn cells(line: &str, separator: char) -> Vec<Cow<'_, str>> {
    let mut cells = all_cells(line, separator);
    while cells.pop_if(|cell| cell.is_empty()).is_some() {}
    cells
}

/// Cuts a line into trimmed cells. A cell in double quotes may hold the separator.
pub(super) fn all_cells(line: &str, separator: char) -> Vec<Cow<'_, str>> {
    let separates = |c: char| c == separator || (separator == ' ' && c.is_whitespace());
    let is_padding = |c: char| c.is_whitespace() && (separator == ' ' || c != separator);
    let mut cells = Vec::new();
    let mut rest = Some(line);
    while let Some(text) = rest.map(|text| text.trim_start_matches(is_padding)) {
        let quoted = text.strip_prefix('"').and_then(split_quoted);
        let after = quoted.map_or(text, |(_, after)| after);
        let (plain, next) =
            after.split_once(separates).map_or((after, None), |(a, b)| (a, Some(b)));
        cells.push(match quoted {
            Some((inner, _)) => Cow::Owned(inner.trim().replace("\"\"", "\"")),
            None => Cow::Borrowed(plain.trim()),
        });
        rest = next;
    }
    cells
}

/// The text up to the closing quote, and what follows that.
fn split_quoted(text: &str) -> Option<(&str, &str)> {
    let mut from = 0;
    loop {
        let at = from + text[from..].find('"')?;
        if !text[at + 1..].starts_with('"') {
            return Some((&text[..at], &text[at + 1..]));
        }
        from = at + 2;
    }
}

/// The words of a heading in lower case: `Delay (ms)` has `delay` and `ms`.
pub(super) fn words(cell: &str) -> Vec<String> {
    let words = cell.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty());
    words.map(str::to_lowercase).collect()
}

/// Those words joined, so that `object_size` and `ObjectSize` are the same.
pub(super) fn plain(cell: &str) -> String {
    words(cell).concat()
}

/// How the numbers of one column are written.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Numbers {
    decimal_point: bool,
    decimal_comma: bool,
    /// Whether it has values like `20`, and like `1.000`.
    has_whole: bool,
    has_group: bool,
}

impl Numbers {
    /// Learns from the values whose mark cannot be a thousands separator.
    pub fn of<T: AsRef<str>>(column: impl IntoIterator<Item = T>) -> Self {
        let mut numbers = Self::default();
        column.into_iter().for_each(|cell| numbers.learn(cell.as_ref()));
        numbers
    }

    /// A column that does not show its decimal mark has that of another in the file.
    pub const fn or(self, other: Self) -> Self {
        let Self { decimal_point, decimal_comma, .. } = other;
        if self.has_mark() { self } else { Self { decimal_point, decimal_comma, ..self } }
    }

    const fn has_mark(self) -> bool {
        self.decimal_point || self.decimal_comma
    }

    /// A warning, if the column's points might separate thousands.
    pub fn doubt(self, column: &str) -> Option<String> {
        (self.has_group && self.has_whole && !self.has_mark()).then(|| {
            format!("in {column}, numbers like 1.000 are read with a decimal point; write thousands without a separator")
        })
    }

    fn learn(&mut self, cell: &str) {
        let Some((whole, rest)) = cell.rsplit_once(['.', ',']) else {
            return self.has_whole |= !cell.is_empty();
        };
        let mark = char::from(cell.as_bytes()[whole.len()]);
        let decimals = rest.bytes().take_while(u8::is_ascii_digit).count();
        let groups = decimals == 3 && (1..=3).contains(&whole.len()) && !whole.starts_with('0');
        self.has_group |= groups;
        if !groups && !whole.contains(mark) {
            *(if mark == '.' { &mut self.decimal_point } else { &mut self.decimal_comma }) = true;
        }
    }

    /// Reads a number of 0 or more, and returns it with the unit that follows it.
    pub fn read(self, cell: &str) -> Result<(f64, &str), String> {
        // Nearly every cell of a long trace.
        if let Ok(whole) = cell.parse::<u64>() {
            return Ok((whole as f64, ""));
        }
        let is_exponent = |at: usize| {
            cell[at..].starts_with(['e', 'E'])
                && cell[at + 1..].starts_with(|c: char| c.is_ascii_digit() || "+-".contains(c))
        };
        let unit = cell
            .char_indices()
            .find(|&(at, c)| (c.is_alphabetic() || c == '%') && !is_exponent(at));
        let (number, unit) = cell.split_at(unit.map_or(cell.len(), |(at, _)| at));
        let number = number.trim();
        let number = &*ungrouped(number, number.chars().find(|c| c.is_whitespace()).unwrap_or(' '));
        let plain = match (number.contains(','), self.decimal_comma, self.decimal_point) {
            (_, true, false) => Cow::Owned(ungrouped(number, '.').replace(',', ".")),
            (false, ..) => Cow::Borrowed(number),
            (true, false, true) => ungrouped(number, ','),
            (true, true, true) if !number.contains('.') && ungrouped(number, ',') == number => {
                Cow::Owned(number.replace(',', "."))
            }
            (true, ..) => return Err(units::ambiguous_comma(cell)),
        };
        match plain.parse::<f64>() {
            Ok(number) if number >= 0.0 && number.is_finite() => Ok((number, unit.trim())),
            _ => Err(format!("{cell:?} is not a number of 0 or more")),
        }
    }

    /// Whether the column shows that its points are decimal points.
    pub const fn has_decimal_points(self) -> bool {
        self.decimal_point
    }

    /// Reads a time as seconds. A bare number is in `unit`.
    pub fn seconds(self, cell: &str, unit: &str) -> Result<f64, String> {
        let (number, written) = self.read(cell)?;
        let unit = if written.is_empty() { unit } else { written };
        let scale =
            seconds_in(unit).ok_or_else(|| format!("{cell:?} is not a time such as 10ms"))?;
        Ok(number * scale)
    }
}

/// Removes the marks between groups of three digits. Any other mark stays, and fails to parse.
fn ungrouped(number: &str, mark: char) -> Cow<'_, str> {
    let is_group = |group: &str| group.bytes().take_while(u8::is_ascii_digit).count() == 3;
    if number.contains(mark) && number.split(mark).skip(1).all(is_group) {
        Cow::Owned(number.replace(mark, ""))
    } else {
        Cow::Borrowed(number)
    }
}

pub(super) fn seconds_in(unit: &str) -> Option<f64> {
    Some(match &*unit.to_lowercase() {
        "ns" | "nsec" | "nanos" | "nanoseconds" => 1e-9,
        "us" | "µs" | "μs" | "usec" | "micros" | "microseconds" => 1e-6,
        "ms" | "msec" | "millis" | "milliseconds" => 1e-3,
        "s" | "sec" | "secs" | "seconds" => 1.0,
        "min" | "mins" | "minutes" => 60.0,
        "h" | "hr" | "hrs" | "hours" => 3600.0,
        "d" | "days" => 86_400.0,
        _ => return None,
    })
}

pub(super) fn bytes_in(unit: &str) -> Option<u64> {
    match &*unit.to_lowercase() {
        "byte" | "bytes" => Some(1),
        unit if unit.starts_with(char::is_alphabetic) => {
            units::parse_bytes(&format!("1{unit}")).ok()
        }
        _ => None,
    }
}

/// Bits per second. `B` is bytes and `b` is bits, as in ns-3; a bare number is in `unit`.
pub(super) fn bandwidth(numbers: Numbers, cell: &str, unit: &str) -> Result<u64, String> {
    let wrong = || format!("{cell:?} is not a bandwidth such as \"10Mbps\" or \"1Gbps\"");
    let (number, written) = numbers.read(cell)?;
    let unit = if written.is_empty() { unit } else { written };
    let power = unit.chars().next().and_then(|first| "kmgt".find(first.to_ascii_lowercase()));
    let bits = match &unit[power.map_or(0, |_| 1)..] {
        "Bps" | "B/s" => 8.0,
        rest if ["bps", "b/s", "bit/s", "bit", "bits"].contains(&&*rest.to_lowercase()) => 1.0,
        _ => return Err(wrong()),
    };
    let rate = number * bits * 1000f64.powi(power.map_or(0, |power| power as i32 + 1));
    if rate >= 1000.0 { Ok(rate as u64) } else { Err(format!("{cell:?} is below 1 kbps")) }
}

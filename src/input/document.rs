//! A TOML file with its `--set` overrides, which knows where each key came from.

use std::path::{Path, PathBuf};

use toml::de::{DeTable, DeValue};
use toml::{Table, Value};

use super::{InputError, Mistake, text};

const MAX_FILE_SIZE: u64 = 16 << 20;

#[derive(Clone, Debug, Default)]
pub struct Document {
    /// The settings, with keys in lower case and overrides applied.
    pub table: Table,
    file: Option<PathBuf>,
    text: String,
    overridden: Vec<String>,
    /// For a table that was translated from another format.
    origins: Vec<Origin>,
    /// What that file asks for and the table does not say.
    pub warnings: Vec<InputError>,
}

#[derive(Clone, Debug)]
struct Origin {
    key: String,
    file: PathBuf,
    line: Option<usize>,
    /// What the key is called there.
    written: String,
}

impl Document {
    /// Reads the file, if there is one, and applies `KEY=VALUE` overrides.
    pub fn load(file: Option<&Path>, overrides: &[String]) -> Result<Self, InputError> {
        let mut document = match file {
            Some(file) => Self::parse(file, text::read(file, MAX_FILE_SIZE)?)?,
            None => Self::default(),
        };
        overrides.iter().try_for_each(|assignment| document.assign(assignment))?;
        Ok(document)
    }

    /// An empty one, to be filled from a file of another format.
    pub fn named(file: &Path) -> Self {
        Self { file: Some(file.into()), ..Self::default() }
    }

    pub fn note_origin(&mut self, key: &str, file: &Path, line: Option<usize>, written: &str) {
        self.origins.push(Origin {
            key: key.into(),
            file: file.into(),
            line,
            written: written.into(),
        });
    }

    /// Parses text that goes by the name `file` in messages.
    pub fn parse(file: &Path, text: String) -> Result<Self, InputError> {
        let table = text.parse::<Table>().map_err(|error| {
            let line = error.span().map(|span| line_of(&text, span.start));
            let written = line.and_then(|line| text.lines().nth(line - 1)).unwrap_or_default();
            let shown: String = written.trim().chars().take(80).collect();
            InputError::at(
                file,
                line,
                format!("{}, in `{shown}`{}", error.message().trim(), syntax_advice(written)),
            )
        })?;
        let mut document = Self { file: Some(file.into()), text, ..Self::default() };
        document.table = lower_keys(table).map_err(|mistake| document.locate(mistake))?;
        Ok(document)
    }

    /// Applies one `KEY=VALUE`. The value is TOML, or else a plain string.
    pub fn assign(&mut self, assignment: &str) -> Result<(), InputError> {
        let fail = |message: String| InputError { place: format!("--set {assignment}"), message };
        let (key, value) =
            assignment.split_once('=').ok_or_else(|| fail("expected KEY=VALUE".into()))?;
        let value = match value.trim().parse() {
            Ok(Value::Datetime(_)) | Err(_) => Value::String(value.trim().into()),
            Ok(value) => value,
        };
        self.set(key, value).map_err(|mistake| fail(mistake.message))?;
        self.overridden.push(lower_key(key));
        Ok(())
    }

    /// The keys that overrides have set, spelt as in [`Self::table`].
    pub fn overridden(&self) -> &[String] {
        &self.overridden
    }

    /// Sets a dotted key. A number in it picks an item of a list, or appends one.
    pub fn set(&mut self, key: &str, value: Value) -> Result<(), Mistake> {
        // A name as the last key may itself hold dots.
        let (dotted, name) = key.split_at(key.find("./").unwrap_or(key.len()));
        let parts: Vec<_> =
            dotted.split('.').chain(name.strip_prefix('.')).map(lower_key).collect();
        if parts.len() > 16 || parts.iter().any(String::is_empty) {
            return Err(Mistake::new(key, "expected a dotted key such as cache.policy"));
        }
        let mut root = Value::Table(self.table.clone());
        let mut place = &mut root;
        for (depth, part) in parts.iter().enumerate() {
            if depth > 0 && part == "0" && place.as_table().is_some_and(Table::is_empty) {
                *place = Value::Array(Vec::new());
            }
            place = match place {
                Value::Table(table) => table.entry(part).or_insert(Table::new().into()),
                Value::Array(items) => {
                    let last = items.len();
                    let Some(index) = part.parse::<usize>().ok().filter(|&index| index <= last)
                    else {
                        return Err(Mistake::new(
                            key,
                            format!("`{part}` must be a position from 0 to {last}"),
                        ));
                    };
                    items.resize(last.max(index + 1), Table::new().into());
                    &mut items[index]
                }
                _ => return Err(Mistake::new(key, format!("there is no table to hold `{part}`"))),
            };
        }
        *place = lower_value(value)?;
        if let Value::Table(table) = root {
            self.table = table;
        }
        Ok(())
    }

    /// A path in a setting is relative to the file, or from `--set` to the working directory.
    pub fn resolve(&self, key: &str, path: &Path) -> PathBuf {
        match self.file.as_deref().and_then(Path::parent) {
            Some(folder) if self.override_of(key).is_none() => folder.join(path),
            _ => path.into(),
        }
    }

    /// Adds the file and line, or the override, where the mistake's key stands.
    pub fn locate(&self, mistake: Mistake) -> InputError {
        let Mistake { key, message } = mistake;
        let described = if key.is_empty() { message.clone() } else { format!("{key}: {message}") };
        match (self.override_of(&key), &self.file) {
            (Some(set), _) => InputError {
                place: format!("--set {set}"),
                message: if set == key { message } else { described },
            },
            (None, Some(file)) => match self.origin_of(&key) {
                Some(it) => InputError::at(&it.file, it.line, format!("{}: {message}", it.written)),
                None => InputError::at(file, self.line_of_key(&key), described),
            },
            (None, None) => InputError { place: key, message },
        }
    }

    /// That of the key, or of the nearest table around it, or else of the first key in it.
    fn origin_of(&self, key: &str) -> Option<&Origin> {
        let placed = || self.origins.iter().filter(|origin| origin.line.is_some());
        let around = placed().filter(|it| within(key, &it.key)).max_by_key(|it| it.key.len());
        around.or_else(|| placed().find(|origin| within(&origin.key, key)))
    }

    fn override_of(&self, key: &str) -> Option<&str> {
        let concerns = |set: &&String| {
            within(key, set)
                || (within(set, key)
                    && self.line_of_key(key).is_none()
                    && self.origin_of(key).is_none())
        };
        self.overridden.iter().rfind(concerns).map(String::as_str)
    }

    /// The line of the key, or of the nearest table around it that the file has.
    fn line_of_key(&self, key: &str) -> Option<usize> {
        let root = DeValue::Table(DeTable::parse(&self.text).ok()?.into_inner());
        let (mut value, mut rest, mut offset) = (&root, key, None);
        loop {
            // A quoted key can hold dots, so the keys that are there decide where to cut.
            let after = |name: &str| {
                rest.strip_prefix(name)
                    .and_then(|tail| tail.strip_prefix('.').or(tail.is_empty().then_some("")))
            };
            let step = match value {
                DeValue::Table(table) => table.iter().find_map(|(name, child)| {
                    Some((after(&lower_key(name.get_ref()))?, name.span(), child))
                }),
                DeValue::Array(items) => items.iter().enumerate().find_map(|(index, child)| {
                    Some((after(&index.to_string())?, child.span(), child))
                }),
                _ => None,
            };
            let Some((tail, span, child)) = step else {
                return offset.map(|offset| line_of(&self.text, offset));
            };
            (value, rest, offset) = (child.get_ref(), tail, Some(span.start));
        }
    }
}

/// Whether a dotted key is `outer` or lies below it.
pub fn within(inner: &str, outer: &str) -> bool {
    inner.strip_prefix(outer).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
}

fn line_of(text: &str, offset: usize) -> usize {
    1 + text.bytes().take(offset).filter(|&byte| byte == b'\n').count()
}

fn syntax_advice(line: &str) -> &'static str {
    let value = line
        .split_once('=')
        .map_or("", |(_, value)| value.split('#').next().unwrap_or_default().trim());
    if line.contains(['“', '”', '‘', '’']) {
        "; use straight quotes"
    } else if line.contains('\u{a0}') {
        "; the line has a non-breaking space"
    } else if value.ends_with(';') || line.trim_start().starts_with(';') {
        "; TOML has no semicolons, and comments start with #"
    } else if value.contains(',')
        && value.chars().all(|c| c.is_ascii_digit() || matches!(c, ',' | '.'))
    {
        "; write decimals with a point and no thousands separator"
    } else {
        ""
    }
}

/// Keys are read in any letter case, except those that are NDN names.
fn lower_key(key: &str) -> String {
    let (plain, name) = key.trim().split_at(key.trim().find('/').unwrap_or(key.trim().len()));
    plain.to_lowercase() + name
}

fn lower_keys(table: Table) -> Result<Table, Mistake> {
    let mut lowered = Table::new();
    for (key, value) in table {
        let key = lower_key(&key);
        let value = lower_value(value).map_err(|mistake| mistake.under(&key))?;
        if lowered.insert(key.clone(), value).is_some() {
            return Err(Mistake::new(key, "is given twice, in different letter case"));
        }
    }
    Ok(lowered)
}

fn lower_value(value: Value) -> Result<Value, Mistake> {
    Ok(match value {
        Value::Table(table) => Value::Table(lower_keys(table)?),
        Value::Array(items) => {
            Value::Array(items.into_iter().map(lower_value).collect::<Result<_, _>>()?)
        }
        Value::String(text) => Value::String(text.trim().into()),
        other => other,
    })
}

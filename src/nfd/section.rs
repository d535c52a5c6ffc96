//! Reading the values of nfd.conf, and writing them down as Hansel's settings.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use toml::Value;

use super::info::Node;
use crate::input::{Document, InputError, Mistake};
use crate::wire::Name;

pub type Result<T = ()> = std::result::Result<T, InputError>;

impl Node {
    pub fn is(&self, key: &str) -> bool {
        self.key.eq_ignore_ascii_case(key)
    }

    pub fn text(&self) -> Result<&str> {
        Some(self.value.trim())
            .filter(|it| !it.is_empty())
            .ok_or_else(|| self.mistake("needs a value on its line"))
    }

    /// Which of these words its value is.
    pub fn choice<T: Copy>(&self, choices: &[(&str, T)]) -> Result<T> {
        let text = self.text()?;
        let found = choices.iter().find(|(word, _)| word.eq_ignore_ascii_case(text));
        let words = Vec::from_iter(choices.iter().map(|choice| choice.0));
        found.map(|choice| choice.1).ok_or_else(|| self.unknown("value", text, &words))
    }

    pub fn number(&self, range: RangeInclusive<i64>) -> Result<i64> {
        let (text, least, most) = (self.text()?, range.start(), range.end());
        let most = if *most == i64::MAX { "on".into() } else { format!("to {most}") };
        let wrong = || self.mistake(format!("`{text}` is not a whole number from {least} {most}"));
        text.parse().ok().filter(|number| range.contains(number)).ok_or_else(wrong)
    }

    pub fn key_as_name(&self) -> Result<Name> {
        self.key.parse().map_err(|error| self.mistake(error))
    }

    /// Files are found beside nfd.conf. The path is made absolute, so that TOML can lie anywhere.
    pub fn file_path(&self, conf: &Node) -> Result<String> {
        let path = std::path::absolute(conf.file.with_file_name("").join(self.text()?));
        let text = path.ok().and_then(|path| path.into_os_string().into_string().ok());
        text.ok_or_else(|| self.mistake("its path is not UTF-8"))
    }

    pub fn unknown(&self, what: &str, word: &str, known: &[&str]) -> InputError {
        self.mistake(Mistake::unknown("", what, word, known).message)
    }
}

/// A node whose keys have been checked.
#[derive(Clone, Copy)]
pub struct Section<'a> {
    pub node: &'a Node,
    is_lax: bool,
}

impl<'a> Section<'a> {
    pub fn all(self, key: &'a str) -> impl DoubleEndedIterator<Item = &'a Node> {
        self.node.children.iter().filter(move |child| child.is(key))
    }

    pub fn get(self, key: &'a str) -> Option<&'a Node> {
        if self.is_lax { self.all(key).next() } else { self.all(key).next_back() }
    }

    pub fn need(self, key: &'a str) -> Result<&'a Node> {
        self.get(key).ok_or_else(|| self.node.mistake(format!("needs the key `{key}`")))
    }

    pub fn flag(self, key: &'a str, default: bool) -> Result<bool> {
        self.get(key).map_or(Ok(default), |node| node.choice(&[("yes", true), ("no", false)]))
    }
}

/// The settings so far.
pub struct Draft(pub Document);

impl Draft {
    /// Checks a node's keys. Those that end in `*` may repeat; of the others the last holds.
    pub fn section<'a>(&mut self, node: &'a Node, keys: &[&str]) -> Result<Section<'a>> {
        self.survey(Section { node, is_lax: false }, keys)
    }

    /// For the sections in which NFD ignores unknown keys, and takes the first of two.
    pub fn lax_section<'a>(&mut self, node: &'a Node, keys: &[&str]) -> Result<Section<'a>> {
        self.survey(Section { node, is_lax: true }, keys)
    }

    fn survey<'a>(&mut self, section: Section<'a>, keys: &[&str]) -> Result<Section<'a>> {
        self.expect_no_value(section.node);
        let plain = Vec::from_iter(keys.iter().map(|key| key.trim_end_matches('*')));
        let mut seen = BTreeSet::new();
        for child in &section.node.children {
            match plain.iter().position(|key| child.is(key)) {
                None if section.is_lax => {
                    self.0.warnings.push(child.unknown("key", &child.key, &plain))
                }
                None => return Err(child.unknown("key", &child.key, &plain)),
                Some(index) if !seen.insert(index) && !keys[index].ends_with('*') => {
                    let which = if section.is_lax { "first" } else { "last" };
                    self.warn(child, format!("it is given more than once, and the {which} holds"));
                }
                Some(_) => {}
            }
        }
        Ok(section)
    }

    pub fn expect_no_value(&mut self, node: &Node) {
        if !node.value.is_empty() {
            self.warn(node, format!("it takes no value, so `{}` is ignored", node.value));
        }
    }

    pub fn warn(&mut self, node: &Node, message: impl std::fmt::Display) {
        self.0.warnings.push(node.mistake(message));
    }

    /// A mistake that is found later at this key, or below it, is laid at the node's line.
    pub fn set(&mut self, key: &str, value: impl Into<Value>, node: &Node) -> Result {
        self.0.note_origin(key, &node.file, node.line, &node.path);
        self.0.set(key, value.into()).map_err(|mistake| node.mistake(mistake.message))
    }

    /// Sets a key if nfd.conf has a value for it.
    pub fn copy<'a, T: Into<Value>>(
        &mut self,
        key: &str,
        node: Option<&'a Node>,
        read: impl FnOnce(&'a Node) -> Result<T>,
    ) -> Result {
        node.map_or(Ok(()), |node| self.set(key, read(node)?, node))
    }
}

/// A time that nfd.conf gives as a bare number.
pub fn time(node: &Node, unit: &str) -> Result<String> {
    Ok(format!("{}{unit}", node.number(0..=u32::MAX.into())?))
}

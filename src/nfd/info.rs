//! Boost's INFO format: a tree of `KEY [VALUE] [{ children }]`, in which keys may repeat.

use std::path::Path;
use std::rc::Rc;

use crate::input::InputError;

const DEEPEST: usize = 16;
const MOST_NODES: usize = 20_000;
const MOST_INCLUDES: usize = 16;
const LONGEST_KEY: usize = 1024;

#[derive(Debug)]
pub struct Node {
    pub key: String,
    pub value: String,
    pub children: Vec<Node>,
    /// The keys from the top down to it, with dots.
    pub path: String,
    pub file: Rc<Path>,
    /// The root has none.
    pub line: Option<usize>,
}

type Read = fn(&Path) -> Result<String, InputError>;

/// `read` gives the text of an included file.
pub fn parse(file: &Path, text: &str, read: Read) -> Result<Node, InputError> {
    let (key, value, children, path) = Default::default();
    let root = Node { key, value, children, path, file: file.into(), line: None };
    Parser { read, nodes: 0, includes: 0 }.fill(root, &file.into(), text, 0)
}

struct Parser {
    read: Read,
    nodes: usize,
    includes: usize,
}

impl Parser {
    /// Adds a file's keys to `open`, which lies `depth` below the root.
    fn fill(
        &mut self,
        mut open: Node,
        file: &Rc<Path>,
        text: &str,
        depth: usize,
    ) -> Result<Node, InputError> {
        let (mut around, mut lines) = (Vec::<Node>::new(), (1..).zip(text.lines()));
        // Whether a `{` has a key to belong to.
        let mut has_key = false;
        while let Some((number, line)) = lines.next() {
            let (mut rest, mut wants_value) = (line.trim_start(), false);
            let wrong = |message: &str| InputError::at(file, Some(number), message);
            if let Some(directive) = rest.strip_prefix('#') {
                // NFD refuses any other line with `#`, which can only be meant as a comment.
                let name = directive.trim_start().strip_prefix("include").map(str::trim_start);
                let is_meant =
                    |name: &&str| name.starts_with('"') || directive.starts_with("include");
                let Some(name) = name.filter(is_meant) else { continue };
                let included = self.included(file, name).map_err(wrong)?;
                let text = (self.read)(&included)?;
                open = self.fill(open, &included, &text, depth + around.len())?;
                has_key = false;
                continue;
            }
            while !is_over(&mut rest) {
                if eat(&mut rest, '{') {
                    let inner = open.children.pop().filter(|_| has_key);
                    let inner = inner.ok_or_else(|| wrong("a `{` must follow a key"))?;
                    around.push(std::mem::replace(&mut open, inner));
                    (has_key, wants_value) = (false, false);
                } else if eat(&mut rest, '}') {
                    let stray = || wrong("this `}` closes nothing; a `{` needs a space before it");
                    let inner = std::mem::replace(&mut open, around.pop().ok_or_else(stray)?);
                    open.children.push(inner);
                    (has_key, wants_value) = (false, false);
                } else if let Some(node) = open.children.last_mut().filter(|_| wants_value) {
                    let is_quoted = rest.starts_with('"');
                    (node.value, wants_value) = (word(&mut rest).map_err(wrong)?, false);
                    while is_quoted && !is_over(&mut rest) && eat(&mut rest, '\\') {
                        let next = lines
                            .by_ref()
                            .map(|it| it.1.trim_start())
                            .find(|it| !is_over(&mut &**it));
                        let next = next.filter(|next| next.starts_with('"') && is_over(&mut rest));
                        rest = next.ok_or_else(|| {
                            wrong("a `\\` must end its line, and a quoted value begin the next")
                        })?;
                        node.value += &word(&mut rest).map_err(wrong)?;
                    }
                } else {
                    let key = word(&mut rest).map_err(wrong)?;
                    self.nodes += 1;
                    if self.nodes > MOST_NODES
                        || depth + around.len() >= DEEPEST
                        || key.len() > LONGEST_KEY
                    {
                        return Err(wrong("the keys are too many, too long or nested too deeply"));
                    }
                    let path = if open.path.is_empty() {
                        key.clone()
                    } else {
                        format!("{:.200}.{key}", open.path)
                    };
                    let (value, children, file, line) =
                        (String::new(), Vec::new(), file.clone(), Some(number));
                    open.children.push(Node { key, value, children, path, file, line });
                    (has_key, wants_value) = (true, true);
                }
            }
        }
        match around.is_empty() {
            true => Ok(open),
            false => Err(open.mistake("its `{` is not closed")),
        }
    }

    /// NFD looks in its working directory. A file that is not there may lie beside its parent.
    fn included(&mut self, parent: &Path, mut rest: &str) -> Result<Rc<Path>, &'static str> {
        let name = rest.starts_with('"').then(|| word(&mut rest)).transpose()?;
        let name = name.filter(|_| is_over(&mut rest)).ok_or("expected #include \"FILE\"")?;
        self.includes += 1;
        if self.includes > MOST_INCLUDES {
            return Err("too many files are included, or one includes itself");
        }
        let places = [Path::new(&name).into(), parent.with_file_name("").join(&name)];
        let found = places.into_iter().find(|place| place.is_file());
        found.map(Rc::from).ok_or("the file to include does not exist")
    }
}

/// Skips white space, and tells whether only a comment is left.
fn is_over(rest: &mut &str) -> bool {
    *rest = rest.trim_start();
    rest.is_empty() || rest.starts_with(';')
}

fn eat(rest: &mut &str, sign: char) -> bool {
    rest.strip_prefix(sign).map(|after| *rest = after).is_some()
}

fn word(rest: &mut &str) -> Result<String, &'static str> {
    let (is_quoted, mut word) = (eat(rest, '"'), String::new());
    let mut letters = rest.chars();
    loop {
        *rest = letters.as_str();
        match letters.next() {
            None if is_quoted => return Err("a quotation mark is not closed"),
            None => return Ok(word),
            Some('"') if is_quoted => {
                *rest = letters.as_str();
                return Ok(word);
            }
            Some(end) if !is_quoted && (end == ';' || end.is_whitespace()) => return Ok(word),
            Some('“' | '”') if !is_quoted => return Err("use straight quotation marks"),
            Some(char::REPLACEMENT_CHARACTER) => {
                return Err("has text in a legacy code page; save the file as UTF-8");
            }
            Some('\\') => {
                let place = letters.next().and_then(|letter| "0abfnrtv\"'\\".find(letter));
                let place = place.ok_or("a backslash must be doubled, as in \\\\1")?;
                word.push(b"\0\x07\x08\x0c\n\r\t\x0b\"'\\"[place].into());
            }
            Some(letter) => word.push(letter),
        }
    }
}

impl Node {
    pub fn mistake(&self, message: impl std::fmt::Display) -> InputError {
        let separator = if self.path.is_empty() { "" } else { ": " };
        InputError::at(&self.file, self.line, format!("{}{separator}{message}", self.path))
    }
}

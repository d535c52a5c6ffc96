//! Regular expressions over the components of a name, in ndn-cxx's syntax.
//!
//! Names come from strangers, so a match tries each step at each position at most once.

use std::cell::OnceCell;
use std::str::FromStr;

use regex_lite::{Regex, RegexBuilder};

use crate::wire::tlv::Put;
use crate::wire::{Component, Name, NameRef};

/// With the most steps, this bounds the work of a match.
pub const DEEPEST_NAME: usize = 128;
const MOST_STEPS: usize = 512;
const DEEPEST_GROUP: usize = 16;
const LARGEST_REGEX: usize = 64 << 10;

#[derive(Clone, Debug, serde::Deserialize)]
#[serde(try_from = "String")]
pub struct Pattern {
    text: String,
    steps: Vec<Step>,
    sets: Vec<Set>,
    groups: Vec<Group>,
    marks: usize,
}

/// Jumps are relative, so that a repeat can copy its body.
#[derive(Clone, Copy, Debug)]
enum Step {
    Take(usize),
    /// The first way is preferred.
    Either(isize, isize),
    Jump(isize),
    Mark(usize),
}

#[derive(Clone, Debug)]
struct Set {
    members: Vec<Member>,
    is_negated: bool,
}

#[derive(Clone, Debug)]
enum Member {
    Any,
    Word(String),
    /// Over the component as a URI has it.
    Text(Regex),
}

#[derive(Clone, Copy, Debug)]
enum Group {
    /// From this mark to the next.
    Components(usize),
    /// Parentheses within the `<...>` that matched at a mark.
    Text { mark: usize, set: usize, member: usize, index: usize },
}

/// How a name is made from a match: `\1` for a group, and `<word>` for a component.
#[derive(Clone, Debug, PartialEq)]
pub struct Expansion(Vec<Result<usize, String>>);

impl Pattern {
    pub fn matches(&self, name: NameRef<'_>) -> bool {
        self.find(&Vec::from_iter(name.components())).is_some()
    }

    pub fn expansion(&self, text: &str) -> Result<Expansion, String> {
        let (mut rest, mut items) = (text, Vec::new());
        while !rest.is_empty() {
            if let Some(word) = bracketed(&mut rest) {
                items.push(Err(word.into()));
                continue;
            }
            let digits = rest.strip_prefix('\\').unwrap_or_default();
            rest = digits.trim_start_matches(|c: char| c.is_ascii_digit());
            match digits[..digits.len() - rest.len()].parse() {
                Ok(group) if group <= self.groups.len() => items.push(Ok(group)),
                Ok(group) => return Err(format!("`{}` has no group {group}", self.text)),
                Err(_) => return Err(format!("`{text}` is not a row of \\NUMBER and <WORD>")),
            }
        }
        Ok(Expansion(items))
    }

    /// Nothing if the name does not match.
    pub fn expand(&self, name: NameRef<'_>, expansion: &Expansion) -> Option<Name> {
        let components = Vec::from_iter(name.components());
        let (marks, mut bytes) = (self.find(&components)?, Vec::new());
        let mut put = |it: Component<'_>| bytes.put_element(it.kind.into(), it.value);
        for item in &expansion.0 {
            match item.as_ref().map(|group| group.checked_sub(1).map(|it| self.groups[it])) {
                Err(word) => put(Component::generic(word.as_bytes())),
                Ok(None) => name.components().for_each(&mut put),
                Ok(Some(Group::Components(mark))) => {
                    let span = marks[mark].zip(marks[mark + 1]);
                    let taken = span.and_then(|(start, end)| components.get(start..end));
                    taken.into_iter().flatten().copied().for_each(&mut put);
                }
                Ok(Some(Group::Text { mark, set, member, index })) => {
                    let uri = marks[mark].map(|at| components[at].to_string());
                    if let (Some(uri), Member::Text(regex)) = (uri, &self.sets[set].members[member])
                        && let Some(part) = regex.captures(&uri).and_then(|all| all.get(index))
                    {
                        put(Component::generic(part.as_str().as_bytes()));
                    }
                }
            }
        }
        Some(NameRef::trusted(&bytes).to_name())
    }

    /// The position of each mark, in the match that the greedy repeats prefer.
    fn find(&self, name: &[Component<'_>]) -> Option<Vec<Option<usize>>> {
        enum Todo {
            Try(usize, usize),
            Restore(usize, Option<usize>),
        }
        let width = Some(name.len() + 1).filter(|_| name.len() <= DEEPEST_NAME)?;
        let mut tried = vec![false; (self.steps.len() + 1) * width];
        let uris = vec![OnceCell::new(); name.len()];
        let (mut marks, mut todo) = (vec![None; self.marks], vec![Todo::Try(0, 0)]);
        while let Some(next) = todo.pop() {
            let (step, at) = match next {
                Todo::Try(step, at) if !tried[step * width + at] => (step, at),
                Todo::Try(..) => continue,
                Todo::Restore(mark, earlier) => {
                    marks[mark] = earlier;
                    continue;
                }
            };
            tried[step * width + at] = true;
            let go = |by| Todo::Try(step.wrapping_add_signed(by), at);
            match self.steps.get(step) {
                None if at == name.len() => return Some(marks),
                Some(&Step::Take(set))
                    if at < name.len() && self.sets[set].holds(name[at], &uris[at]) =>
                {
                    todo.push(Todo::Try(step + 1, at + 1));
                }
                Some(&Step::Either(first, second)) => todo.extend([go(second), go(first)]),
                Some(&Step::Jump(by)) => todo.push(go(by)),
                Some(&Step::Mark(mark)) => {
                    todo.extend([Todo::Restore(mark, marks[mark].replace(at)), go(1)]);
                }
                None | Some(Step::Take(_)) => {}
            }
        }
        None
    }

    /// Reads up to a closing parenthesis or the end.
    fn sequence(&mut self, rest: &mut &str, depth: usize) -> Result<Vec<Step>, String> {
        let mut steps = Vec::new();
        while !rest.is_empty() && !rest.starts_with(')') {
            let body = if eat(rest, '(') { self.group(rest, depth)? } else { self.set(rest)? };
            let (least, most) = repeat(rest)?;
            if steps.len() + (body.len() + 2) * most.unwrap_or(least + 1).max(1) > MOST_STEPS {
                return Err("it is too long, with its repeats written out".into());
            }
            let past = body.len() as isize + 1;
            (0..least).for_each(|_| steps.extend(&body));
            for _ in least..most.unwrap_or(least + 1) {
                steps.push(Step::Either(1, past + isize::from(most.is_none())));
                steps.extend(&body);
                steps.extend(most.is_none().then_some(Step::Jump(-past)));
            }
        }
        Ok(steps)
    }

    fn group(&mut self, rest: &mut &str, depth: usize) -> Result<Vec<Step>, String> {
        if depth == DEEPEST_GROUP {
            return Err("its groups are nested too deeply".into());
        }
        let mark = self.marks;
        self.marks += 2;
        self.groups.push(Group::Components(mark));
        let body = self.sequence(rest, depth + 1)?;
        let steps = [&[Step::Mark(mark)], &body[..], &[Step::Mark(mark + 1)]].concat();
        eat(rest, ')').then_some(steps).ok_or_else(|| "a `(` is not closed".into())
    }

    fn set(&mut self, rest: &mut &str) -> Result<Vec<Step>, String> {
        let is_listed = eat(rest, '[');
        let is_negated = is_listed && eat(rest, '^');
        let (set, mark, groups) = (self.sets.len(), self.marks, self.groups.len());
        let mut members = Vec::new();
        while members.is_empty() || (is_listed && !eat(rest, ']')) {
            let text = bracketed(rest).ok_or_else(|| match *rest {
                "" => "it ends where a <component> should follow".into(),
                _ => format!("expected a <component> at `{rest}`"),
            })?;
            let (found, member) = (Member::parse(text)?, members.len());
            if let Member::Text(regex) = &found {
                let group = |index| Group::Text { mark, set, member, index };
                self.groups.extend((1..regex.captures_len()).map(group));
            }
            members.push(found);
        }
        self.sets.push(Set { members, is_negated });
        let is_marked = self.groups.len() > groups;
        self.marks += usize::from(is_marked);
        Ok(is_marked.then_some(Step::Mark(mark)).into_iter().chain([Step::Take(set)]).collect())
    }
}

impl FromStr for Pattern {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (steps, sets, groups, marks) = Default::default();
        let mut pattern = Self { text: text.into(), steps, sets, groups, marks };
        let mut rest = text.strip_suffix('$').unwrap_or(text);
        let is_anchored = eat(&mut rest, '^');
        let steps = match pattern.sequence(&mut rest, 0) {
            Ok(_) if text.is_empty() => Err("it is empty".into()),
            Ok(_) if !rest.is_empty() => Err("a `)` closes nothing".into()),
            other => other,
        };
        let steps = steps.map_err(|why| format!("`{text}` is no pattern of names: {why}"))?;
        let skipping = pattern.sequence(&mut "<>*", 0)?;
        if !is_anchored {
            // As in ndn-cxx, a match at the start is preferred, and after that the latest.
            pattern.steps.push(Step::Either(skipping.len() as isize + 1, 1));
            pattern.steps.extend(&skipping);
        }
        pattern.steps.extend(steps);
        if !text.ends_with('$') {
            pattern.steps.extend(skipping);
        }
        Ok(pattern)
    }
}

impl TryFrom<String> for Pattern {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl PartialEq for Pattern {
    fn eq(&self, other: &Self) -> bool {
        self.text == other.text
    }
}

impl Set {
    fn holds(&self, component: Component<'_>, uri: &OnceCell<String>) -> bool {
        let fits = |member: &Member| match member {
            Member::Any => true,
            Member::Word(word) => component == Component::generic(word.as_bytes()),
            Member::Text(regex) => regex.is_match(uri.get_or_init(|| component.to_string())),
        };
        self.members.iter().any(fits) != self.is_negated
    }
}

impl Member {
    fn parse(text: &str) -> Result<Self, String> {
        if matches!(text, "" | ".*") {
            return Ok(Self::Any);
        }
        if text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte)) {
            return Ok(Self::Word(text.into()));
        }
        let build = |text: &str| RegexBuilder::new(text).size_limit(LARGEST_REGEX).build();
        // By itself first, or a stray parenthesis could close the one that is put around it.
        let regex = build(text).and_then(|_| build(&format!("^(?:{text})$")));
        regex.map(Self::Text).map_err(|error| format!("in <{text}>, {error}"))
    }
}

fn eat(rest: &mut &str, sign: char) -> bool {
    rest.strip_prefix(sign).map(|after| *rest = after).is_some()
}

fn bracketed<'a>(rest: &mut &'a str) -> Option<&'a str> {
    let inside;
    (inside, *rest) = rest.strip_prefix('<')?.split_once('>')?;
    Some(inside)
}

/// The least and the most times that a repeat allows.
fn repeat(rest: &mut &str) -> Result<(usize, Option<usize>), String> {
    for (sign, times) in [('*', (0, None)), ('+', (1, None)), ('?', (0, Some(1)))] {
        if eat(rest, sign) {
            return Ok(times);
        }
    }
    if !eat(rest, '{') {
        return Ok((1, Some(1)));
    }
    const WRONG: &str = "a repeat is {N}, {LEAST,}, {,MOST} or {LEAST,MOST}";
    let bounds;
    (bounds, *rest) = rest.split_once('}').ok_or(WRONG)?;
    let number = |text: &str| (!text.is_empty()).then(|| text.parse::<u16>()).transpose();
    let (least, most) = bounds.split_once(',').unwrap_or((bounds, bounds));
    match (number(least), number(most)) {
        (Ok(least), Ok(most)) if least.or(most).is_some() && least <= most.or(least) => {
            Ok((least.unwrap_or(0).into(), most.map(usize::from)))
        }
        _ => Err(WRONG.into()),
    }
}

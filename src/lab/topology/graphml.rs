//! GraphML, as the Internet Topology Zoo, NetworkX, Gephi and FNSS write it.

use std::collections::{BTreeSet, HashMap};

use encoding_rs::Encoding;
use roxmltree::{Document, Node, ParsingOptions};

use super::draft::{Draft, Stated};
use super::fields::{self, Field, Property};
use crate::lab::remarks::quoted;
use crate::lab::sheet::{Flaw, Numbers};

const MAX_DEPTH: usize = 64;
/// Each edge is searched for each of them.
const MAX_FIELDS: usize = 12;
const LABEL: [&str; 2] = ["label", "name"];
const LATITUDE: [&str; 2] = ["latitude", "lat"];
const LONGITUDE: [&str; 3] = ["longitude", "lon", "lng"];

/// The text of a file that is not UTF-8, if its XML declaration names its code page.
pub fn decode_as_declared(bytes: &[u8]) -> Option<String> {
    let declaration = bytes.strip_prefix(b"<?xml")?.split(|&byte| byte == b'>').next()?;
    let (_, rest) = str::from_utf8(declaration).ok()?.split_once("encoding")?;
    let encoding = Encoding::for_label(rest.split(['"', '\'']).nth(1)?.as_bytes())?;
    let is_legacy = encoding.is_ascii_compatible() && encoding != encoding_rs::UTF_8;
    (is_legacy && str::from_utf8(bytes).is_err()).then(|| encoding.decode(bytes).0.into_owned())
}

pub fn parse(text: &str) -> Result<Draft, Flaw> {
    let xml = text.trim_start();
    let skipped = text[..text.len() - xml.len()].matches('\n').count();
    if is_too_deep(xml) {
        return Err((None, format!("has elements nested more than {MAX_DEPTH} deep")));
    }
    let options = ParsingOptions { allow_dtd: !xml.contains("<!ENTITY"), ..Default::default() };
    let document = Document::parse_with_options(xml, options).map_err(|error| {
        use roxmltree::Error::{UnclosedRootNode, UnexpectedEndOfStream};
        let line = match error {
            UnclosedRootNode | UnexpectedEndOfStream => xml.lines().count(),
            _ => error.pos().row as usize,
        };
        (Some(skipped + line), format!("is not well-formed XML: {error}"))
    })?;
    let at = |element: Node<'_, '_>, message: String| {
        (Some(skipped + document.text_pos_at(element.range().start).row as usize), message)
    };
    let root = document.root_element();
    if !is(root, "graphml") {
        return Err(at(root, "is XML, but not GraphML".into()));
    }
    let all = |name| root.descendants().filter(move |element| is(*element, name));
    let keys = Keys::new(all("key"));
    let graph = all("graph").next().unwrap_or(root);
    let mut labels = keys.labels(all("edge"), "edge");
    let mut fields = Vec::new();
    for (property, unit_key) in
        Property::ALL.into_iter().zip(["delay_unit", "capacity_unit", "loss_unit"])
    {
        let mut found: Vec<_> =
            labels.iter().filter_map(|&it| Some((property.recognise(it)?, it))).collect();
        found.sort_unstable();
        for ((_, unit), label) in found.into_iter().take(MAX_FIELDS) {
            let unit = unit.or_else(|| keys.value(graph, &[unit_key]).map(String::from));
            fields.push((label, Field::new(property, quoted(label), unit)));
        }
    }

    let mut draft = Draft::default();
    for element in all("node") {
        read_node(&mut draft, &keys, element).map_err(|message| at(element, message))?;
    }
    for element in all("edge") {
        read_edge(&mut draft, &keys, element, &mut fields, &mut labels)
            .map_err(|message| at(element, message))?;
    }
    fields::account(&mut draft, fields.iter().map(|(_, field)| field), &Vec::from_iter(labels));
    let is_read = |label: &&str| {
        LABEL.iter().chain(&LATITUDE).chain(&LONGITUDE).any(|it| it.eq_ignore_ascii_case(label))
    };
    draft
        .ignored
        .extend(keys.labels(all("node"), "node").into_iter().filter(|it| !is_read(it)).map(quoted));
    if all("graph").nth(1).is_some() {
        draft.remarks.warn("it has several graphs, and they are read as one".into());
    }
    if all("hyperedge").next().is_some() {
        draft.remarks.warn("its hyperedges are ignored".into());
    }
    if graph.attribute("edgedefault") == Some("directed") {
        draft.ignored.insert("the edges' directions".into());
    }
    Ok(draft)
}

fn read_node(draft: &mut Draft, keys: &Keys<'_>, element: Node<'_, '_>) -> Result<(), String> {
    let index = draft.node(element.attribute("id").ok_or("a node has no id")?.trim())?;
    let node = &mut draft.nodes[index];
    if let Some(label) = keys.value(element, &LABEL) {
        node.name = label.into();
    }
    let degrees = |names: &[&str], limit: f64| {
        keys.value(element, names).map(|text| {
            let number = text.replace(',', ".").parse::<f64>().ok();
            number
                .filter(|number| number.abs() <= limit)
                .ok_or_else(|| format!("{text:?} is not a {} from -{limit} to {limit}", names[0]))
        })
    };
    let latitude = degrees(&LATITUDE[..], 90.0).transpose()?;
    node.place = latitude.zip(degrees(&LONGITUDE, 360.0).transpose()?);
    Ok(())
}

/// Takes the labels that it reads out of `unread`.
fn read_edge(
    draft: &mut Draft,
    keys: &Keys<'_>,
    element: Node<'_, '_>,
    fields: &mut [(&str, Field)],
    unread: &mut BTreeSet<&str>,
) -> Result<(), String> {
    let end = |name| {
        let id = element.attribute(name).ok_or(format!("an edge has no {name}"))?.trim();
        draft.find(id).ok_or(format!("an edge's {name} is `{id}`, which is no node's id"))
    };
    let (a, b) = (end("source")?, end("target")?);
    let mut stated = Stated::default();
    for (label, field) in fields {
        let is_known = match field.property {
            Property::Delay => stated.delay.is_some(),
            Property::Bandwidth => stated.bandwidth.is_some(),
            Property::Loss => stated.loss.is_some(),
        };
        if let Some(text) = keys.value(element, &[label]).filter(|_| !is_known) {
            field.read(text, Numbers::of([text]), &mut stated)?;
            unread.remove(*label);
        }
    }
    draft.link(a, b, stated)
}

fn is(element: Node<'_, '_>, name: &str) -> bool {
    element.tag_name().name().eq_ignore_ascii_case(name)
}

/// The declared attributes.
struct Keys<'a> {
    names: HashMap<&'a str, &'a str>,
    /// By the kind of element and the attribute's name in lower case: its name and its value.
    defaults: HashMap<(String, String), (&'a str, &'a str)>,
}

impl<'a> Keys<'a> {
    fn new(keys: impl Iterator<Item = Node<'a, 'a>>) -> Self {
        let (mut names, mut defaults) = (HashMap::new(), HashMap::new());
        for key in keys {
            let Some((id, name)) = key.attribute("id").zip(key.attribute("attr.name")) else {
                continue;
            };
            names.insert(id, name.trim());
            if let Some(default) = key.children().find(|child| is(*child, "default")) {
                let kind = key.attribute("for").unwrap_or("all").to_lowercase();
                let value = default.text().unwrap_or_default();
                defaults.insert((kind, name.trim().to_lowercase()), (name.trim(), value));
            }
        }
        Self { names, defaults }
    }

    /// The names of the attributes that any of these elements has, which are all of one kind.
    fn labels(
        &self,
        elements: impl Iterator<Item = Node<'a, 'a>>,
        kind: &str,
    ) -> BTreeSet<&'a str> {
        let data =
            elements.flat_map(|element| element.children()).filter(|child| is(*child, "data"));
        let own = data
            .filter_map(|data| data.attribute("key"))
            .map(|key| *self.names.get(key).unwrap_or(&key));
        let defaults = self.defaults.iter().filter(|((of, _), _)| of == kind || of == "all");
        own.chain(defaults.map(|(_, (name, _))| *name)).collect()
    }

    /// The value of the first of these attributes that an element has.
    fn value(&self, element: Node<'a, 'a>, wanted: &[&str]) -> Option<&'a str> {
        wanted.iter().find_map(|&wanted| {
            let own = element.children().filter(|child| is(*child, "data")).find(|data| {
                let key = data.attribute("key").unwrap_or_default();
                self.names.get(key).unwrap_or(&key).eq_ignore_ascii_case(wanted)
            });
            let default = || {
                let mut kinds = [element.tag_name().name(), "all"].into_iter();
                kinds.find_map(|kind| {
                    Some(self.defaults.get(&(kind.into(), wanted.to_lowercase()))?.1)
                })
            };
            let value = own.and_then(|data| data.text()).or_else(default)?.trim();
            (!value.is_empty()).then_some(value)
        })
    }
}

/// The XML parser recurses, so a file of endless opening tags would overflow the stack.
fn is_too_deep(mut xml: &str) -> bool {
    let mut depth = 0usize;
    while let Some((_, tag)) = xml.split_once('<') {
        let opaque = [("!--", "-->"), ("![CDATA[", "]]>"), ("?", "?>"), ("!", "")];
        if let Some((rest, close)) =
            opaque.iter().find_map(|(open, close)| Some((tag.strip_prefix(open)?, close)))
        {
            xml = rest.split_once(close).map_or("", |(_, rest)| rest);
            continue;
        }
        let mut quote = None;
        let end = tag.find(|c| {
            match (quote, c) {
                (None, '"' | '\'') => quote = Some(c),
                (Some(open), _) if open == c => quote = None,
                _ => {}
            }
            c == '>' && quote.is_none()
        });
        let (inside, rest) = tag.split_at(end.unwrap_or(tag.len()));
        if inside.starts_with('/') {
            depth = depth.saturating_sub(1);
        } else if !inside.ends_with('/') {
            depth += 1;
        }
        if depth > MAX_DEPTH {
            return true;
        }
        xml = rest;
    }
    false
}

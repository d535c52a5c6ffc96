//! The top of nfd.conf, and its sections `general`, `log`, `forwarder` and `tables`.

use std::collections::BTreeMap;

use super::info::Node;
use super::section::{Draft, Result};
use super::{faces, rib};
use crate::input::Document;
use crate::strategy::{Catalog, Refusal};
use crate::wire::Name;

const SECTIONS: [&str; 7] =
    ["general", "log", "forwarder", "tables", "face_system", "authorizations", "rib"];
const LEVELS: [(&str, &str); 8] = [
    ("NONE", ""),
    ("FATAL", ""),
    ("ERROR", "error"),
    ("WARN", "warn"),
    ("INFO", "info"),
    ("DEBUG", "debug"),
    ("TRACE", "trace"),
    ("ALL", "trace"),
];
/// Hansel's own choices, which an nfd.conf has only if it makes them.
const USUALLY_MULTICAST: [&str; 2] = ["/localhost", "/ndn/broadcast"];
const MOST_LISTED: usize = 1024;

pub fn translate(root: &Node, strategies: &Catalog) -> Result<Document> {
    if root.children.is_empty() {
        return Err(root.mistake("holds no settings"));
    }
    let mut draft = Draft(Document::named(&root.file));
    let top = draft.section(root, &SECTIONS)?;
    if let Some(general) = top.get("general") {
        let general = draft.lax_section(general, &["user", "group"])?;
        for node in general.all("user").chain(general.all("group")) {
            draft.warn(node, "Hansel keeps the user and group that it was started with");
        }
    }
    draft.set("log.level", "info", root)?;
    top.get("log").map_or(Ok(()), |log| levels(&mut draft, log))?;
    if let Some(forwarder) = top.get("forwarder") {
        let limit = draft.section(forwarder, &["default_hop_limit"])?.get("default_hop_limit");
        draft.copy("router.hop_limit", limit, |node| node.number(0..=255))?;
    }
    draft.set("cache.unit", "packet", root)?;
    let choices = top.get("tables").map_or(Ok(None), |node| tables(&mut draft, node))?;
    strategy_choice(&mut draft, choices.unwrap_or(root), choices.is_some(), strategies)?;
    faces::translate(&mut draft, root, top.get("face_system"))?;
    rib::translate(&mut draft, top)?;
    Ok(draft.0)
}

fn levels(draft: &mut Draft, log: &Node) -> Result {
    draft.expect_no_value(log);
    for node in log.children.iter().rev() {
        match (node.is("default_level"), node.choice(&LEVELS)?) {
            (false, _) => draft.warn(node, "Hansel has one level for all, which is default_level"),
            (true, "") => {
                draft.warn(node, "errors are logged all the same");
                draft.set("log.level", "error", node)?;
            }
            (true, level) => draft.set("log.level", level, node)?,
        }
    }
    Ok(())
}

/// Returns the strategy choices.
fn tables<'a>(draft: &mut Draft, node: &'a Node) -> Result<Option<&'a Node>> {
    let keys = [
        "cs_max_packets",
        "cs_policy",
        "cs_unsolicited_policy",
        "strategy_choice",
        "network_region",
    ];
    let tables = draft.lax_section(node, &keys)?;
    draft.copy("cache.capacity", tables.get("cs_max_packets"), |node| node.number(0..=i64::MAX))?;
    draft.copy("cache.replacement", tables.get("cs_policy"), |node| {
        node.choice(&[("lru", "lru"), ("priority_fifo", "priority-fifo")])
    })?;
    draft.copy("cache.unsolicited", tables.get("cs_unsolicited_policy"), Node::text)?;
    if let Some(regions) = tables.get("network_region") {
        let nodes = listed(draft, regions)?;
        nodes.iter().for_each(|region| draft.expect_no_value(region));
        let names = nodes.iter().map(|region| Ok(region.key_as_name()?.to_string()));
        draft.set("router.regions", names.collect::<Result<Vec<_>>>()?, regions)?;
    }
    Ok(tables.get("strategy_choice"))
}

fn listed<'a>(draft: &mut Draft, node: &'a Node) -> Result<&'a [Node]> {
    draft.expect_no_value(node);
    let too_many = || node.mistake(format!("may have at most {MOST_LISTED} entries"));
    (node.children.len() <= MOST_LISTED).then_some(&node.children[..]).ok_or_else(too_many)
}

fn strategy_choice(draft: &mut Draft, node: &Node, is_given: bool, catalog: &Catalog) -> Result {
    let mut chosen = BTreeMap::new();
    for choice in if is_given { listed(draft, node)? } else { &[] } {
        let (prefix, text) = (choice.key_as_name()?, strategy(choice, catalog)?);
        draft.set(&format!("strategy.{prefix}"), &*text, choice)?;
        if chosen.insert(prefix, text).is_some() {
            return Err(choice.mistake("this prefix has a strategy already"));
        }
    }
    for prefix in USUALLY_MULTICAST.iter().filter_map(|prefix| prefix.parse::<Name>().ok()) {
        let inherited = prefix.view().prefixes().filter_map(|it| chosen.get(it.as_bytes())).last();
        if !chosen.contains_key(&prefix) {
            draft.set(
                &format!("strategy.{prefix}"),
                inherited.map_or("best-route", |it| it),
                node,
            )?;
        }
    }
    Ok(())
}

/// `/localhost/nfd/strategy/NAME/v=N/KEY~VALUE` as `NAME/KEY~VALUE`.
fn strategy(choice: &Node, catalog: &Catalog) -> Result<String> {
    let name: Name = choice.text()?.parse().map_err(|error| choice.mistake(error))?;
    let found = catalog.by_name(name.view()).map_err(|refusal| match refusal {
        Refusal::Unfit(reason) => choice.mistake(reason),
        Refusal::Unknown => choice.mistake(format!(
            "there is no such strategy or version; under /localhost/nfd/strategy there are {}",
            Vec::from_iter(catalog.words()).join(", ")
        )),
    })?;
    let parts = found.name.view().components().enumerate().filter(|&(at, _)| at == 3 || at > 4);
    Ok(Vec::from_iter(parts.map(|(_, part)| String::from_utf8_lossy(part.value))).join("/"))
}

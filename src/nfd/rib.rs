//! `authorizations` and `rib`.

use std::time::Duration;

use toml::{Table, Value};

use super::info::Node;
use super::section::{Draft, Result, Section, time};
use crate::input::units::parse_duration;

/// What ndn-cxx takes a `refresh` of zero for.
const HOUR: Duration = Duration::from_secs(3600);
const MODULES: [&str; 4] = ["faces", "fib", "cs", "strategy-choice"];
/// Each of them makes the table longer that every other is set in.
const MOST_KEYS: usize = 4096;
const VALIDATORS: [(&str, &str); 3] = [
    ("localhost_security", "rib.local"),
    ("localhop_security", "rib.remote"),
    ("prefix_announcement_validation", "rib.announcements"),
];

pub fn translate(draft: &mut Draft, top: Section<'_>) -> Result {
    let root = top.node;
    if let Some(node) =
        top.all("rib").chain(top.all("authorizations")).find(|it| size(it) > MOST_KEYS)
    {
        return Err(node.mistake(format!("may have at most {MOST_KEYS} keys")));
    }
    let is_open = grants(draft, root, top.get("authorizations"))?;
    let keys = [&VALIDATORS.map(|it| it.0)[..], &["readvertise_nlsr", "auto_prefix_propagate"]];
    let rib = top.get("rib").map(|node| draft.section(node, &keys.concat())).transpose()?;
    let get = |key| rib.and_then(|rib| rib.get(key));
    for (section, key) in VALIDATORS {
        match get(section) {
            Some(node) => validator(draft, key, node, root)?,
            None if key == "rib.remote" => {}
            None => draft.set(&format!("{key}.rule"), Vec::<Value>::new(), root)?,
        }
    }
    if get("localhost_security").is_none() {
        let consequence = "so no application can register a prefix, as in NFD";
        draft.warn(root, format!("there is no rib.localhost_security, {consequence}"));
    }
    let local = draft.0.table.get("rib").and_then(|rib| rib.get("local"));
    if is_open && local.is_some_and(|local| local.get("any").is_some()) {
        // One key says the same, and opens Hansel's own commands too.
        draft.0.table.get_mut("rib").and_then(|rib| rib.as_table_mut()?.remove("local"));
        draft.0.table.remove("management");
        draft.set("management.open", true, root)?;
    }
    if let Some(rib) = rib {
        draft.set("rib.readvertise_nlsr", rib.flag("readvertise_nlsr", false)?, rib.node)?;
    }
    get("auto_prefix_propagate").map_or(Ok(()), |node| propagation(draft, node))
}

fn size(node: &Node) -> usize {
    1 + node.children.iter().map(size).sum::<usize>()
}

/// Returns whether they open every module to anybody.
fn grants(draft: &mut Draft, root: &Node, node: Option<&Node>) -> Result<bool> {
    let Some(node) = node else {
        let consequence = "so root and the router's user may manage it";
        draft.warn(root, format!("there are no authorizations, {consequence}"));
        return Ok(false);
    };
    let (section, mut open) = (draft.section(node, &["authorize*"])?, Vec::new());
    section.need("authorize")?;
    for (index, node) in section.all("authorize").enumerate() {
        let grant = draft.section(node, &["certfile", "privileges"])?;
        let (file, listed) = (grant.need("certfile")?, grant.need("privileges")?);
        let privileges = draft.section(listed, &MODULES)?;
        // Of two on one line, the second would be the first one's value.
        listed.children.iter().for_each(|module| draft.expect_no_value(module));
        let modules = Vec::from_iter(MODULES.into_iter().filter(|it| privileges.get(it).is_some()));
        let is_any = file.text()? == "any";
        open.extend(modules.iter().copied().filter(|_| is_any));
        let key = format!("management.authorize.{index}");
        let holder = if is_any { "any".into() } else { file.file_path(root)? };
        draft.set(&format!("{key}.certificate"), holder, file)?;
        draft.set(&format!("{key}.privileges"), modules, listed)?;
    }
    Ok(MODULES.iter().all(|module| open.contains(module)))
}

fn propagation(draft: &mut Draft, node: &Node) -> Result {
    let idle = ["cost", "base_retry_wait", "max_retry_wait"];
    let section =
        draft.lax_section(node, &[&idle[..], &["timeout", "refresh_interval"]].concat())?;
    let given = Vec::from_iter(idle.into_iter().filter(|key| section.get(key).is_some()));
    if !given.is_empty() {
        draft.warn(node, format!("without effect, as in NFD: {}", given.join(", ")));
    }
    draft.set("rib.propagate", Table::new(), node)?;
    draft.set("rib.propagate.keychain", "~/.ndn", node)?;
    draft.copy("rib.propagate.timeout", section.get("timeout"), |node| time(node, "ms"))?;
    draft.copy("rib.propagate.refresh", section.get("refresh_interval"), |node| time(node, "s"))
}

fn validator(draft: &mut Draft, key: &str, node: &Node, root: &Node) -> Result {
    let section = draft.section(node, &["rule*", "trust-anchor*"])?;
    let (mut files, mut inline, mut is_any) = (0.., 0.., false);
    for node in section.all("trust-anchor") {
        let keys = ["type", "file-name", "dir", "base64-string", "refresh"];
        let anchor = draft.section(node, &keys)?;
        let types = [("any", "type"), ("file", keys[1]), ("dir", keys[2]), ("base64", keys[3])];
        let source = anchor.need(anchor.need("type")?.choice(&types)?)?;
        for other in node.children.iter().filter(|it| !it.is("type") && !it.is(&source.key)) {
            if !other.is("refresh") {
                return Err(other.mistake("does not belong to this type of anchor"));
            }
            reread(draft, other)?;
        }
        if source.is("type") {
            is_any = true;
            draft.set(&format!("{key}.any"), true, node)?;
        } else if source.is("base64-string") {
            let key = format!("{key}.anchor_base64.{}", inline.next().unwrap_or(0));
            draft.set(&key, source.text()?, source)?;
        } else {
            let key = format!("{key}.anchor.{}", files.next().unwrap_or(0));
            draft.set(&key, source.file_path(root)?, source)?;
        }
    }
    match section.get("rule") {
        Some(rule) if is_any => draft.warn(rule, "no rule is applied beside an anchor of type any"),
        _ if is_any => {}
        _ => draft.set(&format!("{key}.rule"), Vec::<Value>::new(), node)?,
    }
    let mut rules = section.all("rule").enumerate();
    rules.try_for_each(|(index, node)| rule(draft, &format!("{key}.rule.{index}"), node))
}

/// Hansel has one period for all anchors, which is the shortest that any asks for.
fn reread(draft: &mut Draft, node: &Node) -> Result {
    let asked = parse_duration(node.text()?).map_err(|why| node.mistake(why))?;
    let (text, asked) = if asked.is_zero() { ("1h", HOUR) } else { (node.text()?, asked) };
    let earlier = draft.0.table.get("rib").and_then(|rib| rib.get("reread")?.as_str());
    match earlier.and_then(|earlier| parse_duration(earlier).ok()) {
        Some(earlier) if earlier <= asked => Ok(()),
        _ => draft.set("rib.reread", text, node),
    }
}

fn rule(draft: &mut Draft, key: &str, node: &Node) -> Result {
    let rule = draft.section(node, &["id", "for", "filter*", "checker*"])?;
    draft.set(&format!("{key}.id"), &*rule.need("id")?.value, node)?;
    draft.copy(&format!("{key}.for"), Some(rule.need("for")?), Node::text)?;
    rule.need("checker")?;
    for (index, node) in rule.all("filter").enumerate() {
        let filter = draft.section(node, &["type", "regex", "name", "relation"])?;
        filter.need("type")?.choice(&[("name", ())])?;
        copy_all(draft, &format!("{key}.filter.{index}"), filter)?;
    }
    let mut checkers = rule.all("checker").enumerate();
    checkers.try_for_each(|(index, node)| checker(draft, &format!("{key}.checker.{index}"), node))
}

fn checker(draft: &mut Draft, key: &str, node: &Node) -> Result {
    let checker = draft.section(node, &["type", "sig-type", "key-locator"])?;
    let types = [("customized", false), ("hierarchical", true)];
    let (is_hierarchical, signature) =
        (checker.need("type")?.choice(&types)?, checker.get("sig-type"));
    draft.set(
        key,
        Table::from_iter(is_hierarchical.then(|| ("hierarchical".into(), true.into()))),
        node,
    )?;
    draft.copy(&format!("{key}.sig_type"), signature, Node::text)?;
    let is_digest = signature.is_some_and(|it| it.value.eq_ignore_ascii_case("sha256"));
    if (is_hierarchical || is_digest) && checker.get("key-locator").is_none() {
        return Ok(());
    }
    let keys = ["type", "regex", "name", "relation", "hyper-relation"];
    let locator = draft.section(checker.need("key-locator")?, &keys)?;
    locator.need("type")?.choice(&[("name", ())])?;
    if let Some(node) = locator.get("hyper-relation") {
        let relation =
            draft.section(node, &["k-regex", "k-expand", "h-relation", "p-regex", "p-expand"])?;
        copy_all(draft, &format!("{key}.hyper_relation"), relation)?;
        if keys[1..4].iter().all(|key| locator.get(key).is_none()) {
            return Ok(());
        }
    }
    copy_all(draft, &format!("{key}.key_locator"), locator)
}

/// The keys that TOML has too, with `_` for `-`.
fn copy_all(draft: &mut Draft, key: &str, section: Section<'_>) -> Result {
    draft.set(key, Table::new(), section.node)?;
    let is_shared = |node: &&Node| !node.is("type") && !node.is("hyper-relation");
    section.node.children.iter().filter(is_shared).try_for_each(|node| {
        draft.set(
            &format!("{key}.{}", node.key.to_lowercase().replace('-', "_")),
            node.text()?,
            node,
        )
    })
}

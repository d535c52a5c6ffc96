//! Topologies that follow from a few numbers.

use rand::Rng;

use super::{Draft, Role, Stated};

/// `roots` full trees of `depth` levels, with routers `r1`, `r2`, ... numbered level by level.
pub fn tree(roots: usize, arity: usize, depth: usize) -> Result<Draft, String> {
    let mut draft = Draft::default();
    let top = (0..roots).map(|_| add(&mut draft, "r", 0)).collect::<Result<Vec<_>, _>>()?;
    draft.nodes.iter_mut().for_each(|node| node.root = true);
    grow(&mut draft, top, std::iter::repeat_n(arity, depth.saturating_sub(1)), "r", 0)?;
    Ok(draft)
}

/// Each new router links to `attach` earlier ones, chosen in proportion to their links.
pub fn barabasi_albert(routers: usize, attach: usize, rng: &mut impl Rng) -> Result<Draft, String> {
    let mut draft = Draft::default();
    // A router stands here once for each of its links.
    let mut ends = Vec::new();
    for _ in 0..routers {
        let new = add(&mut draft, "r", 0)?;
        let mut chosen: Vec<_> = if new <= attach { (0..new).collect() } else { Vec::new() };
        while chosen.len() < attach.min(new) {
            let old = ends[rng.random_range(0..ends.len())];
            if !chosen.contains(&old) {
                chosen.push(old);
            }
        }
        for old in chosen {
            draft.link(old, new, Stated::default())?;
            ends.extend([old, new]);
        }
    }
    Ok(draft)
}

/// Hangs `count` organisations on random routers of a core. Each is a border `o1-1` with a
/// tree below it, whose routers have as many children as `branches` gives for their level.
pub fn organisations(
    mut draft: Draft,
    count: usize,
    branches: &[usize],
    rng: &mut impl Rng,
) -> Result<Draft, String> {
    let core = draft.nodes.len();
    for number in 1..=count {
        let (prefix, first) = (format!("o{number}-"), draft.nodes.len());
        let border = add(&mut draft, &prefix, first)?;
        draft.link(rng.random_range(0..core), border, Stated::default())?;
        grow(&mut draft, vec![border], branches.iter().copied(), &prefix, first)?;
        draft.nodes[border..].iter_mut().for_each(|node| node.role = Role::Member);
        draft.nodes[border].role = Role::Border;
    }
    Ok(draft)
}

fn add(draft: &mut Draft, prefix: &str, first: usize) -> Result<usize, String> {
    draft.node(&format!("{prefix}{}", draft.nodes.len() - first + 1))
}

fn grow(
    draft: &mut Draft,
    mut level: Vec<usize>,
    branches: impl Iterator<Item = usize>,
    prefix: &str,
    first: usize,
) -> Result<(), String> {
    for children in branches {
        for parent in std::mem::take(&mut level) {
            for _ in 0..children {
                let child = add(draft, prefix, first)?;
                draft.link(parent, child, Stated::default())?;
                level.push(child);
            }
        }
    }
    level.into_iter().for_each(|leaf| draft.nodes[leaf].leaf = true);
    Ok(())
}

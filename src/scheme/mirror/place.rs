//! Chooses the routers that bring an object nearest to all routers on average.

use crate::table::topology::Vertex;

/// Hops between all routers: a row for each.
pub type Hops = [Vec<u16>];

/// Adds eligible routers to `fixed` until there are `count`: greedily, and then by swapping one
/// for a neighbour while that shortens the ways. Returns the added ones.
pub fn choose(hops: &Hops, fixed: &[Vertex], is_eligible: &[bool], count: usize) -> Vec<Vertex> {
    let mut chosen = fixed.to_vec();
    let candidates = || (0..hops.len()).filter(|&vertex| is_eligible[vertex]);
    while chosen.len() < count {
        let nearest = nearest(hops, chosen.iter());
        let unused = candidates().filter(|vertex| !chosen.contains(vertex));
        let Some(best) = unused.min_by_key(|&vertex| total(&nearest, &hops[vertex])) else { break };
        chosen.push(best);
    }
    let mut has_improved = true;
    while std::mem::take(&mut has_improved) {
        for index in fixed.len()..chosen.len() {
            let current = chosen[index];
            let others = nearest(hops, chosen.iter().filter(|&&other| other != current));
            let neighbours = candidates()
                .filter(|&vertex| hops[current][vertex] == 1 && !chosen.contains(&vertex));
            // The current one comes first, so it wins a tie and the search ends.
            let best = [current]
                .into_iter()
                .chain(neighbours)
                .min_by_key(|&vertex| total(&others, &hops[vertex]));
            chosen[index] = best.unwrap_or(current);
            has_improved |= chosen[index] != current;
        }
    }
    chosen.split_off(fixed.len())
}

/// For each router, the hops to the nearest of `holders`.
fn nearest<'a>(hops: &Hops, holders: impl Iterator<Item = &'a Vertex>) -> Vec<u16> {
    holders.fold(vec![u16::MAX; hops.len()], |mut nearest, &holder| {
        nearest
            .iter_mut()
            .zip(&hops[holder])
            .for_each(|(nearest, &hops)| *nearest = hops.min(*nearest));
        nearest
    })
}

fn total(nearest: &[u16], with: &[u16]) -> u64 {
    nearest.iter().zip(with).map(|(&a, &b)| u64::from(a.min(b))).sum()
}
